"""Joint channel-and-data estimation for massive MIMO with low-precision ADCs.

The names in `__all__` are the public interface; submodules may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qmimo.datasets import open_dataset
    from qmimo.diagnosis.calibration import calibrate
    from qmimo.diagnosis.search import estimate
    from qmimo.model.quantizer import Quantizer
    from qmimo.model.system import System
    from qmimo.montecarlo.seeding import draw_block
    from qmimo.montecarlo.simulate import simulate
    from qmimo.planning.search import design
    from qmimo.studies.comparison import compare
    from qmimo.theory.bound import lower_bound
    from qmimo.theory.finite import forecast
    from qmimo.theory.predict import fixed_points, predict
    from qmimo.theory.refined import predict_pilot_only_refined
    from qmimo.theory.step import optimal_step

__version__ = "0.2.0"
__all__ = [
    "Quantizer",
    "System",
    "calibrate",
    "compare",
    "design",
    "draw_block",
    "estimate",
    "fixed_points",
    "forecast",
    "lower_bound",
    "open_dataset",
    "optimal_step",
    "predict",
    "predict_pilot_only_refined",
    "simulate",
]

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


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'qmimo' has no attribute {name!r}")
    return getattr(import_module(f"qmimo.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
