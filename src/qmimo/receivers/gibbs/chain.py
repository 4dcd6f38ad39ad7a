"""The state of one Markov chain on the joint posterior, and its conditional updates.

Time is the first axis, so that samples = x @ h.T + noise treats the two factors alike:
h (N, K) is H/√K, x (T, K) holds the pilots and then the data, and samples (T, N) precede the ADC.
"""

from typing import Any

import numpy as np
from scipy.linalg.lapack import zpotrf, ztrtri

from qmimo.model.constellation import complex_normal, fill_normal
from qmimo.receivers.gibbs import bins
from qmimo.receivers.gibbs.symbols import scan_given_bins, scan_given_samples
from qmimo.receivers.problem import Problem

RELAXATION = 0.95  # 0 would draw afresh, and 1 only mirror
FRESH_SAMPLES = 16  # sweeps between fresh draws of the samples
FAR = 1e9  # stands for the infinite edge of an outer bin


def split(array: np.ndarray) -> np.ndarray:
    """A view of the interleaved real parts."""
    return array.view(np.float32 if array.itemsize == 8 else np.float64)


def flat(array: np.ndarray) -> np.ndarray:
    return split(array).reshape(-1)


def real_form(matrix: np.ndarray) -> np.ndarray:
    """The real matrix that acts on rows of interleaved parts as `matrix` acts on complex rows."""
    rows = np.empty((len(matrix), 2, matrix.shape[1]), matrix.dtype)
    rows[:, 0], rows[:, 1] = matrix, 1j * matrix
    return split(rows).reshape(2 * len(matrix), -1)


def bin_edges(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Finite edges of the bins, as complex (T, N) arrays."""
    low, high = (np.clip(edge, -FAR, FAR).view(complex).T.copy() for edge in problem.bin_edges())
    return low, high


class Chain:
    """Each `update_` method leaves the posterior at the variance `noise` invariant."""

    def __init__(self, problem: Problem, channel: np.ndarray, data: np.ndarray, noise: float) -> None:
        system = problem.system
        self.rng, self.noise, self.pilots = problem.rng, float(noise), system.pilots
        # Single precision is twice as fast, and serves while its rounding is far below the priors' precision.
        energy = (
            max(system.antennas, system.data + system.pilots * system.pilot_power) * system.user_gains.max()
        )
        single = energy < 1e4 * system.users * system.noise and system.noise < 1e6
        self.dtype: Any = np.complex64 if single else np.complex128
        self.levels = system.alphabet.levels.astype(np.float32 if single else np.float64)
        self.relaxation = RELAXATION
        self.quantized = system.adc is not None
        self.one_bit = all(adc is not None and adc.bits == 1 for adc, _ in system.adc_groups)
        self.prior = system.user_gains / system.users  # the variance in each column of h
        self.spectrum: tuple[np.ndarray, np.ndarray] | None = None  # of the antenna covariance
        if system.correlation:
            index = np.arange(system.antennas)
            self.spectrum = np.linalg.eigh(system.correlation ** abs(index[:, None] - index))
        edges: list[np.ndarray] = [edge.astype(self.dtype) for edge in bin_edges(problem)]
        self.low, self.high = edges
        self.h: np.ndarray = (channel / system.users**0.5).astype(self.dtype, order="C")
        self.x: np.ndarray = np.hstack([problem.pilots, system.alphabet.decide(data)]).T.astype(
            self.dtype, order="C"
        )
        self.samples: np.ndarray = problem.received.T.astype(self.dtype, order="C")
        self.update_samples()

        # What the latest updates knew of h and of the data; averaging these beats averaging the draws.
        self.channel_mean, self.channel_variance = self.h.copy(), 0.0
        self.data_mean, self.data_variance = self.data.copy(), 0.0
        self.log_weights = np.empty((system.data, 2 * system.users, self.levels.size), self.levels.dtype)

    @property
    def data(self) -> np.ndarray:
        return self.x[self.pilots :]

    @property
    def deviation(self) -> float:
        """Of one part of the noise."""
        return float(self.noise / 2) ** 0.5

    def cool(self, noise: float) -> None:
        """Lower the noise. Mirroring keeps energy, so it is weakened until the state has shed the excess."""
        self.relaxation, self.noise = RELAXATION * noise / self.noise, noise

    def fits(self) -> bool:
        """Whether the noise that the state implies has the right power, in the pilots and in the data."""
        power = abs(self.samples - self.x @ self.h.T).astype(float) ** 2 / self.noise
        return all(abs(np.sum(part - 1)) <= 5 * part.size**0.5 for part in np.split(power, [self.pilots]))

    def log_density(self) -> float:
        """Of the channel and discrete data given the bins, up to a constant."""
        signal = flat(self.x @ self.h.T)
        fit = bins.log_likelihood(signal, flat(self.low), flat(self.high), self.deviation, signal.copy())
        return float(fit - np.sum(abs(self.whitened(self.h)) ** 2 / self.prior))

    def whitened(self, h: np.ndarray) -> np.ndarray:
        """`h` with the correlation between antennas undone."""
        if self.spectrum is None:
            return h
        powers, modes = self.spectrum
        return (modes / np.sqrt(powers)).T @ h

    def update_samples(self, columns: slice = slice(None)) -> None:
        if self.quantized:
            arrays = self.samples[columns], self.x[columns] @ self.h.T, self.low[columns], self.high[columns]
            bins.draw_in_bins(self.rng, *map(flat, arrays), self.deviation)

    def refresh_samples(self, sweep: int) -> None:
        """Mostly by reflection, which is cheap and keeps the momentum of the overrelaxed updates."""
        if sweep % FRESH_SAMPLES == 0:
            self.update_samples()
        elif self.quantized:
            bins.reflect_in_bins(*map(flat, (self.samples, self.x @ self.h.T, self.low, self.high)))

    def update_channel(self) -> None:
        weights = self.x.conj() * (1 / self.noise)
        gram, field = self.x.T @ weights, self.samples.T @ weights
        if self.spectrum is None:
            mean, scatter, variance = self._gaussian_rows(gram + np.diag(1 / self.prior), field)
        else:
            # The entries are independent in the eigenbases of the antenna covariance and of the Gram matrix.
            powers, modes = self.spectrum
            scale = np.sqrt(self.prior)
            strengths, basis = np.linalg.eigh(scale[:, None] * gram * scale)
            back = basis.conj().T * scale
            variances = 1 / (1 / powers[:, None] + np.maximum(strengths, 0))
            means = variances * (modes.T @ field @ back.conj().T)
            draws = np.sqrt(variances) * complex_normal(self.rng, *field.shape)
            mean, scatter = (modes @ split(np.stack([means, draws]))).view(complex) @ back
            variance = float(np.mean(variances * (abs(back) ** 2).sum(axis=1)))
        self._overrelax(self.h, mean, scatter)
        self.channel_mean, self.channel_variance = mean, variance

    def update_data(self) -> None:
        gram, field = self._data_likelihood()
        if self.levels.size:
            self._scan(self.data, field, gram)
        else:
            self.data_mean, scatter, self.data_variance = self._gaussian_rows(gram + np.eye(len(gram)), field)
            self._overrelax(self.data, self.data_mean, scatter)

    def update_blurred_data(self, points: np.ndarray, blur: float) -> None:
        """The update for the prior data = √(1 − blur)·points + CN(0, blur), of `points` and of the data."""
        gram, field = self._data_likelihood()
        identity, pull = np.eye(len(gram), dtype=self.dtype), (1 - blur) ** 0.5 / blur
        self._scan(points, pull * self.data, identity * ((1 - blur) / blur))
        mean, scatter, _ = self._gaussian_rows(gram + identity / blur, field + pull * points)
        self._overrelax(self.data, mean, scatter)

    def update_symbols_and_samples(self) -> None:
        """Discrete data given the bins alone, then the samples given the new data."""
        signal, low, high = self.data @ self.h.T, self.low[self.pilots :], self.high[self.pilots :]
        arrays = (low - signal, high - signal, high - low, real_form(self.h.T).view(self.dtype))
        scaled = (np.multiply(split(array), 1 / self.deviation, dtype=np.float32) for array in arrays)
        scan_given_bins(
            split(self.data), *scaled, self.one_bit, self.levels, self._log_uniforms(), self.log_weights
        )
        self.update_samples()

    def _overrelax(self, state: np.ndarray, mean: np.ndarray, scatter: np.ndarray) -> None:
        """Nearly mirror a Gaussian in its conditional mean, which turns a random walk into steady motion."""
        state -= mean
        state *= -self.relaxation
        state += mean
        state += (1 - self.relaxation**2) ** 0.5 * scatter

    def _data_likelihood(self) -> tuple[np.ndarray, np.ndarray]:
        weights = self.h.conj() * (1 / self.noise)
        return self.h.T @ weights, self.samples[self.pilots :] @ weights

    def _scan(self, symbols: np.ndarray, field: np.ndarray, gram: np.ndarray) -> None:
        field -= symbols @ gram
        scan_given_samples(
            split(symbols), split(field), real_form(gram), self.levels, self._log_uniforms(), self.log_weights
        )

    def _log_uniforms(self) -> np.ndarray:
        return np.log((1 - self.rng.random(self.log_weights.shape[:2])).astype(self.levels.dtype))

    def _gaussian_rows(
        self, precision: np.ndarray, field: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The mean, a centred draw and the mean variance of rows r ~ exp(2·Re r·fieldᴴ − r·precision·rᴴ)."""
        root = ztrtri(zpotrf(precision, lower=True)[0], lower=True)[0]
        covariance = root.conj().T @ root
        fill_normal(self.rng, 1.0, normals := np.empty(2 * field.size, self.levels.dtype))
        scatter = normals.view(self.dtype).reshape(field.shape) @ (root * 0.5**0.5).astype(self.dtype)
        return field @ covariance.astype(self.dtype), scatter, float(covariance.trace().real) / len(root)
