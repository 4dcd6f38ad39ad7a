"""The noise level and the users' gains that the samples show, whatever was stated."""

from typing import Any, NamedTuple

import numpy as np

from qmimo.diagnosis.decoder import Decoded, changed, decode, linear_view, shown_power, signal_power
from qmimo.diagnosis.wording import amount, decibels
from qmimo.model.system import System
from qmimo.receivers.estimate import changed_adcs
from qmimo.receivers.misfit import DISTORTION_SHARE, FADING, LEAST_INFORMATION, STRAY, effective_sizes
from qmimo.receivers.problem import Problem
from qmimo.receivers.residuals import limit, lower_limit, scores

LEAST_NOISE, LEAST_GAIN = 1e-10, 1e-4  # over the mean gain
SPARE = 1.3  # the antennas for each user from which the noise shows beside unknown data
COUNTED = 40  # the noise's degrees of freedom that measure it to about 1.3 dB


class Levels(NamedTuple):
    """In the units of the problem. Sign detectors show no scale, so with them the mean gain stays 1."""

    noise: float
    gains: np.ndarray
    decoded: Decoded  # of the problem with these levels, normalized again
    measured: bool  # whether enough of the noise shows in the samples


def measure(problem: Problem) -> Levels:
    """Alternate between the decisions, the noise that they leave, and the gains."""
    system, power, signal = problem.system, shown_power(problem), signal_power(problem)
    share, gains, means = 0.1, np.ones(system.users), None  # `share` is the noise's, of the power
    for last in (False, False, False, True):
        unit = power * (1 - share) / signal
        decoded = decode(_rescaled(problem, unit, power * share, gains), start=means)
        means, gains = decoded.means, _gains(decoded)
        if not last:
            noise, measured = _noise(decoded)
            share = noise / (noise + signal) if only_signs(system) else noise * unit / power
            share = float(np.clip(share, LEAST_NOISE, 0.99))
    scale = unit if only_signs(system) else 1
    return Levels(power * share / scale, gains * unit / scale, decoded, measured)


def differences(problem: Problem, levels: Levels, least: float) -> str:
    """How the levels differ from the stated ones, by more than fading and the factor `least`; or ""."""
    system, faults = problem.system, []
    antennas, users = effective_sizes(system)
    ratio = levels.noise / max(system.noise, LEAST_NOISE)
    if levels.measured and (ratio > least or (ratio < 1 / FADING**2 and not only_signs(system))):
        stated = (
            f"{amount(ratio)} noise than `snr_db` states" if system.noise else "noise, which `snr_db` denies"
        )
        faults.append(
            f"received has {stated}{' for these gains' * only_signs(system)}. "
            "The SNR is 10·log10(1/σ²_w), with σ²_w the complex noise variance in the samples' units"
        )
    common = float(levels.gains.mean())
    count = 1 / (1 / (antennas * users) + 1 / (users * (system.pilots + system.data)))
    # The total power must show it too, since it rests on no decision.
    ratios = common, shown_power(problem) / (signal_power(problem) + system.noise)
    plausible = [lower_limit(count) / FADING < ratio < limit(count) * FADING for ratio in ratios]
    if problem.channel is None and not any(plausible):
        unscaled = system.users > 2 and 1 / SPARE < common / system.users < SPARE
        faults.append(
            f"the signal has {amount(common)} power than `gains` states. The model is received = "
            "H·X/√K + noise, with E|H|² the gain, in the units of the ADC's step"
            + f". If yours has no 1/√K, multiply `gains` by K = {system.users}"
            * unscaled
        )
    return (
        f"{'; '.join(faults)}. `calibrate` fits both the noise level and the users' powers" if faults else ""
    )


def only_signs(system: System) -> bool:
    return all(adc is not None and adc.thresholds == (0,) for adc, _ in system.adc_groups)


def _rescaled(problem: Problem, unit: float, noise: float, gains: np.ndarray) -> Problem:
    """The problem if its mean gain is `unit`, in the units in which that is 1."""
    factor = unit**-0.5
    return changed(
        problem,
        received=problem.received * factor,
        channel=None if problem.channel is None else problem.channel * factor,
        adc=changed_adcs(problem.system, lambda adc: adc and adc.scaled(factor)),
        snr_db=decibels(unit / noise),
        gains=gains,
    )


def _gains(decoded: Decoded) -> np.ndarray:
    """The power of each user's fitted channel, less that of its error; scaled to a mean of 1."""
    problem, (y, distortion) = decoded.problem, linear_view(decoded.problem)
    sent = np.hstack([problem.pilots, decoded.means])
    inverse = np.linalg.inv(sent @ sent.conj().T + 1e-3 * np.eye(len(sent)))
    error = (problem.system.noise + distortion.mean()) * inverse.diagonal().real
    power = np.mean(abs(y @ sent.conj().T @ inverse) ** 2, axis=0)
    gains = np.maximum(power - error, error / len(y) ** 0.5)
    gains = np.maximum(gains / max(gains.mean(), 1e-300), LEAST_GAIN)
    return gains / gains.mean()


def _noise(decoded: Decoded) -> tuple[float, bool]:
    """The noise that explains how well each sample is predicted by the likeliest A·X for all the others.

    No wrong decision may count as noise. So unless the decisions are sure, the data are fitted as Gaussian,
    or left out where too few antennas remain for that. Also returns whether enough of the noise shows.
    """
    problem, system, count = decoded.problem, decoded.problem.system, decoded.problem.system.pilots
    users, noise, channel, sent = system.users, system.noise, decoded.channel, decoded.sent.copy()
    missed = np.mean(abs(decoded.equalized - sent[:, count:]) ** 2, axis=1) if system.data else 0
    sure = system.alphabet.discrete and decoded.error_rate < STRAY and np.all(missed < FADING * decoded.noise)
    loose = system.data > 0 and not sure and system.antennas > SPARE * users
    if not (sure or loose) and count:
        sent = sent[:, :count]
    low, high = (np.ascontiguousarray(edge[:, : 2 * sent.shape[1]]) for edge in problem.edges)
    least = max(0.1 * DISTORTION_SHARE * linear_view(problem)[1].min(), LEAST_NOISE)

    def gradients(shift: Any = 0, doubt: Any = 0) -> tuple[np.ndarray, np.ndarray]:
        variance = np.full((len(channel), 1), noise) + doubt
        residual, information = scores(low, high, channel @ sent - shift, variance)
        return residual / np.sqrt(variance), information / variance

    for _ in range(30):
        by_row = by_column = 0.0  # degrees of freedom
        if problem.channel is None:
            channel, by_row = _climb(channel, sent, *gradients(), system.user_gains / users, noise)
        if loose:
            slope, bend = (part[:, count:].T for part in gradients())
            data, by_column = _climb(sent[:, count:].T, channel.T, slope, bend, np.ones(users), noise)
            sent[:, count:] = data.T
            by_column -= min(users * max(users - count, 0) * (problem.channel is None), by_column)
        # Leaving a sample out moves its prediction back by slope·doubt, and leaves it that much in doubt.
        slope, bend = gradients()
        doubt = np.zeros((len(channel), 1))
        for _ in range(5):
            seen = (bend / (1 + doubt * bend)).sum(axis=1, keepdims=True) + 1e-30
            doubt = np.minimum(by_row / len(seen) / seen + by_column / seen.sum(), 10 * noise)
        slope, bend = gradients(slope * doubt, doubt)
        ratio = float(np.sum(abs(slope) ** 2) / (bend.sum() + 1e-30))
        if only_signs(system):  # only the ratio shows, so A returns to the stated power
            size = np.mean(abs(channel @ sent) ** 2) / (
                signal_power(problem) if sure or loose else system.pilot_power
            )
            channel, ratio = channel / size**0.5, ratio / size
        before, noise = noise, float(np.clip(noise * np.clip(ratio, 0.3, 3), least, 1e3))
        if abs(noise / before - 1) < 0.003:
            break
    freedom = min(float(bend.sum()) * noise, bend.size - by_row - by_column)
    return noise, freedom > COUNTED and (noise > least or system.adc is None)


def _climb(
    factor: np.ndarray,
    other: np.ndarray,
    slope: np.ndarray,
    bend: np.ndarray,
    prior: np.ndarray,
    noise: float,
) -> tuple[np.ndarray, float]:
    """A Newton step on the rows of `factor` in factor·other, and the degrees of freedom that they take."""
    root = np.sqrt(prior)
    white = other * root[:, None]
    values, vectors = np.linalg.eigh(white @ white.conj().T)
    weight, values = bend.mean(axis=1, dtype=float)[:, None], np.maximum(values, 0)
    step = (slope @ white.conj().T - factor / root) @ vectors
    step /= 1 + np.maximum(weight, LEAST_INFORMATION / noise) * values
    return factor + step @ vectors.conj().T * root, float(np.sum(weight * values / (1 + weight * values)))
