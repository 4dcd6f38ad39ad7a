"""The theory's side of a study."""

from dataclasses import asdict

import xarray as xr

from qmimo.config.study import Experiment
from qmimo.studies.grid import on_grid, system_coordinates
from qmimo.studies.systems import build_system
from qmimo.theory.predict import predict
from qmimo.theory.refined import predict_pilot_only_refined


def predict_study(experiment: Experiment) -> xr.Dataset:
    """Each field of `Prediction` as `theory_<field>`, over `scheme` and the sweep."""
    systems = [build_system(point) for point in experiment.points()]
    schemes, cells = experiment.study.predictions, []
    for system in systems:
        for scheme in schemes:
            try:
                found = (
                    predict_pilot_only_refined(system)
                    if scheme == "pilot_only_refined"
                    else predict(system, scheme)
                )
            except ArithmeticError as error:
                raise ArithmeticError(f"{error}. It happened for {system}") from None
            cells.append({f"theory_{name}": value for name, value in asdict(found).items()})
    return on_grid(experiment, "scheme", schemes, cells).assign_coords(
        system_coordinates(experiment, systems)
    )
