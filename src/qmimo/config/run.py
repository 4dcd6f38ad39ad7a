"""The whole config of a run."""

import re
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from qmimo.config import cost
from qmimo.config.receiver import PROBE_OPTIONS, RECEIVER_OPTIONS
from qmimo.config.study import Experiment, Study
from qmimo.config.system import SystemSpec
from qmimo.config.values import Count, Positive, Precision, Section, choice, is_null, number, require_known

ARCHIVE, REDRAWN = "archive", "redrawn"
VARIANTS = ("quick", "smoke", "precise", "paper")


def _folder_name(value: Any) -> str:
    name = str(value)
    if not isinstance(value, str | int | float) or not re.fullmatch(r"\w([\w .+-]{0,78}[\w+-])?", name):
        raise ValueError(
            f"got {value!r}; allowed: a name, not a path, of up to 80 letters, digits, spaces and . _ + -"
        )
    return name


def _without_nulls(given: Any) -> Any:
    if isinstance(given, dict):
        return {name: study for name, study in given.items() if not is_null(study)}
    return {} if is_null(given) else given


Name = Annotated[str, BeforeValidator(_folder_name)]
Studies = Annotated[dict[Name, Study], BeforeValidator(_without_nulls)]


class Config(Section):
    run: Name = "quick"
    seed: Annotated[int, number("a whole number from 0 to 1e15", lambda x: 0 <= x <= 1e15, whole=True)] = 0
    blocks: Count = 100
    precision: Precision = None
    effort: Positive = 1.0
    variant: Annotated[str, choice(*VARIANTS)] = "quick"
    shard_seconds: Positive = 20.0
    system: SystemSpec = SystemSpec()
    paper: Studies
    studies: Studies = Field(default_factory=dict)

    @model_validator(mode="after")
    def _consistent(self, info: ValidationInfo) -> Self:
        declared = info.context or {}  # the swept keys in config.yaml, which the notebooks rely on
        if self.run.lower() in (ARCHIVE, REDRAWN):
            raise ValueError(f"run: got {self.run!r}; allowed: any name but {ARCHIVE} and {REDRAWN}")
        try:
            require_known(self.paper, declared or self.paper)
        except ValueError as error:
            raise ValueError(f"paper: {error}. A study of your own goes under `studies`") from None
        for name, keys in declared.items():
            if keys and name not in self.paper:
                raise ValueError(
                    f"paper.{name}: it was removed; allowed: changes to it. To leave it out, name the "
                    "figures or studies that you want as targets"
                )
            swept = list(self.paper[name].sweep) if name in self.paper else []
            if set(swept) != set(keys):
                raise ValueError(f"paper.{name}.sweep: got the keys {swept}; allowed: {keys}")
        for name, study in self.studies.items():
            if sum(name.lower() == other.lower() for other in (*self.paper, *self.studies)) > 1:
                raise ValueError(f"studies.{name}: another study has this name; allowed: a name of its own")
            if probes := [receiver.name for receiver in study.receivers if receiver.name in PROBE_OPTIONS]:
                raise ValueError(
                    f"studies.{name}.receivers: got {probes[0]!r}; allowed: {', '.join(RECEIVER_OPTIONS)}"
                )
        cost.require_counts_within_limits(self.system, "system.")
        for name in (*self.paper, *self.studies):
            if fault := _fault(self.experiment(name), name in self.studies):
                raise ValueError(f"{self._culprit(name)}{self.key(name)}: {fault}")
        return self

    def _culprit(self, name: str) -> str:
        """The count of the base system without which this study would be possible, if there is one."""
        for key in ("antennas", "data", "pilots", "users"):
            if (count := getattr(self.system, key)) > (usual := getattr(SystemSpec(), key)):
                base = self.system.model_copy(update={key: usual})
                if not _fault(self.experiment(name).model_copy(update={"base": base}), name in self.studies):
                    return f"system.{key} is {count}, which does not suit "
        return ""

    def key(self, name: str) -> str:
        return f"{'paper' if name in self.paper else 'studies'}.{name}"

    def experiment(self, name: str) -> Experiment:
        """A study that states no `blocks` of its own takes the run's `blocks` and `precision`."""
        study = (self.paper | self.studies)[name]
        if study.receivers and study.blocks is None:
            study = study.model_copy(
                update={"blocks": self.blocks, "precision": study.precision or self.precision}
            )
        return Experiment(base=self.system, study=study, seed=self.seed)


def _fault(experiment: Experiment, by_user: bool) -> str:
    try:
        _require_possible(experiment, by_user)
    except ValueError as error:
        return str(error)
    return ""


def _require_possible(experiment: Experiment, by_user: bool) -> None:
    study, points = experiment.study, experiment.points()
    if not study.predictions and not study.receivers:
        raise ValueError("it has neither predictions nor receivers; allowed: either, or both")
    receivers = {receiver.name for receiver in study.receivers}
    if (study.errors or study.error_free_blocks) and receivers.isdisjoint(study.predictions):
        raise ValueError(
            "errors and error_free_blocks go by the theory; allowed with them: a receiver that is also "
            "under predictions"
        )
    cost.require_few_enough_blocks(study.blocks or 0, cost.record_bytes(experiment, by_user))
    if any(point.subcarriers > 1 for point in points):
        experiment.cells()  # which refuses a receiver that does not cover OFDM
    for point in points:
        cost.require_within_limits(point, simulated=bool(receivers))
        outside = {
            key: value for key in ("correlation", "rician", "channels") if (value := getattr(point, key))
        }
        if point.pilot_sequences != "random" and set(study.predictions) - {"perfect_csir", "lower_bound"}:
            outside["pilot_sequences"] = point.pilot_sequences
        if outside and study.predictions:
            raise ValueError(
                f"the theory assumes independent Rayleigh fading and random pilots, and got {outside}; "
                "allowed with that: receivers, in an entry under `studies` with no predictions"
            )
        if "pilot_only_refined" in study.predictions and (
            len(set(point.gains)) > 1 or 0 < point.fine_share < 1
        ):
            raise ValueError(
                "pilot_only_refined got unequal gains or mixed ADCs; allowed: one gain and one ADC"
            )
        if "lower_bound" in study.predictions and (
            point.constellation != "gaussian" or len(set(point.gains)) > 1
        ):
            raise ValueError(
                f"lower_bound got {point.constellation} data with gains {point.gains}; "
                "allowed: gaussian data and one gain"
            )
        if point.rician and "gibbs" in receivers:
            raise ValueError(f"rician is {point.rician}; allowed with gibbs: 0")
