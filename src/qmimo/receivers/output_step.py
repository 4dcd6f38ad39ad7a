"""Lines 1–10 of Algorithm 1 in single precision: from the prediction of each sample to its score."""

import numpy as np

from qmimo.jit import kernel
from qmimo.receivers.fastmath import FAST, HALF, ONE, TWO, ZERO, decay, mills

FURTHEST = np.float32(1e5)  # in standard deviations; the score of a bin further away saturates
NARROW = np.float32(0.125)  # below this half-width, differences of tails cancel and a series takes over
NEGLIGIBLE = np.float32(1e-18)  # damping would otherwise shrink a score into the slow subnormal numbers
PEAK, THIRD, FIFTEENTH = np.float32([(2 * np.pi) ** -0.5, 1 / 3, 1 / 15])


@kernel(fastmath=FAST)
def bin_scores(
    p: np.ndarray, scale: np.ndarray, low: np.ndarray, high: np.ndarray, slope: np.ndarray, bend: np.ndarray
) -> None:
    """Write the slope and minus the curvature in p of log P(low < N(p, 1/scale²) ≤ high).

    All arrays are float32 vectors. One edge may be infinite, and equal edges are an unquantized sample.
    With u the standardized sample given its bin, these are scale·E[u] and scale²·(1 − Var[u]).
    """
    for i in range(p.size):
        # Mirror the bin so that most of it lies above p: it is then (near, near + width].
        below, above = (low[i] - p[i]) * scale[i], (p[i] - high[i]) * scale[i]
        near = below if below > above else above
        near = near if near < FURTHEST else FURTHEST
        near = near if near > -FURTHEST else -FURTHEST
        width = (high[i] - low[i]) * scale[i]
        width = width if width < TWO * FURTHEST else TWO * FURTHEST
        half = HALF * width
        middle = near + half

        ratio = decay(width * middle)  # φ(far)/φ(near)
        mills_near, rest_near = mills(abs(near))
        mills_far, rest_far = mills(near + width)
        # A bin that holds p has an ordinary mass. That of any other is kept in units of φ(near).
        inside = near < ZERO
        density = PEAK * decay(HALF * near * near) if inside else ONE
        mass = ONE - density * (mills_near + ratio * mills_far) if inside else mills_near - ratio * mills_far
        hazard = density / mass
        mean = hazard * (ONE - ratio)
        excess = mean - near if inside else hazard * (rest_near - ratio * (rest_far + width * mills_far))
        shrink = mean * excess + hazard * ratio * width

        # Across a narrow bin the density is nearly a straight line.
        h2 = half * half
        tilt = middle * middle * h2
        variance = THIRD * h2 * (ONE - FIFTEENTH * (tilt + TWO * h2))
        narrow = (half < NARROW) & (tilt < HALF * NARROW)
        mean = middle * (ONE - variance) if narrow else mean
        shrink = ONE - variance + TWO * THIRD * FIFTEENTH * h2 * tilt if narrow else shrink

        shrink = shrink if shrink < ONE else ONE
        slope[i] = (mean if below > above else -mean) * scale[i]
        bend[i] = (shrink if shrink > ZERO else ZERO) * scale[i] * scale[i]


@kernel(fastmath=FAST)
def output_step(
    product: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    noise: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    step: np.float32,
    s: np.ndarray,
    z: np.ndarray,
    vs_rows: np.ndarray,
    vs_columns: np.ndarray,
) -> tuple[float, float, float]:
    """Update ŝ (damped by `step`) and Ẑ in place, and write the row and column sums of the new v^s.

    `product` (3, N, T) holds the three real products that make up Â·X̂, and `s` the planes of ŝ.
    Line 3 is rows[0]⊗columns[0] + rows[1]⊗columns[1], and line 5 adds rows[1]⊗columns[2].
    Returns Σ|ŝ|² before damping, Σ|ΔẐ|² and Σ|Ẑ|². Everything for one antenna stays in the first cache.
    """
    length = product.shape[2]
    p, scale = np.empty(2 * length, np.float32), np.empty(2 * length, np.float32)
    slope, bend, vp = np.empty_like(p), np.empty_like(p), np.empty(length, np.float32)
    vs_columns[:] = 0
    energy = change = size = 0.0
    for n in range(product.shape[1]):
        power, error, floor = rows[0, n], rows[1, n], noise[n]
        for t in range(length):
            vp_bar = power * columns[0, t] + error * columns[1, t]
            vp[t] = vp_bar + error * columns[2, t]
            p[2 * t] = product[0, n, t] - product[1, n, t] - s[0, n, t] * vp_bar
            p[2 * t + 1] = product[2, n, t] - product[0, n, t] - product[1, n, t] - s[1, n, t] * vp_bar
        for t in range(length):
            scale[2 * t] = scale[2 * t + 1] = np.sqrt(TWO / (vp[t] + floor))
        bin_scores(p, scale, low[n], high[n], slope, bend)

        row_vs = row_energy = row_change = row_size = ZERO
        for t in range(length):
            vs = HALF * HALF * (bend[2 * t] + bend[2 * t + 1])
            vs_columns[t] += vs
            row_vs += vs
        for t in range(length):
            real, imag = HALF * slope[2 * t], HALF * slope[2 * t + 1]
            row_energy += real * real + imag * imag
            real, imag = s[0, n, t] + step * (real - s[0, n, t]), s[1, n, t] + step * (imag - s[1, n, t])
            real, imag = ZERO if abs(real) < NEGLIGIBLE else real, ZERO if abs(imag) < NEGLIGIBLE else imag
            s[0, n, t], s[1, n, t], s[2, n, t] = real, imag, real + imag
        for t in range(length):
            real, imag = (
                p[2 * t] + HALF * vp[t] * slope[2 * t],
                p[2 * t + 1] + HALF * vp[t] * slope[2 * t + 1],
            )
            moved_real, moved_imag = real - z[0, n, t], imag - z[1, n, t]
            row_change += moved_real * moved_real + moved_imag * moved_imag
            row_size += real * real + imag * imag
            z[0, n, t], z[1, n, t] = real, imag
        vs_rows[n] = row_vs
        energy, change, size = energy + row_energy, change + row_change, size + row_size
    return energy, change, size
