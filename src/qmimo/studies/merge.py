"""The simulation's side of a study: from the records of all blocks to a dataset."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from qmimo.config.study import Experiment
from qmimo.model.system import System
from qmimo.montecarlo.intervals import student_interval
from qmimo.montecarlo.scoring import FIELDS, USER_FIELDS
from qmimo.montecarlo.statistics import Records, summarize
from qmimo.studies.comparison import target_variables
from qmimo.studies.grid import on_grid, system_coordinates
from qmimo.studies.shards import Shard, early_stop
from qmimo.studies.systems import build_system
from qmimo.studies.traces import as_curve


def summarize_study(experiment: Experiment, *shards: Shard) -> xr.Dataset:
    """What `simulate` reports, over `receiver` and the sweep, from the blocks of each of the `parts`."""
    study, cells = experiment.study, {}
    systems = [build_system(point) for point in experiment.points()]
    for part, shard in zip(experiment.parts(), shards, strict=True):
        if shard.stop != study.blocks:
            raise ValueError(f"the shards end at block {shard.stop} of {study.blocks}: one is missing")
        for cell, place in experiment.places(part).items():
            stop = early_stop(experiment, cell, systems[cell // len(study.receivers)], shard.cells[place])
            cells[cell] = {name: values[:stop] for name, values in shard.cells[place].items()}
    return study_dataset(experiment, systems, [cells[cell] for cell in sorted(cells)], study.keep_blocks)


def study_dataset(
    experiment: Experiment, systems: Sequence[System], records: Sequence[Records], keep_blocks: bool
) -> xr.Dataset:
    """`records` holds those of each point and receiver."""
    study = experiment.study
    labels = [receiver.key for receiver in study.receivers]
    cells = list(zip((system for system in systems for _ in labels), records, strict=True))
    summaries = [
        summarize(system, found, keep_blocks) | _probe_results(found) if found else {"blocks": 0}
        for system, found in cells
    ]
    dataset = on_grid(experiment, "receiver", labels, summaries)
    if study.target and all(records):
        axes = {dim: list(dataset[dim].values) for dim in (*study.sweep, "receiver")}
        dataset = dataset.assign(target_variables(axes, cells, study.target)).transpose("receiver", ...)
    return dataset.assign_coords(system_coordinates(experiment, systems))


def _probe_results(records: Records) -> dict[str, Any]:
    found = {}
    for name in sorted(records.keys() - {*FIELDS, *USER_FIELDS}):
        for suffix, values in zip(("", "_low", "_high"), student_interval(records[name]), strict=True):
            found[name + suffix] = as_curve(name, values) if np.ndim(values) else float(values)
    return found
