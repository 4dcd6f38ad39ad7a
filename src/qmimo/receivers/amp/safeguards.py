"""How hard to damp Algorithm 1, when to start it again, and when it has converged.

Every decision rests on the algorithm's own residuals.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qmimo.receivers.amp.messages import Messages, Residuals, Start

SMALLEST_STEP = 0.05
ROUNDING = 1e-12  # the direction of a smaller move says nothing
STRIDE = 1.3  # the weight that hurries the last, slow drift towards a fixed point
EXPLOSION = 10  # a move this many times the prior power, and the opening moves, is divergence


class Progress(NamedTuple):
    messages: Messages  # the answer so far
    converged: bool
    stuck: bool = False  # the answer is a fixed point that does not explain the samples


@dataclass
class Damping:
    """The weight of each new message: it grows during a steady drift, and shrinks when moves reverse."""

    step: float = 0.7
    ceiling: float = 0.9
    last: float = math.inf  # the previous move, per unit step
    best: float = math.inf
    stalled: int = 0

    def adapt(self, residuals: Residuals, sweeps: int) -> None:
        if residuals.distance < ROUNDING:
            return
        move, drifting = residuals.distance / self.step**2, residuals.turn > 0.8
        # A few symbols can circle their fixed point without ever reversing. Their moves fail to fall.
        if sweeps > 6 and move > self.last and not drifting and self.ceiling > 0.35:
            self.ceiling = max(0.8 * self.ceiling, 0.35)
        self.stalled = 0 if move < self.best else self.stalled + 1
        self.last, self.best = move, min(move, self.best)
        if self.stalled >= 12 and not drifting:
            self.ceiling, self.best = min(max(0.75 * self.ceiling, 0.2), self.ceiling), math.inf
        self.step = min(max(self.step * math.exp(0.4 * (residuals.turn + 0.3)), SMALLEST_STEP), self.ceiling)


def guarded_sweeps(start: Start, tolerance: float) -> Iterator[Progress]:
    """One report after each sweep, without end. A run that fails starts again with heavier damping."""
    damping, stuck = Damping(), None
    while True:
        messages, opening, first_step, nearly = Messages(start), 1.0, damping.step, False
        stride = False
        while True:
            with np.errstate(all="ignore"):
                residuals = messages.sweep(STRIDE if stride else damping.step, watch_z=nearly)
            if not math.isfinite(residuals.change + residuals.distance + residuals.turn):
                break
            if messages.sweeps <= 2:
                opening = max(opening, residuals.distance)
            elif residuals.distance > EXPLOSION * opening:
                break
            # Heavy damping makes changes small without bringing the fixed point nearer.
            allowed = tolerance * min(1, 2 * damping.step) ** 2
            settled = messages.sweeps > 2 and max(residuals.change, residuals.z_change) < allowed
            stride = residuals.turn > 0.9 and ROUNDING < residuals.change < 1e-5 and damping.step > 0.5
            nearly = residuals.change < 100 * allowed
            if settled and not _fits(messages):
                stuck = Progress(messages, converged=False, stuck=True)
                break
            yield Progress(messages, settled) if settled or stuck is None else stuck
            if messages.sweeps > 2:
                damping.adapt(residuals, messages.sweeps)
        yield stuck or Progress(Messages(start), converged=False)
        damping = Damping(
            step=max(first_step / 2, SMALLEST_STEP), ceiling=max(0.8 * first_step, SMALLEST_STEP)
        )


def _fits(messages: Messages) -> bool:
    """Whether the residuals are no larger than noise, the estimate's own variance and chance can explain."""
    return all(misfit < 2.5 + 10 / samples**0.5 for misfit, samples in messages.misfits())
