"""What the values of the samples say of the ADC that gave them. The arrays may have any shape."""

import math

import numpy as np
from scipy.special import ndtr

from qmimo.model.quantizer import MAX_BITS, Quantizer
from qmimo.model.system import System

ROUNDED = 0.02  # in steps: how far a stored value may lie from its level
COARSE = 64  # with more levels than this, a file may be taken for unquantized
REPEATS = 8  # the samples for each distinct value, from which on they are taken for levels


def apparent_adc(samples: np.ndarray) -> Quantizer | None:
    """The uniform ADC of fewest bits that has all these values among its levels, if there is one."""
    values = np.unique(_parts(samples))
    if not 2 <= values.size <= 2 * samples.size / REPEATS:
        return None
    step = float(np.diff(values).min())
    codes = values / step
    for kind, shift, least in ((Quantizer.uniform, 0.5, 1), (Quantizer.rounding, 0, 2)):
        whole = np.rint(codes - shift)
        bits = max(int(max(-whole[0] - 1, whole[-1])).bit_length() + 1, least)
        if bits <= MAX_BITS and abs(codes - shift - whole).max() < ROUNDED:
            return kind(bits, step)
    return None


def foreign_values(received: np.ndarray, system: System) -> str:
    """Why a file's values cannot be the outputs of the stated ADC, or ""."""
    adc, values = system.adc_groups[0][0], np.unique(_parts(received))
    if received.size >= 4 * REPEATS and np.ptp(received.imag) == 0:
        return "received has no imaginary part; allowed: complex baseband samples"
    # Noise is never exactly 0. An ADC that rounds does give zeros, but mostly in I or in Q alone.
    silent, lone = received == 0, np.count_nonzero((received.real == 0) != (received.imag == 0))
    unwritten = silent.sum() >= 4 * (lone or 1) and lone <= (~silent).sum() / 20
    if unwritten and system.noise and (adc is None or adc.step):
        return (
            "received has {} samples that are exactly 0, the first in block {} at antenna {}, column {}. "
            "Is an antenna dead, or is 0 the fill value of unwritten samples?"
        ).format(silent.sum(), *np.argwhere(silent)[0])
    if adc is None:
        fits = not system.noise or values.size > min(COARSE, 2 * received.size // REPEATS)
    elif adc.spacing and adc.bits > 1:
        fits = abs(values - adc(values)).max() <= ROUNDED * adc.spacing
    else:  # no level is prescribed, but each bin has only one, and 0 is not the output of a sign detector
        spread = np.diff(values)[np.diff(adc.bins(values)) == 0]
        fits = (spread <= 1e-5 * abs(values).max()).all() and not (adc.step and 0 in values)
    if fits:
        return ""
    text = f"does not fit the ADC of {_flags(adc)}" if adc else "is quantized, but --bits is not given"
    text = f"received {text}. Its parts take {values.size} values from {values[0]:.6g} to {values[-1]:.6g}"
    if values.size > 1 and np.diff(values).min() == 1 and (values == np.rint(values)).all():
        kind = "signed" if values[0] < 0 else "offset"
        return f"{text}. For ADC codes, give --codes {kind}, and --rounding if it rounds"
    seen = apparent_adc(received)
    return text + (f", as from {_flags(seen)}" if seen else ", which are not the levels of a uniform ADC")


def input_power(samples: np.ndarray, adc: Quantizer | None) -> float:
    """E|Y|² before the ADC, taking Y to be Gaussian. NaN for a sign detector, which hides it."""
    parts = _parts(samples)
    if adc is None:
        return max(2 * float(np.mean(parts**2)), 1e-300)
    thresholds = np.array([r for r in adc.thresholds if r])
    if not thresholds.size:
        return math.nan
    # The mean number of thresholds between 0 and a sample rises with the power.
    crossed = abs(np.searchsorted(thresholds, parts) - np.searchsorted(thresholds, 0)).sum()
    crossed = (crossed + 0.5) / (parts.size + 1)  # none or all would bound the power on one side only
    deviations = np.geomspace(abs(thresholds).min() / 8, abs(thresholds).max() * 100, 200)
    expected = ndtr(-abs(thresholds) / deviations[:, None]).sum(axis=1)
    return 2 * float(np.interp(crossed, expected, deviations)) ** 2


def _flags(adc: Quantizer) -> str:
    step = f" --step {adc.spacing:.6g}" * (adc.bits > 1) + " --rounding" * bool(adc.rounding_step)
    return f"--bits {adc.bits}{step}" if adc.spacing else "--thresholds"


def _parts(samples: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(samples).view(np.float64).ravel()
