"""The test of fit for an OFDM block: do the beliefs explain the samples in time?"""

from typing import Any

import numpy as np
from scipy import fft

from qmimo.model.band import in_time
from qmimo.model.system import System
from qmimo.receivers.misfit import DISTORTION_SHARE, granted_noise
from qmimo.receivers.ofdm.beliefs import Channel, Symbols
from qmimo.receivers.ofdm.spectrum import tones_first
from qmimo.receivers.problem import Problem
from qmimo.receivers.residuals import Fit, limit, residual_test
from qmimo.receivers.robust.ambiguity import adjoint

HARMLESS = 0.005  # of the noise: so much signal at one delay beyond the bound costs nothing


def assess(
    problem: Problem, channel: Channel, symbols: Symbols | None, linear: bool = False
) -> dict[str, Any]:
    """The doubts. A sample may miss its prediction by the noise and by the beliefs' own error.

    A `linear` receiver is granted all of the ADCs' distortion, which few users and paths make coherent.
    """
    system, width = problem.system, problem.system.subcarriers
    share, sent = system.tones.size / width, tones_first(problem.pilots, channel.mean.dtype)
    variance = np.outer(
        granted_noise(system, 1 if linear else DISTORTION_SHARE), np.ones(problem.received.shape[1])
    )
    if symbols:
        sent = np.dstack([sent, symbols.mean])
        variance[:, system.pilots :] += share * symbols.errors(channel).mean(axis=0)[:, None]
    for (_, rows), errors in zip(system.adc_groups, channel.errors(sent), strict=True):
        variance[rows] += share * errors
    predicted = in_time(np.moveaxis(channel.mean @ (sent * share**0.5), 0, -1), system.tones, width)
    low, high, predicted = (part.reshape(system.antennas, -1) for part in (*problem.edges, predicted))
    fit = residual_test(low, high, predicted, np.repeat(variance.astype(np.float32), width, axis=1))
    # Too few pilots confuse one user's delays with another's.
    testable = problem.channel is None and system.pilots >= system.fewest_pilots
    if testable and (delay := _missed_delay(system, fit, sent)) is not None:
        return {"missed_delay": (delay, system.delay_profile.size)}
    return {} if fit.fits else {"misfit": fit}


def _missed_delay(system: System, fit: Fit, sent: np.ndarray) -> int | None:
    """The delay beyond the bound at which the residual holds the most signal, if that is enough to harm.

    Sign detectors need this test: to them a signal that the model lacks is only a weaker channel.
    """
    width, tones = system.subcarriers, system.tones
    residual, information = (
        part.reshape(system.antennas, -1, width) for part in (fit.residual, fit.information)
    )
    scores = fft.fft(np.moveaxis(residual, -1, 0), axis=0, norm="ortho")[tones] @ adjoint(sent)
    energies = np.sum(abs(sent) ** 2, axis=0, dtype=float).T
    expected = information.mean(axis=2) @ energies / tones.size + 1e-30
    ratios = np.sum(abs(in_time(np.moveaxis(scores, 0, -1), tones, width)) ** 2, axis=(0, 1)) / expected.sum()
    ratios /= max(np.median(ratios), 1)  # more noise than is stated shows at all delays alike
    ratios[np.arange(-1, system.delay_profile.size + 1) % width] = 0  # these hold the symbols' own errors
    chance = limit(expected.sum() ** 2 / np.sum(expected**2), width)
    if not ratios.max() > chance + HARMLESS * energies.sum() / system.users**2:
        return None
    return int((ratios.argmax() + width // 2) % width - width // 2)
