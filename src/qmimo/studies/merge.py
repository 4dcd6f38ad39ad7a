"""The simulation's side of a study: from the records of all blocks to a dataset."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from qmimo.config.study import Experiment
from qmimo.model.system import System
from qmimo.montecarlo.intervals import student_interval
from qmimo.montecarlo.statistics import Records, summarize
from qmimo.montecarlo.trial import FIELDS
from qmimo.studies.grid import on_grid, system_coordinates
from qmimo.studies.shards import Shard, early_stop
from qmimo.studies.systems import build_system
from qmimo.studies.traces import as_curve


def summarize_study(experiment: Experiment, shard: Shard) -> xr.Dataset:
    """What `simulate` reports, over `receiver` and the sweep."""
    study = experiment.study
    if shard.stop != study.blocks:
        raise ValueError(f"the shards end at block {shard.stop} of {study.blocks}: one is missing")
    systems = [build_system(point) for point in experiment.points()]
    cells = []
    for index, records in enumerate(shard.cells):
        stop = early_stop(experiment, index, systems[index // len(study.receivers)], records)
        cells.append({name: values[:stop] for name, values in records.items()})
    return study_dataset(experiment, systems, cells, study.keep_blocks)


def study_dataset(
    experiment: Experiment, systems: Sequence[System], cells: Sequence[Records], keep_blocks: bool
) -> xr.Dataset:
    """`cells` holds the records of each point and receiver."""
    study = experiment.study
    summaries = [
        summarize(system, records, keep_blocks) | _probe_results(records) if records else {"blocks": 0}
        for (system, _), records in zip(product(systems, study.receivers), cells, strict=True)
    ]
    dataset = on_grid(experiment, "receiver", [receiver.key for receiver in study.receivers], summaries)
    return dataset.assign_coords(system_coordinates(experiment, systems))


def _probe_results(records: Records) -> dict[str, Any]:
    found = {}
    for name in sorted(records.keys() - set(FIELDS)):
        for suffix, values in zip(("", "_low", "_high"), student_interval(records[name]), strict=True):
            found[name + suffix] = as_curve(name, values) if np.ndim(values) else float(values)
    return found
