"""How hard to damp Algorithm 1, when to start it again, and when it has converged.

Every decision rests on the algorithm's own residuals. The constants were tuned on simulated blocks, for the
fewest sweeps that still reach the fixed point; `benchmarks/run.py` and the tests check that they do.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from qmimo.receivers.amp.messages import Messages, Move, Residuals, Start
from qmimo.receivers.amp.stragglers import ColumnDamping, RowMomentum
from qmimo.receivers.residuals import limit

OPENING = 2  # the first sweeps, whose large moves say nothing of stability
ROUNDING = 1e-12  # the direction of a smaller move says nothing
EXPLOSION = 10  # a move this many times the prior power, and the opening moves, is divergence
MISFIT = 2.5  # times the limit of the test of fit: a fixed point that fits worse is worth a new start
DRIFT, STEADY, STRAIGHT = 0.8, 0.9, 0.99  # cosines between successive moves, for ever surer drifts

# Adaptive damping
SMALLEST_STEP = 0.05
STEP_GAIN, NEUTRAL_COSINE = 0.4, -0.3  # log(step) moves by the first times the cosine's excess over this
TRANSIENT = 6  # the sweeps in which moves may grow without being an oscillation
GROWING_CUT, GROWING_FLOOR = 0.8, 0.35  # the ceiling's factor after a move that grew, and its least value
PATIENCE, STALLED_CUT, STALLED_FLOOR = 12, 0.75, 0.2  # the same after so many sweeps without a new least move
RECOVERY, RECOVERY_COSINE = 1.1, 0.95  # its factor once the oscillating columns are damped by themselves
OVERRELAXATION, LAST_DRIFT = 1.3, 1e-5  # the weight of new messages in a steady drift below that change

# The stop rule
ERROR_FLOOR = 1e-4  # of a symbol's posterior variance in a `Rest`, so that sure symbols can come to rest
MEMORY = 8  # the sweeps over which the decay of a drift is measured
STILL = 1e-8  # a relative squared change that is too small to wait for, however steady
SYMBOL_DRIFT, FOLLOWING_DRIFT, ROTATION_DRIFT = 5, 7, 200  # the most sweeps that each kind of drift lasts
GAUSSIAN_COSINE = 0.98  # the least that is assumed of Ĥ where nothing but the pilots holds the rotation
UNSURE = 0.03  # the symbols' mean variance over the squared spacing, above which they hold it only weakly
FOLLOWING = 3  # where X̂ moves this many times as much as Ĥ, each over its variance, Ĥ only follows
NEARLY = 100  # times the tolerance: the change of Ĥ and X̂ from which Ẑ is worth following


class Rest(NamedTuple):
    """The squared way that an estimate may have left, over its posterior variance."""

    channel: float = 3e-4
    data: float = 2e-3  # only while no column is damped, and the test of Ĥ outlasts the moves of X̂
    lag: float = 0.05  # the share by which the variances may still be changing


class Progress(NamedTuple):
    messages: Messages  # the answer so far
    converged: bool
    stuck: bool = False  # the answer is a fixed point that does not explain the samples


@dataclass
class Damping:
    """The weight of each new message: it grows during a steady drift, and shrinks when moves reverse."""

    step: float = 0.7
    ceiling: float = 0.9
    highest: float = 0.9  # of the ceiling
    last: float = math.inf  # the previous move, per unit step
    best: float = math.inf
    stalled: int = 0

    def adapt(self, residuals: Residuals, sweeps: int) -> None:
        if residuals.distance < ROUNDING:
            return
        move, drifting = residuals.distance / self.step**2, residuals.cosine > DRIFT
        # A few symbols can circle their fixed point without ever reversing. Their moves fail to fall.
        if sweeps > TRANSIENT and move > self.last and not drifting and self.ceiling > GROWING_FLOOR:
            self.ceiling = max(GROWING_CUT * self.ceiling, GROWING_FLOOR)
        self.stalled = 0 if move < self.best else self.stalled + 1
        self.last, self.best = move, min(move, self.best)
        if self.stalled >= PATIENCE and not drifting:
            self.ceiling = min(max(STALLED_CUT * self.ceiling, STALLED_FLOOR), self.ceiling)
            self.best = math.inf
        step = self.step * math.exp(STEP_GAIN * (residuals.cosine - NEUTRAL_COSINE))
        self.step = min(max(step, SMALLEST_STEP), self.ceiling)


def guarded_sweeps(start: Start, tolerance: float | Rest) -> Iterator[Progress]:
    """One report after each sweep, without end. A run that fails starts again with heavier damping.

    A number as the `tolerance` asks for the paper's stop test.
    """
    damping, stuck = Damping(), None
    while True:
        messages, opening, first_step, nearly = Messages(start), 1.0, damping.step, False
        columns, rows, overrelax = ColumnDamping(messages), RowMomentum(messages), False
        moves = deque([0.0] * MEMORY, MEMORY)
        while True:
            residuals = messages.sweep(OVERRELAXATION if overrelax else damping.step, watch_z=nearly)
            if not math.isfinite(residuals.change + residuals.distance + residuals.cosine):
                break
            if messages.sweeps <= OPENING:
                opening, settled = max(opening, residuals.distance), False
            elif residuals.distance > EXPLOSION * opening:
                break
            elif isinstance(tolerance, Rest):
                settled = _at_rest(tolerance, messages, residuals, damping.step, columns.slowed, moves[0])
            else:
                settled = max(residuals.change, residuals.z_change) < _allowed(tolerance, damping.step)
            moves.append(residuals.a.change)
            if not isinstance(tolerance, Rest):
                nearly = residuals.change < NEARLY * _allowed(tolerance, damping.step)
            if settled and not _fits(messages):
                stuck = Progress(messages, converged=False, stuck=True)
                break
            yield Progress(messages, settled) if settled or stuck is None else stuck
            if messages.sweeps > OPENING:
                damping.adapt(residuals, messages.sweeps)
            # Over-relaxation saves a tenth of the way to the paper's test, but blurs how far is left to go.
            drifting = residuals.cosine > STEADY and ROUNDING < residuals.change < LAST_DRIFT
            overrelax = not isinstance(tolerance, Rest) and drifting and 2 * damping.step > 1
            if columns.slowed and residuals.cosine > RECOVERY_COSINE:
                damping.ceiling = min(RECOVERY * damping.ceiling, damping.highest)
            columns.update()
            rows.update(residuals.a)
        yield stuck or Progress(Messages(start), converged=False)
        ceiling = max(GROWING_CUT * first_step, SMALLEST_STEP)
        damping = Damping(max(first_step / 2, SMALLEST_STEP), ceiling, highest=ceiling)


def _allowed(tolerance: float, step: float) -> float:
    """Heavy damping makes changes small without bringing the fixed point nearer."""
    return tolerance * min(1, 2 * step) ** 2


def _at_rest(
    rest: Rest, messages: Messages, residuals: Residuals, step: float, slowed: bool, earlier: float
) -> bool:
    """Whether the way that Ĥ and X̂ have left to go is small beside their own posterior variances.

    Moves that keep changing direction die out within a sweep or two. A steady drift may last: that of Ĥ
    for hundreds of sweeps, along a rotation of the users, and that of a few tied symbols for several.
    `earlier` is the squared move of Ĥ from MEMORY sweeps before.
    """
    a, x = residuals.a, residuals.x
    if residuals.change < _allowed(STILL, step):
        return True
    if abs(x.lag) > rest.lag:
        return False

    def way_left(move: Move, cosine: float, longest: int) -> float:
        return move.change / (step * (min(2 - 2 * cosine, 1) + 1 / longest)) ** 2

    symbols = messages.users * messages.unknown
    data_left = way_left(x, x.cosine, SYMBOL_DRIFT) / (x.error + ERROR_FLOOR * symbols)
    if messages.prior is None:
        return data_left < rest.channel
    if not messages.levels.size:
        channel_left = way_left(a, max(a.cosine, GAUSSIAN_COSINE), ROTATION_DRIFT)
    else:
        unsure = x.error > UNSURE * (messages.levels[1] - messages.levels[0]) ** 2 * symbols
        longest = FOLLOWING_DRIFT if x.change * a.error > FOLLOWING * a.change * x.error else ROTATION_DRIFT
        channel_left = way_left(a, max(a.cosine, STEADY) if unsure else a.cosine, longest)
    if a.cosine > STRAIGHT and a.change < earlier:
        # A pure drift's decay can be measured. Allowing for twice that way, a tenfold larger rest is safe.
        decay = 1 - (a.change / earlier) ** (0.5 / MEMORY)
        channel_left = min(channel_left, a.change * (2 / (decay + 1e-9)) ** 2 / 10)
    return channel_left < rest.channel * a.error and data_left < (rest.channel if slowed else rest.data)


def _fits(messages: Messages) -> bool:
    """Whether the iteration's own residuals come near to passing the test of fit."""
    return all(misfit < MISFIT * limit(samples) for misfit, samples in messages.misfits())
