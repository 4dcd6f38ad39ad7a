"""Bussgang's decomposition: ADCs with Gaussian inputs u act as `gain·u + distortion`, uncorrelated with u."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from qmimo.model.quantizer import Quantizer

Adcs = Iterable[tuple[Quantizer | None, slice | np.ndarray]]  # as in `System.adc_groups`

LEAST_GAIN = 1e-6  # of an ADC whose thresholds its input never reaches
ORDERS = 16  # Hermite terms of the distortion that are kept one by one
TAIL_ORDER = 4 * ORDERS + 1  # stands for all the others: a step's tail has half its power above this order


@dataclass(frozen=True, eq=False)
class Linearized:
    """outputs = gain[:, None]·inputs + distortion, for M ADCs that each see many independent inputs."""

    outputs: np.ndarray  # (M, samples)
    gain: np.ndarray  # (M,)
    distortion: np.ndarray  # (M, M) covariance


def linearize(received: np.ndarray, covariance: np.ndarray, adcs: Adcs) -> Linearized:
    """Decompose `received`, whose columns were CN(0, covariance) before the ADCs of their rows.

    Each bin is represented by its centroid, so that the outputs have zero mean for any thresholds.
    """
    power = covariance.diagonal().real
    scale = np.sqrt(power / 2)[:, None]
    parts = np.array(received, order="C").view(np.float64)
    series = np.zeros((power.size, ORDERS + 1))
    series[:, 0] = 1
    for adc, rows in adcs:
        if adc is not None:
            centroids, series[rows] = _hermite_series(adc.edges / scale[rows])
            parts[rows] = scale[rows] * np.take_along_axis(centroids, adc.bins(parts[rows]), axis=1)

    # Mehler's formula: the terms of order m of two outputs have correlation ρ^m.
    distortion = np.zeros_like(covariance)
    if series[:, 1:].any():
        size = np.sqrt(np.outer(power, power))
        rho = covariance / size
        real, imag = rho.real.copy(), rho.imag.copy()
        total_real = np.outer(series[:, -1], series[:, -1]) * np.abs(real) ** (TAIL_ORDER - 1) * real
        total_imag = np.outer(series[:, -1], series[:, -1]) * np.abs(imag) ** (TAIL_ORDER - 1) * imag
        for order in range(2, ORDERS + 1):
            real *= rho.real
            imag *= rho.imag
            weight = np.outer(series[:, order - 1], series[:, order - 1])
            total_real += weight * real
            if order % 2:
                total_imag += weight * imag
        distortion = size * (total_real + 1j * total_imag)
    return Linearized(parts.view(np.complex128), series[:, 0], distortion)


def equivalent(
    received: np.ndarray,
    adcs: Adcs,
    power: float | np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """`received` (N, …) as inputs CN(0, power) plus uncorrelated distortion, and the latter's power (N,)."""
    parts = np.array(received, order="C").reshape(len(received), -1).view(np.float64)
    scale, gain = np.sqrt(np.full(len(parts), power) / 2)[:, None], np.ones(len(parts))
    for adc, rows in adcs:
        if adc is not None:
            centroids, series = _hermite_series(adc.edges / scale[rows])
            gain[rows] = np.clip(series[:, 0], LEAST_GAIN, 1)
            levels = centroids * scale[rows] / gain[rows, None]
            parts[rows] = np.take_along_axis(levels, adc.bins(parts[rows]), axis=1)
    return parts.view(np.complex128).reshape(received.shape), power * (1 / gain - 1)


@lru_cache(maxsize=64)
def distortion(adc: Quantizer | None, power: float) -> float:
    """The power of an ADC's distortion for the input CN(0, power), once its gain is undone.

    >>> round(distortion(Quantizer([0.0]), 1), 4)  # π/2 − 1
    0.5708
    """
    return float(equivalent(np.empty((1, 0), complex), [(adc, slice(None))], power)[1][0])


def distortion_ratio(adc: Quantizer | None, power: float) -> float:
    return distortion(adc, power) / power


def _hermite_series(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For N(0, 1) inputs and one row of edges per ADC: the centroids, and the output's coefficients.

    The coefficients are those of the orthonormal Hermite polynomials 1 … ORDERS, then the norm of the rest.
    """
    low, high = edges[:, :-1], edges[:, 1:]
    density = np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
    mass = np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
    centroids = np.clip(-np.diff(density) / np.maximum(mass, 1e-300), low, high)
    thresholds, steps = edges[:, 1:-1], np.diff(centroids)
    terms = []
    previous, current = np.zeros_like(steps), steps * density[:, 1:-1]
    for order in range(1, ORDERS + 1):
        terms.append(current.sum(axis=1) / np.sqrt(order))
        previous, current = current, (thresholds * current - np.sqrt(order - 1) * previous) / np.sqrt(order)
    rest = np.sum(mass * centroids**2, axis=1) - np.sum(np.square(terms), axis=0)
    return centroids, np.column_stack([*terms, np.sqrt(np.maximum(rest, 0))])
