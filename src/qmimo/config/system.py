"""A system as the config and the command line state it."""

import math
import re
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_serializer

from qmimo.config.values import (
    BITS,
    DECIBELS,
    NULL,
    Columns,
    Count,
    Finite,
    MaybeCount,
    MaybePositive,
    Positive,
    Section,
    Text,
    as_list,
    choice,
    is_null,
    number,
)

_UNQUANTIZED = dict.fromkeys(("unquantized", "inf", ".inf", "infinity", "null"), math.inf)
_STEP_RULES = {"optimal": "optimal", "halving": "halving"}
Bits = Annotated[
    float, number("1 to 12, or unquantized", lambda x: x in range(1, 13), _UNQUANTIZED, unit=BITS)
]
Step = Annotated[
    float | str, number("a positive number, optimal or halving", lambda x: 0 < x < math.inf, _STEP_RULES)
]
Ratio = Annotated[float | None, number("a number from 0, or null", lambda x: 0 <= x < 1e9, NULL)]
_NULLABLE = BeforeValidator(lambda value: None if is_null(value) else value)
MaybeText = Annotated[Text | None, _NULLABLE]
_COUNT: Any = number("a count from 1, or a list", lambda x: x >= 1, whole=True).func
_INDEX: Any = number("whole indices from -32768 to 32767", lambda x: abs(x) <= 2**15, whole=True).func
_POWER: Any = number("powers from 0, not in dB", lambda x: 0 <= x < math.inf).func
_AXIS: Any = choice("antenna", "user", "subcarrier", "block", "iq").func

# A later layer of settings that names a key undoes these, which would otherwise take precedence over it.
_OVERRULED = {
    "users": ("size",),
    "antennas": ("alpha",),
    "pilots": ("beta_t",),
    "data": ("beta_d", "block_length"),
    "beta_d": ("block_length",),
    "bits": ("thresholds",),
    "step": ("normalized_step", "thresholds"),
    "normalized_step": ("thresholds",),
    "block_axis": ("channel_axes",),
    "channel_axes": ("block_axis",),
}
# A stored config has these only where they are set, so that it equals one from before they existed.
_LATER_KEYS = ("subcarriers", "active", "taps", "block_length", "channel_axes")


def _pilot_sequences(value: Any) -> Any:
    return value.lower() if isinstance(value, str) and value.lower() in ("random", "orthogonal") else value


def _active(value: Any) -> Any:
    """A count, or a list of indices and of ranges FROM:BY:TO."""
    if not isinstance(value, list | tuple) and ":" not in str(value):
        return None if is_null(value) or str(value).lower() == "all" else _COUNT(value)
    indices = list[int]()
    for entry in as_list(value):
        first, *rest = map(_INDEX, str(entry).split(":"))
        if rest and not (len(rest) == 2 and 0 < rest[0] <= rest[1] - first):
            raise ValueError(f"got {entry!r}; allowed: a rising range FROM:BY:TO, such as -50:1:-1")
        indices += range(first, rest[1] + 1, rest[0]) if rest else [first]
    if not indices or len(set(indices)) < len(indices):
        raise ValueError(f"got {value!r}; allowed: one or more subcarriers, none of them twice")
    return tuple(sorted(indices))


def _taps(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return _COUNT(value)
    if not any(powers := tuple(map(_POWER, value))):
        raise ValueError(f"got {value!r}; allowed: a count, or powers of which one is above 0")
    return powers


def _axes(value: Any) -> str | None:
    """As one text, such as user,antenna."""
    names = re.findall(r"[^\s,]+", ",".join(map(str, as_list(value))))
    return ",".join(_AXIS(name.lower().removesuffix("s")) for name in names) or None


class SystemSpec(Section):
    """The arguments of `System` as plain values. The defaults are the paper's system, unquantized."""

    users: Count = 50
    antennas: Count = 200
    pilots: Columns = 50
    data: Columns = 450
    snr_db: Annotated[float, number("a number from -300 to inf", lambda x: x >= -300, unit=DECIBELS)] = 7.0
    constellation: Annotated[str, choice("qpsk", "16qam", "64qam", "256qam", "gaussian")] = "qpsk"
    bits: Bits = math.inf
    step: Step = 0.5
    normalized_step: MaybePositive = None
    thresholds: Annotated[tuple[Finite, ...], BeforeValidator(as_list)] = ()
    rounding: bool = False
    fine_share: Annotated[float, number("a number from 0 to 1", lambda x: 0 <= x <= 1)] = 0.0
    fine_bits: Bits = math.inf
    fine_step: Positive = 0.25
    gains: Annotated[tuple[Positive, ...], BeforeValidator(as_list)] = (1.0,)
    pilot_power: Positive = 1.0
    data_power: Positive = 1.0
    correlation: Annotated[float, number("a number from 0 to 0.9999", lambda x: 0 <= x <= 0.9999)] = 0.0
    rician: Annotated[float, number("a number from 0 to 1e9", lambda x: 0 <= x <= 1e9)] = 0.0
    pilot_sequences: Annotated[Text, BeforeValidator(_pilot_sequences)] = "random"
    channels: MaybeText = None
    channel_name: MaybeText = None
    block_axis: Annotated[Annotated[str, choice("first", "last")] | None, _NULLABLE] = None
    power_control: bool = False
    labels: Annotated[str, choice("gray", "3gpp")] = "gray"
    size: MaybeCount = None
    alpha: MaybePositive = None
    beta_t: Ratio = None
    beta_d: Ratio = None
    subcarriers: Annotated[int, number("1 to 65536", lambda x: 1 <= x <= 2**16, whole=True)] = 1
    active: Annotated[int | tuple[int, ...] | None, BeforeValidator(_active)] = None
    taps: Annotated[int | tuple[float, ...], BeforeValidator(_taps)] = 1
    block_length: MaybeCount = None
    channel_axes: Annotated[str | None, BeforeValidator(_axes)] = None

    @model_serializer(mode="wrap")
    def _stored(self, dump: Any) -> Any:
        unset = [key for key in _LATER_KEYS if getattr(self, key) == type(self).model_fields[key].default]
        return {key: value for key, value in dump(self).items() if key not in unset}

    def given(self) -> dict[str, Any]:
        """Only the keys that were stated."""
        return {key: getattr(self, key) for key in type(self).model_fields if key in self.model_fields_set}

    def changed(self, changes: dict[str, Any]) -> Self:
        """With a further layer of validated settings."""
        undone = {key for changed in changes for key in _OVERRULED.get(changed, ())}
        if clash := undone & {key for key, value in changes.items() if value}:
            rival = next(key for key in changes if min(clash) in _OVERRULED.get(key, ()))
            raise ValueError(f"{rival} and {min(clash)} set the same thing; give one of them")
        return self.model_copy(update={key: type(self).model_fields[key].default for key in undone} | changes)

    def resolved(self) -> Self:
        """With `size` and the ratios turned into the nearest whole counts, and checked as a whole."""
        users = self.size or self.users
        counts = {"users": users}
        for name, ratio in (("antennas", self.alpha), ("pilots", self.beta_t), ("data", self.beta_d)):
            counts[name] = (
                round(users * ratio) if ratio is not None else round(getattr(self, name) * users / self.users)
            )
        if self.block_length:
            counts["data"] = self.block_length - counts["pilots"]
            if counts["data"] < 0:
                raise ValueError(
                    f"pilots is {counts['pilots']}; allowed: up to block_length = {self.block_length}"
                )
        spent = dict.fromkeys(("size", "alpha", "beta_t", "beta_d", "block_length"))
        spec = self.model_copy(update=counts | spent)
        if spec.antennas < 1 or spec.pilots + spec.data < 1:
            raise ValueError(f"got {counts}; allowed: at least one antenna, and one column of pilots or data")
        if not spec.gains or users % len(spec.gains):
            raise ValueError(
                f"gains has {len(spec.gains)} values; allowed: a number that divides users = {users}"
            )
        if any(low >= high for low, high in pairwise(spec.thresholds)):
            raise ValueError(f"thresholds is {list(spec.thresholds)}; allowed: strictly increasing numbers")
        spec._require_room_in_band()
        if spec.channels and (spec.correlation or spec.rician):
            raise ValueError("channels are used as they are; allowed with them: correlation 0 and rician 0")
        if spec.power_control and not spec.channels:
            raise ValueError("power_control scales the matrices of channels; allowed without channels: false")
        if spec.rounding and (spec.thresholds or spec.bits == 1):
            raise ValueError("rounding is for a uniform ADC; allowed with it: bits from 2, and no thresholds")
        return spec

    def _require_room_in_band(self) -> None:
        """`System` checks the same, but only once a job has started."""
        width = self.subcarriers
        active, taps = (len(x) if isinstance(x, tuple) else x for x in (self.active or width, self.taps))
        for key, count in (("active", active), ("taps", taps)):
            if count > width:
                raise ValueError(f"{key} counts {count}; allowed: up to subcarriers = {width}")
        low, high = -(width // 2), (width - 1) // 2
        if isinstance(self.active, tuple) and (beyond := [i for i in self.active if not low <= i <= high]):
            raise ValueError(f"active holds the index {beyond[0]}; allowed: {low} to {high}")
        least = math.ceil(self.users / max(active // taps, 1))
        if self.pilot_sequences == "orthogonal" and self.pilots < least:
            rule = "users·taps/active" if width > 1 else "users"
            raise ValueError(
                f"pilots is {self.pilots}; allowed: at least {rule} = {least}, for orthogonal pilots"
            )

    @property
    def files(self) -> list[str]:
        """The user's files of matrices that this system reads."""
        named = [self.channels, self.pilot_sequences]
        return [name for name in named if name and name not in ("random", "orthogonal")]

    @property
    def needs_optimal_step(self) -> bool:
        uniform = math.isfinite(self.bits) and not self.thresholds
        return uniform and self.step == "optimal" and self.normalized_step is None

    @property
    def step_rule(self) -> str:
        """What `step: optimal` stands for where the theory does not describe this system; otherwise empty."""
        if not self.needs_optimal_step or self.bits == 1:
            return ""
        if self.channels or self.correlation or self.rician:
            return (
                "The theory does not cover these channels, so the optimal step is taken to be that of least "
                "distortion for a Gaussian input of the mean received power."
            )
        if self.active or isinstance(self.taps, tuple):
            return "The optimal step is the theory's if it covers this band, or else of least distortion."
        if self.pilot_sequences != "random" or self.rounding:
            return "The optimal step is the theory's for random pilots and an ADC that does not round."
        return ""
