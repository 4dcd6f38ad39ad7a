"""How the blocks of one part of a study are cut into jobs, and what each job asks of a cluster."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from qmimo.config import cost
from qmimo.config.study import Experiment
from qmimo.workflow.identity import simulation_identity

MAX_SHARDS = 5000  # for one part; beyond it the shards grow instead
MAX_SETTINGS = 100_000  # bytes; a job gets them as one argument of its command
BASE_MEGABYTES = 700  # Python, NumPy and Numba's compiler
# Where points stop early, late shards have few left. So a shard is at least GROWTH times the blocks before
# it. It waits for the AWAITED share of those, to learn which points have stopped: three can run at once.
GROWTH, AWAITED = 1 / 12, 6 / 7
FIRST_CHECK = 30  # as in `montecarlo.running`, which imports NumPy; here it affects only the time
SAFETY = 3  # on run time, for slower cores than the measured one


@dataclass(frozen=True)
class ShardPlan:
    experiment: Experiment
    folder: str  # of intermediate files
    shard_seconds: float

    @cached_property
    def simulation(self) -> str:
        """The jobs' settings. They leave out `blocks`, so that raising it keeps the shards."""
        return as_argument(self.experiment.only("receivers", "precision", "symbols", "error_free_blocks"))

    @cached_property
    def identity(self) -> str:
        return simulation_identity(self.experiment)

    @cached_property
    def shards(self) -> list[str]:
        return [f"{self.folder}/{self.identity}/{start}-{stop}.npz" for start, stop in pairwise(self._bounds)]

    def earlier_shards(self, start: int) -> list[str]:
        """Those that a shard reads to learn which points have stopped."""
        study = self.experiment.study
        count = bisect_right(self._bounds, AWAITED * start) - 1 if study.precision else 0
        for many_stop in (study.precision and FIRST_CHECK, study.error_free_blocks):
            if many_stop and start >= many_stop:
                count = max(count, bisect_left(self._bounds, many_stop))
        return self.shards[:count]

    def shard_minutes(self, start: int, stop: int, attempt: int) -> int:
        return attempt * (5 + math.ceil(SAFETY * (stop - start) * self._seconds_for_block(start) / 60))

    def shard_megabytes(self, attempt: int) -> int:
        part = self.experiment
        earlier = cost.record_bytes(part, part.by_user) if part.study.precision else 0
        return megabytes(max(map(cost.block_bytes, part.points())) + earlier, attempt)

    @cached_property
    def _costs(self) -> dict[int, float]:
        """The seconds that one block takes, summed over the points that stop at the same number of blocks."""
        costs = defaultdict[int, float](float)
        for point, receiver, end in self.experiment.cells():
            costs[end] += cost.block_seconds(point, receiver)
        return costs

    def _seconds_for_block(self, index: int) -> float:
        return sum(seconds for end, seconds in self._costs.items() if index < end)

    @cached_property
    def _bounds(self) -> list[int]:
        """Where the shards start and stop. Raising `blocks` moves only the last of them."""
        blocks, bounds = self.experiment.study.blocks or 0, [0]
        while bounds[-1] < blocks:
            seconds = self._seconds_for_block(bounds[-1])
            size = max(self.shard_seconds / seconds, blocks / MAX_SHARDS, 1) if seconds else 2 * blocks
            least = math.ceil(GROWTH * bounds[-1]) if self.experiment.study.precision else 0
            bounds.append(min(bounds[-1] + max(2 ** round(math.log2(size)), least), blocks))
        return bounds


def as_argument(experiment: Experiment) -> str:
    text = experiment.model_dump_json(exclude_defaults=True)
    if len(text.encode()) > MAX_SETTINGS:
        raise ValueError(
            f"its values fill {len(text.encode())} bytes; allowed: {MAX_SETTINGS}. Split the sweep"
        )
    return text


def megabytes(data_bytes: float, attempt: int) -> int:
    return attempt * (BASE_MEGABYTES + math.ceil(data_bytes / 1e6))
