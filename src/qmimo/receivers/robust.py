"""The recommended receiver: Algorithm 1 where its assumptions hold, and a sturdier iteration elsewhere."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from qmimo.receivers import amp, linear
from qmimo.receivers.ep import Propagation
from qmimo.receivers.problem import Problem
from qmimo.receivers.result import Estimate, decisions, decisions_from_levels
from qmimo.receivers.tempering import log_marginals

MAX_SWEEPS = 100
SEARCH_SWEEPS = 20  # discrete data first seeks the best rotation; early doubt would hide the alphabet
TOLERANCE = 1e-4  # on the squared change of Ĥ in a sweep, over its variance
STEPS = (1.0, 0.4)  # the second is for blocks on which the first blows up
FEW_ERRORS = 0.06  # below this bit error rate, the alphabet fixes the rotation
RARE_ERRORS = 0.02  # below this one, errors that span several users matter


def jcd_robust(problem: Problem) -> Estimate:
    """Joint channel-and-data estimation for any channel and SNR, with nothing to tune."""
    system = problem.system
    if system.data == 0:
        return amp.jcd(problem)
    used = 0
    if system.alphabet.discrete:
        first = amp.jcd(problem)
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
    alphabet = problem.system.alphabet
    state = Propagation(problem)
    searching, settled, channel, sweeps = alphabet.discrete, False, state.channel(), 0
    with np.errstate(all="ignore"):
        while sweeps < MAX_SWEEPS and not settled:
            sweeps += 1
            try:
                state.sweep(step, doubt_rotation=not searching)
            except np.linalg.LinAlgError:
                return None, sweeps
            before, channel = channel, state.channel()
            change = np.mean(abs(channel - before) ** 2) / state.channel_variance()
            if not np.isfinite(change):
                return None, sweeps
            settled = bool(sweeps > 2 and 0 <= change < TOLERANCE * step**2)
            if searching and (settled or sweeps == SEARCH_SWEEPS):
                searching = settled = False
        misfit = state.misfit()
    slack = 6 / state.residual.size**0.5
    if not misfit < 3 + slack:
        return None, sweeps
    field, precision = state.evidence
    soft = decisions(alphabet, field, precision)
    if alphabet.discrete and _error_rate(soft["llr"]) < RARE_ERRORS:
        log_weights = log_marginals(
            problem.rng,
            state.modes.to_antennas(state.a),
            state.sample_precision(),
            centre=state.x,
            gradient=state.field - state.gram @ state.x,
            start=soft["symbols"],
            levels=alphabet.levels,
        )
        soft = decisions_from_levels(alphabet, log_weights)
    return Estimate(channel, **soft, converged=settled and misfit < 1.2 + slack, iterations=sweeps), sweeps
