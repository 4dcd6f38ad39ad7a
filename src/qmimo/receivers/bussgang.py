"""Bussgang's decomposition: ADCs with Gaussian inputs u act as `gain·u + distortion`, uncorrelated with u."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy.linalg.blas import ztrsm
from scipy.linalg.lapack import zpotrf

from qmimo.jit import kernel
from qmimo.model.quantizer import Quantizer

Adcs = Iterable[tuple[Quantizer | None, slice | np.ndarray]]  # as in `System.adc_groups`

LEAST_GAIN = 1e-6  # of an ADC whose thresholds its input never reaches
ORDERS = 16  # Hermite terms of the distortion that are kept one by one
TAIL_ORDER = 4 * ORDERS + 1  # stands for all the others: a step's tail has half its power above this order
JITTER = 1e-10  # keeps the covariance positive definite, even for stuck ADCs or equal inputs


class Linearized:
    """outputs = response·x + disturbance, for M ADCs with the inputs mixing·x + CN(0, noise) and white x.

    The disturbance is noise and distortion. Its covariance is Gᴴ·G + diag(rest), with G the first `rank` rows
    of its Cholesky factor (Nyström's method). That is exact up to `rank` ADCs, and beyond them grows as M.
    """

    def __init__(
        self, received: np.ndarray, mixing: np.ndarray, noise: np.ndarray | float, adcs: Adcs, rank: int
    ) -> None:
        power = np.vecdot(mixing, mixing).real + noise
        self.outputs, series = _decompose(received, adcs, power)
        self.gain, self.response = series[0], series[0][:, None] * mixing
        self.distortion = power * (series[1:] ** 2).sum(axis=0)
        variance = (self.gain**2 + JITTER) * noise + (1 + JITTER) * self.distortion

        pivots = np.flatnonzero(self.distortion)
        if pivots.size > rank:
            pivots = pivots[np.linspace(0, pivots.size - 1, rank).astype(int)]
        others = np.ones(power.size, bool)
        others[pivots] = False
        self._pivots, self._others = pivots, np.flatnonzero(others)
        order = np.concatenate([pivots, self._others])
        root = np.sqrt(power[order])
        unit = mixing[order] / root[:, None]
        rows = unit[: pivots.size] @ unit.conj().T
        _mehler(rows, series.take(order, axis=1) * root, variance[order])
        self._triangle = _cholesky(rows[:, : pivots.size])
        self._wing = self._divided(rows[:, pivots.size :], adjoint=True)
        variance = variance[self._others]
        self._rest = np.maximum(variance - np.vecdot(self._wing.T, self._wing.T).real, JITTER * variance)

    def solve(self, matrix: np.ndarray) -> np.ndarray:
        """The inverse of the disturbance's covariance, times `matrix` (M, K)."""
        solution, white = np.empty_like(matrix), self._divided(matrix[self._pivots], adjoint=True)
        if self._others.size:
            predicted = (white.conj().T @ self._wing).conj().T
            solution[self._others] = others = (matrix[self._others] - predicted) / self._rest[:, None]
            white -= self._wing @ others
        solution[self._pivots] = self._divided(white, adjoint=False)
        return solution

    def power(self, combiner: np.ndarray) -> np.ndarray:
        """The power of the disturbance in each output of `combiner` (K, M)."""
        pivots, others = (combiner[:, rows].conj() for rows in (self._pivots, self._others))
        shared = pivots @ self._triangle.T + others @ self._wing.T
        return np.vecdot(shared, shared).real + abs(others) ** 2 @ self._rest

    def _divided(self, matrix: np.ndarray, adjoint: bool) -> np.ndarray:
        """The inverse of G's triangle, or of its adjoint, times `matrix`."""
        if not matrix.size:
            return matrix
        return ztrsm(1, self._triangle.T, matrix.T, side=1, lower=1, trans_a=2 * adjoint).T


def equivalent(received: np.ndarray, adcs: Adcs, power: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`received` (N, …) as inputs CN(0, power) plus uncorrelated distortion, and the latter's power (N,)."""
    outputs, series = _decompose(
        received.reshape(len(received), -1), adcs, np.full(len(received), power, float)
    )
    gain = np.clip(series[0], LEAST_GAIN, 1)
    outputs.view(np.float64)[:] *= 1 / gain[:, None]
    return outputs.reshape(received.shape), power * (1 / gain - 1)


@lru_cache(maxsize=64)
def distortion(adc: Quantizer | None, power: float) -> float:
    """The power of an ADC's distortion for the input CN(0, power), once its gain is undone.

    >>> round(distortion(Quantizer([0.0]), 1), 4)  # π/2 − 1
    0.5708
    """
    return float(equivalent(np.empty((1, 0), complex), [(adc, slice(None))], power)[1][0])


def _cholesky(matrix: np.ndarray) -> np.ndarray:
    """The upper triangle U with Uᴴ·U = `matrix`, which it overwrites. NumPy's copies take as long again."""
    lower, failed = zpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the covariance of the ADCs' outputs is not positive definite")
    return lower.T


def _decompose(received: np.ndarray, adcs: Adcs, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's centroid, whose mean is 0 for any thresholds, and each ADC's series (ORDERS + 1, M).

    A series is the coefficients of the orthonormal Hermite polynomials 1 … ORDERS, then the rest's norm.
    """
    parts, series = (
        np.array(received, complex, order="C").view(np.float64),
        np.zeros((ORDERS + 1, power.size)),
    )
    series[0] = 1
    for adc, rows in adcs:
        if adc is not None:
            _expand(adc.edges, adc.bins(parts[rows]), np.arange(power.size)[rows], power, parts, series)
    return parts.view(np.complex128), series


@kernel()
def _expand(
    edges: np.ndarray, bins: np.ndarray, rows: np.ndarray, power: np.ndarray, parts: np.ndarray,
    series: np.ndarray,
) -> None:  # fmt: skip
    """`_decompose` for the `rows` that have one kind of ADC."""
    centroids = np.empty(edges.size - 1)
    for i, row in enumerate(rows):
        scale, energy = math.sqrt(power[row] / 2), 0.0
        low, low_tail, low_density, series[0, row] = -math.inf, 0.0, 0.0, 0.0
        for b in range(centroids.size):
            high = edges[b + 1] / scale
            tail = math.erfc(abs(high) / math.sqrt(2)) / 2  # the smaller side, so that no digits cancel
            density = math.exp(-high * high / 2) / math.sqrt(2 * math.pi)
            mass = 1 - tail - low_tail if low < 0 <= high else abs(tail - low_tail)
            centroids[b] = min(max((low_density - density) / max(mass, 1e-300), low), high)
            energy += mass * centroids[b] ** 2
            previous, current = 0.0, (centroids[b] - centroids[b - 1]) * low_density if b else 0.0
            for order in range(1, ORDERS + 1 if current else 0):  # the step at `low`, by Hermite's recurrence
                series[order - 1, row] += current / math.sqrt(order)
                previous, current = (
                    current,
                    (low * current - math.sqrt(order - 1) * previous) / math.sqrt(order),
                )
            low, low_tail, low_density = high, tail, density
        for order in range(ORDERS):
            energy -= series[order, row] ** 2
        series[ORDERS, row] = math.sqrt(max(energy, 0))
        for t in range(bins.shape[1]):
            parts[row, t] = scale * centroids[bins[i, t]]


@kernel(fastmath={"contract"})
def _mehler(rows: np.ndarray, series: np.ndarray, variance: np.ndarray) -> None:
    """Turn the inputs' correlations ρ, right of the diagonal, into the disturbance's covariance.

    By Mehler's formula the terms of order m of two outputs have correlation ρ^m, in each part of ρ.
    """
    room = np.empty((4, rows.shape[1]))
    real, imag, real_sum, imag_sum = room[0], room[1], room[2], room[3]
    for i in range(len(rows)):
        row, own, others = rows[i][i + 1 :], series[ORDERS, i], series[ORDERS][i + 1 :]
        for j in range(row.size):
            real[j], imag[j] = row[j].real, row[j].imag
        for j in range(row.size):
            real_sum[j] = own * others[j] * real[j] ** (TAIL_ORDER - ORDERS - 1)
            imag_sum[j] = own * others[j] * imag[j] ** (TAIL_ORDER - ORDERS - 1)
        for order in range(ORDERS, 1, -1):  # Horner's rule; even orders cancel in the imaginary part
            own, others, odd = series[order - 1, i], series[order - 1][i + 1 :], order % 2
            for j in range(row.size):
                real_sum[j] = real_sum[j] * real[j] + own * others[j]
                imag_sum[j] = imag_sum[j] * imag[j] + odd * own * others[j]
        for j in range(row.size):
            row[j] = complex(real_sum[j] * real[j] ** 2, imag_sum[j] * imag[j] ** 2)
        rows[i, i] = variance[i]
