"""Lines 1–10 of Algorithm 1: from the products Â·X̂ to the score ŝ of each sample, in one pass over them.

An array over the samples has the axes (antenna, real or imaginary part, column), with the data columns first.
"""

import math

import numpy as np

from qmimo.jit import kernel
from qmimo.receivers.amp.denoisers import ENERGY, POWER, SPREAD, VARIANCE, VS
from qmimo.receivers.fastmath import FAST, HALF, TINY, TWO, ZERO, flushed
from qmimo.receivers.truncated import ROOM, chunk_scores

LINE = 16  # the floats in a cache line


def padded(length: int) -> int:
    """A row of whole cache lines, so that a vectorised loop over it has no remainder."""
    return -(-length // LINE) * LINE


def pitch(length: int) -> int:
    """A row's length in memory. With an odd number of cache lines, a column uses all of the cache."""
    return (padded(length) // LINE | 1) * LINE


def allocate(*shapes: tuple[int, ...]) -> list[np.ndarray]:
    """Float32 zeros of each shape, starting on cache lines.

    They are one allocation, which the allocator then keeps for the next block instead of asking the
    operating system for each page again.
    """
    sizes = [padded(math.prod(shape)) for shape in shapes]
    pool = np.zeros(sum(sizes) + LINE, np.float32)
    first, arrays = -(pool.ctypes.data // pool.itemsize) % LINE, []
    for shape, size in zip(shapes, sizes, strict=True):
        arrays.append(pool[first : first + math.prod(shape)].reshape(shape))
        first += size
    return arrays


@kernel()
def lay_out(parts: np.ndarray, pilots: int, out: np.ndarray) -> None:
    """Copy `parts` (N, 2T), interleaved and pilots first, to the samples `out`, data first.

    The padding repeats the last column.
    """
    length, width = parts.shape[1] // 2, out.shape[2]
    sources = np.empty(width, np.uint32)
    for t in range(width):
        sources[t] = (min(t, length - 1) + pilots) % length
    for n in range(len(parts)):
        row = parts[n].reshape(length, 2)
        for t in range(width):
            out[n, 0, t], out[n, 1, t] = row[sources[t], 0], row[sources[t], 1]


@kernel(fastmath=FAST)
def spread(a: np.ndarray, x: np.ndarray, rows: np.ndarray, columns: np.ndarray, step: np.float32) -> None:
    """Update the rank-one factors of lines 3 and 5, in the SPREAD margins of A (`rows`) and X (`columns`).

    Line 3 is rows[0]⊗columns[0] + rows[1]⊗columns[1], and line 5 adds rows[1]⊗columns[2].
    """
    by_user = np.empty((2, a.shape[1]), np.float32)
    for i in range(2):
        shares, total = rows[SPREAD + i], TINY
        shares[:] = ZERO
        for k in range(a.shape[1]):
            moments, own = a[POWER + i, k], ZERO
            for n in range(shares.size):
                shares[n] += moments[n]
                own += moments[n]
            by_user[i, k], total = own, total + own
        for n in range(shares.size):
            shares[n] /= total
    for i, (of_a, of_x) in enumerate(((0, VARIANCE), (1, POWER), (1, VARIANCE))):
        factor = columns[SPREAD + i]
        for t in range(factor.size):
            factor[t] = flushed(factor[t] - step * factor[t])
        for k in range(a.shape[1]):
            weight, moments = step * by_user[of_a, k], x[of_x, k]
            for t in range(factor.size):
                factor[t] += weight * moments[t]


@kernel(fastmath=FAST)
def observe(
    s: np.ndarray, rows: np.ndarray, columns: np.ndarray, length: int, noise: np.ndarray, low: np.ndarray,
    high: np.ndarray, damped_s: np.ndarray, z: np.ndarray, step: np.float32,
) -> tuple[float, float]:  # fmt: skip
    """Turn `s` from the three real products of Â·X̂ into Re ŝ, Im ŝ and their difference, in `length` columns.

    This also sets the VS and ENERGY margins of A (`rows`) and X (`columns`). The damped ŝ is updated in
    place, and so is Ẑ unless `z` is empty. Returns Σ|ΔẐ|² and Σ|Ẑ|².
    """
    work = np.empty((BEND + 2 + ROOM, low.shape[2] + LINE), np.float32)
    for t in range(work.shape[1]):
        work[0, t] = HALF if t < length else ZERO
    for t in range(columns.shape[1]):
        columns[VS, t] = columns[ENERGY, t] = ZERO
    change = size = 0.0
    for n in range(noise.size):
        rows[VS, n] = _antenna(
            s[0, n], s[1, n], s[2, n], rows[SPREAD, n], rows[SPREAD + 1, n], columns, noise[n], low[n],
            high[n], damped_s[n], step, work,
        )  # fmt: skip
        if len(z):
            moved, reached = _follow(z[n], work)
            change, size = change + moved, size + reached
    return change, size


# The rows of `work`: 1/2 in each real column and 0 in the padding; v^p; the scale of `bin_scores`; for
# each part of a sample its prediction p̂, the slope and the bend; and room for scoring.
VP, SCALE, P, SLOPE, BEND = 1, 2, 3, 5, 7


@kernel(fastmath=FAST)
def _antenna(
    first: np.ndarray, second: np.ndarray, third: np.ndarray, power: np.float32, error: np.float32,
    columns: np.ndarray, noise: np.float32, low: np.ndarray, high: np.ndarray, damped: np.ndarray,
    step: np.float32, work: np.ndarray,
) -> np.float32:  # fmt: skip
    """`observe` for one antenna. Returns Σv^s."""
    half, vp, scale, width = work[0], work[VP], work[SCALE], low.shape[1]
    by_power, by_error, by_both = columns[SPREAD], columns[SPREAD + 1], columns[SPREAD + 2]
    for t in range(width):
        vp[t] = power * by_power[t] + error * by_error[t]
    for t in range(width):
        work[P, t] = first[t] - second[t] - damped[0, t] * vp[t]
    for t in range(width):
        work[P + 1, t] = third[t] - first[t] - second[t] - damped[1, t] * vp[t]
    for t in range(width):
        vp[t] += error * by_both[t]
        scale[t] = np.sqrt(TWO / (vp[t] + noise))
    for part in range(2):
        p, slope, bend = work[P + part][:width], work[SLOPE + part][:width], work[BEND + part][:width]
        chunk_scores(p, scale, low[part], high[part], slope, bend, work[BEND + 2 :])

    vs_columns, energy, total = columns[VS], columns[ENERGY], ZERO
    for t in range(width):
        vs = HALF * half[t] * (work[BEND, t] + work[BEND + 1, t])
        vs_columns[t] += vs
        total += vs
    for t in range(width):
        first[t], second[t] = half[t] * work[SLOPE, t], half[t] * work[SLOPE + 1, t]
    for t in range(width):
        third[t] = first[t] - second[t]
        energy[t] += first[t] * first[t] + second[t] * second[t]
    for t in range(width):
        damped[0, t] = flushed(damped[0, t] + step * (first[t] - damped[0, t]))
        damped[1, t] = flushed(damped[1, t] + step * (second[t] - damped[1, t]))
    return total


@kernel(fastmath=FAST)
def _follow(z: np.ndarray, work: np.ndarray) -> tuple[np.float32, np.float32]:
    """Update the Ẑ of the antenna that `work` holds. Returns Σ|ΔẐ|² and Σ|Ẑ|²."""
    change = size = ZERO
    for part in range(2):
        for t in range(z.shape[1]):
            new = work[P + part, t] + work[VP, t] * work[0, t] * work[SLOPE + part, t]
            change += (new - z[part, t]) * (new - z[part, t])
            size += new * new
            z[part, t] = new
    return change, size
