"""The state of Algorithm 1 and one sweep through its lines, at the cost of three matrix products.

The algorithm runs on A = H/√K. It differs from the printed lines in two ways:

- In the sums over variances, which would cost seven further products, each matrix of variances or squared
  magnitudes is replaced by the rank-one matrix with the same row and column sums.
- The terms of lines 12 and 14 that undo a belief's own echo use the running averages of *earlier* sweeps,
  which is where the echo comes from. Fixed points are the same, and a start from the pilots survives.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qmimo.receivers.amp import denoisers
from qmimo.receivers.amp.denoisers import FIELD, IMAG, MEAN, MOMENTS, POWER, PRECISION, REAL, VARIANCE
from qmimo.receivers.amp.fastmath import TINY
from qmimo.receivers.amp.output_step import output_step
from qmimo.receivers.amp.patches import Patch, allocate, cut
from qmimo.receivers.amp.products import multiply, multiply_transposed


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
    change: float  # the largest relative squared change of Ĥ, X̂ and v^s
    z_change: float  # that of Ẑ, which is the paper's stop test
    distance: float  # the squared move of Ĥ and X̂, in units of their prior powers
    turn: float  # the cosine between this move and the recent ones: −1 is oscillation, 1 a steady drift


class Messages:
    def __init__(self, start: Start) -> None:
        (antennas, users), pilots = start.mean.shape, start.pilots.shape[1]
        length = start.low.shape[1] // 2
        self.start, self.sweeps, self.data_columns = start, 0, slice(pilots, None)
        self.noise, self.levels = start.noise.astype(np.float32), start.levels.astype(np.float32)
        self.prior = None if start.prior is None else start.prior.astype(np.float32)

        self.patches = cut(start.low, start.high, start.score)
        self.a, self.x, self._data_product, self._channel_product = allocate(
            (denoisers.PLANES, users, antennas), (denoisers.PLANES, users, length),
            (3, users, length - pilots), (3, users, antennas),
        )  # fmt: skip
        denoisers.believe(self.a, start.mean.T, start.variance.T)
        denoisers.believe(self.x[:, :, :pilots], start.pilots, 0.0)
        self.x[VARIANCE, :, pilots:] = 1
        self.damped_vp = np.zeros((3, length), np.float32)  # the columns' factors of lines 3 and 5
        self.vs_rows, self.damped_vs_rows = np.zeros((2, antennas), np.float32)
        self.vs_columns, self.damped_vs_columns, self.energy = np.zeros((3, length), np.float32)
        # BLAS sums by a product with ones much faster than `sum` does.
        self._each_user, self._each_antenna = np.ones(users, np.float32), np.ones(antennas, np.float32)

    def sweep(self, damping: float, watch_z: bool) -> Residuals:
        """One iteration, in which each new message has the weight `damping`.

        Following Ẑ costs memory traffic. Without `watch_z` it is skipped, and its change counts as infinite.
        """
        step = np.float32(damping if self.sweeps else 1.0)
        self.sweeps += 1
        a, x, data = self.a, self.x, self.data_columns

        # Lines 1–10.
        by_user, by_antenna = a[MOMENTS] @ self._each_antenna, self._each_user @ a[MOMENTS]
        totals = by_user @ self._each_user
        from_power, from_variance = by_user @ x[MOMENTS]
        self.damped_vp += step * (
            np.array([from_variance[0], from_power[1], from_variance[1]]) - self.damped_vp
        )
        by_antenna /= totals[:, None] + TINY
        self.vs_rows[:] = self.vs_columns[:] = self.energy[:] = 0
        z_move, z_size = np.sum(
            [self._sweep_patch(p, by_antenna, step, watch_z) for p in self.patches], axis=0
        )

        # Lines 11–18. Both updates see the beliefs from before either.
        total = self.vs_rows @ self._each_antenna + TINY
        damped_total = self.damped_vs_rows @ self._each_antenna + TINY
        power, error = a[POWER] @ self.vs_rows / total, a[VARIANCE] @ self.damped_vs_rows / damped_total
        a_moves, distance = np.zeros(3), 0.0
        if self.prior is not None:
            a_moves[:] = denoisers.update(
                a, self._channel_product, x[POWER] @ self.vs_columns / total, self.vs_rows,
                x[VARIANCE] @ self.damped_vs_columns / damped_total, self.damped_vs_rows,
                step, self.levels[:0], self.prior,
            )  # fmt: skip
            distance = a_moves[0] / (self.prior @ self._each_user * len(self.noise))
            a_moves /= channel_scale(*totals.tolist())
        x_moves = np.array(denoisers.update(
            x, self._data_product, power, self.vs_columns[data], error, self.damped_vs_columns[data],
            step, self.levels, self._each_user,
        )) / self._data_product[0].size  # fmt: skip

        # At high SNR the means can pause while the variances are still falling, so those must settle too,
        # to 100 times the relative change that is allowed of the means.
        vs_lag = 1 - self.damped_vs_columns[data].sum() / (self.vs_columns[data].sum() + TINY)
        self.damped_vs_columns += step * (self.vs_columns - self.damped_vs_columns)
        self.damped_vs_rows += step * (self.vs_rows - self.damped_vs_rows)
        z_change = z_move / (z_size + TINY) if watch_z else math.inf
        change = max(a_moves[0], x_moves[0], 1e-4 * min(abs(vs_lag), 1) ** 2)
        move, overlap, lead = a_moves + x_moves
        return Residuals(
            float(change),
            float(z_change),
            float(distance + x_moves[0]),
            float(overlap / (move * lead + 1e-60) ** 0.5),
        )

    def _sweep_patch(
        self, patch: Patch, by_antenna: np.ndarray, step: np.float32, watch_z: bool
    ) -> tuple[float, float]:
        """Lines 1–10 on one patch, and its share of the products in lines 12 and 14."""
        rows, columns, s, pilots = patch.rows, patch.columns, patch.planes, self.data_columns.start
        a, x = self.a[MEAN, :, rows], self.x[MEAN, :, columns]
        multiply(a.transpose(0, 2, 1), x, s)
        z_sums = output_step(
            s, by_antenna[:, rows].copy(), self.damped_vp[:, columns].copy(), self.noise[rows], patch.low,
            patch.high, step, patch.damped_s, patch.z if watch_z else patch.z[:0],
            self.vs_rows[rows], self.vs_columns[columns], self.energy[columns],
        )  # fmt: skip
        if columns.stop > pilots:
            first = max(columns.start, pilots)
            out = self._data_product[:, :, first - pilots : columns.stop - pilots]
            _collect(multiply, a, s[:, :, first - columns.start :], out, add=rows.start > 0)
        if self.prior is not None:
            _collect(multiply_transposed, x, s, self._channel_product[:, :, rows], add=columns.start > 0)
        return z_sums

    def misfits(self) -> Iterator[tuple[float, int]]:
        """Σ|ŝ|²/Σv^s with the number of samples behind it, for the pilot and for the data columns.

        The ratio is near 1 where the predictions of the samples are as good as their variances claim.
        """
        for columns in slice(self.data_columns.start), self.data_columns:
            if samples := self.energy[columns].size * len(self.noise):
                yield float(self.energy[columns].sum() / (self.vs_columns[columns].sum() + TINY)), samples

    def channel(self) -> np.ndarray:
        """Ĥ, (N, K)."""
        return _complex(self.a.transpose(0, 2, 1)) * self.a.shape[1] ** 0.5

    def data(self) -> np.ndarray:
        """X̂, (K, T_d)."""
        return _complex(self.x[:, :, self.data_columns])

    def evidence(self) -> tuple[np.ndarray, np.ndarray]:
        """r̂/v^r and 1/v^r, (K, T_d)."""
        planes = self.x[:, :, self.data_columns]
        return _complex(planes[FIELD:]), planes[PRECISION].astype(float)


def channel_scale(power: float, error: float) -> float:
    """What a squared change of the channel is measured against, given Σ|Â|² and Σv^a.

    That is its power, but less at high SNR, where a change of 1e-8 of the power can exceed the error itself.
    """
    return min(power + error, 1e5 * error + 1e-4 * power) + float(TINY)


def _collect(product: Callable[..., None], a: np.ndarray, b: np.ndarray, out: np.ndarray, add: bool) -> None:
    if add:
        term = np.empty(out.shape, np.float32)
        product(a, b, term)
        out += term
    else:
        product(a, b, out)


def _complex(planes: np.ndarray) -> np.ndarray:
    values = np.empty(planes.shape[1:], complex)
    values.real, values.imag = planes[REAL], planes[IMAG]
    return values
