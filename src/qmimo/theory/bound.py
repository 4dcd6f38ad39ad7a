"""A lower bound on the data error of every receiver that must learn the channel. docs/bound.md proves it."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import gammaincinv, ndtr

from qmimo.model.system import System
from qmimo.theory.output import output_channel
from qmimo.theory.refined import pilot_spectra

STANDARD_ERRORS = 3  # taken off a mean over random pilots, so that chance does not raise the bound
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(20)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def lower_bound(system: System) -> float:
    """No receiver that must learn the channel has a smaller mean mse_X on this system.

        mse_X ≥ mean_i u_i/(1 + u_i),    u_i = e/(1 − e) + Σ_j 1/(α·(p_i + p_j))

    Here e bounds the error with the channel known, and the p_i are what the pilots tell about the rotation
    among the users. It holds for Gaussian data, equal gains and independent Rayleigh fading, with any size,
    block length, pilots and ADCs. Any other system raises ValueError.

    >>> paper = System(users=50, antennas=200, pilots=50, data=450, snr_db=15, constellation="gaussian")
    >>> round(lower_bound(paper), 3)  # the paper's theory has 0.012
    0.032
    """
    _require_covered(system)
    known = known_channel_bound(system)
    u = known / (1 - known) + _rotation_variances(system)
    errors = np.mean(1 / (1 + 1 / u), axis=1)  # for each pilot matrix; u may be infinite
    doubt = STANDARD_ERRORS * errors.std(ddof=1) / math.sqrt(errors.size) if errors.size > 1 else 0.0
    return system.data_power * max(float(errors.mean() - doubt), known)


def information(system: System, power: float) -> float:
    """χ: the Fisher information of a sample about a Gaussian input of this power, averaged over antennas."""
    chi = np.empty(system.antennas)
    for adc, rows in system.adc_groups:
        chi[rows] = output_channel(power, system.noise, np.array(adc.thresholds if adc else ()))[0]
    return float(chi.mean())


def known_channel_bound(system: System) -> float:
    """e, for data of unit power: the larger of Jensen's bound and the root of step 5 of the proof."""
    users, power = system.users, system.user_gains[0] * system.data_power
    # γ = E[g·χ(g)] for an antenna's gain g ~ Gamma(K)/K, which is E χ(g) for g ~ Gamma(K + 1)/K.
    gains = gammaincinv(users + 1, ndtr(_NODES)) / users
    gamma = power * float(_WEIGHTS @ [information(system, power * gain) for gain in gains])
    b = 1 + gamma * ((system.antennas + 1) / users - 1)  # γ·e² + b·e = 1
    reach = math.sqrt(b * b + 4 * gamma) + abs(b)
    root = 2 / reach if b > 0 else reach / (2 * gamma)
    return min(max(root, 1 / (1 + gamma * system.antennas / users)), math.nextafter(1, 0))


def _rotation_variances(system: System) -> np.ndarray:
    """Σ_j 1/(α·(p_i + p_j)) for each i, with a row for each pilot matrix."""
    users, gain, pilots = system.users, system.user_gains[0], system.pilot_sequences
    if isinstance(pilots, str):
        power = gain * system.pilot_power
        strength = system.antennas * power * information(system, power)
        with np.errstate(divide="ignore"):  # an ADC whose thresholds the signal never reaches
            return _unit_sums(pilots, users, system.pilots) / strength
    powers, column = np.unique(gain * np.mean(abs(pilots) ** 2, axis=0), return_inverse=True)
    chi = np.array([information(system, power) for power in powers])[column]
    p = np.linalg.eigvalsh(gain * (pilots * chi) @ pilots.conj().T)
    return _pair_sums(system.antennas / users * p)[None]


@lru_cache(maxsize=8)
def _unit_sums(kind: str, users: int, pilots: int) -> np.ndarray:
    """The sums for the eigenvalues of X_t·X_tᴴ/K, which a sweep over SNRs and ADCs can share."""
    spectra = pilot_spectra(users, pilots) if kind == "random" else np.full((1, users), pilots / users)
    return np.array([_pair_sums(spectrum) for spectrum in spectra])


def _pair_sums(p: np.ndarray) -> np.ndarray:
    """Infinite for a direction that no pilot probes."""
    p = np.where(p > 0, p, 0.0)
    with np.errstate(divide="ignore"):
        return np.sum(1 / (p[:, None] + p), axis=1)


def _require_covered(system: System) -> None:
    System.require(system)
    system.require_flat("lower_bound")
    for outside, given, allowed in (
        (system.alphabet.discrete, f"constellation={system.constellation!r}", "gaussian"),
        (np.ptp(system.user_gains), "unequal gains", "one gain for all users"),
        (system.correlation, f"correlation={system.correlation}", "0"),
        (system.rician, f"rician={system.rician}", "0"),
        (system.channels is not None, "channels of its own", "independent Rayleigh fading"),
        (not system.noise, f"snr_db={system.snr_db}", "an SNR that leaves some noise"),
        (not system.data, "data=0", "at least one data column"),
    ):
        if outside:
            raise ValueError(f"the proof of lower_bound does not cover {given}; allowed: {allowed}")
