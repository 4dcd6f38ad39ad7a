"""The test of fit for a flat block: does an estimate's H·X/√K explain the samples?

The receiver's decisions are taken as they are, and its channel is refitted to them. Beside the groups of
`residual_test`, the residual is summed along each user's channel, and the signal must not be too weak.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, ndtri, polygamma

from qmimo.model.system import System
from qmimo.receivers.bussgang import distortion
from qmimo.receivers.errors import claimed_noise, errors_at
from qmimo.receivers.problem import Problem
from qmimo.receivers.residuals import FALSE_ALARMS, MARGIN, Fit, excess, lower_limit, residual_test
from qmimo.receivers.result import Estimate

# No receiver places a sample exactly, so these shares of the distortion and of the signal count as noise.
DISTORTION_SHARE, SIGNAL_SHARE = 0.05, 1e-5
STRAY = 0.005  # any receiver is granted this share of wrong symbols, and one more
HARMFUL = 0.02  # a weak signal is a misfit only if the LLRs claim more wrong symbols than this
FADING = 2.0  # by this factor a signal may be weaker than Rayleigh fading allows, as in measured channels
CROWDED = 0.1  # the share of its symbols that a user with a close neighbour may have in doubt
STEPS = 10  # of the refit, at most
LEAST_INFORMATION = 0.15  # bounds a step where few samples lie near a threshold
TESTED = 7000  # samples; a larger block is tested on some of its antennas


class _Array(NamedTuple):
    """The antennas that are tested."""

    rows: np.ndarray | slice
    noise: np.ndarray  # (n,)
    signs: np.ndarray  # (n,) whether the ADC is a sign detector
    least: np.ndarray  # (K,) the power of each user's A = H/√K in the deepest plausible fade


def assess(problem: Problem, result: Estimate, suboptimal: bool = False, whole: bool = False) -> Fit:
    """The best fit that was found; the search ends at the first that passes.

    Args:
        suboptimal: grant the wrong decisions that the LLRs claim. A receiver that seeks the posterior needs
            no such excuse, since the likeliest decisions fit at least as well as the true ones.
        whole: test all antennas, however many.
    """
    if (key := (result, suboptimal, whole)) not in problem.tested:
        problem.tested[key] = _best_fit(problem, *key)
    return problem.tested[key]


def _best_fit(problem: Problem, result: Estimate, suboptimal: bool, whole: bool) -> Fit:
    system, known, count = problem.system, problem.channel is not None, problem.system.pilots
    array = _array(system, whole)
    low, high = (edge[array.rows] for edge in problem.edges)
    sent = np.concatenate([problem.pilots, result.symbols], axis=1, dtype=np.complex64)
    channel = result.channel if problem.channel is None else problem.channel
    a = (channel[array.rows] * system.users**-0.5).astype(np.complex64)
    rate, errors, spacing = np.zeros(system.users), np.zeros(system.users), 0.0
    if system.data and system.alphabet.discrete:
        power, rate = errors_at(system.alphabet, claimed_noise(system.alphabet, result.llr))
        spacing = system.alphabet.levels[1] - system.alphabet.levels[0]
        errors = power * suboptimal + spacing**2 * (STRAY + 1 / (system.users * system.data))
    free_data = system.data > 0 and not system.alphabet.discrete  # Gaussian symbols are refitted too
    louder, best = known and not free_data and array.signs.all(), None
    for step in range(STEPS + 1):
        power = abs(a) ** 2
        deviation = np.sqrt(array.noise + power @ errors, dtype=np.float32)[:, None]
        fit = residual_test(low, high, a @ sent, deviation**2)
        final = not np.isfinite(fit.excess) or (known and not free_data and not louder)
        if fit.fits or step or final:  # a first fit that fails is only a start
            along = _along_users(fit, a / deviation, errors, spacing, count) if spacing else 0.0
            weakness = 0.0 if known else _weakness(system, array, power, rate)
            worst = float(np.max([fit.excess, along, weakness]))
            if best is None or worst < best.excess:
                best = fit._replace(excess=worst, weak=weakness == worst > 1)
            if best.fits or final:
                break
        if louder:  # signs show only the ratio of signal to noise, and the granted noise has lowered that
            a = a * np.float32(MARGIN**2)
        elif free_data and (known or step % 2):
            residual, information = (part[:, count:].T for part in (fit.residual, fit.information))
            sent[:, count:] += _scoring_step(residual, information, (a / deviation).T, step).T
        else:
            a = a + deviation * _scoring_step(fit.residual, fit.information, sent, step)
    return best or fit


def close_users(problem: Problem, result: Estimate) -> np.ndarray:
    """The users whom Algorithm 1 confuses, since it takes their channels to be independent.

    Such wrong decisions explain the samples almost as well as the right ones, so the residual is silent.
    """
    system, channel = problem.system, result.channel
    (antennas, users), gram = channel.shape, channel.conj().T @ channel
    power = gram.diagonal().real + 1e-30
    overlaps = abs(gram) ** 2 / (power * power[:, None])
    np.fill_diagonal(overlaps, 0)
    apart = np.maximum(1 - overlaps.max(axis=1), 1e-9)  # a channel's share outside its nearest neighbour's
    # For two independent Rayleigh channels that share is Beta(N − 1, 1).
    if users * (users - 1) / 2 * apart.min() ** (antennas - 1) > FALSE_ALARMS or not result.llr.size:
        return np.empty(0, int)
    alone = users * granted_noise(system, 1).mean() / power
    noises = alone / apart, alone, claimed_noise(system.alphabet, result.llr)
    paired, single, claimed = (errors_at(system.alphabet, noise)[1] for noise in noises)
    cost = paired - 2 * single  # the errors that a neighbour adds, beyond doubling them
    return np.flatnonzero((cost > HARMFUL) & (cost + claimed > CROWDED))


def frozen_columns(problem: Problem) -> np.ndarray:
    """Runs of equal data columns that are too long for random symbols, as when a capture is padded.

    A refitted channel can explain them at coarse ADCs, so the residual is silent.
    """
    system = problem.system
    samples = problem.received[:, system.pilots :]
    same = (samples[:, 1:] == samples[:, :-1]).all(axis=0)
    count, length = np.count_nonzero(same), max(len(same), 1)
    # Coarse ADCs can repeat a column often. The share of repeats in the block is taken as their chance.
    chance = min(max(count / length, 1 / 4), 0.99)
    run = int(np.log(FALSE_ALARMS / length) / np.log(chance)) + 1
    if count < run:
        return np.empty(0, int)
    starts = np.convolve(same, np.ones(run), "valid") == run
    return system.pilots + np.flatnonzero(np.convolve(starts, np.ones(run + 1)))


def effective_sizes(system: System) -> tuple[float, float]:
    """How many independent antennas, and equally strong users, would make the power vary as much."""
    square, gains = system.correlation**2, system.user_gains
    return max(system.antennas * (1 - square) / (1 + square), 1), float(gains.sum() ** 2 / (gains @ gains))


def _along_users(fit: Fit, white: np.ndarray, errors: np.ndarray, spacing: float, pilots: int) -> float:
    """The excess at the users' matched filters, each alone and all together, in the pilots and in the data.

    `white` is A over the noise's rms. A filter's output is noise plus every user's wrong decisions, which
    are rare and large. So its power is taken as the gamma variable of the same variance (Satterthwaite).
    """
    matched, length = white.conj().T, fit.residual.shape[1]
    starts = [0, pilots] if pilots else [0]
    weights, shares = (
        fit.information.sum(axis=1) / length,
        np.add.reduceat(fit.information.sum(axis=0), starts),
    )
    overlap = abs(matched @ (white * weights[:, None])).astype(float) + 1e-20
    snr, informed = overlap.diagonal(), float(weights.sum()) + 1e-20
    found = np.add.reduceat(abs(matched @ fit.residual) ** 2, starts, axis=1) / snr[:, None]
    leaks = overlap**2 / snr[:, None]
    mean, size = 1 + leaks @ errors, errors * spacing**2
    alone = mean**2 / min(informed, 1) + leaks**2 @ size
    together = mean @ (leaks / snr) @ mean / min(informed, 1) + leaks.sum(axis=0) ** 2 @ size
    mean, columns = np.append(mean, mean.sum())[:, None], shares / informed + 1e-20
    counts = mean**2 / np.append(alone, together)[:, None] * columns
    return excess(np.vstack([found, found.sum(axis=0)]) / (mean * columns), counts + 0.5)


def _weakness(system: System, array: _Array, power: np.ndarray, rate: np.ndarray) -> float:
    """The least plausible |A|² over `power`, for the weakest user or the antennas' geometric mean.

    Sign detectors always count: they show only the ratio of signal to noise, so there a weak A is more noise.
    """
    harmed = rate > HARMFUL
    by_user = (array.least[harmed] / (power.mean(axis=0)[harmed] + 1e-30)).max() if harmed.any() else 0.0
    if rate.sum() <= HARMFUL * rate.size:
        power = power[array.signs]
    if not power.size:
        return by_user
    return max(
        by_user, _least_geometric_mean(system, len(power)) / np.exp(np.log(power.sum(axis=1) + 1e-30).mean())
    )


@lru_cache(maxsize=16)
def _least_geometric_mean(system: System, count: int) -> float:
    """Of the power at `count` antennas. Each is a gamma variable, whose logarithm has known moments."""
    antennas, users = effective_sizes(system)
    spread = (polygamma(1, users) / min(antennas, count)) ** 0.5
    return float(np.exp(digamma(users) + ndtri(FALSE_ALARMS) * spread) / (users * FADING))


def _scoring_step(residual: np.ndarray, information: np.ndarray, design: np.ndarray, step: int) -> np.ndarray:
    """Fisher scoring for the factor F of F·design, with each row's mean information; damped later on."""
    conjugate = design.conj().T
    gram = (design @ conjugate).astype(complex)
    gram.flat[:: len(gram) + 1] += SIGNAL_SHARE * gram.trace().real / len(gram) + 1e-30
    weights = np.maximum(information.sum(axis=1, keepdims=True) / len(conjugate), LEAST_INFORMATION)
    return (
        residual @ conjugate @ np.linalg.inv(gram).astype(np.complex64) * ((1 if step < 2 else 0.7) / weights)
    )


def granted_noise(system: System, share: float) -> np.ndarray:
    """At each antenna, with this `share` of its ADC's distortion."""
    noise = np.full(system.antennas, system.noise + SIGNAL_SHARE)
    for adc, rows in system.adc_groups:
        noise[rows] += share * distortion(adc, 1 + system.noise)
    return noise


@lru_cache(maxsize=16)
def _array(system: System, whole: bool) -> _Array:
    antennas, users, signs = system.antennas, system.users, np.zeros(system.antennas, bool)
    for adc, members in system.adc_groups:
        signs[members] = adc is not None and adc.thresholds == (0,)
    # Enough to see into each user's direction, and to leave a residual if Gaussian symbols are refitted.
    count = max(TESTED // (system.pilots + system.data), 4 * antennas // users, 8)
    count = count if system.alphabet.discrete else max(count, 2 * users)
    golden = np.unique((np.arange(count) * 0.618034 % 1 * antennas).astype(int))  # out of step with any radio
    rows = slice(None) if whole or count > 0.7 * antennas else golden
    fade = lower_limit(min(effective_sizes(system)[0], signs[rows].size), users) / FADING
    return _Array(
        rows, granted_noise(system, DISTORTION_SHARE)[rows], signs[rows], fade * system.user_gains / users
    )
