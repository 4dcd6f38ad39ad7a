"""Steps 9 and 10: from the settled beliefs to decisions, and to LLRs that a decoder can trust.

Expectation propagation follows one peak of the posterior and is too sure of it. So its probabilities are
mixed with those of cautious linear receivers, which bounds the LLR of any bit that these doubt.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from qmimo.receivers.linear import lmmse, lmmse_evidence
from qmimo.receivers.problem import Problem
from qmimo.receivers.residuals import FALSE_ALARMS, limit
from qmimo.receivers.result import Estimate, decisions, decisions_from_levels, level_weights
from qmimo.receivers.robust import exact
from qmimo.receivers.robust.beliefs import error_rate, mixed, normalized, scatter
from qmimo.receivers.robust.iteration import Run
from qmimo.receivers.robust.lost import BLURRED, VISIBLE
from qmimo.receivers.robust.propagation import Propagation
from qmimo.receivers.robust.shortcut import WEAK_PILOTS, pilot_leverage

# The constants here were chosen by simulation, for the rate that the LLRs support.
RARE_ERRORS = 0.04  # below this bit error rate, errors that span several users matter
UNIDENTIFIED = 0.02  # above this one, the alphabet may not make up for too few pilots
SEARCH_SHARE, LINEAR_SHARE = 0.8, 0.04
SURE, RIVAL_SURE = 8, 5  # a column needs no search if its LLRs, and those of LMMSE for it, exceed these
EXTRA_NOISE = 2  # a learned noise is reported from this factor over the stated one
LOST_ALARMS = FALSE_ALARMS / 100  # the scatter has heavier tails than its gamma law
WRONG_PILOTS = 0.7  # of their power; a user who is turned or exchanged misses the pilots by 2
# A user may be lost unseen where noise blurs the alphabet anyway: between these values of `spacing_snr`, with
# even odds at this many deviations of the scatter, and never with more than this risk.
UNSEEN_SNR, UNSEEN_EXCESS, UNSEEN_RISK = (3.5, 9.5), 2.3, 0.3


def conclude(run: Run, problem: Problem, *guesses: np.ndarray) -> Estimate:
    """The estimate, with all that the run knows to be amiss. A search also starts from `guesses` of X."""
    state, system = run.state, problem.system
    if state is None:
        return replace(lmmse(problem), converged=False, iterations=run.sweeps, doubts={"diverged": "lmmse"})
    channel, lost = None, np.empty(0, int)
    if exact.needed(problem) and exact.countable(state.beliefs()):
        channel, soft = _finish(state, problem)
    elif system.alphabet.discrete:
        soft, lost = _decide(state, problem, *guesses)
    else:
        soft = decisions(system.alphabet, *state.evidence)
    if channel is None:
        state.finish()
        channel = state.channel()
    doubts: dict[str, Any] = {"lost": lost} if lost.size else {}
    if (extra := state.adcs.extra_noise()) > EXTRA_NOISE:
        doubts["extra_noise"] = 10 * np.log10(extra)
    identified = state.known or (system.alphabet.discrete and error_rate(soft["llr"]) < UNIDENTIFIED)
    if not identified and (rank := np.linalg.matrix_rank(problem.pilots)) < system.users:
        doubts["pilot_rank"] = rank, system.users
    converged = run.settled and not doubts
    return Estimate(channel, **soft, converged=converged, iterations=run.sweeps, doubts=doubts)


def _finish(state: Propagation, problem: Problem) -> tuple[np.ndarray, dict[str, Any]]:
    """The channel, and `data`, `symbols` and `llr`, from the exact likelihood."""
    alphabet, beliefs = problem.system.alphabet, state.beliefs()
    channel, found = exact.learn_channel(state, beliefs)
    beliefs = mixed(beliefs, found.beliefs, SEARCH_SHARE * found.covered[:, None, None])
    # Columns with the same symbols confirm each other, right or wrong. The pilots have no part in that.
    linear = level_weights(alphabet, *lmmse_evidence(problem, state.adcs.thermal))
    return channel, decisions_from_levels(alphabet, mixed(beliefs, linear, LINEAR_SHARE))


def _decide(state: Propagation, problem: Problem, *guesses: np.ndarray) -> tuple[dict[str, Any], np.ndarray]:
    """`data`, `symbols` and `llr`, and the users who are lost."""
    alphabet, (field, precision) = problem.system.alphabet, state.evidence
    soft = decisions(alphabet, field, precision)
    spread = np.where(state.spacing_snr() > VISIBLE, scatter(alphabet, field, precision), 1)
    # Where a user's symbols clearly scatter more than was claimed, the scatter is their noise.
    caution = np.where(spread > limit(problem.system.data, problem.system.users), 1 / spread, 1)[:, None]
    beliefs = normalized(level_weights(alphabet, caution * field, caution * precision))
    linear = lmmse_evidence(replace(problem, channel=state.channel()), state.adcs.thermal)
    if (rare := error_rate(soft["llr"]) < RARE_ERRORS) or (
        exact.sharp(problem.system) and exact.countable(beliefs)
    ):
        rival = decisions(alphabet, *linear)
        doubted = (rival["llr"] * np.sign(soft["llr"]) < RIVAL_SURE) | (abs(soft["llr"]) < SURE)
        for guess in guesses:
            doubted |= (alphabet.decide(guess) != soft["symbols"])[..., None]
        if (columns := np.flatnonzero(doubted.any(axis=(0, 2)))).size:
            found = exact.search_columns(state, columns, [field / precision, rival["data"], *guesses])
            share = SEARCH_SHARE * (1 if rare else found.covered[:, None, None])
            beliefs[:, columns] = mixed(beliefs[:, columns], found.beliefs, share)
    beliefs = mixed(beliefs, level_weights(alphabet, *linear), LINEAR_SHARE)
    if not state.joint:
        return decisions_from_levels(alphabet, beliefs), np.empty(0, int)

    lost, risk = _lost(state, spread)
    if alphabet.bits > 4 and pilot_leverage(problem.pilots) > WEAK_PILOTS:
        from_pilots = level_weights(alphabet, *lmmse_evidence(problem, state.adcs.thermal))
        beliefs = mixed(beliefs, from_pilots, risk[:, None, None, None])
    # A lost user keeps their decisions, with LLRs of at most about 1.
    beliefs[lost] /= np.maximum(np.ptp(beliefs[lost], axis=-1, keepdims=True), 1)
    return decisions_from_levels(alphabet, beliefs), np.flatnonzero(lost)


def _lost(state: Propagation, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each user is lost; and the risk that one is lost unseen, as noise blurs the alphabet anyway."""
    system, snr = state.system, state.spacing_snr()
    blurred = snr < BLURRED[system.alphabet.bits] * spread
    off_alphabet = blurred & (spread > limit(system.data, system.users, LOST_ALARMS))
    power, noise = state.pilot_errors()
    chance = limit(system.pilots, system.users, LOST_ALARMS) * noise
    off_pilots = (snr > VISIBLE) & (power > np.maximum(chance, WRONG_PILOTS * system.pilot_power))
    risk = np.minimum(expit((spread - 1) * system.data**0.5 - UNSEEN_EXCESS), UNSEEN_RISK)
    risk *= expit(2 * (snr - UNSEEN_SNR[0])) * expit(2 * (UNSEEN_SNR[1] - snr))
    return off_alphabet | off_pilots, np.maximum(risk, 1e-12)
