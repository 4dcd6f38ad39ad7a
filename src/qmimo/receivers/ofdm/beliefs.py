"""Expectation propagation on each subcarrier w, where y = A[w]·X[w] + noise and A = H·√(W/A)/√K.

The steps are those of docs/receivers.md, with a regression on the delays in place of one on H. Arrays have
the subcarriers first, and a variance has one value for each subcarrier and each of the C kinds of ADC.
"""

import numpy as np

from qmimo.receivers.ofdm.delays import Delays
from qmimo.receivers.ofdm.spectrum import Spectrum, tones_first
from qmimo.receivers.problem import Problem
from qmimo.receivers.robust.ambiguity import adjoint
from qmimo.receivers.robust.beliefs import symbol_moments

SITE_STEP, SAMPLE_STEP = 0.5, 0.7  # the weight of each new value; more oscillates at full load
LEAST_SHARE = 1e-4  # of a sample that a fit may leave unexplained; single precision resolves no less
LEAST_SITE, SITE_RANGE = 0.3, 1e3  # these keep a site proper, and small enough to divide out again


class Channel:
    """`mean` (A, N, K), and the `covariance` (A, C, K, K) of one of its rows."""

    def __init__(self, problem: Problem) -> None:
        system = problem.system
        users, tones = system.users, system.tones.size
        self.unit = (system.subcarriers / tones / users) ** 0.5
        self.covariance = np.zeros((tones, len(system.adc_groups), users, users), complex)
        if problem.channel is not None:
            self.mean = tones_first(problem.channel * self.unit, np.dtype(complex))
            return
        self.samples = Spectrum(problem, pilots=True)
        self.delays = Delays(system, self.samples.noise.min())
        self.pilots = tones_first(problem.pilots, self.samples.y.dtype)
        self.pilot_gram = (self.pilots @ adjoint(self.pilots)).astype(complex)

    def response(self) -> np.ndarray:
        """The posterior mean of H."""
        return np.ascontiguousarray(np.moveaxis(self.mean, 0, -1), complex) / self.unit

    def progress(self) -> tuple[np.ndarray, float]:
        """What the stop rule watches, and an entry's mean variance."""
        return self.mean, float(np.einsum("wckk->wck", self.covariance).real.mean())

    def error(self, grams: np.ndarray) -> np.ndarray:
        """Σ_t x_tᴴ·covariance·x_t, for `grams` = Σ_t x_t·x_tᴴ."""
        return np.einsum("wcij,wji->wc", self.covariance, grams).real

    def errors(self, symbols: np.ndarray) -> np.ndarray:
        """x_tᴴ·covariance·x_t for each column of `symbols`, as a mean over the subcarriers: (C, columns)."""
        levers = self.covariance @ symbols[:, None]
        return np.einsum("wcit,wit->ct", levers, symbols.conj()).real / len(symbols)

    def regress(self, data_scores: np.ndarray | float = 0.0, data_grams: np.ndarray | float = 0.0) -> None:
        """Each antenna's ridge regression on the pilots and any data; then the powers of the delays."""
        samples, delays = self.samples, self.delays
        weights = delays.project(
            samples.y @ adjoint(self.pilots) * samples.rows(1 / samples.noise) + data_scores
        )
        grams = self.pilot_gram[:, None] / samples.noise[:, None, None] + data_grams
        variances = np.empty(weights.shape)
        for group, rows in enumerate(samples.groups):
            covariance = np.linalg.inv(delays.precision(grams[:, group]) + np.diag(1 / delays.prior))
            weights[rows], variances[rows] = weights[rows] @ covariance, covariance.diagonal().real
            self.covariance[:, group] = delays.tone_covariances(covariance)
        self.mean = delays.expand(weights)
        delays.learn(weights, variances)

    def match_adcs(self) -> None:
        samples, noise = self.samples, self.samples.noise[:, None]
        curvature = np.maximum(1 - self.errors(self.pilots) / noise, LEAST_SHARE) / noise
        scores = (samples.y - self.mean @ self.pilots) * samples.rows(1 / samples.noise)
        samples.match(scores, curvature, SAMPLE_STEP)


class Symbols:
    """`mean` (A, K, T_d), and the `covariance` (A, K, K) of one of its columns."""

    def __init__(self, problem: Problem) -> None:
        self.system = system = problem.system
        self.samples = Spectrum(problem, pilots=False)
        self.mean = np.zeros((system.tones.size, system.users, system.data), self.samples.y.dtype)
        self.site_field, self.site_precision = np.zeros_like(self.mean), np.ones(self.mean.shape[:2])
        self.covariance = np.eye(system.users) * self.site_precision[..., None]
        self.gram = np.zeros(self.covariance.shape, complex)
        self.weights = self.curvature = np.zeros(())
        self.targets: np.ndarray | None = None  # what the channel was regressed on, if it has heard the data

    def progress(self) -> tuple[np.ndarray, float]:
        return self.mean, float(np.mean(1 / self.evidence[1]))

    def hear(self, channel: Channel) -> None:
        """Each column's likelihood through the Â of the others, and from that each symbol's `evidence`."""
        samples, a = self.samples, channel.mean
        self.y, self.channel_error = samples.y, channel.error(self.gram) / self.system.data
        reaction = np.zeros(())
        if self.targets is not None:  # a residual over 1 − leverage is that of a fit without its column
            inflation = 1 / np.maximum(1 - self.weights * self.channel_error, LEAST_SHARE)
            self.targets -= a @ self.mean
            self.y = samples.y + self.targets * samples.rows(inflation - 1)
            self.channel_error *= inflation
            pull = np.bincount(samples.row_group) * self.curvature * inflation  # Onsager's term
            reaction = np.einsum("wc,wcij->wij", pull, channel.covariance).astype(a.dtype) @ self.mean
        self.variance = samples.noise + self.channel_error + channel.error(self.covariance)
        matched = adjoint(a * samples.rows(1 / self.variance))
        self.precision, self.field = matched @ a, (matched @ self.y - reaction).astype(a.dtype)
        self._solve()
        own = np.einsum("wkk->wk", self.covariance).real
        field = self.mean * self._columns(1 / own) - self.site_field
        self.evidence = field, np.maximum(1 / own - self.site_precision, 1e-9)[..., None]

    def match_alphabet(self) -> None:
        """site = moments of (evidence × alphabet) ÷ evidence."""
        if not self.system.alphabet.discrete:
            return
        field, precision = self.evidence[0], self.evidence[1][..., 0]
        matched, spread = symbol_moments(
            self.system.alphabet, field.reshape(precision.size, -1), precision.ravel()
        )
        variance = (1 - SITE_STEP) / (precision + self.site_precision)
        variance += SITE_STEP * spread.reshape(precision.shape)
        self.site_precision = np.clip(1 / variance - precision, LEAST_SITE, SITE_RANGE * (1 + precision))
        mean = self.mean + SITE_STEP * (matched.reshape(field.shape) - self.mean)
        self.site_field = mean * self._columns(self.site_precision + precision) - field
        self._solve()

    def errors(self, channel: Channel) -> np.ndarray:
        """What the symbols' errors add to the variance of a sample, (A, N)."""
        a, real = channel.mean, channel.mean.real.dtype
        return np.einsum("wnk,wnk->wn", (a @ self.covariance.astype(a.dtype)).view(real), a.view(real))

    def match_adcs(self, channel: Channel) -> None:
        samples, errors = self.samples, self.errors(channel)
        explained = (
            np.stack([errors[:, rows].mean(axis=1) for rows in samples.groups], axis=1) / self.variance
        )
        self.curvature = np.maximum(1 - explained, LEAST_SHARE) / self.variance
        self.gram = (self.mean @ adjoint(self.mean)).astype(complex)
        self.heard = samples.y
        self.scores = (self.y - channel.mean @ self.mean) * samples.rows(1 / self.variance)
        curvature = np.repeat(self.curvature.mean(axis=0)[:, None], self.system.data, axis=1)
        samples.match(self.scores, curvature, SAMPLE_STEP)

    def lesson(self) -> tuple[np.ndarray, np.ndarray]:
        """The scores and Gram matrices that the data add to the channel's regression."""
        rows = self.samples.rows
        self.weights = 1 / (1 / self.curvature - self.channel_error)
        self.targets = targets = self.heard + self.scores * rows(1 / self.curvature - self.variance)
        grams = self.weights[..., None, None] * self.gram[:, None]
        grams += (self.system.data / self.variance)[..., None, None] * self.covariance[:, None]
        return targets @ adjoint(self.mean) * rows(self.weights), grams

    def _solve(self) -> None:
        self.covariance = np.linalg.inv(
            self.precision + np.eye(self.system.users) * self.site_precision[..., None]
        )
        self.mean = self.covariance.astype(self.mean.dtype) @ (self.field + self.site_field)

    def _columns(self, values: np.ndarray) -> np.ndarray:
        return values[..., None].astype(self.mean.real.dtype)
