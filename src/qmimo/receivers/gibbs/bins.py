"""The samples before the ADCs: the likelihood of their bins, and draws within them."""

import math

import numpy as np

from qmimo.jit import kernel
from qmimo.receivers.fastmath import FAST_FINITE
from qmimo.receivers.truncated import log_mass_and_mean


@kernel(fastmath=FAST_FINITE)
def log_likelihood(
    signal: np.ndarray, low: np.ndarray, high: np.ndarray, deviation: float, score: np.ndarray
) -> float:
    """Σ log P(low < signal + noise ≤ high) over flat arrays; its gradient goes to `score`."""
    total, scale = 0.0, 1 / deviation
    for i in range(signal.size):
        log_mass, mean = log_mass_and_mean(
            np.float32((low[i] - signal[i]) * scale),
            np.float32((high[i] - signal[i]) * scale),
            np.float32((high[i] - low[i]) * scale),
        )
        total += log_mass
        score[i] = mean * scale
    return total


@kernel()
def draw_in_bins(
    rng: np.random.Generator,
    samples: np.ndarray,
    signal: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    deviation: float,
) -> None:
    """Draw `samples` from N(signal, deviation²) within their bins, by rejection from one of three laws."""
    scale = 1 / deviation
    for i in range(samples.size):
        centre = np.float64(signal[i])
        a, b = (low[i] - centre) * scale, (high[i] - centre) * scale
        if not a < b:
            samples[i] = low[i]
            continue
        near, far = max(a, -b), max(b, -a)
        gap = max(near, 0.0)
        if (far - gap) * (far + gap) < 2:
            while True:
                t = near + (far - near) * rng.random()
                if (t - gap) * (t + gap) <= 2 * rng.standard_exponential():
                    break
        elif near < 0.25:
            while True:
                t = rng.standard_normal()
                if near <= t <= far:
                    break
        else:
            rate = (near + math.sqrt(near * near + 4)) / 2
            while True:
                t = near + rng.standard_exponential() / rate
                if t <= far and (t - rate) ** 2 <= 2 * rng.standard_exponential():
                    break
        samples[i] = centre + math.copysign(deviation, a + b) * t


@kernel()
def reflect_in_bins(samples: np.ndarray, signal: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    """Overrelaxation: negate the noise of each sample that then stays in its bin."""
    for i in range(samples.size):
        mirrored = signal[i] + signal[i] - samples[i]
        samples[i] = mirrored if (low[i] < mirrored) & (mirrored <= high[i]) else samples[i]
