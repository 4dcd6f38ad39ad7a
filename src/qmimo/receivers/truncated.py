"""A Gaussian seen through an ADC's bin, in single precision: the one copy that all fast receivers share."""

import numpy as np

from qmimo.jit import kernel
from qmimo.receivers import fastmath
from qmimo.receivers.fastmath import FAST, FAST_FINITE, HALF, ONE, TINY, TWO, ZERO, Single, decay, mills

FURTHEST = np.float32(1e5)  # in standard deviations; the score of a bin further away saturates
NARROW = np.float32(0.25)  # below this width, differences of tails cancel and a series takes over
NEARBY = np.float32(4.5)  # most bins begin within this distance
BEYOND = np.float32(8)  # an edge this far away is as good as infinite
MIDPOINT = np.float32(0.1)  # a narrower bin's mass comes from its midpoint, to O(width⁴)
GAUSS = np.float32(-0.5 * np.log2(np.e))
CHUNK, ROOM = 512, 5  # the samples that are scored at a time, and the rows of room that this takes
PEAK, THIRD, FIFTEENTH = np.array([(2 * np.pi) ** -0.5, 1 / 3, 1 / 15], np.float32)

# The three functions below give E[u] and 1 − Var[u] for a standard normal u in (near, near + width],
# a bin that is mirrored so that most of it lies above 0.


@kernel(fastmath=FAST)
def _open_bin(near: Single) -> tuple[Single, Single]:
    tail, rest = mills(abs(near))
    density = PEAK * decay(HALF * near * near)
    hazard = ONE / (ONE - density * tail if near < ZERO else tail)
    mean = density * hazard if near < ZERO else hazard
    return mean, mean * (mean - near if near < ZERO else hazard * rest)


@kernel(fastmath=FAST)
def _closed_bin(near: Single, width: Single) -> tuple[Single, Single]:
    ratio = decay(width * (near + HALF * width))  # φ(far)/φ(near)
    tail, rest = mills(abs(near))
    far_tail, far_rest = mills(near + width)
    # A bin that holds 0 has an ordinary mass. That of any other is kept in units of φ(near).
    inside = near < ZERO
    density = PEAK * decay(HALF * near * near)
    mass = ONE - density * (tail + ratio * far_tail) if inside else tail - ratio * far_tail
    hazard = (density if inside else ONE) / mass
    mean = hazard * (ONE - ratio)
    excess = mean - near if inside else hazard * (rest - ratio * (far_rest + width * far_tail))
    return mean, mean * excess + hazard * ratio * width


@kernel(fastmath=FAST)
def _narrow_bin(near: Single, width: Single) -> tuple[Single, Single]:
    middle, square = near + HALF * width, HALF * HALF * width * width
    tilt = middle * middle * square
    flat = THIRD * square
    drift = flat * (ONE - FIFTEENTH * (tilt + TWO * square))
    return middle * (ONE - drift), ONE - drift + TWO * FIFTEENTH * flat * tilt


@kernel(fastmath=FAST)
def _between(x: Single, low: Single, high: Single) -> Single:
    x = x if x < high else high
    return x if x > low else low


@kernel(fastmath=FAST)
def _mirrored(p: Single, scale: Single, low: Single, high: Single) -> tuple[Single, Single, Single]:
    """The bin's `near` and `width`, and the scale, which is negative if the bin had to be mirrored."""
    below, above, width = low - p, p - high, (high - low) * scale
    near = _between((below if below > above else above) * scale, -FURTHEST, FURTHEST)
    return near, width if width < TWO * FURTHEST else TWO * FURTHEST, scale if below > above else -scale


@kernel(fastmath=FAST)
def _scaled(moments: tuple[Single, Single], scale: Single) -> tuple[Single, Single]:
    return moments[0] * scale, _between(moments[1], ZERO, ONE) * scale * scale


@kernel(fastmath=FAST)
def bin_scores(
    p: np.ndarray, scale: np.ndarray, low: np.ndarray, high: np.ndarray, slope: np.ndarray, bend: np.ndarray
) -> None:
    """Write the slope and minus the curvature in p of log P(low < N(p, 1/scale²) ≤ high).

    All arrays are float32 vectors. One edge may be infinite, and equal edges are an unquantized sample.
    With u the standardized sample given its bin, these are scale·E[u] and scale²·(1 − Var[u]).
    """
    room = np.empty((ROOM, CHUNK + 16), np.float32)
    for first in range(0, p.size, CHUNK):
        i = slice(first, first + CHUNK)
        chunk_scores(p[i], scale[i], low[i], high[i], slope[i], bend[i], room)


@kernel(fastmath=FAST)
def chunk_scores(
    p: np.ndarray, scale: np.ndarray, low: np.ndarray, high: np.ndarray, slope: np.ndarray, bend: np.ndarray,
    room: np.ndarray,
) -> None:  # fmt: skip
    """`bin_scores` for as many samples as a row of `room` holds."""
    near, far, signed_scale = room[0], room[1], room[2]
    rare = wide = closed = np.int32(0)
    for i in range(p.size):
        width = (high[i] - low[i]) * scale[i]
        below = _between((low[i] - p[i]) * scale[i], -BEYOND, FURTHEST)
        above = _between((p[i] - high[i]) * scale[i], -BEYOND, FURTHEST)
        edge = below if below > above else above
        near[i], far[i] = edge, -(below if below < above else above)
        signed_scale[i] = np.copysign(scale[i], below - above)
        rare, wide = np.int32(rare | (width < NARROW) | (edge > NEARBY)), np.int32(wide | (width > ZERO))
        closed = np.int32(closed | (width < np.float32(np.inf)))
    # Each case has its own loop, since a vectorised loop pays for every branch in it.
    if not wide:
        for i in range(p.size):
            slope[i], bend[i] = (low[i] - p[i]) * scale[i] * scale[i], scale[i] * scale[i]
    elif not closed:
        for i in range(p.size):
            slope[i], bend[i] = _scaled(_open_bin(near[i]), signed_scale[i])
    elif not rare:
        _nearby_scores(room, slope, bend)
    else:
        for i in range(p.size):
            edge, width, signed = _mirrored(p[i], scale[i], low[i], high[i])
            tails, series = _closed_bin(edge, width), _narrow_bin(edge, width)
            flat = (width < NARROW) & (width * edge < HALF)
            slope[i], bend[i] = _scaled(series if flat else tails, signed)


@kernel(fastmath=FAST)
def _nearby_scores(room: np.ndarray, slope: np.ndarray, bend: np.ndarray) -> None:
    """The textbook formulas, for bins that are neither narrow nor distant. Short loops run fastest."""
    near, far, signed_scale, at_near, at_far = room[0], room[1], room[2], room[3], room[4]
    for i in range(slope.size):
        at_near[i] = fastmath.power_of_two(GAUSS * near[i] * near[i])
        at_far[i] = fastmath.power_of_two(GAUSS * far[i] * far[i])
    for i in range(slope.size):  # φ(0) over the bin's mass, with both Mills ratios over one denominator
        top, bottom = fastmath.excess_fraction(abs(near[i]))
        far_top, far_bottom = fastmath.excess_fraction(far[i])
        under, far_under = abs(near[i]) * bottom + top, far[i] * far_bottom + far_top
        tail = under * (ONE / PEAK) - at_near[i] * bottom if near[i] < ZERO else at_near[i] * bottom
        slope[i] = under * far_under / (tail * far_under - at_far[i] * far_bottom * under)
    for i in range(slope.size):
        mean = slope[i] * (at_near[i] - at_far[i])
        shrink = mean * mean - slope[i] * (near[i] * at_near[i] - far[i] * at_far[i])
        slope[i], bend[i] = _scaled((mean, shrink), signed_scale[i])


@kernel(fastmath=FAST_FINITE)
def _scaled_tail(t: Single) -> Single:
    """Q(t)·exp(t²/2) for t ≥ 0."""
    return PEAK * mills(min(t, FURTHEST))[0]


@kernel(fastmath=FAST_FINITE)
def log_mass_and_mean(low: Single, high: Single, width: Single) -> tuple[Single, Single]:
    """log P(low < u ≤ high) and E[u | low < u ≤ high] for a standard normal u, with finite edges.

    For a narrow bin the first is short of log(width/√2π), which no shift changes; so the width may be 0.
    """
    near, far = max(low, -high), max(high, -low)
    gap, inside = max(near, ZERO), min(near, ZERO)
    at_near, at_far = decay(HALF * inside * inside), decay(HALF * (far - gap) * (far + gap))
    tail = at_near * _scaled_tail(abs(near))
    mass = max((tail if near > 0 else ONE - tail) - at_far * _scaled_tail(far), TINY)
    middle, mean = HALF * (low + high), (at_near - at_far) * PEAK / mass
    shrunk, narrow = middle * (ONE - THIRD * HALF * HALF * width * width), width < MIDPOINT
    log_mass = -HALF * middle * shrunk if narrow else fastmath.log(mass) - HALF * gap * gap
    return log_mass, shrunk if narrow else (mean if middle > 0 else -mean)


@kernel(fastmath=FAST_FINITE)
def log_tail(t: Single) -> Single:
    """log Q(t): the log-mass of a bin with one finite edge, for half the work."""
    tail, gap = _scaled_tail(abs(t)), max(t, ZERO)
    return fastmath.log(tail if t > 0 else ONE - decay(HALF * t * t) * tail) - HALF * gap * gap
