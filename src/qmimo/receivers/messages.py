"""The state of Algorithm 1 and one sweep through its lines, at the cost of three matrix products.

The paper's sums over variances would cost seven further real products. Here each matrix of variances in
them is replaced by the rank-one matrix with the same row and column sums, so that every antenna, user
and column keeps its own level. The algorithm runs on A = H/√K.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qmimo.receivers import denoisers
from qmimo.receivers.denoisers import DAMPED, IMAG, MEAN, MOMENTS, REAL, TINY
from qmimo.receivers.output_step import output_step


@dataclass(frozen=True, eq=False)
class Start:
    """What a run observes, and what it believes before its first sweep."""

    low: np.ndarray  # float32 bin edges, (N, 2T)
    high: np.ndarray
    noise: np.ndarray  # at each antenna, (N,)
    levels: np.ndarray  # of the data's alphabet
    pilots: np.ndarray  # (K, T_t); no columns where the channel is fixed
    mean: np.ndarray  # of A, (N, K)
    variance: np.ndarray  # (N, K)
    score: np.ndarray  # ŝ in the pilot columns, (N, T_t)
    prior: np.ndarray | None  # each user's prior variance of A; None keeps the channel fixed


class Residuals(NamedTuple):
    change: float  # the largest relative squared change of Ẑ, Ĥ and X̂
    misfit: float  # Σ|ŝ|²/Σv^s: near 1 while the predictions are as good as their variances claim


class Messages:
    def __init__(self, start: Start) -> None:
        (antennas, users), pilots = start.mean.shape, start.pilots.shape[1]
        length = start.low.shape[1] // 2
        self.start, self.first_sweep = start, True
        self.noise, self.levels = start.noise.astype(np.float32), start.levels.astype(np.float32)
        self.prior = None if start.prior is None else start.prior.astype(np.float32)
        self.data_columns = slice(pilots, None)

        self.a = denoisers.belief(start.mean.T, start.variance.T)
        symbols = np.zeros((users, length), np.complex64)
        symbols[:, :pilots] = start.pilots
        self.x = denoisers.belief(symbols, np.arange(length) >= pilots)
        self.s, self.z = _zeros(3, antennas, length), _zeros(2, antennas, length)
        self.s[REAL, :, :pilots], self.s[IMAG, :, :pilots] = start.score.real, start.score.imag
        self.rows, self.columns = _zeros(2, antennas), _zeros(3, length)  # the factors of v^p
        self.vs_rows, self.vs_columns = _zeros(antennas), _zeros(length)
        self.field, self.weights = _zeros(2, users, length - pilots), _zeros(3, users)

        self._product = np.empty((3, antennas, length), np.float32)
        self._data_product = np.empty((3, users, length - pilots), np.float32)
        self._channel_product = np.empty((3, users, antennas), np.float32)

    def sweep(self, damping: float) -> Residuals:
        """One iteration, in which each new value has the weight `damping`."""
        step = np.float32(1.0 if self.first_sweep else damping)
        self.first_sweep = False
        a, x, s, start = self.a, self.x, self.s, self.start

        # Lines 1–10.
        by_user, by_antenna = a[MOMENTS][:2].sum(axis=2), a[MOMENTS][:2].sum(axis=1)
        power_a, error_a = totals = by_user.sum(axis=1)
        from_power, from_variance = by_user @ x[MOMENTS][:2]
        self.rows += step * (by_antenna / (totals[:, None] + TINY) - self.rows)
        self.columns += step * (np.array([from_variance[0], from_power[1], from_variance[1]]) - self.columns)
        np.matmul(a[MEAN].transpose(0, 2, 1), x[MEAN], out=self._product)
        vs_rows, vs_columns = np.empty_like(self.vs_rows), np.empty_like(self.vs_columns)
        energy, moved, size = output_step(
            self._product, self.rows, self.columns, self.noise, start.low, start.high, step,
            s, self.z, vs_rows, vs_columns,
        )  # fmt: skip
        self.vs_rows += step * (vs_rows - self.vs_rows)
        self.vs_columns += step * (vs_columns - self.vs_columns)
        shares = self.vs_rows / (self.vs_rows.sum() + TINY)
        changes = [moved / (size + TINY)]

        # Lines 11–18. Both updates see the beliefs from before either.
        denoisers.damp(x, step)
        if self.prior is not None:
            denoisers.damp(a, step)
        self.weights = a[MOMENTS] @ shares
        np.matmul(a[DAMPED], s[:, :, self.data_columns], out=self._data_product)
        if self.prior is not None:
            np.matmul(x[DAMPED], s.transpose(0, 2, 1), out=self._channel_product)
            moved = denoisers.update_channel(
                self._channel_product, x[MOMENTS] @ self.vs_columns, shares, self.prior, a
            )
            changes.append(moved / channel_scale(power_a, error_a))
        moved = denoisers.update_data(
            self._data_product, self.weights, self.vs_columns[self.data_columns], self.levels, x, self.field
        )
        changes.append(moved / self.field[0].size)
        return Residuals(float(np.max(changes)), float(energy / (vs_rows.sum() + TINY)))

    def channel(self) -> np.ndarray:
        """Ĥ, (N, K)."""
        return _complex(self.a.transpose(0, 2, 1)) * self.a.shape[1] ** 0.5

    def data(self) -> np.ndarray:
        """X̂, (K, T_d)."""
        return _complex(self.x[:, :, self.data_columns])

    def evidence(self) -> tuple[np.ndarray, np.ndarray]:
        """r̂/v^r and 1/v^r, (K, T_d)."""
        return _complex(self.field), np.outer(
            self.weights[2].astype(float), self.vs_columns[self.data_columns]
        )


def channel_scale(power: float, error: float) -> float:
    """What a squared change of the channel is measured against, given Σ|Â|² and Σv^a.

    That is its power, but less at high SNR, where a change of 1e-8 of the power can exceed the error itself.
    """
    return float(min(power + error, 1e5 * error + 1e-4 * power) + TINY)


def _zeros(*shape: int) -> np.ndarray:
    return np.zeros(shape, np.float32)


def _complex(planes: np.ndarray) -> np.ndarray:
    values = np.empty(planes.shape[1:], complex)
    values.real, values.imag = planes[REAL], planes[IMAG]
    return values
