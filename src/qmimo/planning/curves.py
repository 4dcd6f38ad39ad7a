"""What the forecast and the paper's theory say about the candidates."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

from qmimo.model.system import System
from qmimo.planning.candidates import Candidates
from qmimo.steps import is_covered
from qmimo.theory.finite import forecast
from qmimo.theory.predict import predict


def least(grid: Sequence[int], meets: Callable[[int], bool]) -> int | None:
    """The first whole number that `meets`: a scan, since more is not always better, and then bisection."""
    low = grid[0] - 1
    for high in grid:
        if meets(high):
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (low, middle) if meets(middle) else (middle, high)
            return high
        low = high
    return None


def nearest_covered(system: System) -> System:
    """The system with independent fading and random pilots, and if need be equal taps on a full band."""
    fading: dict[str, Any] = {"correlation": 0.0, "rician": 0.0, "channels": None, "power_control": False}
    system = replace(system, gains=system.channel_gains, pilot_sequences="random", **fading)
    return system if is_covered(system) else replace(system, active=None, taps=system.delay_profile.size)


class Curve:
    """The SER against the count, by the forecast or by the paper's theory."""

    def __init__(self, candidates: Candidates, scheme: str, paper: bool = False) -> None:
        self.candidates, self.scheme = candidates, scheme
        self.theory = predict if paper else forecast
        self.ser_of = lru_cache(maxsize=None)(self._ser_of)

    def _ser_of(self, system: System, scheme: str = "") -> float:
        try:
            return self.theory(nearest_covered(system), scheme or self.scheme).ser
        except ArithmeticError:  # a fixed point that does not converge counts as a miss
            return math.inf

    def __call__(self, count: int) -> float:
        return self.ser_of(self.candidates.system(count))

    def least(self, target: float) -> int | None:
        def meets(count: int) -> bool:  # the first test spares tuning the step of a hopeless candidate
            unquantized = replace(self.candidates.resized(count), adc=None)
            return self.ser_of(unquantized) <= target and self(count) <= target

        return least(self.candidates.grid(), meets)

    def best(self) -> int:
        """The lowest count that comes within 5% of the lowest SER."""
        grid = self.candidates.grid()
        lowest = min(map(self, grid))
        return next(count for count in grid if self(count) <= 1.05 * lowest)

    def limit(self, target: float) -> str:
        """Why no candidate meets the target, and what would."""
        candidates, best = self.candidates, self.best()
        system, top = candidates.system(best), candidates.grid()[-1]
        text = f"The lowest forecast is {self(best):.3g}, at {candidates.setting(best)}."
        if candidates.find != "antennas" and not candidates.fixed_block:
            name, extreme = {
                "bits": ("Unquantized", replace(system, adc=None)),
                "snr": ("Without noise", replace(candidates.system(top), snr_db=math.inf)),
                "pilots": (f"With {top} pilots", candidates.system(top)),
            }[candidates.find]
            floor = self.ser_of(extreme)
            text += f" {name} the SER is {floor:.3g}" + (": an error floor." if floor > target else ".")
        if warning := self.warning(best):
            text += f" The forecast is rough there: {warning}."
        return f"{text} {self.remedies(best, target)}"

    def warning(self, count: int) -> str:
        system = nearest_covered(self.candidates.system(count))
        return forecast(system, self.scheme).warning if self(count) < math.inf else ""

    def remedies(self, count: int, target: float) -> str:
        """Which one other resource would bring this candidate to the target."""
        system = nearest_covered(self.candidates.system(count))
        adc = system.adc * 4 if isinstance(system.adc, tuple) else system.adc
        relaxed = {
            "the ADCs (none)": self.ser_of(replace(system, adc=None)),
            "the noise (none)": self.ser_of(replace(system, snr_db=math.inf)),
            "the pilots (a known channel)": self.ser_of(system, "perfect_csir"),
            "the antennas (four times as many)": self.ser_of(
                replace(system, antennas=4 * system.antennas, adc=adc)
            ),
        }
        limits = ", ".join(name for name, ser in relaxed.items() if ser <= target)
        if not limits:
            return "No change to the ADCs, the noise, the pilots or the antennas would do by itself."
        return f"What limits it, and the change that alone would meet the target: {limits}."
