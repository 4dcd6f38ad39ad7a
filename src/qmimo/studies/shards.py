"""A shard holds a range of blocks for every point and receiver of a study, one record for each block."""

import json
import math
import time
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import numpy as np

from qmimo.config.receiver import PROBE_OPTIONS
from qmimo.config.study import Experiment
from qmimo.files import atomic
from qmimo.model.system import System
from qmimo.montecarlo.running import Simulation, run, stopping_point
from qmimo.montecarlo.scoring import USER_FIELDS
from qmimo.montecarlo.statistics import Records
from qmimo.montecarlo.trial import receiver_trial
from qmimo.studies.receivers import options_for
from qmimo.studies.systems import build_system


@dataclass(frozen=True)
class Shard:
    identity: str  # a digest of the settings, the seed and the code
    start: int
    stop: int
    cells: list[Records]  # for each point and receiver; empty where that had already stopped
    cpu_seconds: float


def simulate_shard(
    experiment: Experiment, identity: str, start: int, stop: int, earlier: Shard | None
) -> Shard:
    """Blocks `start` to `stop`, leaving out each cell that has stopped within the `earlier` blocks."""
    began = time.process_time()
    cells: list[Records] = []
    for cell, (point, receiver, end) in enumerate(experiment.cells()):
        system, blocks = build_system(point), range(start, min(stop, end))
        if not blocks or (earlier and early_stop(experiment, cell, system, earlier.cells[cell])):
            cells.append({})
            continue
        if receiver.name in PROBE_OPTIONS:
            system.require_flat(receiver.name)
            trial = getattr(import_module(receiver.module), receiver.name)(system, **receiver.options)
        else:
            trial = receiver_trial(system, receiver.name, **options_for(receiver, experiment.study))
        run([simulation := Simulation(system, trial, blocks)], experiment.seed)
        records = simulation.records
        cells.append(
            {name: records[name] for name in records if experiment.by_user or name not in USER_FIELDS}
        )
    return Shard(identity, start, stop, cells, time.process_time() - began)


def early_stop(experiment: Experiment, cell: int, system: System, records: Records) -> int | None:
    """The block at which a cell stops for what these first blocks show, if it does within them."""
    study = experiment.study
    # One error is enough to overrule the theory: at that rate, all the blocks would measure the point.
    if cell in experiment.out_of_reach:
        errors = records["symbol_errors"][: study.error_free_blocks]
        if len(errors) == study.error_free_blocks and not errors.any():
            return len(errors)
    return stopping_point(system, records, study.precision) if study.precision else None


def save_shard(shard: Shard, path: Path) -> None:
    layout = [{name: values.shape for name, values in cell.items()} for cell in shard.cells]
    values = np.concatenate([[], *(values.ravel() for cell in shard.cells for values in cell.values())])
    with atomic(path) as partial, partial.open("wb") as file:
        np.savez_compressed(file, header=json.dumps(vars(shard) | {"cells": layout}), values=values)


def join_shards(paths: Sequence[Path], identity: str) -> Shard:
    """Blocks 0 onwards, from files named `<start>-<stop>.npz` with no gap or overlap between them."""
    shards: list[Shard] = []
    for path in paths:
        shard = _load(path)
        if shard.identity != identity:
            raise refused(path, "comes from another config, seed or code")
        if path.stem != f"{shard.start}-{shard.stop}":
            raise refused(path, f"holds blocks {shard.start}-{shard.stop}, so it is a copy of another")
        if shard.start != (expected := shards[-1].stop if shards else 0):
            raise ValueError(f"shard {path} starts at block {shard.start}, but block {expected} comes next")
        shards.append(shard)
    cells = [
        {name: np.concatenate([part[name] for part in parts if part]) for name in parts[0]}
        for parts in zip(*(shard.cells for shard in shards), strict=True)
    ]
    return Shard(identity, 0, shards[-1].stop, cells, sum(shard.cpu_seconds for shard in shards))


def _load(path: Path) -> Shard:
    with path.open("rb") as file:
        try:
            with np.load(file) as arrays:  # the zip's checksums catch damage
                header, values = json.loads(arrays["header"].item()), arrays["values"]
            cells, offset = [], 0
            for layout in header.pop("cells"):
                cell = {}
                for name, shape in layout.items():
                    cell[name] = values[offset : (offset := offset + math.prod(shape))].reshape(shape)
                cells.append(cell)
            return Shard(cells=cells, **header)
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
            damage = error
    raise refused(path, f"is damaged ({damage})")


def refused(path: Path, reason: str) -> ValueError:
    aside = path.replace(path.with_suffix(".refused"))
    return ValueError(f"{path} {reason}. It is now {aside.name}; run the same command again to redo it")
