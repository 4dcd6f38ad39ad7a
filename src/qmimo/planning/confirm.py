"""Simulating candidates, each just long enough for a verdict, until the least that will do is found."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from qmimo.model.system import System
from qmimo.montecarlo.running import Simulation, run
from qmimo.montecarlo.simulate import simulations
from qmimo.montecarlo.statistics import metrics, summarize
from qmimo.montecarlo.trial import Receiver
from qmimo.planning.candidates import Candidates

MEETS, MISSES, TOO_CLOSE, UNFINISHED = "meets it", "misses it", "too close to tell", "unfinished"
FEWEST_BLOCKS = 8  # to find a miss
PATIENCE = 5  # a candidate is too close to tell after this many times the blocks that could have passed it
MOST_SAMPLES = 5e6  # in a block that is still simulated


class Run(NamedTuple):
    """The simulation of one candidate. `low` and `high` are the 95% interval of its SER."""

    value: float
    setting: str
    ser: float
    low: float
    high: float
    blocks: int
    warned: int
    verdict: str

    def __str__(self) -> str:
        warned = f", {self.warned} with a warning" if self.warned else ""
        return (
            f"{self.setting}: SER {self.ser:.3g} ({self.low:.3g} to {self.high:.3g}) "
            f"in {self.blocks} blocks{warned}; {self.verdict}"
        )


def blocks_needed(system: System, ser: float) -> int:
    """Enough for 300 errors, and to meet the rare block that loses a user, if that alone could spoil `ser`.

    Such blocks are the usual fault with under two pilots a user, so there the run is twice as long.
    """
    lost_users = 3 if system.pilots >= 2 * system.fewest_pilots else 6
    return math.ceil(max(30, max(300 / system.symbols, lost_users / system.users) / ser))


def is_too_large(system: System) -> bool:
    return system.antennas * (system.pilots + system.data) * system.subcarriers > MOST_SAMPLES


@dataclass
class Walk:
    """A candidate meets the target once its whole interval lies below `goal`, which is a little stricter."""

    candidates: Candidates
    receiver: Receiver
    target: float
    goal: float
    seconds: float
    seed: int
    workers: int | None
    progress: bool | None
    report: Callable[[Run], object] | None
    trusted: bool  # whether the forecast may stand in for a simulation that cannot be finished
    runs: dict[int, Run] = field(default_factory=dict)
    _deadline: float | None = None

    def search(self, start: int, lowest: int, highest: int) -> tuple[int | None, int | None]:
        """The least count found to meet the goal, and the one that could not be finished; either may be None.

        It leaves `start` in doubling steps until the verdict changes, and then narrows the gap to a stride.
        """
        moved, strides = self.candidates.moved, 1
        count, short, enough = start, None, None
        while (verdict := self._test(count)) != UNFINISHED:
            short, enough = (short, count) if verdict == MEETS else (count, enough)
            if enough == lowest or short == highest:
                return enough, None
            if enough is None:
                count, strides = min(moved(count, strides), highest), 2 * strides
            elif short is None:
                count, strides = max(moved(count, -strides), lowest), 2 * strides
            elif short >= moved(enough, -1) or enough <= moved(short, 1):
                return enough, None
            else:
                count = self._between(short, enough)
        return enough, count

    def _between(self, short: int, enough: int) -> int:
        """Where log SER should just meet the goal, kept to the middle half of the gap."""
        above, below, share = self.runs[short].ser, self.runs[enough].ser, 0.5
        if 0 < below < above:
            share = min(max(math.log(above / (0.85 * self.goal)) / math.log(above / below), 0.25), 0.75)
        return min(max(round(short + share * (enough - short)), short + 1), enough - 1)

    def _test(self, count: int) -> str:
        system, setting = self.candidates.system(count), self.candidates.setting(count)
        if is_too_large(system) or (self._deadline is not None and time.monotonic() > self._deadline):
            return UNFINISHED
        needed, look, verdict = blocks_needed(system, self.target), FEWEST_BLOCKS, ""
        most = min(PATIENCE * needed, 10**9)
        began, errors = math.nan, 0

        def enough(simulation: Simulation) -> bool:
            nonlocal look, verdict, began, errors
            now, done = time.monotonic(), len(simulation.rows)
            errors += simulation.rows[-1]["symbol_errors"]
            if done == 1:  # the first block may have waited for the compiler, which is not charged
                began, self._deadline = now, self._deadline or now + self.seconds
            if done in (look, needed, most):
                look, verdict = done + max(done // 4, 4), self._verdict(simulation, needed)
            left, spent = (self._deadline or now) - now, now - began
            hopeless = spent > self.seconds / 20 and spent * (needed / done - 1) > 3 * left
            # Time that is too short to confirm a value in doubt may still rule it out.
            in_doubt = not self.trusted or errors > self.target * done * system.symbols
            return bool(verdict) or left < 0 or (hopeless and not in_doubt)

        (simulation,) = simulations([(system, self.receiver, {})], most, None)
        simulation.enough = enough
        run([simulation], self.seed, self.workers, self.progress, f"{setting}, blocks at most")
        verdict = verdict or self._verdict(simulation, needed)
        self.trusted &= verdict != MISSES
        found = summarize(system, simulation.records)
        numbers = (found[name] for name in ("ser", "ser_low", "ser_high", "blocks", "warned"))
        self.runs[count] = Run._make([self.candidates.value(count), setting, *numbers, verdict or UNFINISHED])
        if self.report:
            self.report(self.runs[count])
        return self.runs[count].verdict

    def _verdict(self, simulation: Simulation, needed: int) -> str:
        """Empty if more blocks are needed."""
        (_, low, high), done = metrics(simulation.system, simulation.records)["ser"], len(simulation.rows)
        if high <= self.goal and done >= needed:
            return MEETS
        if low > self.target:
            return MISSES
        return TOO_CLOSE * (done == len(simulation.indices) or (low > 0.97 * self.goal and done >= needed))
