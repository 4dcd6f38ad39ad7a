"""What an ADC lets through: χ and the output term of the free entropy in Proposition 1."""

import math

import numpy as np

from qmimo.jit import kernel

REACH = 9.0  # standard deviations beyond which a Gaussian tail is below rounding error


@kernel()
def _at(u: float, thresholds: np.ndarray) -> tuple[float, float]:
    """Σ Ψ'²/Ψ and Σ Ψ log Ψ over the bins, for N(u, 1)."""
    first = np.searchsorted(thresholds, u - REACH)
    last = np.searchsorted(thresholds, u + REACH)
    fisher = entropy = 0.0
    low, low_tail, low_density = -math.inf, 0.0, 0.0
    for b in range(first, last + 1):
        high = thresholds[b] - u if b < last else math.inf
        tail = math.erfc(abs(high) / math.sqrt(2)) / 2  # the smaller side, so that no digits cancel
        density = math.exp(-high * high / 2) / math.sqrt(2 * math.pi)
        mass = 1 - tail - low_tail if low < 0 <= high else abs(tail - low_tail)
        if mass > 0:
            fisher += (density - low_density) ** 2 / mass
            entropy += mass * math.log(mass)
        low, low_tail, low_density = high, tail, density
    return fisher, entropy


@kernel()
def output_channel(known: float, unknown: float, thresholds: np.ndarray) -> tuple[float, float]:
    """χ, and E log P(output) of one complex sample (a density when there are no thresholds).

    The sample is the sum of a known part of variance q_H·q_X and an unknown part of variance
    σ²_w + c_H·c_X − q_H·q_X.
    """
    if thresholds.size == 0:
        return 1 / unknown, -math.log(math.pi * math.e * unknown)
    scale = math.sqrt(2 / unknown)
    spread = math.sqrt(known / unknown)
    if spread < 1e-9:
        fisher, entropy = _at(0.0, thresholds * scale)
        return fisher / unknown, 2 * entropy

    # At high SNR the integrand is a row of spikes at the thresholds, which a fixed rule misses.
    # So each cluster of thresholds gets a trapezoid rule of its own, measured from its first member.
    h = 0.5 * spread / math.hypot(1, spread)
    fisher = entropy = 0.0
    start = 0
    for stop in range(1, thresholds.size + 1):
        if stop < thresholds.size and (thresholds[stop] - thresholds[stop - 1]) * scale < 2 * REACH:
            continue
        origin = thresholds[start] * scale
        cluster = (thresholds[start:stop] - thresholds[start]) * scale
        start = stop
        left = max(-REACH, -REACH * spread - origin)
        right = min(cluster[-1] + REACH, REACH * spread - origin)
        first = max(origin - REACH, -REACH * spread)  # origin + left, without its cancellation
        if left < right:
            for node in range(int((right - left) / h) + 1):
                weight = math.exp(-(((first + node * h) / spread) ** 2) / 2)
                local_fisher, local_entropy = _at(left + node * h, cluster)
                fisher += weight * local_fisher
                entropy += weight * local_entropy
    norm = h / (spread * math.sqrt(2 * math.pi))
    return norm * fisher / unknown, 2 * norm * entropy
