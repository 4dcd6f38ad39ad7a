"""The files, staleness keys and resources of a run. The rules ask here, so that they hold no logic."""

import math
import sys
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import ClassVar

from qmimo.config import cost
from qmimo.config.run import ARCHIVE, Config
from qmimo.config.study import Experiment
from qmimo.config.system import SystemSpec
from qmimo.fingerprint import digest
from qmimo.paper.outputs import read_outputs
from qmimo.workflow.identity import dataset_identity, simulation_identity
from qmimo.workflow.stamps import Stamp, stamp_path

MAX_SHARDS = 5000  # for one study; beyond it the shards grow instead
MAX_SETTINGS = 100_000  # bytes; a job gets them as one argument of its command
BASE_MEGABYTES = 700  # Python, NumPy and Numba's compiler
# Where points stop early, late shards have few left. So a shard is at least GROWTH times the blocks before
# it. It waits for the AWAITED share of those, to learn which points have stopped: three can run at once.
GROWTH, AWAITED = 1 / 12, 6 / 7
FIRST_CHECK = 30  # as in `montecarlo.running`, which imports NumPy; here it affects only the time
SAFETY = 3  # on run time, for slower cores than the measured one


@dataclass(frozen=True)
class StudyPlan:
    name: str
    experiment: Experiment
    folder: str  # of intermediate files
    shard_seconds: float
    theory_files: ClassVar[list[str]] = []  # which the rules of versions 0.1 and 0.2.0 ask for

    @cached_property
    def settings(self) -> str:
        """The whole experiment, as JSON."""
        return _json(self.experiment)

    @cached_property
    def simulation(self) -> str:
        """The simulation jobs' settings. They leave out `blocks`, so that raising it keeps the shards."""
        return _json(self.experiment.only("receivers", "precision", "symbols", "error_free_blocks"))

    @cached_property
    def identity(self) -> str:
        return simulation_identity(self.experiment) if self.experiment.study.receivers else "none"

    @cached_property
    def key(self) -> str:
        """Of everything in the dataset."""
        return digest([self.name, self.settings, self.identity, self.code])

    @cached_property
    def code(self) -> str:
        return dataset_identity(self.experiment)

    @cached_property
    def shards(self) -> list[str]:
        return [f"{self.folder}/{self.identity}/{start}-{stop}.npz" for start, stop in pairwise(self._bounds)]

    def records(self, reuse: bool) -> list[str]:
        """The files with all the study's blocks: its shards or, to `reuse` them, the archive's."""
        archived = archived_blocks(self.name, self.identity, self.experiment.study.blocks or 0)
        return [archived] if reuse and Path(archived).is_file() else self.shards

    def parts(self, reuse: bool) -> list[str]:
        """What the dataset is made from. That may be an archived dataset, which is then copied."""
        archived = f"results/{ARCHIVE}/{self.name}.nc"
        if reuse and Stamp(stamp_path(f"results/{ARCHIVE}", archived), self.key, [], [archived]).holds():
            return [archived]
        return self.records(reuse)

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
        earlier = (
            cost.record_bytes(self.experiment, len(self._points)) if self.experiment.study.precision else 0
        )
        return _megabytes(max(map(cost.block_bytes, self._points)) + earlier, attempt)

    def merge_megabytes(self, attempt: int) -> int:
        return _megabytes(cost.record_bytes(self.experiment, len(self._points)), attempt)

    @cached_property
    def _points(self) -> list[SystemSpec]:
        return self.experiment.points()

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
        while self._costs and bounds[-1] < blocks:
            seconds = self._seconds_for_block(bounds[-1])
            size = max(self.shard_seconds / seconds, blocks / MAX_SHARDS, 1) if seconds else 2 * blocks
            least = math.ceil(GROWTH * bounds[-1]) if self.experiment.study.precision else 0
            bounds.append(min(bounds[-1] + max(2 ** round(math.log2(size)), least), blocks))
        return bounds


def archived_blocks(name: str, identity: str, blocks: int) -> str:
    return f"results/{ARCHIVE}/blocks/{name}/{identity}/0-{blocks}.npz"


def plan_studies(config: Config) -> dict[str, StudyPlan]:
    """Numerical code is imported only for a study that needs it here."""
    plans = {}
    for name in (*config.paper, *config.studies):
        experiment, folder = config.experiment(name), f"results/{config.run}/work/{name}"
        try:
            for warning in _check_files(experiment):
                print(f"Warning: {config.key(name)}: {warning}.", file=sys.stderr)
            if experiment.study.errors or experiment.study.error_free_blocks:
                from qmimo.studies.allotment import allot

                experiment = allot(experiment)
            plans[name] = StudyPlan(name, experiment, folder, config.shard_seconds)
            _ = plans[name].key, plans[name].shards
        except (ValueError, ArithmeticError) as error:
            raise ValueError(f"{config.key(name)}: {error}") from None
    return plans


def plan_outputs(notebooks: Path, studies: Collection[str]) -> dict[str, tuple[str, ...]]:
    """A config from an earlier release lacks the datasets of newer notebooks, so that is no error."""
    outputs = {}
    for name, datasets in read_outputs(notebooks).items():
        if lacking := [dataset for dataset in datasets if dataset not in studies]:
            print(f"Warning: {name}.ipynb is left out: the config has no {lacking[0]!r}.", file=sys.stderr)
        else:
            outputs[name] = datasets
    return outputs


def _check_files(experiment: Experiment) -> list[str]:
    """Read the user's matrices before any job starts. Returns the first doubt about them, if there is one."""
    if not (points := [point for point in experiment.points() if point.files]):
        return []
    from qmimo.receivers.fit.levels import channels_warning
    from qmimo.studies.systems import build_system

    return [warning for point in points if (warning := channels_warning(build_system(point)))][:1]


def _json(experiment: Experiment) -> str:
    text = experiment.model_dump_json(exclude_defaults=True)
    if len(text.encode()) > MAX_SETTINGS:
        raise ValueError(
            f"its values fill {len(text.encode())} bytes; allowed: {MAX_SETTINGS}. Split the sweep"
        )
    return text


def _megabytes(data_bytes: float, attempt: int) -> int:
    return attempt * (BASE_MEGABYTES + math.ceil(data_bytes / 1e6))
