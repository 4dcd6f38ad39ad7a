"""OFDM as an equivalent flat system. The mapping is heuristic: simulation supports it, and no proof does.

A user's channel to an antenna has L independent modes, which T symbols on A subcarriers observe. So each mode
is a flat channel with T·A/L columns. The FFT makes an ADC's input Gaussian, and spreads its distortion evenly
over all subcarriers, of which the guard band takes its share.
"""

from functools import lru_cache

import numpy as np

from qmimo.jit import kernel
from qmimo.model.band import delay_responses
from qmimo.model.system import System
from qmimo.theory.output import output_channel

LEAST_OCCUPIED = 0.5  # of the subcarriers; in a narrower band the distortion is far from white
LEAST_FILLED = 0.9  # of the band's span; a comb repeats its samples, and with them its distortion
ROUNDS = 500  # of `band_precision`, which needs about ten


def require_covered(system: System) -> None:
    tones = system.tones
    if tones.size < max(LEAST_OCCUPIED * system.subcarriers, LEAST_FILLED * (np.ptp(tones) + 1)):
        raise ValueError(
            f"the theory of OFDM needs active to be one band of at least {LEAST_OCCUPIED:.0%} of the "
            f"subcarriers, {LEAST_FILLED:.0%} filled; got {tones.size} of {system.subcarriers}, from "
            f"{tones[0]} to {tones[-1]}; simulate it instead"
        )


def mode_powers(system: System) -> np.ndarray:
    """The eigenvalues above 0 of the channel's covariance across the active subcarriers, with a mean of 1."""
    if not system.wideband:
        return np.ones(1)
    return _mode_powers(tuple(system.delay_profile), tuple(system.tones), system.subcarriers)


@lru_cache(maxsize=16)
def _mode_powers(profile: tuple[float, ...], tones: tuple[int, ...], subcarriers: int) -> np.ndarray:
    taps = np.sqrt(profile)[:, None] * delay_responses(np.arange(len(profile)), np.array(tones), subcarriers)
    powers = np.linalg.eigvalsh(taps @ taps.conj().T)
    powers = powers[powers > 1e-12 * powers[-1]]
    return powers / powers.mean()


@kernel()
def band_precision(
    known: float, unknown: float, noise: float, thresholds: np.ndarray, occupied: float
) -> float:
    """χ of an active subcarrier, if only a share `occupied` of them carry the signal.

    For an input that is known up to a variance v, the ADC acts as white noise w = 1/χ − v. The empty
    subcarriers are known exactly, so 1/(v + w) = occupied/(unknown/occupied + w) + (1 − occupied)/w.
    """
    v, w = unknown, noise
    for _ in range(ROUNDS if thresholds.size else 0):
        chi = output_channel(known + (unknown - v), noise + v, thresholds)[0]
        w = max(1 / max(chi, 1e-300) - v, noise)
        before, v = v, unknown / (1 + (1 - occupied) * unknown / (occupied * w))
        if before - v <= 1e-13 * v:
            break
    return 1 / (unknown + occupied * w)
