"""The state of one Markov chain on the joint posterior, and its conditional updates.

Time is the first axis, so that samples = x @ h.T + noise treats the two factors alike:
h (N, K) is H/√K, x (T, K) holds the pilots and then the data, and samples (T, N) precede the ADC.
"""

import numpy as np
from scipy.linalg.lapack import zpotrf, ztrtri

from qmimo.model.constellation import complex_normal
from qmimo.receivers import gibbs_bins, gibbs_symbols
from qmimo.receivers.problem import Problem

FAR = 1e9  # stands for the infinite edge of an outer bin


def flat(array: np.ndarray) -> np.ndarray:
    """A view of the interleaved real parts."""
    return array.view(np.float64).reshape(-1)


def real_form(matrix: np.ndarray) -> np.ndarray:
    """The real matrix that acts on rows of interleaved parts as `matrix` acts on complex rows."""
    rows = np.empty((len(matrix), 2, matrix.shape[1]), complex)
    rows[:, 0], rows[:, 1] = matrix, 1j * matrix
    return rows.view(np.float64).reshape(2 * len(matrix), -1)


def bin_edges(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Finite edges of the bins, as complex (T, N) arrays."""
    low, high = (np.clip(edge, -FAR, FAR).view(complex).T.copy() for edge in problem.bin_edges())
    return low, high


class Chain:
    """Each `update_` method leaves the posterior at the variance `noise` invariant.

    `relaxation` in [0, 1) overrelaxes a Gaussian draw: 0 is a fresh one, and towards 1 the old value
    is mirrored in the conditional mean, which turns a slow random walk into steady motion.
    """

    def __init__(self, problem: Problem, channel: np.ndarray, data: np.ndarray, noise: float) -> None:
        system = problem.system
        self.rng, self.noise, self.pilots = problem.rng, noise, system.pilots
        self.levels = system.alphabet.levels
        self.quantized = system.adc is not None
        self.prior = system.user_gains / system.users  # the variance in each column of h
        self.spectrum: tuple[np.ndarray, np.ndarray] | None = None  # of the antenna covariance
        if system.correlation:
            index = np.arange(system.antennas)
            self.spectrum = np.linalg.eigh(system.correlation ** abs(index[:, None] - index))
        self.low, self.high = bin_edges(problem)
        self.h = np.ascontiguousarray(channel / system.users**0.5, dtype=complex)
        self.x = np.hstack([problem.pilots, system.alphabet.decide(data)]).T.astype(complex, order="C")
        self.samples = problem.received.T.copy()
        self.update_samples()

        # What the latest updates knew of h and of the data; averaging these beats averaging the draws.
        self.channel_mean, self.channel_variance = self.h.copy(), 0.0
        self.data_mean, self.data_variance = self.data.copy(), 0.0
        self.beliefs = np.empty((system.data, 2 * system.users, self.levels.size))

    @property
    def data(self) -> np.ndarray:
        return self.x[self.pilots :]

    @property
    def deviation(self) -> float:
        """Of one part of the noise."""
        return float(self.noise / 2) ** 0.5

    def misfit(self) -> float:
        """The power of the implied noise over `noise`. In equilibrium it is Gamma(NT)/NT."""
        residual = flat(self.samples - self.x @ self.h.T)
        return float(2 * (residual @ residual) / (residual.size * self.noise))

    def whitened(self, h: np.ndarray) -> np.ndarray:
        """`h` with the correlation between antennas undone."""
        if self.spectrum is None:
            return h
        powers, modes = self.spectrum
        return (modes / np.sqrt(powers)).T @ h

    def update_samples(self, columns: slice = slice(None)) -> None:
        if self.quantized:
            arrays = self.samples[columns], self.x[columns] @ self.h.T, self.low[columns], self.high[columns]
            gibbs_bins.draw_in_bins(self.rng, *map(flat, arrays), self.deviation)

    def update_samples_by_reflection(self) -> None:
        if self.quantized:
            gibbs_bins.reflect_in_bins(*map(flat, (self.samples, self.x @ self.h.T, self.low, self.high)))

    def update_channel(self, relaxation: float) -> None:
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
            mean = modes @ (variances * (modes.T @ field @ back.conj().T)) @ back
            scatter = modes @ (np.sqrt(variances) * complex_normal(self.rng, *field.shape)) @ back
            variance = float(np.mean(variances * (abs(back) ** 2).sum(axis=1)))
        self.h = _relaxed(self.h, mean, scatter, relaxation)
        self.channel_mean, self.channel_variance = mean, variance

    def update_data(self, relaxation: float) -> None:
        weights = self.h.conj() * (1 / self.noise)
        gram, field = self.h.T @ weights, self.samples[self.pilots :] @ weights
        if self.levels.size:
            field -= self.data @ gram
            parts = self.data.view(np.float64)
            gibbs_symbols.scan_given_samples(
                parts,
                field.view(np.float64),
                real_form(gram),
                self.levels,
                self.rng.random(parts.shape),
                self.beliefs,
            )
        else:
            self.data_mean, scatter, self.data_variance = self._gaussian_rows(gram + np.eye(len(gram)), field)
            self.data[:] = _relaxed(self.data, self.data_mean, scatter, relaxation)

    def update_symbols_and_samples(self) -> None:
        """Discrete data given the bins alone, then the samples given the new data."""
        signal, low, high = self.data @ self.h.T, self.low[self.pilots :], self.high[self.pilots :]
        parts = self.data.view(np.float64)
        arrays = (low - signal, high - signal, high - low, real_form(self.h.T))
        gibbs_symbols.scan_given_bins(
            parts,
            *(array.view(np.float64).astype(np.float32) * np.float32(1 / self.deviation) for array in arrays),
            self.levels,
            self.rng.random(parts.shape),
            self.beliefs,
        )
        self.update_samples()

    def _gaussian_rows(
        self, precision: np.ndarray, field: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The mean, a centred draw and the mean variance of rows r ~ exp(2·Re r·fieldᴴ − r·precision·rᴴ)."""
        root = ztrtri(zpotrf(precision, lower=True)[0], lower=True)[0]
        covariance = root.conj().T @ root
        scatter = self.rng.standard_normal((len(field), 2 * len(root))).view(complex) @ (root * 0.5**0.5)
        return field @ covariance, scatter, float(covariance.trace().real) / len(root)


def _relaxed(old: np.ndarray, mean: np.ndarray, scatter: np.ndarray, relaxation: float) -> np.ndarray:
    new = flat(mean) - flat(old)
    new *= relaxation
    new += flat(mean)
    new += (1 - relaxation**2) ** 0.5 * flat(scatter)
    return new.view(complex).reshape(old.shape)
