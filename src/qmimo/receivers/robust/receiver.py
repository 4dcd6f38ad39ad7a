"""The recommended receiver: Algorithm 1 where its assumptions hold, and a sturdier iteration elsewhere."""

from dataclasses import replace

import numpy as np

from qmimo.receivers.amp.safeguards import Rest
from qmimo.receivers.amp.schemes import jcd
from qmimo.receivers.misfit import assess
from qmimo.receivers.problem import Problem
from qmimo.receivers.result import Estimate
from qmimo.receivers.robust import shortcut
from qmimo.receivers.robust.iteration import propagate
from qmimo.receivers.robust.known import with_known_channel
from qmimo.receivers.robust.stand_ins import floor
from qmimo.receivers.robust.verdict import conclude

LEAD = 1.03  # wrong decisions can fit the noise, so a rival must fit better by this factor
SOON = Rest(channel=0.03, data=0.02, lag=0.1)  # saves a third of the sweeps, for about 3% more errors
USERS, DITHER = 4, 10  # with fewer users, or less noise in `floor`, the lengths of Ĥ's rows settle too slowly


def jcd_robust(problem: Problem) -> Estimate:
    """Joint channel-and-data estimation for any channel and SNR, with nothing to tune.

    docs/receivers.md has the pseudocode.
    """
    system = problem.system
    if problem.channel is not None:
        return with_known_channel(problem)
    if system.data == 0:
        return jcd(problem)
    rest = SOON if system.users >= USERS and system.noise > DITHER * floor(system) else Rest()
    first = jcd(problem, rest) if shortcut.worth_trying(problem) else None
    if first and shortcut.trusted(first, problem):
        return first
    own = conclude(propagate(problem), problem)
    # Gaussian symbols can be made to fit anything, so their fit is no ground for a fallback.
    if own.doubts and system.alphabet.discrete:
        first = first or jcd(problem)
        own = _better_fit(problem, own, first)
    return replace(own, iterations=own.iterations + (first.iterations if first else 0))


def _better_fit(problem: Problem, own: Estimate, plain: Estimate) -> Estimate:
    """Our `own` doubtful estimate, unless the symbols of Algorithm 1 explain the samples better."""
    if _residual(problem, own) < LEAD * _residual(problem, plain):
        return own
    # Algorithm 1 takes the stated noise at its word, and knows of no lost user.
    size, most = (abs(result.llr).mean(axis=(1, 2), keepdims=True) for result in (plain, own))
    llr = plain.llr * np.minimum(most / (size + 1e-300), 1)
    doubts = {kind: fact for kind, fact in own.doubts.items() if kind == "pilot_rank"} | {"fell_back": "jcd"}
    return replace(plain, llr=llr, converged=False, iterations=own.iterations, doubts=doubts)


def _residual(problem: Problem, result: Estimate) -> float:
    """The pilot columns count as much as the data columns, since no wrong decision can fit them."""
    parts = np.hsplit(abs(assess(problem, result).residual) ** 2, [problem.system.pilots])
    return sum(float(part.mean()) for part in parts)
