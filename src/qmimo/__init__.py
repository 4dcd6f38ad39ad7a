"""Joint channel-and-data estimation for massive MIMO with low-precision ADCs.

The names in `__all__` are the public interface; submodules may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qmimo.datasets import open_dataset as open_dataset
    from qmimo.diagnosis.calibration import calibrate as calibrate
    from qmimo.diagnosis.search import estimate as estimate
    from qmimo.model.quantizer import Quantizer as Quantizer
    from qmimo.model.system import System as System
    from qmimo.montecarlo.seeding import draw_block as draw_block
    from qmimo.montecarlo.simulate import simulate as simulate
    from qmimo.planning.search import design as design
    from qmimo.studies.comparison import compare as compare
    from qmimo.theory.bound import lower_bound as lower_bound
    from qmimo.theory.finite import forecast as forecast
    from qmimo.theory.predict import fixed_points as fixed_points
    from qmimo.theory.predict import predict as predict
    from qmimo.theory.refined import predict_pilot_only_refined as predict_pilot_only_refined
    from qmimo.theory.step import optimal_step as optimal_step

__version__ = "0.3.0"

# Imported on first use, so that the Snakefile and `qmimo --help` start without NumPy and Numba.
_HOMES = {
    "Quantizer": "model.quantizer",
    "System": "model.system",
    "calibrate": "diagnosis.calibration",
    "compare": "studies.comparison",
    "design": "planning.search",
    "draw_block": "montecarlo.seeding",
    "estimate": "diagnosis.search",
    "fixed_points": "theory.predict",
    "forecast": "theory.finite",
    "lower_bound": "theory.bound",
    "open_dataset": "datasets",
    "optimal_step": "theory.step",
    "predict": "theory.predict",
    "predict_pilot_only_refined": "theory.refined",
    "simulate": "montecarlo.simulate",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'qmimo' has no attribute {name!r}")
    return getattr(import_module(f"qmimo.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
