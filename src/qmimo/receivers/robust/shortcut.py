"""When Algorithm 1 is as good as expectation propagation, so that the cheaper one will do."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from qmimo.model.system import System
from qmimo.receivers.bussgang import distortion
from qmimo.receivers.misfit import assess
from qmimo.receivers.problem import Problem
from qmimo.receivers.residuals import MARGIN, limit
from qmimo.receivers.result import Estimate
from qmimo.receivers.robust.beliefs import error_rate
from qmimo.receivers.robust.exact import needed
from qmimo.receivers.robust.stand_ins import floor

FEW_ERRORS = 0.06  # below this bit error rate the alphabet fixes the rotation, as Algorithm 1 assumes
WEAK_PILOTS = 2  # of `pilot_leverage`; random pilots fall below it from about 1.5 for each user
LAGS, COLUMNS = 8, 32  # of the glance at the correlation between antennas
STRONG, CLEAR = 0.15, 3  # it counts from this sum of squared correlations, and this multiple of chance
PILOT_NOISE = 0.05  # of spacing²: with more noise through weak pilots, a dense alphabet loses users
OWN_NOISE = 0.02  # the share that Algorithm 1 may add to a symbol's noise in a short block
# The exact likelihood gains nothing where ADCs this fine (in `floor`) leave this spacing² over the noise.
FINE, AMPLE = 0.004, 100


def worth_trying(problem: Problem) -> bool:
    """Whether the system, the pilots and a glance at the samples let us expect `trusted` to hold."""
    system = problem.system
    if not system.alphabet.discrete or (noise := _symbol_noise(system)) is None:
        return False
    leverage, levels = pilot_leverage(problem.pilots), system.alphabet.levels
    if leverage > 1e6:  # the pilots' rank is too low
        return False
    if needed(problem) and ((levels[1] - levels[0]) ** 2 < AMPLE * noise or floor(system) > FINE):
        return False
    if (
        levels.size > 2
        and leverage > WEAK_PILOTS
        and noise * leverage > PILOT_NOISE * (levels[1] - levels[0]) ** 2
    ):
        return False
    return not _correlated(problem)


def trusted(result: Estimate, problem: Problem) -> bool:
    """Whether Algorithm 1 settled on few errors, a channel that suits it, and a fit."""
    plausible = result.converged and error_rate(result.llr) < FEW_ERRORS
    return plausible and independent(result.channel, problem.system) and assess(problem, result).fits


def pilot_leverage(pilots: np.ndarray) -> float:
    """tr (X_t·X_tᴴ)⁻¹: the noise that a least-squares channel estimate adds, over that of the samples."""
    return float(np.sum(1 / np.maximum(np.linalg.eigvalsh(pilots @ pilots.conj().T), 1e-12)))


def independent(channel: np.ndarray, system: System, rarity: float = 7) -> bool:
    """Whether users' channels overlap as independent entries of the stated gains would.

    Such channels fail the test with a chance of about exp(−rarity).
    """
    antennas, users = channel.shape
    white = channel / np.sqrt(antennas * system.user_gains)
    gram = white.conj().T @ white
    power = gram.diagonal().real + 1e-300
    cosines = (abs(gram) ** 2 / power[:, None] / power)[np.tri(users, k=-1, dtype=bool)]  # squared
    # Under the paper's model each of these is a unit exponential variable.
    overlaps = (1 - antennas) * np.log(np.maximum(1 - cosines, 1e-300))
    rate, pairs = np.exp(-rarity), overlaps.size
    if antennas * np.var(power / power.mean()) > limit(users / 2, rate=rate):
        return False
    return not pairs or bool(
        overlaps.mean() < MARGIN * limit(pairs, rate=rate) and overlaps.max() < np.log(pairs) + rarity
    )


@lru_cache(maxsize=16)
def _symbol_noise(system: System) -> float | None:
    """The noise on a symbol, by a rough count of variances; None where Algorithm 1 would fall short.

    That is at low SNR, and in short blocks: its Onsager term removes only the diagonal of the channel
    error's covariance, and the rest is a noise of its own on each symbol.
    """
    users, length, alphabet = system.users, system.pilots + system.data, system.alphabet
    shares = np.empty(system.antennas)
    for adc, rows in system.adc_groups:
        shares[rows] = 1 / (system.noise + 1e-9 + distortion(adc, 1 + system.noise))
    spacing, data_error, channel_error = alphabet.levels[1] - alphabet.levels[0], 0.0, 0.0
    for _ in range(6):
        variance = 1 / shares.mean() + data_error + channel_error
        channel_error = variance / (variance + (length - system.data * data_error) / users)
        noise = variance * users / system.antennas / (1 - channel_error)
        errors = (2 - 2 / alphabet.levels.size) * ndtr(-spacing / np.sqrt(2 * noise))  # in one part
        data_error = min(1.5 * errors * spacing**2, noise / (1 + noise))
    own_noise = channel_error**2 / max(length / users - (1 - channel_error) ** 2, 1e-9)
    too_short = own_noise > OWN_NOISE * noise and errors > 1e-7
    return None if too_short or 2 * errors / alphabet.bits > FEW_ERRORS else float(noise)


def _correlated(problem: Problem) -> bool:
    """Whether neighbouring antennas are correlated, both clearly and strongly."""
    system = problem.system
    samples = problem.received[:, :COLUMNS].copy()
    for adc, rows in system.adc_groups:
        if adc is not None:
            samples[rows] = adc(samples[rows])  # any value inside a bin stands for that bin
    lags = np.array([np.vdot(samples[: -lag or None], samples[lag:]) for lag in range(LAGS + 1)])
    chance = (np.mean(system.user_gains**2) / system.users + 1 / samples.shape[1]) / system.antennas
    return bool(np.sum(abs(lags[1:]) ** 2) > max(STRONG, CLEAR * LAGS * chance) * abs(lags[0]) ** 2)
