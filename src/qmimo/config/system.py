"""A system as the config and the command line state it."""

import math
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import BeforeValidator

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

# A later layer of settings that names a key undoes these, which would otherwise take precedence over it.
_OVERRULED = {
    "users": ("size",),
    "antennas": ("alpha",),
    "pilots": ("beta_t",),
    "data": ("beta_d",),
    "bits": ("thresholds",),
    "step": ("normalized_step", "thresholds"),
    "normalized_step": ("thresholds",),
}


def _pilot_sequences(value: Any) -> Any:
    return value.lower() if isinstance(value, str) and value.lower() in ("random", "orthogonal") else value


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
        spec = self.model_copy(update=counts | dict.fromkeys(("size", "alpha", "beta_t", "beta_d")))
        if spec.antennas < 1 or spec.pilots + spec.data < 1:
            raise ValueError(f"got {counts}; allowed: at least one antenna, and one column of pilots or data")
        if not spec.gains or users % len(spec.gains):
            raise ValueError(
                f"gains has {len(spec.gains)} values; allowed: a number that divides users = {users}"
            )
        if any(low >= high for low, high in pairwise(spec.thresholds)):
            raise ValueError(f"thresholds is {list(spec.thresholds)}; allowed: strictly increasing numbers")
        if spec.pilot_sequences == "orthogonal" and spec.pilots < users:
            raise ValueError(
                f"pilots is {spec.pilots}; allowed: at least users = {users}, for orthogonal pilots"
            )
        if spec.channels and (spec.correlation or spec.rician):
            raise ValueError("channels are used as they are; allowed with them: correlation 0 and rician 0")
        if spec.power_control and not spec.channels:
            raise ValueError("power_control scales the matrices of channels; allowed without channels: false")
        if spec.rounding and (spec.thresholds or spec.bits == 1):
            raise ValueError("rounding is for a uniform ADC; allowed with it: bits from 2, and no thresholds")
        return spec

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
        if self.pilot_sequences != "random" or self.rounding:
            return "The optimal step is the theory's for random pilots and an ADC that does not round."
        return ""
