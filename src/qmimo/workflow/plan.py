"""The files, staleness keys and resources of a run. The rules ask here, so that they hold no logic."""

import sys
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ClassVar

from qmimo.config import cost
from qmimo.config.run import ARCHIVE, Config
from qmimo.config.study import Experiment
from qmimo.fingerprint import digest
from qmimo.paper.outputs import read_outputs
from qmimo.workflow.identity import dataset_identity, notebook_text
from qmimo.workflow.own_code import import_from_working_folder
from qmimo.workflow.shards import ShardPlan, as_argument, megabytes
from qmimo.workflow.stamps import Stamp, stamp_path


@dataclass(frozen=True)
class StudyPlan:
    name: str
    experiment: Experiment
    folder: str  # of intermediate files
    shard_seconds: float
    by_user: bool = True  # whether the shards keep each user's errors

    @cached_property
    def settings(self) -> str:
        """The whole experiment, as JSON."""
        return as_argument(self.experiment)

    @cached_property
    def simulations(self) -> dict[str, ShardPlan]:
        """By their identities: that of our receivers, and one for each of the user's."""
        return {plan.identity: plan for plan in self._parts}

    @cached_property
    def identity(self) -> str:
        """That of the job which makes the dataset, and that of each part, joined by +."""
        return "+".join([dataset_identity(self.experiment), *(plan.identity for plan in self._parts)])

    @cached_property
    def key(self) -> str:
        """Of everything in the dataset."""
        return digest([self.name, self.settings, self.identity])

    @cached_property
    def shards(self) -> list[str]:
        return [path for plan in self.simulations.values() for path in plan.shards]

    def records(self, reuse: bool) -> list[str]:
        """The files with all the study's blocks: its shards or, to `reuse` them, the archive's."""
        files = []
        for identity, plan in self.simulations.items():
            archived = archived_blocks(self.name, identity, self.experiment.study.blocks or 0)
            files += [archived] if reuse and Path(archived).is_file() else plan.shards
        return files

    def parts(self, reuse: bool) -> list[str]:
        """What the dataset is made from. That may be an archived dataset, which is then copied."""
        archived = f"results/{ARCHIVE}/{self.name}.nc"
        if reuse and Stamp(stamp_path(f"results/{ARCHIVE}", archived), self.key, [], [archived]).holds():
            return [archived]
        return self.records(reuse)

    def merge_megabytes(self, attempt: int) -> int:
        return megabytes(cost.record_bytes(self.experiment, self.by_user), attempt)

    @cached_property
    def _parts(self) -> list[ShardPlan]:
        parts = self.experiment.parts(self.by_user)
        return [ShardPlan(part, self.folder, self.shard_seconds) for part in parts]

    # The rest is for the rules of versions 0.1 and 0.2.0, which have a job for the theory and no parts.
    theory_files: ClassVar[list[str]] = []

    @cached_property
    def simulation(self) -> str:
        return ShardPlan(self.experiment, self.folder, self.shard_seconds).simulation

    def earlier_shards(self, start: int) -> list[str]:
        return [path for plan in self.simulations.values() for path in plan.earlier_shards(start)]

    def shard_minutes(self, start: int, stop: int, attempt: int) -> int:
        return max(plan.shard_minutes(start, stop, attempt) for plan in self._parts)

    def shard_megabytes(self, attempt: int) -> int:
        return max(plan.shard_megabytes(attempt) for plan in self._parts)


def archived_blocks(name: str, identity: str, blocks: int) -> str:
    return f"results/{ARCHIVE}/blocks/{name}/{identity}/0-{blocks}.npz"


def plan_studies(config: Config) -> dict[str, StudyPlan]:
    """Numerical code is imported only for a study that needs it here."""
    plans, remarks = {}, []
    for name in (*config.paper, *config.studies):
        experiment, folder = config.experiment(name), f"results/{config.run}/work/{name}"
        try:
            remarks += [f"{config.key(name)}: {remark}" for remark in _check_users_files(experiment)]
            if experiment.study.errors or experiment.study.error_free_blocks:
                from qmimo.studies.allotment import allot

                experiment = allot(experiment)
            plans[name] = StudyPlan(name, experiment, folder, config.shard_seconds, name in config.studies)
            _ = plans[name].key, plans[name].shards
        except (ValueError, ArithmeticError) as error:
            raise ValueError(f"{config.key(name)}: {error}") from None
    sys.stderr.writelines(f"{remark}\n" for remark in remarks)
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


def _check_users_files(experiment: Experiment) -> list[str]:
    """Read the user's notebook, receivers and matrices before any job starts. Returns what is to be said."""
    if notebook := experiment.study.notebook:
        notebook_text(Path(notebook))
    if any(receiver.own for receiver in experiment.study.receivers):
        from qmimo.studies.receivers import require_runnable

        import_from_working_folder()
        require_runnable(experiment)
    if not (points := [point for point in experiment.points() if point.files]):
        return []
    from qmimo.diagnosis.channels import channels_warning
    from qmimo.studies.systems import build_system, file_remarks

    doubts = [f"Warning: {doubt}." for point in points if (doubt := channels_warning(build_system(point)))]
    return file_remarks(points) + doubts[:1]
