"""The loop around the sweeps: how hard to damp, when to look for a lost user, and when to stop."""

from typing import NamedTuple

import numpy as np

from qmimo.receivers.problem import Problem
from qmimo.receivers.residuals import limit, lower_limit
from qmimo.receivers.robust.beliefs import scatter
from qmimo.receivers.robust.lost import BLURRED, VISIBLE, find_again
from qmimo.receivers.robust.propagation import FEW_ERRORS_SNR, Propagation

MAX_SWEEPS = 70
SEARCH_SWEEPS = 20  # discrete data first seeks the best rotation; early doubt would hide the alphabet
# On the squared change of the estimate in a sweep, over its variance. Where noise hides the alphabet, the
# iteration still gains while it converges slowly.
TOLERANCE, SLOW_TOLERANCE = 3e-3, 3e-4
STEPS = (1.0, 0.3)  # the second is for blocks on which the first blows up
STEP_DECAY, SMALLEST_STEP = 0.8, 0.25
# The residual's power over what the beliefs expect. Beyond chance, the noise is learned if that is out by the
# first factor, steps are damped from the second, and from the third the iteration has diverged.
WRONG_NOISE, POOR_FIT, DIVERGED = 1.15, 1.25, 3
CALM, DAMPING_SWEEPS = 10 * TOLERANCE, 15  # the stated noise holds until changes are this small, or this long
RETRIES, SUSPECTS = 3, 4  # how often to look for lost users, and for how many at a time
SUSPECT = 2.5  # standard deviations by which a user's errors must exceed the noise
SUSPECT_BLUR = 1.5  # looking is harmless, so it starts this much sooner than a warning would
BETTER = 3  # the gain in log-likelihood for which other symbols are taken


class Run(NamedTuple):
    state: Propagation | None  # None if the iteration blew up
    sweeps: int
    settled: bool = False


def propagate(problem: Problem) -> Run:
    """Sweep until the estimate settles; if it blows up, start again with heavy damping."""
    used = 0
    for step in STEPS:
        with np.errstate(all="ignore"):
            run = _attempt(problem, step)
        used += run.sweeps
        if run.state is not None:
            break
    return run._replace(sweeps=used)


def change(before: np.ndarray, after: np.ndarray, variance: float) -> float:
    """What the stop rule compares with TOLERANCE: an entry's mean squared move, over its own `variance`."""
    move = after - before
    return float(np.vdot(move, move).real / move.size / variance)


def _attempt(problem: Problem, step: float) -> Run:
    state, system = Propagation(problem), problem.system
    searching = system.alphabet.discrete and state.joint
    spare_columns, doubt_noise = state.known or system.data >= 2 * system.users, False
    least, most = lower_limit(system.antennas * system.data), limit(system.antennas * system.data)
    settled, sweeps, retries, search_until, misfit = False, 0, RETRIES, SEARCH_SWEEPS, np.inf
    mean = move = state.progress()[0]
    while sweeps < MAX_SWEEPS and not settled:
        sweeps += 1
        try:
            state.sweep(step, doubt_rotation=not searching)
        except np.linalg.LinAlgError:
            return Run(None, sweeps)
        before, last_move, (mean, variance) = mean, move, state.progress()
        move, moved = mean - before, change(before, mean, variance)
        if not 0 <= moved < np.inf:
            return Run(None, sweeps)
        tolerance = TOLERANCE if state.spacing_snr().mean() > FEW_ERRORS_SNR else SLOW_TOLERANCE
        settled = bool(sweeps > 2 and moved < step * tolerance)
        # Damping leads to worse fixed points at low SNR, so it begins only once the fit deteriorates.
        last_misfit, misfit = misfit, state.misfit()
        if misfit > max(last_misfit, POOR_FIT) or (step < 1 and np.vdot(move, last_move).real < 0):
            step = max(STEP_DECAY * step, SMALLEST_STEP)
        calm = (sweeps > 2 and moved < CALM) or sweeps > DAMPING_SWEEPS
        doubt_noise |= calm and not least / WRONG_NOISE < misfit < most * WRONG_NOISE and spare_columns
        if doubt_noise and state.adcs.learn_noise(misfit):
            settled = False
        if searching and (settled or sweeps == search_until):
            searching = bool(retries) and _recover_users(state, problem.rng)
            settled = settled and not searching and state.identified()
            retries, search_until = retries - 1, sweeps + SEARCH_SWEEPS // 2
    # The stand-ins of a short block suit its pilots, so the data's residuals say nothing of divergence.
    diverged = misfit >= DIVERGED * most and (state.joint or state.known)
    return Run(None, sweeps) if diverged else Run(state, sweeps, settled)


def _recover_users(state: Propagation, rng: np.random.Generator) -> bool:
    """Whether better symbols were found for a user who missed the alphabet or their own pilots."""
    system, found = state.system, False
    spread = scatter(system.alphabet, *state.evidence)
    blurred = state.spacing_snr() < SUSPECT_BLUR * BLURRED[system.alphabet.bits] * spread
    excess = blurred * (spread - 1) * system.data**0.5
    excess = np.maximum(excess, (np.divide(*state.pilot_errors()) - 1) * system.pilots**0.5 / 2)
    excess *= state.spacing_snr() > VISIBLE
    for user in np.argsort(-excess)[:SUSPECTS]:
        if excess[user] > SUSPECT:
            symbols, gain = find_again(system.alphabet, *state.cancelled(user), rng)
            if gain > BETTER:
                state.replace_user(user, symbols)
                found = True
    return found
