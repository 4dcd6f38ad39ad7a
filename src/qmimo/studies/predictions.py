"""The theory's side of a study."""

import xarray as xr

from qmimo.config.study import FORECASTS, Experiment
from qmimo.model.system import System
from qmimo.studies.grid import on_grid, system_coordinates
from qmimo.studies.systems import build_system
from qmimo.theory.bound import lower_bound
from qmimo.theory.finite import forecast
from qmimo.theory.predict import predict
from qmimo.theory.refined import predict_pilot_only_refined


def predict_study(experiment: Experiment) -> xr.Dataset:
    """Each field of `Prediction` or `Forecast` as `theory_<field>`, over `scheme` and the sweep."""
    systems = [build_system(point) for point in experiment.points()]
    schemes, cells = experiment.study.predictions, []
    for system in systems:
        for scheme in schemes:
            try:
                found = _fields(system, scheme)
            except ArithmeticError as error:
                raise ArithmeticError(f"{error}. It happened for {system}") from None
            cells.append({f"theory_{name}": value for name, value in found.items()})
    return on_grid(experiment, "scheme", schemes, cells).assign_coords(
        system_coordinates(experiment, systems)
    )


def _fields(system: System, scheme: str) -> dict[str, float]:
    if scheme == "lower_bound":
        return {"mse_x": lower_bound(system)}
    if scheme == "pilot_only_refined":
        return vars(predict_pilot_only_refined(system))
    if scheme not in FORECASTS:
        return vars(predict(system, scheme))
    *numbers, (_, warning) = vars(forecast(system, FORECASTS[scheme])).items()
    return dict(numbers, warned=float(bool(warning)))
