"""The linear baselines: a combiner applied to the Bussgang-linearized ADC outputs.

All share the channel estimate and the soft decisions. `mrc` and `zf` are in `baselines`.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qmimo.model.system import System
from qmimo.receivers.bussgang import LEAST_GAIN, Linearized
from qmimo.receivers.modes import Modes, learn_modes
from qmimo.receivers.problem import Problem
from qmimo.receivers.result import Estimate, decisions

Combine = Callable[[Linearized], np.ndarray]

NOISE_FLOOR = 1e-10  # keeps covariances invertible and LLRs finite without noise
ANTENNA_RANK, PILOT_RANK = 256, 2048  # up to so many, every correlation between distortions is kept
LEAST_TRUST = 0.05  # the most that correlated antennas shrink the LLRs, so that they keep their signs


def lmmse(problem: Problem) -> Estimate:
    """The linear combiner of least mean squared error."""
    return detect(problem, _wiener)


def lmmse_evidence(problem: Problem, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """What `lmmse` knows of each symbol at the given `noise`, in the form that `decisions` takes."""
    system = replace(problem.system, snr_db=-10 * np.log10(noise))
    return _combine(replace(problem, system=system), _wiener)[1:]


def _pilot_posterior(problem: Problem) -> tuple[np.ndarray, list[np.ndarray]]:
    """Ĥ, and for each kind of ADC the error covariance of one of its rows, each user at unit gain."""
    system = problem.system
    deviation = np.sqrt(system.user_gains)
    design = problem.pilots.T * deviation / np.sqrt(system.users)
    channel = np.empty((system.antennas, system.users), complex)
    covariances = []
    for adc, rows in system.adc_groups:
        samples = problem.received[rows, : system.pilots].T
        linear = Linearized(samples, design, system.noise + NOISE_FLOOR, [(adc, slice(None))], PILOT_RANK)
        combiner = _wiener(linear)
        channel[rows] = (combiner @ linear.outputs).T * deviation
        covariances.append(np.eye(system.users) - combiner @ linear.response)
    return channel, covariances


def _wiener(linear: Linearized) -> np.ndarray:
    """The LMMSE combiner for white inputs of unit power."""
    matched = linear.solve(linear.response).conj().T
    return np.linalg.inv(matched @ linear.response + np.eye(len(matched))) @ matched


def detect(problem: Problem, combine: Combine) -> Estimate:
    channel, *evidence = _combine(problem, combine)
    soft = decisions(problem.system.alphabet, *evidence)
    return Estimate(channel, **soft, converged=True, iterations=0, doubts=_doubts(problem))


def _combine(problem: Problem, combine: Combine) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The channel, and the `field` and `precision` of each symbol."""
    system = problem.system
    noise = np.full(system.antennas, system.noise + NOISE_FLOOR)
    if problem.channel is None:
        channel, covariances = _pilot_posterior(problem)
        for (_, rows), covariance in zip(system.adc_groups, covariances, strict=True):
            noise[rows] += _error_power(covariance, system)
    else:
        channel = problem.channel
    a = channel / np.sqrt(system.users)
    linear = Linearized(problem.received[:, system.pilots :], a, noise, system.adc_groups, ANTENNA_RANK)
    combiner = combine(linear)

    # Output k is own[k]·x_k plus a rest that is taken to be Gaussian.
    own, rest = _own_and_rest(combiner, linear)
    weight = np.divide(own.conj(), rest, out=np.zeros_like(own), where=rest > 0)
    if problem.channel is None and system.alphabet.discrete and system.data:
        gain = np.maximum(linear.gain, LEAST_GAIN)
        floor = system.noise + NOISE_FLOOR + linear.distortion / gain**2
        modes = learn_modes(linear.outputs * (1 / gain[:, None]), floor, system)
        if modes.basis is not None:
            # The combiner and its decisions stand; only its confidence allows for correlated antennas.
            true_own, true_rest = _if_correlated(combiner, system, modes, a, covariances)
            trust = (weight * true_own).real / np.maximum(abs(weight) ** 2, 1e-300)
            weight *= np.clip(trust / (true_rest + abs(true_own - own) ** 2 + 1e-300), LEAST_TRUST, 1)
    return channel, (weight[:, None] * combiner) @ linear.outputs, (weight * own).real[:, None]


def _error_power(covariance: np.ndarray, system: System) -> float:
    """The noise that the error of a row of Ĥ adds to a sample."""
    return np.maximum(covariance.diagonal().real, 0) @ system.user_gains / system.users


def _if_correlated(
    combiner: np.ndarray, system: System, modes: Modes, a: np.ndarray, covariances: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """`_own_and_rest` for the channel to expect from the pilots, given the array's `modes`.

    `a` is Ĥ/√K for independent antennas. In a mode of power p, its rows and their error covariance E are
    both multiplied by (I + (1/p − 1)·E)⁻¹.
    """
    deviation = np.sqrt(system.user_gains / system.users)
    mean, error = modes.from_antennas(a) / deviation, np.empty(system.antennas)
    for rows, power, group in zip(modes.classes, modes.powers, modes.groups, strict=True):
        update = np.linalg.inv(np.eye(system.users) + (1 / power - 1) * covariances[group])
        mean[rows] = mean[rows] @ update.T
        error[rows] = _error_power(update @ covariances[group], system)
    white = np.empty(system.antennas)  # the error as the ADCs take it, as if it were the same in all modes
    for _, rows in system.adc_groups:
        white[rows] = error[rows].mean()
    mean, noise = modes.to_antennas(mean) * deviation, system.noise + NOISE_FLOOR + white
    linear = Linearized(a[:, :0], mean, noise, system.adc_groups, ANTENNA_RANK)
    own, rest = _own_and_rest(combiner, linear)
    heard = abs(modes.from_antennas((combiner * linear.gain).conj().T)) ** 2
    return own, rest + (error - white) @ heard


def _own_and_rest(combiner: np.ndarray, linear: Linearized) -> tuple[np.ndarray, np.ndarray]:
    """Each output's gain for its own user, and the power of all else in it."""
    coupling = combiner @ linear.response
    own = coupling.diagonal().copy()
    np.fill_diagonal(coupling, 0)
    return own, np.vecdot(coupling, coupling).real + linear.power(combiner)


def _doubts(problem: Problem) -> dict[str, tuple[int, int]]:
    users, antennas = problem.system.users, problem.system.antennas
    if users > antennas and problem.system.data:
        return {"too_few_antennas": (users, antennas)}
    if problem.channel is None and (rank := np.linalg.matrix_rank(problem.pilots)) < users:
        return {"pilot_rank": (rank, users)}
    return {}
