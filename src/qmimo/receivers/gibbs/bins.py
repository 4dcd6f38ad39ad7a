"""A Gaussian seen through an ADC bin: its likelihood, and draws of the sample before the ADC.

The likelihood is in single precision and free of branches and library calls, so that loops over it vectorise.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from qmimo.jit import kernel

f32 = np.float32
VECTOR_MATH = {"contract", "reassoc", "nsz", "arcp", "nnan"}
NARROW = 0.1  # in noise deviations; a narrower bin is integrated by its midpoint, to O(width⁴)


def _horner_coefficients(function: object, degree: int, low: float, high: float) -> tuple[np.float32, ...]:
    fit = Chebyshev.interpolate(function, degree, domain=[low, high])  # type: ignore[call-overload]
    return tuple(fit.convert(kind=Polynomial).coef[::-1].astype(f32))


_EXP2 = _horner_coefficients(np.exp2, 5, -0.5, 0.5)
_LOG = _horner_coefficients(lambda m: np.log(m + 1.5), 8, -0.5, 0.5)
# Q(t)·exp(t²/2)/u as a function of u − ½, where u = 4/(4 + t)
_TAIL = _horner_coefficients(lambda v: erfcx((4 / (v + 0.5) - 4) / 2**0.5) / (2 * v + 1), 9, -0.5, 0.5)


@kernel(fastmath=VECTOR_MATH, forceinline=True)
def _horner(coefficients: tuple[np.float32, ...], x: np.float32) -> np.float32:
    total = f32(0)
    for i in range(len(coefficients)):
        total = total * x + coefficients[i]
    return total


@kernel(fastmath=VECTOR_MATH, forceinline=True)
def _bell(square: np.float32) -> np.float32:
    """exp(−square/2), held above 2⁻⁶⁰."""
    power = max(square * f32(-0.5 / math.log(2)), f32(-60))
    whole = np.floor(power + f32(0.5))
    return _horner(_EXP2, power - whole) * np.int32((np.int32(whole) + 127) << 23).view(np.float32)


@kernel(fastmath=VECTOR_MATH, forceinline=True)
def _log(x: np.float32) -> np.float32:
    bits = f32(x).view(np.int32)
    mantissa = np.int32((bits & 0x7FFFFF) | 0x3F800000).view(np.float32)
    return _horner(_LOG, mantissa - f32(1.5)) + f32(np.int32((bits >> 23) - 127)) * f32(math.log(2))


@kernel(fastmath=VECTOR_MATH, forceinline=True)
def _scaled_tail(t: np.float32) -> np.float32:
    """Q(t)·exp(t²/2) for t ≥ 0."""
    u = f32(4) / (f32(4) + t)
    return u * _horner(_TAIL, u - f32(0.5))


@kernel(fastmath=VECTOR_MATH, forceinline=True)
def log_mass_and_mean(low: np.float32, high: np.float32, width: np.float32) -> tuple[np.float32, np.float32]:
    """log P(low < t ≤ high) and E[t | low < t ≤ high] for t ~ N(0, 1), with finite edges.

    For a narrow bin the first is short of log(width/√2π), which no move changes; so the width may be 0.
    """
    near, far = max(low, -high), max(high, -low)  # mirrored, so that most of the bin is positive
    gap = max(near, f32(0))
    inside = min(near, f32(0))
    at_near, at_far = _bell(inside * inside), _bell((far - gap) * (far + gap))
    tail = at_near * _scaled_tail(abs(near))
    mass = max((tail if near > 0 else f32(1) - tail) - at_far * _scaled_tail(far), f32(1e-30))
    middle = f32(0.5) * (low + high)
    mean = (at_near - at_far) * f32((2 * math.pi) ** -0.5) / mass
    shrunk = middle * (f32(1) - width * width * f32(1 / 12))
    narrow = width < f32(NARROW)
    log_mass = f32(-0.5) * middle * shrunk if narrow else _log(mass) - f32(0.5) * gap * gap
    return log_mass, shrunk if narrow else (mean if middle > 0 else -mean)


@kernel(fastmath=VECTOR_MATH, forceinline=True)
def log_tail(t: np.float32) -> np.float32:
    """log Q(t): the log-mass of a bin with one finite edge, for half the work."""
    tail = _scaled_tail(abs(t))
    gap = max(t, f32(0))
    return _log(tail if t > 0 else f32(1) - _bell(t * t) * tail) - f32(0.5) * gap * gap


@kernel(fastmath=VECTOR_MATH)
def log_likelihood(
    signal: np.ndarray, low: np.ndarray, high: np.ndarray, deviation: float, score: np.ndarray
) -> float:
    """Σ log P(low < signal + noise ≤ high) over flat arrays; its gradient goes to `score`."""
    total, scale = 0.0, 1 / deviation
    for i in range(signal.size):
        log_mass, mean = log_mass_and_mean(
            f32((low[i] - signal[i]) * scale),
            f32((high[i] - signal[i]) * scale),
            f32((high[i] - low[i]) * scale),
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
