"""Lines 11–18 of Algorithm 1 in single precision: from the scores to new beliefs about X and A.

The lines for X and for A mirror each other, so one kernel serves both. A belief is a float32 array of the
planes named below, each with a row for each user, and a column for each symbol time or antenna. Planes let
a complex product be formed from three real ones: (a + ib)(c + id) needs only a·c, b·d and (a + b)(c + d).
"""

import numpy as np

from qmimo.jit import kernel
from qmimo.receivers.fastmath import FAST, HALF, ONE, TINY, TWO, ZERO, decay, flushed

REAL, IMAG, SUM = 0, 1, 2  # of the mean
POWER, VARIANCE = 3, 4
PRODUCT = 5  # the three real products of Âᴴ·Ŝ, or of X̂*·Ŝᵀ
DAMPED = 8  # the two parts of the running average of past means
FIELD, PRECISION = 10, 12  # the two parts of r̂/v^r, and 1/v^r; or the same for q̂
PLANES = 13

# A belief's margins have one value for each of its columns.
VS, ENERGY = 0, 1  # v^s and |ŝ|², summed over the samples of that symbol time or antenna
DAMPED_VS = 2
SPREAD = 3  # three factors of v^p
COLUMN_STEP = 6  # the share of the step that the column's fields take
PATH = 7  # Σ|move|², added up until it is cleared
RADIAL = 8  # Σ Re(move·mean*)
MARGINS = 9


def believe(planes: np.ndarray, mean: np.ndarray, variance: np.ndarray | float) -> None:
    """Set the mean and variance of a belief."""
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
def weights(planes: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """Each user's mean power under the weights v^s, and its mean variance under their running average."""
    vs, damped_vs = margins[VS], margins[DAMPED_VS]
    total = damped_total = TINY
    for t in range(vs.size):
        total, damped_total = total + vs[t], damped_total + damped_vs[t]
    means = np.empty((2, planes.shape[1]), np.float32)
    for k in range(planes.shape[1]):
        power = error = ZERO
        for t in range(vs.size):
            power += planes[POWER, k, t] * vs[t]
            error += planes[VARIANCE, k, t] * damped_vs[t]
        means[0, k], means[1, k] = power / total, error / damped_total
    return means


@kernel(fastmath=FAST)
def update(
    planes: np.ndarray, margins: np.ndarray, length: int, others: np.ndarray, step: np.float32,
    levels: np.ndarray, prior: np.ndarray,
) -> tuple[float, float, float, float, float, float]:  # fmt: skip
    """Update the first `length` columns of a belief, giving the new field and precision the weight `step`.

    `others` are the `weights` of the other belief. For X, the sum in line 11 is others[0]⊗v^s, and that over
    v^h·v^s in line 12 is others[1]⊗(damped v^s). The prior is uniform on `levels`, or without any is
    Gaussian with each user's variance `prior`. Returns the fields of `messages.Move`.
    """
    mean, variance = np.empty((2, length), np.float32), np.empty((2, length), np.float32)
    vs, damped_vs, own_step = margins[VS], margins[DAMPED_VS], margins[COLUMN_STEP]
    path, radial = margins[PATH], margins[RADIAL]
    radial[:] = ZERO
    change = overlap = lead = power = error = 0.0
    for k in range(prior.size):
        own_power, own_error, inverse_prior = others[0, k], others[1, k], ONE / prior[k]
        precision = planes[PRECISION, k][:length]
        first, second, third = planes[PRODUCT, k], planes[PRODUCT + 1, k], planes[PRODUCT + 2, k]
        for t in range(length):
            precision[t] = flushed(precision[t] + step * own_step[t] * (own_power * vs[t] - precision[t]))
        for t in range(length):
            mean[0, t], mean[1, t] = first[t] + second[t], first[t] - second[t] - third[t]
        for part in range(2):
            old, damped = planes[REAL + part, k], planes[DAMPED + part, k]
            field, new, spread = planes[FIELD + part, k][:length], mean[part], variance[part]
            for t in range(length):
                onsager = old[t] * own_power * vs[t] - damped[t] * own_error * damped_vs[t]
                field[t] = flushed(field[t] + step * own_step[t] * (new[t] + onsager - field[t]))
            if levels.size:
                level_moments(field, precision, levels, new, spread)
            else:
                for t in range(length):
                    shrink = ONE / (inverse_prior + precision[t])
                    new[t], spread[t] = field[t] * shrink, HALF * shrink
            for t in range(length):
                path[t] += (new[t] - old[t]) * (new[t] - old[t])
                radial[t] += (new[t] - old[t]) * old[t]
            row_change = row_overlap = row_lead = ZERO
            for t in range(length):
                move, past_move = new[t] - old[t], old[t] - damped[t]
                row_change += move * move
                row_overlap += move * past_move
                row_lead += past_move * past_move
                damped[t], old[t] = flushed(damped[t] + step * past_move), new[t]
            change, overlap, lead = change + row_change, overlap + row_overlap, lead + row_lead
        both, square, total = planes[SUM, k], planes[POWER, k], planes[VARIANCE, k]
        row_power = row_error = ZERO
        for t in range(length):
            both[t], square[t] = mean[0, t] + mean[1, t], mean[0, t] * mean[0, t] + mean[1, t] * mean[1, t]
            row_power += square[t]
        for t in range(length):
            total[t] = variance[0, t] + variance[1, t]
            row_error += total[t]
        power, error = power + row_power, error + row_error
    now = before = TINY
    for t in range(length):
        now, before = now + vs[t], before + damped_vs[t]
    for t in range(vs.size):
        damped_vs[t] += step * (vs[t] - damped_vs[t])
    return change, overlap, lead, power, error, 1.0 - float(before / now)
