"""The Bayes estimate of the channel from the pilots alone (Example 5).

This alternates Algorithm 1's output step with an exact linear estimate, which is expectation propagation.
With independent pilots it has the fixed point of lines 1–2, 7–10 and 13–18 in the large-system limit. Unlike
those lines it is exact without quantization, and is not slowed by a square or structured pilot matrix.
"""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from qmimo.receivers.truncated import bin_scores

STEP, SMALLEST_STEP = 0.85, 0.3  # the weight of each new message
STEP_CUT, OPENING = 0.6, 2  # its factor at an antenna whose move reverses, after the opening iterations


class PilotEstimate(NamedTuple):
    mean: np.ndarray  # of A = H/√K, (N, K)
    variance: np.ndarray  # (N, K)
    score: np.ndarray  # the ŝ of the pilot columns that goes with them, (N, T_t)


def pilot_estimates(
    low: np.ndarray, high: np.ndarray, pilots: np.ndarray, prior: np.ndarray, noise: float
) -> Iterator[PilotEstimate]:
    """Ever better estimates, given the float32 bin edges (N, 2T_t) and each user's prior variance of A."""
    antennas, length = len(low), pilots.shape[1]
    root = np.sqrt(prior)
    left, singular, right = np.linalg.svd(root[:, None] * pilots, full_matrices=False)
    to_users = left.conj().T * root
    # Directions that no pilot reaches keep their prior variance.
    unseen = np.maximum(prior - (abs(to_users) ** 2).sum(axis=0), 0) if length < len(prior) else 0.0
    slope, bend = np.empty_like(low), np.empty_like(low)
    exact = (low == high).all(axis=1)

    p, vp = np.zeros((antennas, length), complex), np.full((antennas, 1), singular @ singular / length)
    steps, move = np.full((antennas, 1), STEP), p
    for iteration in count():
        scale = np.repeat(np.sqrt(2 / (vp + noise)).astype(np.float32), 2 * length)
        parts = p.view(np.float64).astype(np.float32)
        bin_scores(parts.ravel(), scale, low.ravel(), high.ravel(), slope.ravel(), bend.ravel())
        vs = np.maximum(bend.mean(axis=1, keepdims=True, dtype=float) / 2, 1e-6 / (vp + noise))
        # What the bins add to p̂ is what an observation y = z + CN(0, w) would.
        y = p + slope.view(np.complex64) / (2 * vs)
        w = np.maximum(1 / vs - vp, noise + 1e-6 * vp)
        y[exact], w[exact] = low[exact].view(np.complex64), noise

        inverse = 1 / (singular**2 + w)
        coefficients = (y @ right.conj().T) * (singular * inverse)
        residual = y - (coefficients * singular) @ right
        yield PilotEstimate(
            coefficients @ to_users, unseen + (w * inverse) @ abs(to_users) ** 2, residual / w
        )

        # What the other samples say about each one.
        fitted = (singular**2 * inverse).sum(axis=1, keepdims=True) / length
        free = (length - singular.size + (w * inverse).sum(axis=1, keepdims=True)) / length
        last, move = move, y - residual / free - p
        # With structured pilots a few antennas oscillate ever more widely, unless they are damped harder.
        if iteration > OPENING:
            reversing = np.sum((move * last.conj()).real + 0.5 * abs(last) ** 2, axis=1, keepdims=True) < 0
            steps = np.where(reversing, np.maximum(STEP_CUT * steps, SMALLEST_STEP), steps)
        step = steps if iteration else 1.0
        p, vp = p + step * move, vp + step * (w * fitted / free - vp)
