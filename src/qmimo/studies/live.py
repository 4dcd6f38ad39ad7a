"""A whole study simulated in one go, outside the workflow. Ctrl-C keeps the blocks that are done."""

from contextlib import suppress

import xarray as xr

from qmimo.config.study import Experiment
from qmimo.montecarlo.running import run
from qmimo.montecarlo.simulate import first_warning, simulations
from qmimo.studies.merge import study_dataset
from qmimo.studies.receivers import options_for, require_runnable
from qmimo.studies.systems import build_system


def simulate_study(experiment: Experiment, workers: int | None = None) -> xr.Dataset:
    """What `simulate` reports, over `receiver` and the sweep. An interrupted run says so in an attribute."""
    study = experiment.study
    systems = [build_system(point) for point in experiment.points()]
    cells = [
        (systems[cell // len(study.receivers)], receiver.name, options_for(receiver, study))
        for cell, (_, receiver, _) in enumerate(experiment.cells())
    ]
    found = simulations(cells, study.blocks or 0, study.precision)
    require_runnable(experiment)
    with suppress(KeyboardInterrupt):
        run(found, experiment.seed, workers, progress=None)
    if not any(each.rows for each in found):
        raise KeyboardInterrupt
    dataset = study_dataset(experiment, systems, [each.records for each in found], keep_blocks=True)
    dataset.attrs |= first_warning(found)
    if not all(each.finished for each in found):
        dataset.attrs["interrupted"] = "yes: the variable `blocks` says how many were done"
    return dataset
