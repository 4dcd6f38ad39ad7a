"""Scans over discrete data, one real part at a time.

`parts` is (T_d, 2K): each row holds the interleaved parts of one data column. Each scan writes the
conditional probabilities that it meets to `beliefs` (T_d, 2K, levels).
"""

import math

import numpy as np

from qmimo.jit import kernel
from qmimo.receivers.gibbs_bins import VECTOR_MATH, log_mass_and_mean


@kernel(forceinline=True)
def _choose(
    log_weights: np.ndarray, current: int, uniform: float, beliefs: np.ndarray, t: int, k: int
) -> int:
    """The next level. Metropolised Gibbs: it leaves the current level more often than a fresh draw does."""
    top, total = -math.inf, 0.0
    for level in range(log_weights.size):
        top = max(top, log_weights[level])
    for level in range(log_weights.size):
        gap = log_weights[level] - top
        beliefs[t, k, level] = 1.0 if gap == 0 else math.exp(max(gap, -600.0))
        total += beliefs[t, k, level]
    for level in range(log_weights.size):
        beliefs[t, k, level] /= total
    for level in range(log_weights.size):
        if level != current:
            # The 0.95 keeps a flat posterior from cycling.
            uniform -= 0.95 * beliefs[t, k, level] / (1 - min(beliefs[t, k, level], beliefs[t, k, current]))
            if uniform < 0:
                return level
    return current


@kernel(fastmath=VECTOR_MATH)
def scan_given_samples(
    parts: np.ndarray,
    field: np.ndarray,
    gram: np.ndarray,
    levels: np.ndarray,
    uniforms: np.ndarray,
    beliefs: np.ndarray,
) -> None:
    """A scan under exp(2·f·x − x·gram·x) for each row x. `field` holds f − x·gram, and is kept so."""
    log_weights = np.empty(levels.size)
    per_level = 1 / (levels[1] - levels[0])
    for t in range(parts.shape[0]):
        for k in range(parts.shape[1]):
            for level in range(levels.size):
                step = levels[level] - parts[t, k]
                log_weights[level] = step * (2 * field[t, k] - step * gram[k, k])
            current = int((parts[t, k] - levels[0]) * per_level + 0.5)
            chosen = _choose(log_weights, current, uniforms[t, k], beliefs, t, k)
            if chosen != current:
                step = levels[chosen] - parts[t, k]
                parts[t, k] = levels[chosen]
                for j in range(parts.shape[1]):
                    field[t, j] -= step * gram[k, j]


@kernel(fastmath=VECTOR_MATH)
def _shifted_log_mass(
    low: np.ndarray, high: np.ndarray, width: np.ndarray, direction: np.ndarray, step: np.float32
) -> np.float32:
    total = np.float32(0)
    for n in range(low.size):
        shift = step * direction[n]
        total += log_mass_and_mean(low[n] - shift, high[n] - shift, width[n])[0]
    return total


@kernel()
def scan_given_bins(
    parts: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    width: np.ndarray,
    directions: np.ndarray,
    levels: np.ndarray,
    uniforms: np.ndarray,
    beliefs: np.ndarray,
) -> None:
    """A scan with the samples before the ADC integrated out, which at high SNR would pin every symbol.

    In float32 and in noise deviations: `low`, `high` and `width` (T_d, 2N) are the bins less the current
    signal, and `directions` (2K, 2N) is the signal that each part sends.
    """
    log_weights = np.empty(levels.size)
    per_level = 1 / (levels[1] - levels[0])
    for t in range(parts.shape[0]):
        a, b, w = low[t], high[t], width[t]
        held = _shifted_log_mass(a, b, w, directions[0], np.float32(0))
        for k in range(parts.shape[1]):
            current = int((parts[t, k] - levels[0]) * per_level + 0.5)
            for level in range(levels.size):
                step = np.float32(levels[level] - parts[t, k])
                log_weights[level] = (
                    held if level == current else _shifted_log_mass(a, b, w, directions[k], step)
                )
            chosen = _choose(log_weights, current, uniforms[t, k], beliefs, t, k)
            if chosen != current:
                step = np.float32(levels[chosen] - parts[t, k])
                parts[t, k], held = levels[chosen], np.float32(log_weights[chosen])
                for n in range(a.size):
                    a[n] -= step * directions[k, n]
                    b[n] -= step * directions[k, n]
