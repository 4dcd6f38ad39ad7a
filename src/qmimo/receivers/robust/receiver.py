"""The recommended receiver: Algorithm 1 where its assumptions hold, and a sturdier iteration elsewhere."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from qmimo.receivers import linear
from qmimo.receivers.amp.schemes import jcd
from qmimo.receivers.problem import Problem
from qmimo.receivers.result import Estimate, decisions, decisions_from_levels
from qmimo.receivers.robust.propagation import Propagation
from qmimo.receivers.robust.search import best_fits

MAX_SWEEPS = 70  # which keeps the cost within ten times that of jcd
SEARCH_SWEEPS = 20  # discrete data first seeks the best rotation; early doubt would hide the alphabet
TOLERANCE = 3e-4  # on the squared change of Ĥ in a sweep, over its variance
STEPS = (1.0, 0.3)  # the second is for blocks on which the first blows up
SMALLEST_STEP = 0.25
GOOD_FIT = 1.25  # the most residual power, over what the beliefs expect
FEW_ERRORS = 0.06  # below this bit error rate the alphabet fixes the rotation, as Algorithm 1 assumes
RARE_ERRORS = 0.02  # below this one, errors that span several users matter


def jcd_robust(problem: Problem) -> Estimate:
    """Joint channel-and-data estimation for any channel and SNR, with nothing to tune."""
    result, users = _best_effort(problem), problem.system.users
    if (rank := np.linalg.matrix_rank(problem.pilots)) < users:
        warning = f"pilots of rank {rank} may not tell {users} users apart, and the LLRs do not show it"
        return replace(result, warning=result.warning or warning)
    return result


def _best_effort(problem: Problem) -> Estimate:
    system = problem.system
    if system.data == 0:
        return jcd(problem)
    used = 0
    if system.alphabet.discrete:
        first = jcd(problem)
        if (
            first.converged
            and _error_rate(first.llr) < FEW_ERRORS
            and _like_the_papers(first.channel, problem)
        ):
            return first
        used = first.iterations
    for step in STEPS:
        result, sweeps = _propagate(problem, step)
        used += sweeps
        if result is not None:
            return replace(result, iterations=used)
    return replace(linear.lmmse(problem), converged=False, iterations=used)


def _error_rate(llr: np.ndarray) -> float:
    """The bit error rate that the LLRs imply."""
    return float(expit(-abs(llr)).mean())


def _like_the_papers(channel: np.ndarray, problem: Problem) -> bool:
    """Whether users' channels overlap as independent entries of the stated gains would."""
    antennas, users = channel.shape
    white = channel / np.sqrt(antennas * problem.system.user_gains)
    gram = white.conj().T @ white
    power = gram.diagonal().real + 1e-300
    # Under the paper's model each of these is close to a unit exponential variable.
    overlaps = antennas * (abs(gram) ** 2 / power[:, None] / power)[np.triu_indices(users, 1)]
    if antennas * np.var(power / power.mean()) > 1 + 5 * (2 / users) ** 0.5:
        return False
    pairs = overlaps.size
    return not pairs or bool(overlaps.mean() < 1.1 + 4 / pairs**0.5 and overlaps.max() < np.log(pairs) + 7)


def _propagate(problem: Problem, step: float) -> tuple[Estimate | None, int]:
    """The estimate, or None if the iteration blew up; and the sweeps that it took."""
    state = Propagation(problem)
    searching, settled, sweeps = problem.system.alphabet.discrete, False, 0
    channel = move = state.channel()
    misfit = np.inf
    with np.errstate(all="ignore"):
        while sweeps < MAX_SWEEPS and not settled:
            sweeps += 1
            try:
                state.sweep(step, doubt_rotation=not searching)
            except np.linalg.LinAlgError:
                return None, sweeps
            before, last_move, channel = channel, move, state.channel()
            move = channel - before
            change = np.mean(abs(move) ** 2) / state.channel_variance()
            if not 0 <= change < np.inf:
                return None, sweeps
            settled = bool(sweeps > 2 and change < TOLERANCE * step)
            # Damping leads to worse fixed points at low SNR, so it begins only once the fit deteriorates.
            last_misfit, misfit = misfit, state.misfit()
            if misfit > max(last_misfit, GOOD_FIT) or (step < 1 and np.vdot(move, last_move).real < 0):
                step = max(0.8 * step, SMALLEST_STEP)
            if searching and (settled or sweeps == SEARCH_SWEEPS):
                searching = settled = False
    slack = 6 / state.residual.size**0.5
    if not misfit < 3 + slack:
        return None, sweeps
    converged = bool(settled and misfit < GOOD_FIT + slack)
    return Estimate(channel, **_decide(state), converged=converged, iterations=sweeps, warning=""), sweeps


def _decide(state: Propagation) -> dict[str, np.ndarray]:
    alphabet = state.system.alphabet
    soft = decisions(alphabet, *state.evidence)
    if not alphabet.discrete or _error_rate(soft["llr"]) > RARE_ERRORS:
        return soft
    fits = best_fits(alphabet, soft["symbols"], *state.likelihood(soft["symbols"]))
    return decisions_from_levels(alphabet, fits)
