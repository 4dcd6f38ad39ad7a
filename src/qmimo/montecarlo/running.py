"""The one loop that runs blocks and stops them. Its numbers are the same on any number of cores."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache
from itertools import count, takewhile

import numpy as np
import scipy.linalg  # noqa: F401  # its BLAS must be loaded before the threads are limited
from threadpoolctl import ThreadpoolController

from qmimo.model.system import System
from qmimo.montecarlo.progress import progress_bar
from qmimo.montecarlo.scoring import Row
from qmimo.montecarlo.seeding import draw_block, receiver_rng
from qmimo.montecarlo.statistics import Records, metrics
from qmimo.montecarlo.trial import NoAnswerError, Trial
from qmimo.montecarlo.workers import in_order

FIRST_CHECK = 30  # fewer blocks say too little about the variance to stop on it
_threads = cache(ThreadpoolController)


@dataclass(eq=False)
class Simulation:
    """The blocks `indices` of a system through a trial. `enough` is asked after each, and may end it."""

    system: System
    trial: Trial
    indices: range
    enough: Callable[["Simulation"], bool] = lambda _: False
    rows: list[Row] = field(default_factory=list)
    finished: bool = False

    @property
    def records(self) -> Records:
        return stack(self.rows)


def stack(rows: Sequence[Row]) -> Records:
    names = [name for row in rows[:1] for name in row if name != "warning"]
    return {name: np.array([row[name] for row in rows], dtype=float) for name in names}


def run(
    simulations: Sequence[Simulation], seed: int, workers: int | None = 1, progress: bool | None = False,
    title: str = "Blocks",
) -> None:  # fmt: skip
    """Fill in the `rows`, a block of each simulation in turn, so that Ctrl-C leaves something of each."""
    trials = [(each.system, each.trial) for each in simulations]

    def work(task: tuple[int, int]) -> Row:
        (system, trial), index = trials[task[0]], task[1]
        block = draw_block(system, seed, index)
        try:
            return trial(block, receiver_rng(system, seed, index))
        except Exception as error:
            place = (
                f"receiver {getattr(trial, 'name', 'probe')} failed on block {index} at {system.snr_db:g} dB"
            )
            again = f"Draw this block again with qmimo.draw_block(system, {seed=}, {index=})."
            if isinstance(error, NoAnswerError):
                raise ValueError(f"{place}: {error}. {again}") from error.__cause__
            error.add_note(f"The {place}. {again}")
            raise

    def round_(turn: int) -> list[tuple[int, int]]:
        waiting = (
            (place, each.indices[turn:]) for place, each in enumerate(simulations) if not each.finished
        )
        return [(place, left[0]) for place, left in waiting if left]

    tasks = (task for tasks in takewhile(bool, map(round_, count())) for task in tasks)
    functions = [getattr(each.trial, "own", None) for each in simulations]
    most = sum(len(each.indices) for each in simulations)
    with (
        _threads().limit(limits=1),  # the order of a sum, and so its last digit, depends on BLAS's threads
        progress_bar(title, most, progress) as bar,
        closing(in_order(work, tasks, most, workers, functions if any(functions) else ())) as results,
    ):
        for (place, _), row in results:
            if not (simulation := simulations[place]).finished:
                simulation.rows.append(row)
                left = len(simulation.indices) - len(simulation.rows)
                simulation.finished = simulation.enough(simulation) or not left
                bar.total -= left * simulation.finished
                bar.update()


def to_precision(precision: float | None, blocks: int) -> Callable[[Simulation], bool]:
    """An `enough` that stops where `stopping_point` would."""
    stops = set(checkpoints(blocks) if precision else ())
    return lambda run: len(run.rows) in stops and is_precise(run.system, run.records, precision or 0)


def checkpoints(blocks: int) -> Iterator[int]:
    """The block counts at which a run may stop. They are fixed, so no division into shards can move them."""
    stop = FIRST_CHECK
    while stop <= blocks:
        yield stop
        stop += stop // 8


def is_precise(system: System, records: Records, precision: float) -> bool:
    """Is half the interval at most `precision` times the SER (or mse_X, or mse_H, whichever exists)?"""
    found = metrics(system, records)
    for mean, low, high in (found[name] for name in ("ser", "mse_x", "mse_h")):
        if not np.isnan(mean):
            return (high - low) / 2 <= precision * mean
    return False


def stopping_point(system: System, records: Records, precision: float) -> int | None:
    """Where a run to this precision would have stopped within these first blocks, if anywhere."""
    for stop in checkpoints(len(records["converged"])):
        if is_precise(system, {name: values[:stop] for name, values in records.items()}, precision):
            return stop
    return None
