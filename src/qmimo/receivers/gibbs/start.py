"""Where a chain starts. Nothing here has to be exact: it only brings the chain to the right mode."""

from dataclasses import replace

import numpy as np

from qmimo.receivers.amp.schemes import jcd
from qmimo.receivers.gibbs.chain import Chain
from qmimo.receivers.linear import lmmse
from qmimo.receivers.problem import Problem

TRAPPING_NOISE = 0.2  # below it, discrete data falls into traps that a scan cannot leave
FIRST_BLUR, LAST_BLUR = 0.3, 0.03  # the first in units of the data power, the last of the squared level gap


def pilot_start(problem: Problem, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The channel and the data as `lmmse` has them at this noise."""
    system = replace(problem.system, snr_db=-10 * np.log10(noise), constellation="gaussian")
    found = lmmse(replace(problem, system=system))
    return found.channel, found.data


def discrete_start(problem: Problem, noise: float, annealing: int) -> tuple[Chain, int]:
    """A chain for discrete data, and the sweeps spent on it: 0 or `annealing`.

    Message passing is the better start where it works. Where it may not, the likelier of two starts wins.
    """
    passed = jcd(problem)
    chain = _settled(problem, passed.channel, passed.data, noise)
    if noise >= TRAPPING_NOISE and not problem.system.correlation:
        return chain, 0
    rival = _settled(problem, *_annealed_start(problem, noise, annealing), noise)
    return max(chain, rival, key=Chain.log_density), annealing


def _settled(problem: Problem, channel: np.ndarray, data: np.ndarray, noise: float) -> Chain:
    """A chain after a few plain sweeps, which shed the excess energy that mirroring would keep."""
    chain = Chain(problem, channel, data, noise)
    chain.relaxation = 0
    for _ in range(8):
        chain.update_channel()
        if chain.quantized:
            chain.update_symbols_and_samples()
        else:
            chain.update_data()
    return chain


def _annealed_start(problem: Problem, noise: float, sweeps: int) -> tuple[np.ndarray, np.ndarray]:
    """A channel and discrete data, from a chain whose constellation is blurred and slowly comes into focus.

    Each symbol is √(1 − blur)·point + CN(0, blur). Such data can be drawn a whole column at a time, and
    follows the channel smoothly, where sharp symbols would freeze around the error of the pilot estimate.
    """
    gap = np.diff(problem.system.alphabet.levels)[0]
    blurs = np.geomspace(FIRST_BLUR, LAST_BLUR * gap**2, sweeps).tolist()
    # Bins pin a chain more than exact samples do, so it needs more noise to move.
    heat = 0.25 if problem.system.adc is None else 1.0
    hot = max(noise, heat * FIRST_BLUR)
    chain = Chain(problem, *pilot_start(problem, hot), hot)
    points, average = chain.data.copy(), chain.data.copy()
    for sweep, blur in enumerate(blurs):
        chain.cool(max(noise, heat * blur))
        chain.update_channel()
        chain.update_blurred_data(points, blur)
        chain.refresh_samples(sweep)
        average += (points - average) * min(8 / sweeps, 1)  # decides better than the last draw does
    return chain.h * problem.system.users**0.5, average.T
