"""From an array as it was stored to complex samples, and whether those are the stated ADC's outputs."""

import math

import numpy as np
from scipy.special import ndtr

from qmimo import checks
from qmimo.model.quantizer import Quantizer
from qmimo.model.system import System
from qmimo.readers.variable import first_index


def is_paired(array: np.ndarray) -> bool:
    return not np.iscomplexobj(array) and array.ndim >= 3 and array.shape[-1] == 2


def complex_samples(name: str, array: np.ndarray, paired: bool) -> np.ndarray:
    if (bad := ~np.isfinite(array)).any():
        where = first_index(bad)
        kind = "NaN" if np.isnan(array[where]) else "an infinite value"
        raise ValueError(f"{name} has {kind} at index {where}, counted from 0; allowed: finite numbers")
    if paired and is_paired(array):
        array = np.ascontiguousarray(array, np.float64).view(np.complex128)[..., 0]
    if array.ndim == 0 or array.size == 0:
        raise ValueError(f"{name} has shape {array.shape}; allowed: an array that is not empty")
    if not 1e-100 < (largest := float(np.abs(array.astype(np.complex128)).max())) < 1e100 and largest:
        raise ValueError(f"{name} has values up to {largest:g}; allowed: a scale from 1e-100 to 1e100")
    return np.asarray(array, np.complex128)


def codes_to_levels(received: np.ndarray, codes: str, adc: Quantizer | None) -> np.ndarray:
    """The lowest code stands for the lowest bin."""
    if adc is None:
        raise ValueError("--codes needs the ADC: give --bits and --step, or --thresholds")
    count = adc.levels.size
    lowest = {"offset": 0, "signed": -(count // 2)}[checks.one_of("--codes", codes, ("offset", "signed"))]
    parts = np.ascontiguousarray(received).view(np.float64)
    if (fractions := parts[parts != np.rint(parts)]).size:
        raise ValueError(f"--codes needs whole numbers, got {fractions[0]:g}; for levels, leave it out")
    if parts.min() < lowest or parts.max() >= lowest + count:
        raise ValueError(
            f"the codes run from {parts.min():g} to {parts.max():g}, but {codes} codes of this ADC "
            f"run from {lowest} to {lowest + count - 1}; check --codes (offset or signed) and --bits"
        )
    return adc.levels[parts.astype(np.intp) - lowest].view(np.complex128)


def require_adc_outputs(received: np.ndarray, system: System) -> None:
    """`received` is (blocks, N, T), or with OFDM (blocks, N, T, W)."""
    received = received.reshape(*received.shape[:2], -1)
    adc, parts = system.adc_groups[0][0], _parts(received)
    if received.size >= 32 and np.ptp(received.imag) == 0:
        raise ValueError("received has no imaginary part; allowed: complex baseband samples")
    if system.noise and (adc is None or adc.step):
        _require_written(received)
    values = np.unique(parts)
    if adc is None:
        if values.size <= min(64, parts.size / 8) and system.noise:
            raise ValueError(f"received is quantized, but --bits is not given. {_appearance(values)}")
        return
    bins = adc.bins(values)
    if (step := adc.step or adc.rounding_step) and adc.bits > 1:
        fits = np.abs(values - adc.levels[bins]).max() <= 0.02 * step
    else:  # no level is prescribed, but each bin has only one, and 0 is not the output of a sign detector
        spread = np.diff(values)[np.diff(bins) == 0]
        fits = (spread <= 1e-5 * np.abs(values).max()).all() and not (adc.step and 0 in values)
    if not fits:
        stated = f"--bits {adc.bits}" + f" --step {step:g}" * (adc.bits > 1) if step else "--thresholds"
        stated += " --rounding" * bool(adc.rounding_step)
        raise ValueError(f"received does not fit the ADC of {stated}. {_appearance(values)}")
    if adc.step:
        independent = min(received.size, system.antennas * system.users**2)  # few users make few sums
        _require_full_range(received, adc, adc.step, np.abs(values).max(), independent)
    if step and adc.bits > 1:
        _require_centred(received, adc, step, system.noise)


def input_power(samples: np.ndarray, adc: Quantizer | None) -> float:
    """E|Y|² before the ADC, taking Y to be Gaussian. NaN for a sign detector, which hides it."""
    parts = _parts(samples)
    if adc is None:
        return max(2 * float(np.mean(parts**2)), 1e-300)
    thresholds = np.array([r for r in adc.thresholds if r])
    if not thresholds.size:
        return math.nan
    # The mean number of thresholds between 0 and a sample rises with the power.
    zero = np.searchsorted(thresholds, 0)
    crossed = np.abs(np.searchsorted(thresholds, parts) - zero).mean()
    deviations = np.geomspace(np.abs(thresholds).min() / 8, np.abs(thresholds).max() * 100, 200)
    expected = ndtr(-np.abs(thresholds) / deviations[:, None]).sum(axis=1)
    return 2 * float(np.interp(max(crossed, 5 / parts.size), expected, deviations)) ** 2


def _require_written(received: np.ndarray) -> None:
    """Noise is never exactly 0. An ADC that rounds does give zeros, but mostly in I or in Q alone."""
    silent, lone = received == 0, np.count_nonzero((received.real == 0) != (received.imag == 0))
    if silent.sum() >= 4 and lone <= silent.sum() / 4 and lone <= (~silent).sum() / 20:
        block, antenna, column = first_index(silent)
        raise ValueError(
            f"received has {silent.sum()} samples that are exactly 0, the first in block {block} at antenna "
            f"{antenna}, column {column}. Is an antenna dead, or is 0 the fill value of unwritten samples?"
        )


def _require_full_range(
    received: np.ndarray, adc: Quantizer, step: float, largest: float, count: int
) -> None:
    """The levels of fewer bits are among those of more, so only the missing tail gives them away."""
    used = math.log2(2 * round(largest / step + 0.5))
    if used < adc.bits and used.is_integer():
        deviation = math.sqrt(input_power(received, adc) / 2)
        expected_beyond = 4 * count * ndtr(-(largest + step / 2) / deviation)
        if expected_beyond > 40:
            raise ValueError(
                f"received never leaves the {2**used:.0f} inner levels of --bits {adc.bits}; "
                f"is it from a {used:.0f}-bit ADC?"
            )


def _require_centred(received: np.ndarray, adc: Quantizer, step: float, noise: float) -> None:
    """The codes of a rounding ADC, read as the paper's, are half a step too high; and the other way round."""
    if step**2 / 2 < noise / 10:  # so small an offset does no harm
        return
    # A rounding ADC has one level more below zero than above it, which lowers its mean by this much.
    lowered = step * float(np.mean(adc.bins(_parts(received)) == 0))
    right, wrong = (-lowered, -step / 2) if adc.rounding_step else (0.0, step / 2 - lowered)
    groups = [
        received.mean(axis=axis).ravel() for axis in (1, 2) if received.size >= 8 * received.shape[axis]
    ]
    error = max((float(np.std(means)) / (4 * means.size) ** 0.5 for means in groups), default=math.inf)
    mean = complex(received.mean()) / (1 + 1j)  # I and Q are shifted alike, so this is real
    if abs(mean - right) > 5 * error and abs(mean - wrong) < min(
        4 * error + step / 20, abs(mean - right) / 2
    ):
        raise ValueError(
            "I and Q are both half a step too low, as from an ADC that does not round; leave out --rounding"
            if adc.rounding_step
            else "I and Q are both half a step too high. That is how the codes of a rounding ADC "
            "look, for which zero is a level; give --rounding"
        )


def _appearance(values: np.ndarray) -> str:
    text = f"Its parts take {values.size} values from {values[0]:.6g} to {values[-1]:.6g}"
    if values.size < 2:
        return text
    step = np.diff(values).min()
    if step == 1 and (values == np.rint(values)).all():
        kind = "signed" if values[0] < 0 else "offset"
        return f"{text}. For ADC codes, give --codes {kind}, and --rounding if it rounds"
    if values.size == 2 and values[0] == -values[1]:
        return f"{text}, as from --bits 1"
    span = np.abs(values).max() / step + 0.5
    if span <= 2**11 and np.abs(values / step % 1 - 0.5).max() < 0.02:
        return f"{text}, as from --bits {(2 * round(span) - 1).bit_length()} --step {step:.6g}"
    if span <= 2**11 + 1 and np.abs(values / step - np.rint(values / step)).max() < 0.02:
        bits = max(round(-values[0] / step) - 1, round(values[-1] / step), 1).bit_length() + 1
        return f"{text}, as from a rounding ADC: --bits {bits} --step {step:.6g} --rounding"
    return f"{text}, which are not the levels ±Δ/2, ±3Δ/2, … of a uniform ADC"


def _parts(samples: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(samples).view(np.float64).ravel()
