"""The systems among which `design` chooses, each known by a whole number: its count of the resource."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qmimo import checks
from qmimo.config.cost import LIMITS
from qmimo.model.quantizer import MAX_BITS, Quantizer
from qmimo.model.system import System
from qmimo.steps import chosen_step

RESOURCES = ("bits", "antennas", "pilots", "snr")
PER_DB = 100  # the SNR is counted in hundredths of a dB
MOST_BITS_TUNED = 6  # beyond this the best step is slow to find, and that of least distortion is used
# Simulation tells candidates apart that differ by a stride: one bit, 0.4 dB, or this factor.
_STRIDES = {"bits": 1, "snr": 40, "antennas": 1.1, "pilots": 1.2}


@dataclass
class Candidates:
    """`base` with the resource `find` varied. The other arguments are those of `design`."""

    base: System
    find: str
    fixed_block: bool = False
    step: float | str | None = None
    normalized_step: float | None = None
    _built: dict[int, System] = field(default_factory=dict)

    def __post_init__(self) -> None:
        base = self.base
        if not base.alphabet.discrete or base.data + base.pilots * self.fixed_block == 0:
            raise ValueError("an SER needs data columns and a QAM constellation; got none, or gaussian")
        if self.fixed_block and self.find != "pilots":
            raise ValueError(f"a fixed block applies only to a search for pilots, not for {self.find}")
        if self.normalized_step is not None:
            if self.step is not None:
                raise ValueError("step and normalized_step set the same thing; give one of them")
            self.normalized_step = checks.positive("normalized_step", self.normalized_step)
        elif isinstance(self.step, str):
            self.step = checks.one_of("step", self.step, ("optimal", "halving"))
        elif self.step is not None:
            self.step = checks.positive("step", self.step)
        elif self.find == "bits":
            self.step = "optimal"
        if self.find == "pilots" and self._most_pilots() < base.fewest_pilots:
            raise ValueError(
                f"the block or its pilot_sequences must have room for {base.fewest_pilots} pilots, "
                f"to tell users = {base.users} apart"
            )

    @property
    def key(self) -> str:
        return "snr_db" if self.find == "snr" else self.find

    def value(self, count: int) -> float:
        return count / PER_DB if self.find == "snr" else count

    def grid(self) -> list[int]:
        """Counts from the lowest to the highest, close enough to show the shape of the SER."""
        base = self.base
        if self.find == "bits":
            return list(range(2 if _rounds(_coarsest(base)) else 1, MAX_BITS + 1))
        if self.find == "snr":
            unit = round(-10 * math.log10(base.channel_gains.mean() * base.data_power))
            return [(unit + db) * PER_DB for db in (-30, -20, *range(-10, 40, 2), *range(40, 101, 10))]
        # In the limit, JCD grows from any share of pilots at all: the theory would grant 50 users one pilot.
        ends = (base.fewest_pilots, self._most_pilots())
        if self.find == "antennas":
            ends = (1, LIMITS["antennas"] if base.channels is None else base.antennas)
        return sorted({round(count) for count in np.geomspace(*ends, 40)})

    def _most_pilots(self) -> int:
        most = self.base.pilots + self.base.data - 1 if self.fixed_block else LIMITS["pilots"]
        return most if isinstance(self.base.pilot_sequences, str) else min(most, self.base.pilots)

    def moved(self, count: int, strides: float) -> int:
        """The count so many strides away, and at least one away."""
        stride = _STRIDES[self.find]
        moved = round(count + strides * stride if isinstance(stride, int) else count * stride**strides)
        return max(moved, count + 1) if strides > 0 else min(moved, count - 1)

    def system(self, count: int) -> System:
        if count not in self._built:
            self._built[count] = self._with_adc(self.resized(count), count if self.find == "bits" else None)
        return self._built[count]

    def resized(self, count: int) -> System:
        """With the base's own ADCs. Given channels or pilots supply their first antennas or columns."""
        base, changes = self.base, dict[str, Any]()
        if self.find == "snr":
            changes["snr_db"] = self.value(count)
        elif self.find == "pilots":
            changes = {"pilots": count, "data": base.data + (base.pilots - count) * self.fixed_block}
            if not isinstance(base.pilot_sequences, str):
                changes["pilot_sequences"] = base.pilot_sequences[:, :count]
        elif self.find == "antennas":
            changes["antennas"] = count
            if base.channels is not None:
                changes["channels"] = base.channels[:, :count]
            if len(groups := base.adc_groups) > 1:  # each kind of ADC keeps its share
                sizes = [np.ones(base.antennas)[rows].size for _, rows in groups]
                ends = np.cumsum([0, *sizes]) * count / base.antennas
                changes["adc"] = np.repeat([adc for adc, _ in groups], np.diff(np.rint(ends)).astype(int))
        return replace(base, **changes)

    def _with_adc(self, system: System, bits: int | None) -> System:
        """With the coarsest ADCs at these bits, and at the step that was asked for."""
        old = _coarsest(self.base)
        if bits is None and (old is None or (self.step is None and self.normalized_step is None)):
            return system
        bits = bits or (old.bits if old else 1)

        def with_step(step: float) -> System:
            new = (Quantizer.rounding if _rounds(old) else Quantizer.uniform)(bits, step)
            if len(system.adc_groups) == 1:
                return replace(system, adc=new if system.adc == old else system.adc)
            return replace(system, adc=[new if adc == old else adc for adc in system.adc])  # type: ignore[union-attr]

        if isinstance(self.step, float):
            return with_step(self.step)
        rule = "distortion" if self.step == "optimal" and bits > MOST_BITS_TUNED else self.step or "optimal"
        try:
            step = chosen_step(with_step(1), bits, rule, self.normalized_step)
        except (ValueError, ArithmeticError):  # no step is best if nothing or everything is decoded
            step = chosen_step(system, bits, "distortion")
        return with_step(float(f"{step:.3g}"))  # as printed, so that the answer holds for that very number

    def setting(self, count: int) -> str:
        """The candidate as `key=value`, with its step."""
        text, step = f"{self.key}={self.value(count):.10g}", step_of(self.system(count))
        return text + (f" with step={step}" if step else "")


def step_of(system: System) -> float | None:
    """The step of the coarsest ADCs, if they have one that matters."""
    adc = _coarsest(system)
    return adc.spacing if adc and adc.bits > 1 else None


def _coarsest(system: System) -> Quantizer | None:
    return min((adc for adc, _ in system.adc_groups), key=lambda adc: adc.bits if adc else math.inf)


def _rounds(adc: Quantizer | None) -> bool:
    return bool(adc and adc.rounding_step)
