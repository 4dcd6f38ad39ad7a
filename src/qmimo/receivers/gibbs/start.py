"""Where a chain starts. Nothing here has to be exact: it only brings the chain to the right mode."""

import numpy as np

from qmimo.receivers.amp.schemes import jcd
from qmimo.receivers.gibbs.chain import Chain
from qmimo.receivers.problem import Problem

DISTORTION = 0.5  # about that of one bit; too much does less harm to a start than too little
TRAPPING_NOISE = 0.2  # below it, discrete data falls into traps that a scan cannot leave
FIRST_BLUR, LAST_BLUR = 0.3, 0.03  # the first in units of the data power, the last of the squared level gap


def pilot_start(problem: Problem, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """Linear estimates of the channel from the pilots, and of the data from that channel."""
    system, received = problem.system, problem.received
    pilots = problem.pilots / system.users**0.5
    if system.adc is not None:  # the size of an ADC's levels need not be that of the signal
        expected = (system.pilots * system.pilot_power + system.data) / received.shape[1] + system.noise
        power = np.mean(abs(received) ** 2, axis=1, keepdims=True)
        received = received * np.sqrt(expected / (power + 1e-30 * expected))
        noise += DISTORTION
    gram = pilots @ pilots.conj().T + np.diag(noise / system.user_gains)
    channel = np.linalg.solve(gram, pilots @ received[:, : system.pilots].conj().T).conj().T
    h = channel / system.users**0.5
    gram = h.conj().T @ h + noise * np.eye(system.users)
    return channel, np.linalg.solve(gram, h.conj().T @ received[:, system.pilots :])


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
