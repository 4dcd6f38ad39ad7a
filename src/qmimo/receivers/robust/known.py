"""Detection through a known channel: the paper's algorithm where it is sound, and propagation elsewhere."""

from dataclasses import replace

import numpy as np

from qmimo.receivers.amp import schemes
from qmimo.receivers.misfit import assess
from qmimo.receivers.problem import Problem
from qmimo.receivers.residuals import excess, limit, scores
from qmimo.receivers.result import Estimate
from qmimo.receivers.robust.exact import sharp
from qmimo.receivers.robust.iteration import propagate
from qmimo.receivers.robust.shortcut import independent
from qmimo.receivers.robust.stand_ins import NOISE_FLOOR
from qmimo.receivers.robust.verdict import conclude

ITERATIONS, GUESSING = 100, 25  # of Algorithm 1, for an answer and for a guess
ANTENNAS = 32  # Algorithm 1 neglects terms of order 1/N: on one unfaded link it misses the textbook SER
RARITY, RARITY_IF_SMALL = 14, 7  # minus the logarithm of the chance that independent entries are mistaken


def perfect_csir(
    problem: Problem, tolerance: float | None = None, max_iterations: int = ITERATIONS
) -> Estimate:
    """Example 4 of the paper, unless the channel or its residuals show that it does not apply.

    A run that the caller's `max_iterations` cuts short is returned as it is, on a channel that suits it.
    """
    first = schemes.perfect_csir(problem, tolerance, max_iterations)
    if problem.system.data == 0:
        return first
    rarity = RARITY if _large(problem) else RARITY_IF_SMALL
    if independent(first.channel, problem.system, rarity) and _white(first.channel, rarity):
        cut_short = first.iterations == max_iterations < ITERATIONS
        if cut_short or _passes(first, problem):
            return first
    return _propagated(problem, first)


def with_known_channel(problem: Problem) -> Estimate:
    """`jcd_robust` when it is given the channel."""
    if _large(problem) or problem.system.data == 0:
        return perfect_csir(problem)
    return _propagated(problem, schemes.perfect_csir(problem, max_iterations=GUESSING))


def _white(channel: np.ndarray, rarity: float) -> bool:
    """Whether neighbouring antennas are uncorrelated. In a small array this shows what overlaps cannot."""
    antennas, users = channel.shape
    lag = np.sum(channel[:-1].conj() * channel[1:], axis=0) / (np.sum(abs(channel) ** 2, axis=0) + 1e-300)
    # For independent entries, each user adds a variable with a tail no heavier than the unit exponential's.
    return bool(antennas * np.sum(abs(lag) ** 2) < users * limit(users, rate=np.exp(-rarity)))


def _passes(result: Estimate, problem: Problem) -> bool:
    """Whether the paper's algorithm passes its own residuals. In a small system, single columns fail."""
    system = problem.system
    if _large(problem):
        return not (result.doubts or result.warning) and (result.converged or assess(problem, result).fits)
    low, high = (edge[:, 2 * system.pilots :] for edge in problem.edges)
    predicted = result.channel @ result.data / system.users**0.5
    residual = scores(low, high, predicted, system.noise + NOISE_FLOOR)[0]
    suits = system.antennas >= ANTENNAS and not sharp(system)
    return (
        suits
        and result.converged
        and excess(np.mean(abs(residual) ** 2, axis=0), np.array(system.antennas)) <= 1
    )


def _large(problem: Problem) -> bool:
    """Whether the system is large and tall enough for the limit that the paper's algorithm rests on."""
    return problem.system.users >= 32 and problem.system.antennas >= 3 * problem.system.users


def _propagated(problem: Problem, first: Estimate) -> Estimate:
    """Algorithm 1 has a variance for each column, so its `first` answer is a good start for the search."""
    system = problem.system
    data_only = replace(
        problem,
        received=problem.received[:, system.pilots :].copy(),
        pilots=problem.pilots[:, :0],
        system=replace(system, pilots=0),
    )
    result = conclude(propagate(data_only), data_only, first.data)
    return replace(result, channel=first.channel, iterations=first.iterations + result.iterations)
