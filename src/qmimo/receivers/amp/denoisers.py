"""Lines 11–18 of Algorithm 1 in single precision: from the scores to new beliefs about X and A.

The lines for X and for A mirror each other, so one kernel serves both. A belief is a float32 array of
the planes named below, each with one row for each user. Planes let BLAS form a complex product from three
real ones: (a + ib)(c + id) needs only a·c, b·d and (a + b)(c + d).
"""

import numpy as np

from qmimo.jit import kernel
from qmimo.receivers.amp.fastmath import FAST, HALF, ONE, TINY, TWO, ZERO, decay, flushed

REAL, IMAG, SUM = 0, 1, 2  # of the mean
POWER, VARIANCE = 3, 4
DAMPED = 5  # the two parts of the running average of past means
FIELD, PRECISION = 7, 9  # the two parts of r̂/v^r, and 1/v^r; or the same for q̂
PLANES = 10
MEAN, MOMENTS = slice(REAL, SUM + 1), slice(POWER, VARIANCE + 1)


def believe(planes: np.ndarray, mean: np.ndarray, variance: np.ndarray | float) -> None:
    """Set the first mean and variance of a belief whose planes are all 0."""
    planes[REAL], planes[IMAG], planes[VARIANCE] = mean.real, mean.imag, variance
    planes[SUM], planes[POWER] = planes[REAL] + planes[IMAG], planes[REAL] ** 2 + planes[IMAG] ** 2


@kernel(fastmath=FAST)
def level_moments(
    field: np.ndarray, precision: np.ndarray, levels: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> None:
    """Write the mean and variance of equally spaced `levels` l with weights exp(2·field·l − precision·l²)."""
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
def update(
    planes: np.ndarray, product: np.ndarray, power: np.ndarray, vs: np.ndarray, error: np.ndarray,
    damped_vs: np.ndarray, step: np.float32, levels: np.ndarray, prior: np.ndarray,
) -> tuple[float, float, float]:  # fmt: skip
    """Update the last `vs.size` columns of a belief, giving the new field and precision the weight `step`.

    For X, `product` holds the three real products of Âᴴ·Ŝ, the sum in line 11 is power⊗vs, and that over
    v^h·v^s in line 12 is error⊗damped_vs. The prior is uniform on `levels`, or without any is Gaussian with
    each user's variance `prior`. Returns Σ|m|², Σ Re(m·l*) and Σ|l|², where m is this move of the mean and l
    the old mean's lead over its running average.
    """
    length = product.shape[2]
    first = planes.shape[2] - length
    mean, variance = np.empty((2, length), np.float32), np.empty((2, length), np.float32)
    conjugate = np.empty((2, length), np.float32)
    change = overlap = lead = 0.0
    for k in range(planes.shape[1]):
        own_power, own_error, inverse_prior = power[k], error[k], ONE / prior[k]
        precision = planes[PRECISION, k][first:]
        for t in range(length):
            precision[t] = flushed(precision[t] + step * (own_power * vs[t] - precision[t]))
            conjugate[0, t] = product[0, k, t] + product[1, k, t]
            conjugate[1, t] = product[0, k, t] - product[1, k, t] - product[2, k, t]
        for part in range(2):
            old, damped = planes[REAL + part, k][first:], planes[DAMPED + part, k][first:]
            field, new, spread = planes[FIELD + part, k][first:], mean[part], variance[part]
            for t in range(length):
                onsager = old[t] * own_power * vs[t] - damped[t] * own_error * damped_vs[t]
                field[t] = flushed(field[t] + step * (conjugate[part, t] + onsager - field[t]))
            if levels.size:
                level_moments(field, precision, levels, new, spread)
            else:
                for t in range(length):
                    shrink = ONE / (inverse_prior + precision[t])
                    new[t], spread[t] = field[t] * shrink, HALF * shrink
            row_change = row_overlap = row_lead = ZERO
            for t in range(length):
                move, past_move = new[t] - old[t], old[t] - damped[t]
                row_change += move * move
                row_overlap += move * past_move
                row_lead += past_move * past_move
                damped[t], old[t] = flushed(damped[t] + step * past_move), new[t]
            change, overlap, lead = change + row_change, overlap + row_overlap, lead + row_lead
        both, square, total = planes[SUM, k][first:], planes[POWER, k][first:], planes[VARIANCE, k][first:]
        for t in range(length):
            both[t], square[t] = mean[0, t] + mean[1, t], mean[0, t] * mean[0, t] + mean[1, t] * mean[1, t]
            total[t] = variance[0, t] + variance[1, t]
    return change, overlap, lead
