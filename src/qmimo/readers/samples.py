"""From an array as it was stored to complex samples."""

import numpy as np

from qmimo import checks
from qmimo.model.quantizer import Quantizer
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
