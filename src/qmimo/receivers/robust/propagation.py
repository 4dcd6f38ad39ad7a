"""Expectation propagation for the channel and the data: steps 1 to 6 of docs/receivers.md.

The model is y = A·X + noise, with A = H/√K. Gaussian stand-ins replace the ADCs (`adcs`) and the
alphabet (the sites). Unlike Algorithm 1, no step needs the columns of A to be nearly orthogonal.
"""

import numpy as np

from qmimo.receivers.modes import antenna_modes, learn_modes
from qmimo.receivers.problem import Problem
from qmimo.receivers.result import level_weights
from qmimo.receivers.robust.ambiguity import Ambiguity, adjoint
from qmimo.receivers.robust.beliefs import normalized, symbol_moments
from qmimo.receivers.robust.stand_ins import StandIns, floor

# Damping: the weight of each new value, found by simulation.
SITE_STEP, SAMPLE_STEP, NEWTON_STEP, MOMENTUM_STEP = 0.5, 0.5, 0.7, 0.4
FEW_ERRORS_SNR = 12  # at this `spacing_snr`, a part crosses the border to a neighbour once in 140 times
# A site's precision stays above the first, to be proper, and below the second times that of the evidence, so
# that single precision can divide it out again.
SITE_BOUNDS = 0.3, 1e3
# With so many users for each data column, the other columns add little to the pilots, and a column has too
# much leverage to be left out of a regression. The data are then detected through the pilots' channel.
SHORT = 3


class Propagation:
    """The state of the iteration. Rows are the array's modes; variances are shared within a class of rows."""

    def __init__(self, problem: Problem) -> None:
        self.system = system = problem.system
        users, antennas = system.users, system.antennas
        self.known = problem.channel is not None
        self.joint = not self.known and system.data > max(users / SHORT, 1)  # whether the data inform Â
        self.adcs = adcs = StandIns(problem, floor(system))
        self.dtype: type[np.complexfloating] = adcs.samples.dtype.type
        self.pilots, self.pilot_gram = problem.pilots, problem.pilots @ adjoint(problem.pilots)
        self.prior = system.user_gains / users
        self.modes = (
            antenna_modes(system) if self.known else learn_modes(adcs.samples, adcs.antenna_noise(), system)
        )
        self.row_class = np.empty(antennas, int)
        for index, rows in enumerate(self.modes.classes):
            self.row_class[rows] = index
        self.sizes = np.bincount(self.row_class)
        self.y = self.modes.from_antennas(self.adcs.samples)

        self.a = (
            np.zeros((antennas, users), complex) if problem.channel is None else problem.channel / users**0.5
        )
        self.a_covariance = np.zeros((self.sizes.size, users, users), complex)
        self.x = np.zeros((users, system.data), self.dtype)
        self.x_covariance = self.data_gram = np.eye(users, dtype=complex)
        self.site_field, self.site_precision = np.zeros_like(self.x), np.ones(users)
        self.evidence = self.site_field, np.ones((users, 1))
        self.momentum = np.zeros((users, users), complex)
        self.mean_rotation = np.eye(users, dtype=complex)
        # What the data columns tell the rows of A: regress `targets` on X̂ with `weights`, and shrink.
        self.targets = np.zeros((antennas, system.data), self.dtype)
        self.weights, self.curvature, self.shrinkage = np.zeros((3, self.sizes.size))

    def sweep(self, step: float, doubt_rotation: bool) -> None:
        """A `step` below 1 damps; without `doubt_rotation`, the rotation is taken as known."""
        # The first regression is exact. So are those of a short block, where leverage would magnify any lag.
        exact = not self.weights.any() or self.system.data < self.system.users
        ambiguity = None if exact or self.identified() else self._ambiguity()
        if ambiguity:
            self._step_along_ambiguity(ambiguity, *self._regress_channel(step))
        elif not self.known:
            self._regress_channel(1 if exact else step)
            self.mean_rotation = np.eye(self.system.users, dtype=complex)
        self._leave_each_column_out()
        self._match_alphabet(step * SITE_STEP, ambiguity if doubt_rotation else None)
        self._update_data()
        if self.joint:
            self._inform_channel()
        if self.system.adc is not None:
            self._match_adcs(step * SAMPLE_STEP)

    @property
    def noise(self) -> np.ndarray:
        """Of the stand-in samples, in each class."""
        return self.adcs.noise[self.modes.groups]

    def channel(self) -> np.ndarray:
        """The posterior mean of H."""
        return self.modes.to_antennas(self.a @ self.mean_rotation) * self.system.users**0.5

    def finish(self) -> None:
        """Let the channel learn from the data, if the sweeps have not."""
        if not (self.joint or self.known):
            self._inform_channel()
            self._regress_channel(1)

    def progress(self) -> tuple[np.ndarray, float]:
        """What the stop rule watches, and an entry's mean variance: Â, or X̂ if that does not inform Â."""
        if not self.joint:
            return self.x, float(np.mean(1 / self.evidence[1]))
        variance = self.sizes @ np.einsum("ckk->c", self.a_covariance).real
        return self.a @ self.mean_rotation, float(variance) / self.a.size

    def identified(self) -> bool:
        """Whether the alphabet tells more of every user's symbols than the samples do, and so fixes M."""
        return bool(
            np.all(self.site_precision > self.evidence[1][:, 0]) and self.spacing_snr().min() > FEW_ERRORS_SNR
        )

    def spacing_snr(self) -> np.ndarray:
        """The alphabet's squared spacing over the noise of each user's evidence; 0 for Gaussian data."""
        return np.sum(np.diff(self.system.alphabet.levels[:2])) ** 2 * self.evidence[1][:, 0]

    def pilot_errors(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean squared error of each user's pilots as detected through Â, and what noise would give."""
        matched = adjoint(self.a) / self.noise[self.row_class]
        noise = 1 / (np.einsum("kn,nk->k", matched, self.a).real + 1e-30)
        errors = matched @ (self.y[:, : self.system.pilots] - self.a @ self.pilots) * noise[:, None]
        return np.mean(abs(errors) ** 2, axis=1), noise

    def misfit(self) -> float:
        """The power of the data columns' residuals over what the beliefs expect: near 1 if they are right."""
        expected = self._rows(self.curvature * self.variance**2)
        return float(np.mean(abs(self.residual) ** 2 / expected))

    def likelihood(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """A, noise, offset and tilt: these data columns are A·x + offset + noise, times exp(2·Re xᴴ·tilt)."""
        system, modes, x = self.system, self.modes, self.x[:, columns]
        noise = np.empty(system.antennas)
        for group, (_, rows) in enumerate(system.adc_groups):
            channel_error = max(self._shares(group) @ self.variance - self.adcs.noise[group], 0)
            noise[rows] = self.adcs.thermal + channel_error
        offset = self.predicted[:, columns] - self._times(self.a, x)
        offset = np.ascontiguousarray(modes.to_antennas(offset), np.complex64)
        return modes.to_antennas(self.a), noise, offset, -self.onsager @ x

    def beliefs(self) -> np.ndarray:
        """The log-probabilities (K, T_d, 2, levels) that the evidence gives."""
        return normalized(level_weights(self.system.alphabet, *self.evidence))

    def cancelled(self, user: int) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
        """One user's row of [X_t X] with the others cancelled, in the form that `find_again` takes."""
        symbols = np.hstack([self.pilots, self.x])
        matched = self.a[:, user].conj() / self.noise[self.row_class]
        precision = (matched @ self.a[:, user]).real + 1e-9
        alone = symbols[user] + (matched @ self.y - matched @ self.a @ symbols) / precision
        return alone, 1 / precision, self.pilots[user], np.delete(symbols, user, axis=0)

    def replace_user(self, user: int, symbols: np.ndarray) -> None:
        """Go on from other `symbols` for one user, with the channel that goes with them."""
        before = np.hstack([self.pilots, self.x])
        self.x[user], self.site_field[user] = symbols, symbols * self.site_precision[user]
        self.a = self.a @ (before @ np.linalg.pinv(np.hstack([self.pilots, self.x])))
        self.momentum[:] = 0

    def _shares(self, group: int) -> np.ndarray:
        """The weights that average over the classes of one ADC."""
        sizes = self.sizes * (self.modes.groups == group)
        return sizes / sizes.sum()

    def _rows(self, values: np.ndarray) -> np.ndarray:
        """One value for each class, as a column with one for each row."""
        return values[self.row_class, None].astype(self.x.real.dtype)

    def _times(self, matrix: np.ndarray, wide: np.ndarray) -> np.ndarray:
        """A product with an array as long as the block, in that array's precision."""
        return matrix.astype(self.dtype) @ wide

    def _trace(self, gram: np.ndarray) -> np.ndarray:
        """Σ_t x_tᴴ·Cov(row of A)·x_t in each class, for `gram` = Σ_t x_t·x_tᴴ."""
        return (self.a_covariance.reshape(self.sizes.size, -1) @ gram.T.ravel()).real

    def _ambiguity(self) -> Ambiguity:
        variance = 1 / self.site_precision
        site_gram = self.site_field @ adjoint(self.site_field) * np.outer(variance, variance)
        return Ambiguity(self.system, self.gram, self.pilot_gram, site_gram, variance)

    def _regress_channel(self, step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """1. Move each row of Â to its ridge regression on X_t and X̂. Returns the old Â, score and move.

        Cov(row)⁻¹ = X_t·X_tᴴ/noise + weight·X̂·X̂ᴴ + diag(1/(prior·the mode's power)).
        """
        system, modes, noise = self.system, self.modes, self.noise
        transposed = adjoint(self.x)
        self.data_gram = (self.x @ transposed).astype(complex)
        precision = self.pilot_gram / noise[:, None, None] + self.weights[:, None, None] * self.data_gram
        precision += np.diag(1 / self.prior) / modes.powers[:, None, None]
        self.a_covariance = np.linalg.inv(precision)
        precision += self.shrinkage[:, None, None] * self.x_covariance
        score = self.y[:, : system.pilots] @ adjoint(self.pilots) / noise[self.row_class, None]
        score += self.weights[self.row_class, None] * (self.targets @ transposed)
        move = np.empty_like(score)
        for rows, matrix, inverse in zip(modes.classes, precision, np.linalg.inv(precision), strict=True):
            score[rows] -= self.a[rows] @ matrix
            move[rows] = score[rows] @ inverse * step
        before, self.a = self.a, self.a + move
        if modes.basis is not None:  # a step of expectation maximization
            energy = np.bincount(self.row_class, abs(self.a) ** 2 @ (1 / self.prior)) / self.sizes
            energy += self._trace(np.diag(1 / self.prior))
            modes.powers[:] = energy * system.antennas / (self.sizes @ energy)
        return before, score, move

    def _step_along_ambiguity(
        self, ambiguity: Ambiguity, before: np.ndarray, score: np.ndarray, move: np.ndarray
    ) -> None:
        """2. Newton's step in M for (Â·M, M⁻¹·X̂), less the part of it that `move` has taken."""
        matched = adjoint(before / self.variance[self.row_class, None])
        taken = np.linalg.solve(self.gram + 1e-6 * np.diag(self.gram.diagonal() + 1e-9), matched @ move)
        newton = ambiguity.newton_step(adjoint(before) @ score, taken, self.dtype)
        # Averaging successive steps keeps a steady drift, and cancels a swing to and fro.
        self.momentum += MOMENTUM_STEP * (newton - self.momentum)
        identity, half = np.eye(len(newton)), NEWTON_STEP / 2 * self.momentum
        mixing = np.linalg.solve(identity - half, identity + half)  # Cayley's transform
        self.a, self.x = self.a @ mixing, self._times(np.linalg.inv(mixing), self.x)

    def _leave_each_column_out(self) -> None:
        """3. Each data column's likelihood exp(2·Re xᴴ·field − xᴴ·gram·x), through the Â of the others.

        As in any regression, a residual over 1 − leverage is that of a fit without its column.
        """
        system = self.system
        spread = self._trace(self.data_gram) / system.data
        leverage = np.minimum(self.weights * spread, 1 - 1e-6)
        self.a_error = spread / (1 - leverage)  # what the error of Â adds to a sample's variance
        self.variance = self.noise + self.a_error + self._trace(self.x_covariance)
        self.residual = (self.targets - self._times(self.a, self.x)) * self._rows(1 / (1 - leverage))
        self.residual += self.y[:, system.pilots :]
        self.residual -= self.targets
        matched = adjoint(self.a / self.variance[self.row_class, None])
        self.gram = matched @ self.a
        pull = self.joint * self.sizes * self.curvature / (1 - leverage)
        self.onsager = np.tensordot(pull, self.a_covariance, 1)
        # Onsager's term is the effect of a column's own residual on Â, seen again through Â.
        self.field = self._times(self.gram - self.onsager, self.x) + self._times(matched, self.residual)

    def _match_alphabet(self, step: float, ambiguity: Ambiguity | None) -> None:
        """4. evidence = LMMSE estimate ÷ site; then site = moments of (evidence × alphabet) ÷ evidence."""
        alphabet, covariance = self.system.alphabet, np.linalg.inv(self.gram + np.diag(self.site_precision))
        variance = covariance.diagonal().real
        from_samples = self._times(covariance, self.field)
        if ambiguity is not None:
            self.mean_rotation, scattered = ambiguity.mean_rotation(self.data_gram)
            size = np.linalg.norm(from_samples, axis=1).astype(float) / self.system.data**0.5 + 1e-30
            # A user whom the sites already fix must not inherit the doubt of the others.
            from_samples = self._times(size[:, None] * self.mean_rotation / size, from_samples)
            variance = variance + scattered * size**2
        x = from_samples + self._times(covariance, self.site_field)
        precision = np.maximum(1 / variance - self.site_precision, 1e-9)
        field = x / variance[:, None].astype(x.real.dtype) - self.site_field
        self.evidence = field, precision[:, None]
        if not alphabet.discrete:
            return
        matched, spread = symbol_moments(alphabet, field, precision)
        variance = variance + step * (spread - variance)
        self.site_precision = np.clip(
            1 / variance - precision, SITE_BOUNDS[0], SITE_BOUNDS[1] * (1 + precision)
        )
        total = (self.site_precision + precision)[:, None].astype(x.real.dtype)
        self.site_field = (x + step * (matched - x)) * total - field

    def _update_data(self) -> None:
        """5. X̂ = Cov(x)·(field + site), and what is left of the samples."""
        self.x_covariance = np.linalg.inv(self.gram + np.diag(self.site_precision))
        x = self._times(self.x_covariance, self.field + self.site_field)
        self.residual -= self._times(self.a, x - self.x)
        self.predicted = self.y[:, self.system.pilots :] - self.residual  # before step 6 moves the samples
        x_error = np.sum((self.a @ self.x_covariance) * self.a.conj(), axis=1).real
        explained = np.bincount(self.row_class, x_error) / self.sizes / self.variance
        self.curvature = np.maximum(1 - explained, 1e-9) / self.variance
        self.x = x

    def _inform_channel(self) -> None:
        """The `targets` and `weights` of the next regression."""
        self.weights = 1 / (1 / self.curvature - self.a_error)
        self.shrinkage = self.system.data / self.variance
        self.targets = self.residual * self._rows(1 / (self.curvature * self.variance) - 1)
        self.targets += self.y[:, self.system.pilots :]

    def _match_adcs(self, step: float) -> None:
        """6. Predict each sample from all others; stand-in = moments of (prediction × bin) ÷ prediction."""
        system, modes, pilots = self.system, self.modes, self.system.pilots
        noise = self.noise
        pilot_curvature = np.maximum(1 - self._trace(self.pilot_gram) / max(pilots, 1) / noise, 1e-9) / noise
        pilot_score = (self.y[:, :pilots] - self.a @ self.pilots) / self._rows(noise)
        data_score = self.residual * self._rows(1 / self.variance)
        score = modes.to_antennas(np.hstack([pilot_score.astype(self.dtype), data_score]))
        for group, (adc, _) in enumerate(system.adc_groups):
            if adc is not None:
                curvatures = np.array([pilot_curvature, self.curvature]) @ self._shares(group)
                self.adcs.match(group, score, 1 / np.repeat(curvatures, [pilots, system.data]), step)
        self.y = modes.from_antennas(self.adcs.samples)
