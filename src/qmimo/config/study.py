"""One study: a grid of systems, and what to run on each."""

import math
import sys
from collections import Counter
from itertools import product
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationError, ValidationInfo, field_validator, model_validator

from qmimo.config.receiver import ReceiverSpec, as_stored
from qmimo.config.system import SystemSpec
from qmimo.config.values import (
    Finite,
    MaybeCount,
    Positive,
    Precision,
    Section,
    Text,
    as_list,
    choice,
    is_null,
    number,
    require_known,
)
from qmimo.glossary import describe
from qmimo.receivers.table import require_wideband

MAX_POINTS = 20_000
OPTION = "option_"  # leads a swept option whose own name means something else in a system or a dataset
METRICS = ("ser", "ber", "mse_x", "mse_h", "rate", "net_rate", "user_ser", "user_rate")
WIDTHS = {"column": 3.5, "page": 7.2}  # inches, in a journal of two columns
FORECASTS = {"forecast": "jcd", "forecast_pilot_only": "pilot_only", "forecast_perfect_csir": "perfect_csir"}
PREDICTIONS = (*FORECASTS.values(), "pilot_only_refined", *FORECASTS, "lower_bound")
_SYSTEM_KEYS = (*SystemSpec.model_fields, "case")


class Range(Section):
    """Evenly spaced values, both ends included."""

    start: Finite = Field(alias="from")
    to: Finite
    by: Positive

    def values(self) -> list[float]:
        count = (self.to - self.start) / self.by + 1 + 1e-9
        if not 1 <= count <= MAX_POINTS + 1:
            memory = f" (about {count * 1e-6:.3g} GB of settings alone)" if count > 1 else ""
            raise ValueError(f"the range has {max(count, 0):.0f} values{memory}; allowed: 1 to {MAX_POINTS}")
        return [float(f"{round(self.start + i * self.by, 12):.12g}") for i in range(int(count))]


def explain(error: ValidationError) -> str:
    """Each fault on a line of its own, led by its key."""
    lines = []
    for fault in error.errors():
        if fault["type"] == "value_error":
            message = str(fault["ctx"]["error"])
        elif fault["type"] == "missing":
            message = "is required"
        elif fault["type"] in ("model_type", "dict_type"):
            message = f"got {fault['input']!r}; allowed: a mapping of keys to values"
        else:
            message = f"got {fault['input']!r}; {fault['msg']}"
        key = ".".join(str(part) for part in fault["loc"] if part != "[key]")
        lines.append(f"{key}: {message}" if key else message)
    return "\n".join(lines)


def _changes(given: Any, within: str = "") -> dict[str, Any]:
    try:
        return SystemSpec.model_validate({} if is_null(given) else given).given()
    except ValidationError as error:
        raise ValueError(within + explain(error)) from None


def _axis(key: str, given: Any) -> Any:
    if key == "case":
        if not isinstance(given, dict) or not given:
            raise ValueError(f"case: got {given!r}; allowed: a mapping of names to changes of the system")
        return {
            str(name): _changes(case, f"case.{name}: ") for name, case in given.items() if not is_null(case)
        }
    try:
        listed = Range.model_validate(given).values() if isinstance(given, dict) else as_list(given)
    except ValueError as error:
        raise ValueError(
            f"{key}: {explain(error) if isinstance(error, ValidationError) else error}"
        ) from None
    if key in _SYSTEM_KEYS:
        values = [_changes({key: value})[key] for value in listed]
    else:
        whole = isinstance(given, dict) and all(value.is_integer() for value in listed)
        values = as_stored([int(value) for value in listed] if whole else listed)
    distinct = {repr(value) if isinstance(value, list | dict) else value for value in values}
    if not values or len(distinct) < len(values):
        raise ValueError(f"{key}: got {given!r}; allowed: one or more values, none of them twice")
    return values


def _target(given: Any) -> dict[str, Any]:
    given = {} if is_null(given) else given
    stated = (
        {key: value for key, value in given.items() if not is_null(value)}
        if isinstance(given, dict)
        else None
    )
    if stated is None or list(stated) not in ([], ["ser"], ["ber"]):
        raise ValueError(f"got {given!r}; allowed: one of ser and ber, as in {{ser: 1e-3}}")
    return stated


Rate = Annotated[float, number("a number from 1e-12 to 0.99", lambda x: 1e-12 <= x <= 0.99)]
Width = Annotated[
    float | None, number("column, page, or 3 to 20 inches", lambda x: 3 <= x <= 20, WIDTHS | {"null": None})
]


class Study(Section):
    """`system` changes the base system, and each combination of the values in `sweep` changes it again.

    A swept key that is not a system's is an option, for every receiver that takes it.
    """

    title: Text = ""
    system: Annotated[dict[str, Any], BeforeValidator(_changes)] = Field(default_factory=dict)
    receivers: Annotated[tuple[ReceiverSpec, ...], BeforeValidator(as_list)] = ()
    sweep: dict[str, Any] = Field(default_factory=dict)
    predictions: Annotated[tuple[Annotated[str, choice(*PREDICTIONS)], ...], BeforeValidator(as_list)] = ()
    blocks: MaybeCount = None
    precision: Precision = None
    symbols: MaybeCount = None
    errors: MaybeCount = None
    error_free_blocks: MaybeCount = None
    keep_blocks: bool = False
    metric: Annotated[str, choice("auto", *METRICS)] = "auto"
    target: Annotated[dict[str, Rate], BeforeValidator(_target)] = Field(default_factory=dict)
    width: Width = None
    notebook: Text = ""

    @field_validator("sweep", mode="before")
    @classmethod
    def _sweep(cls, given: Any, info: ValidationInfo) -> dict[str, Any]:
        given, receivers = {} if is_null(given) else given, info.data.get("receivers", ())
        if not isinstance(given, dict):
            raise ValueError(f"got {given!r}; allowed: a mapping such as {{snr_db: [0, 5, 10]}}")
        options = [key for key in map(str, given) if key not in _SYSTEM_KEYS]
        taken = [key for key in options if any(r.may_take(key.removeprefix(OPTION)) for r in receivers)]
        require_known(given, [*_SYSTEM_KEYS, *filter(str.isidentifier, taken)])
        return {
            OPTION * (key in options and bool(describe(key))) + key: _axis(key, values)
            for key, values in given.items()
            if not is_null(values)
        }

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        for (key, option), receiver in product(self.swept_options.items(), self.receivers):
            for value in self.sweep[key]:
                try:
                    receiver.changed({option: value})
                except ValidationError as error:
                    raise ValueError(f"sweep.{explain(error)}") from None
        if self.target and not (self.receivers and sum(map(math.isfinite, self.sweep.get("snr_db", ()))) > 1):
            raise ValueError("target: it has no curves; allowed with it: receivers, and two or more snr_db")
        return self

    @model_validator(mode="after")
    def _distinct_and_small_enough(self) -> Self:
        for names in (self.predictions, [receiver.key for receiver in self.receivers]):
            if twice := [name for name, count in Counter(names).items() if count > 1]:
                raise ValueError(f"{twice[0]!r} is listed twice; allowed: once, or with another label")
        if (points := math.prod(self.shape)) > MAX_POINTS:
            raise ValueError(
                f"sweep has {points} points (about {points * 1e-6:.3g} GB of settings alone); "
                f"allowed: {MAX_POINTS}"
            )
        return self

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.sweep.values())

    @property
    def swept_options(self) -> dict[str, str]:
        """The swept keys that are options, each with the option's name."""
        return {key: key.removeprefix(OPTION) for key in self.sweep if key not in _SYSTEM_KEYS}

    def grid(self) -> list[dict[str, Any]]:
        """Every combination of the swept values, with the last key varying fastest."""
        return [dict(zip(self.sweep, values, strict=True)) for values in product(*self.sweep.values())]

    def blocks_for_symbols(self, point: SystemSpec) -> int:
        """The blocks after which a point has sent `symbols`: fewer for a large system."""
        active = point.active or point.subcarriers
        symbols = point.users * point.data * (active if isinstance(active, int) else len(active))
        return math.ceil(self.symbols / symbols) if self.symbols and symbols else sys.maxsize

    def points(self, base: SystemSpec) -> list[SystemSpec]:
        """The system at each place of the `grid`."""
        start = base.changed(self.system)
        found = []
        for values in self.grid():
            swept = {key: value for key, value in values.items() if key in _SYSTEM_KEYS}
            case = self.sweep["case"][swept.pop("case")] if "case" in swept else {}
            if both := set(case) & set(swept):
                raise ValueError(f"{min(both)} is both swept and set by a case; allowed: one of the two")
            found.append(start.changed(case).changed(swept).resolved())
        return found


class Experiment(Section):
    """Everything that a study's numbers depend on, apart from the code. A job is given this as JSON."""

    base: SystemSpec
    study: Study
    seed: int
    # From `studies.allotment`, for cells: pairs of a point and a receiver, the receiver varying fastest.
    limits: dict[int, int] = Field(default_factory=dict)  # the blocks that will show the study's `errors`
    out_of_reach: tuple[int, ...] = ()  # where all the blocks would show too few errors to measure
    by_user: bool = True  # whether shards keep each user's errors; see `parts`

    def points(self) -> list[SystemSpec]:
        points = self.study.points(self.base)
        if self.study.target and any(not point.data or point.constellation == "gaussian" for point in points):
            raise ValueError("target: got a system with no error rate; allowed with it: QPSK or QAM data")
        return points

    def cells(self) -> list[tuple[SystemSpec, ReceiverSpec, int]]:
        """Each point, and each receiver with the options swept there.

        With them comes the block at which the cell ends whatever it finds, if `blocks` allows.
        """
        study, found = self.study, list[tuple[SystemSpec, ReceiverSpec, int]]()
        for point, values in zip(self.points(), study.grid(), strict=True):
            options = {option: values[key] for key, option in study.swept_options.items()}
            for receiver in (receiver.changed(options) for receiver in study.receivers):
                if point.subcarriers > 1 and not receiver.own:
                    require_wideband(receiver.name, receiver.options.keys() - {"known_channel"})
                end = min(study.blocks_for_symbols(point), self.limits.get(len(found), sys.maxsize))
                found.append((point, receiver, end))
        return found

    def parts(self, by_user: bool = True) -> list["Experiment"]:
        """What is simulated apart, so that an edit repeats no more: our receivers, and each of the user's."""
        study, found = self.study, []
        ours = tuple(receiver for receiver in study.receivers if not receiver.own)
        for group in filter(None, [ours, *((receiver,) for receiver in study.receivers if receiver.own)]):
            narrowed = study.model_copy(update={"receivers": group, "sweep": _sweep_for(study, group)})
            places = self.places(part := self.model_copy(update={"study": narrowed, "by_user": by_user}))
            limits = {places[cell]: limit for cell, limit in self.limits.items() if cell in places}
            unreached = tuple(sorted({places[cell] for cell in self.out_of_reach if cell in places}))
            found.append(part.model_copy(update={"limits": limits, "out_of_reach": unreached}))
        return found

    def places(self, part: "Experiment") -> dict[int, int]:
        """For each cell that one of the `parts` covers, its index there."""

        def names(study: Study) -> list[str]:
            pairs = product(study.grid(), study.receivers)
            return [repr([receiver.key, *map(values.get, part.study.sweep)]) for values, receiver in pairs]

        there = {name: cell for cell, name in enumerate(names(part.study))}
        return {cell: there[name] for cell, name in enumerate(names(self.study)) if name in there}

    def only(self, *keys: str) -> "Experiment":
        """With nothing but the grid and these keys of the study, for a job that depends on no more."""
        kept = {key: getattr(self.study, key) for key in ("system", *keys)}
        kept["sweep"] = _sweep_for(self.study, kept.get("receivers", ()))
        return self.model_copy(update={"study": Study.model_construct(**kept)})


def _sweep_for(study: Study, receivers: tuple[ReceiverSpec, ...]) -> dict[str, Any]:
    """Without the options that none of these receivers takes."""
    idle = [key for key, name in study.swept_options.items() if not any(r.may_take(name) for r in receivers)]
    return {key: values for key, values in study.sweep.items() if key not in idle}
