"""Lines 11–18 of Algorithm 1 in single precision: from the scores to new beliefs about X and H.

A belief is a float32 array of nine planes, named below. Planes let BLAS form a complex product from
three real ones: (a + ib)(c + id) needs only a·c, b·d and (a + b)(c + d).
"""

import numpy as np

from qmimo.jit import kernel
from qmimo.receivers.fastmath import FAST, HALF, ONE, TWO, ZERO, decay

REAL, IMAG, SUM = 0, 1, 2  # the mean
DAMPED_REAL, DAMPED_IMAG, DAMPED_DIFFERENCE = 3, 4, 5  # the damped mean, ready to be conjugated
POWER, VARIANCE, DAMPED_POWER = 6, 7, 8
MEAN, DAMPED, MOMENTS = slice(0, 3), slice(3, 6), slice(6, 9)

TINY = np.float32(1e-30)


def belief(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The planes of a belief whose damped mean has caught up with its mean."""
    planes = np.empty((9, *mean.shape), np.float32)
    planes[REAL], planes[IMAG], planes[VARIANCE] = mean.real, mean.imag, variance
    real, imag = planes[DAMPED_REAL], planes[DAMPED_IMAG] = planes[REAL], planes[IMAG]
    planes[SUM], planes[DAMPED_DIFFERENCE] = real + imag, real - imag
    planes[POWER] = planes[DAMPED_POWER] = real**2 + imag**2
    return planes


@kernel(fastmath=FAST)
def damp(planes: np.ndarray, step: np.float32) -> None:
    """Move the damped mean a fraction `step` of the way to the mean."""
    flat = planes.reshape(9, -1)
    for i in range(flat.shape[1]):
        real = flat[DAMPED_REAL, i] + step * (flat[REAL, i] - flat[DAMPED_REAL, i])
        imag = flat[DAMPED_IMAG, i] + step * (flat[IMAG, i] - flat[DAMPED_IMAG, i])
        flat[DAMPED_REAL, i], flat[DAMPED_IMAG, i] = real, imag
        flat[DAMPED_DIFFERENCE, i], flat[DAMPED_POWER, i] = real - imag, real * real + imag * imag


@kernel(fastmath=FAST)
def level_moments(
    field: np.ndarray, precision: np.ndarray, levels: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> None:
    """Write the mean and variance of one part of a symbol, whose level l has weight exp(2·field·l − precision·l²).

    `levels` are equally spaced; none at all means a Gaussian part of variance 1/2.
    """
    if levels.size == 0:
        for t in range(field.size):
            shrink = ONE / (ONE + precision[t])
            mean[t], variance[t] = field[t] * shrink, HALF * shrink
        return
    bottom, top, spacing = levels[0], levels[-1], levels[1] - levels[0]
    if levels.size == 2:
        for t in range(field.size):
            odds = decay(TWO * spacing * abs(field[t]))
            doubt = odds / (ONE + odds)
            mean[t] = np.copysign(top - spacing * doubt, field[t])
            variance[t] = spacing * spacing * doubt * (ONE - doubt)
        return
    # Weights and offsets are taken from the nearest level: nothing overflows, and the variance cannot cancel.
    nearest, total = np.empty_like(field), np.empty_like(field)
    for t in range(field.size):
        r = field[t] / (precision[t] + TINY)
        r = r if r > bottom else bottom
        r = r if r < top else top
        nearest[t] = np.floor((r - bottom) / spacing + HALF)
        total[t] = mean[t] = variance[t] = ZERO
    for index in range(levels.size):
        for t in range(field.size):
            offset = spacing * (np.float32(index) - nearest[t])
            cost = offset * (precision[t] * (TWO * levels[index] - offset) - TWO * field[t])
            weight = decay(cost if cost > ZERO else ZERO)
            total[t] += weight
            mean[t] += weight * offset
            variance[t] += weight * offset * offset
    for t in range(field.size):
        shift = mean[t] / total[t]
        mean[t], variance[t] = bottom + spacing * nearest[t] + shift, variance[t] / total[t] - shift * shift


@kernel(fastmath=FAST)
def _store(planes: np.ndarray, row: int, first: int, mean: np.ndarray, variance: np.ndarray) -> float:
    """Replace one row of a belief, from column `first` on; return the squared change of its mean."""
    real, imag, both = planes[REAL, row][first:], planes[IMAG, row][first:], planes[SUM, row][first:]
    power, spread = planes[POWER, row][first:], planes[VARIANCE, row][first:]
    change = ZERO
    for i in range(real.size):
        moved_real, moved_imag = mean[0, i] - real[i], mean[1, i] - imag[i]
        change += moved_real * moved_real + moved_imag * moved_imag
        real[i], imag[i] = mean[0, i], mean[1, i]
    for i in range(real.size):
        both[i], power[i] = real[i] + imag[i], real[i] * real[i] + imag[i] * imag[i]
    for i in range(real.size):
        spread[i] = variance[0, i] + variance[1, i]
    return change


@kernel(fastmath=FAST)
def update_data(
    product: np.ndarray, weights: np.ndarray, vs_columns: np.ndarray, levels: np.ndarray, x: np.ndarray,
    field: np.ndarray,
) -> float:  # fmt: skip
    """Lines 11–12 and 15–16 for the last T_d columns of the belief `x`; returns Σ|ΔX̂|².

    `product` (3, K, T_d) makes up Âᴴ·Ŝ. With `weights` (3, K) the weighted moments of Â, the precision
    1/v^r is weights[2]⊗vs_columns. The two planes of r̂/v^r are left in `field` (2, K, T_d).
    """
    length = product.shape[2]
    first = x.shape[2] - length
    precision = np.empty(length, np.float32)
    mean, variance = np.empty((2, length), np.float32), np.empty((2, length), np.float32)
    change = 0.0
    for k in range(x.shape[1]):
        power, gain = weights[2, k], max(weights[2, k] - weights[1, k], ZERO)
        real, imag = x[DAMPED_REAL, k][first:], x[DAMPED_IMAG, k][first:]
        for t in range(length):
            precision[t] = power * vs_columns[t]
            field[0, k, t] = gain * vs_columns[t] * real[t] + product[0, k, t] + product[1, k, t]
        for t in range(length):
            field[1, k, t] = (
                gain * vs_columns[t] * imag[t] + product[2, k, t] - product[0, k, t] + product[1, k, t]
            )
        for part in range(2):
            level_moments(field[part, k], precision, levels, mean[part], variance[part])
        change += _store(x, k, first, mean, variance)
    return change


@kernel(fastmath=FAST)
def update_channel(
    product: np.ndarray, weights: np.ndarray, vs_rows: np.ndarray, prior: np.ndarray, a: np.ndarray
) -> float:
    """Lines 13–14 and 17–18 for the belief `a`, which is stored (K, N); returns Σ|ΔÂ|².

    `product` (3, K, N) makes up X̂*·Ŝᵀ. With `weights` (3, K) the weighted moments of X̂, the precision
    1/v^q is weights[2]⊗vs_rows. `prior` is each user's prior variance.
    """
    antennas = vs_rows.size
    mean, variance = np.empty((2, antennas), np.float32), np.empty((2, antennas), np.float32)
    change = 0.0
    for k in range(prior.size):
        power, gain = weights[2, k], max(weights[2, k] - weights[1, k], ZERO)
        inverse_prior = ONE / prior[k]
        for n in range(antennas):
            va = ONE / (inverse_prior + power * vs_rows[n])
            real = gain * vs_rows[n] * a[DAMPED_REAL, k, n] + product[0, k, n] + product[1, k, n]
            imag = gain * vs_rows[n] * a[DAMPED_IMAG, k, n] + product[2, k, n] - product[0, k, n]
            mean[0, n], mean[1, n] = va * real, va * (imag + product[1, k, n])
            variance[0, n] = variance[1, n] = HALF * va
        change += _store(a, k, a.shape[2] - antennas, mean, variance)
    return change
