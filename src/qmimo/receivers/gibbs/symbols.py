"""Scans over discrete data, one real part at a time.

`parts` is (T_d, 2K): each row holds the interleaved parts of one data column. Each scan spends one
of `log_uniforms` on a part, and writes its conditional log-probabilities, up to a constant, to
`log_weights` (T_d, 2K, levels).
"""

import math

import numpy as np

from qmimo.jit import kernel
from qmimo.receivers.fastmath import FAST_FINITE
from qmimo.receivers.truncated import log_mass_and_mean, log_tail

LOG_EAGERNESS = math.log(0.95)  # below 1, or a scan of a flat posterior would cycle


@kernel()
def _draw_level(log_weights: np.ndarray, log_uniform: float) -> int:
    top, total = log_weights.max(), 0.0
    for log_weight in log_weights:
        total += math.exp(log_weight - top)
    total *= math.exp(log_uniform)
    for level in range(log_weights.size - 1):
        total -= math.exp(log_weights[level] - top)
        if total <= 0:
            return level
    return log_weights.size - 1


@kernel(forceinline=True)
def _flips(log_ratio: float, log_uniform: float) -> bool:
    """Between two levels, Metropolis moves more often than a fresh draw does, and needs no exponential."""
    return log_uniform < LOG_EAGERNESS + min(log_ratio, 0.0)


@kernel(fastmath=FAST_FINITE)
def scan_given_samples(
    parts: np.ndarray,
    field: np.ndarray,
    gram: np.ndarray,
    levels: np.ndarray,
    log_uniforms: np.ndarray,
    log_weights: np.ndarray,
) -> None:
    """A scan under exp(2·f·x − x·gram·x) for each row x. `field` holds f − x·gram, and is kept so."""
    for t in range(parts.shape[0]):
        for k in range(parts.shape[1]):
            old = parts[t, k]
            pull = 2 * (field[t, k] + gram[k, k] * old)
            if levels.size == 2:
                log_weights[t, k, 0], log_weights[t, k, 1] = pull * levels[0], pull * levels[1]
                new = -old if _flips(-2 * pull * old, log_uniforms[t, k]) else old
            else:
                for level in range(levels.size):
                    log_weights[t, k, level] = levels[level] * (pull - gram[k, k] * levels[level])
                new = levels[_draw_level(log_weights[t, k], log_uniforms[t, k])]
            if new != old:
                parts[t, k] = new
                for j in range(parts.shape[1]):
                    field[t, j] -= (new - old) * gram[k, j]


@kernel(fastmath=FAST_FINITE)
def _shifted_log_mass(
    low: np.ndarray,
    high: np.ndarray,
    width: np.ndarray,
    direction: np.ndarray,
    step: np.float32,
    one_bit: bool,
) -> np.float32:
    total = np.float32(0)
    if one_bit:
        for n in range(low.size):
            shift = step * direction[n]
            total += log_tail(max(low[n] - shift, shift - high[n]))
        return total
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
    one_bit: bool,
    levels: np.ndarray,
    log_uniforms: np.ndarray,
    log_weights: np.ndarray,
) -> None:
    """A scan with the samples before the ADC integrated out, since at high SNR they pin every symbol.

    In float32 and in noise deviations: `low`, `high` and `width` (T_d, 2N) are the bins less the current
    signal, and `directions` (2K, 2N) is the signal that each part sends.
    """
    per_level = 1 / (levels[1] - levels[0])
    for t in range(parts.shape[0]):
        a, b, w = low[t], high[t], width[t]
        held = _shifted_log_mass(a, b, w, directions[0], np.float32(0), one_bit)
        for k in range(parts.shape[1]):
            old, weights = int((parts[t, k] - levels[0]) * per_level + 0.5), log_weights[t, k]
            for level in range(levels.size):
                step = np.float32(levels[level] - levels[old])
                weights[level] = (
                    held if level == old else _shifted_log_mass(a, b, w, directions[k], step, one_bit)
                )
            if levels.size == 2:
                new = 1 - old if _flips(weights[1 - old] - held, log_uniforms[t, k]) else old
            else:
                new = _draw_level(weights, log_uniforms[t, k])
            if new != old:
                step = np.float32(levels[new] - levels[old])
                parts[t, k], held = levels[new], np.float32(weights[new])
                for n in range(a.size):
                    a[n] -= step * directions[k, n]
                    b[n] -= step * directions[k, n]
