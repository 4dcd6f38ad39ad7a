"""The state of Algorithm 1 and one sweep through its lines, at the cost of three matrix products.

The algorithm runs on A = H/√K. It differs from the printed lines in two ways:

- In the sums over variances, which would cost seven further products, each matrix of variances or squared
  magnitudes is replaced by the rank-one matrix with the same row and column sums.
- The terms of lines 12 and 14 that undo a belief's own echo use the running averages of *earlier* sweeps,
  which is where the echo comes from. Fixed points are the same, and a start from the pilots survives.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qmimo.receivers.amp import denoisers, scores
from qmimo.receivers.amp.denoisers import COLUMN_STEP, ENERGY, FIELD, MARGINS, PLANES, PRECISION, VARIANCE, VS
from qmimo.receivers.fastmath import TINY

LAG_WEIGHT = 1e-4  # the variances may change 100 times as much as the means
PRODUCTS = slice(denoisers.PRODUCT, denoisers.PRODUCT + 3)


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


class Move(NamedTuple):
    """Sums over one belief, in which m is its mean's move, and l the old mean's lead over its average."""

    change: float = 0.0  # Σ|m|²
    overlap: float = 0.0  # Σ Re(m·l*)
    lead: float = 0.0  # Σ|l|²
    power: float = 0.0  # of the new mean
    error: float = 0.0  # the new variance
    lag: float = 0.0  # of the running average of v^s behind v^s, as a share

    @property
    def cosine(self) -> float:
        """The cosine between this move and the recent ones: −1 is oscillation, 1 a steady drift."""
        return self.overlap / math.sqrt(self.change * self.lead + 1e-60)


class Residuals(NamedTuple):
    change: float  # the largest relative squared change of Ĥ, X̂ and v^s
    z_change: float  # that of Ẑ, which is the paper's stop test
    distance: float  # the squared move of Ĥ and X̂, in units of their prior powers
    cosine: float  # of both moves together
    a: Move
    x: Move


class Messages:
    """The beliefs `a` and `x` with their margins `rows` and `columns`. X has its data columns first."""

    def __init__(self, start: Start) -> None:
        (self.antennas, self.users), pilots = start.mean.shape, start.pilots.shape[1]
        self.start, self.sweeps, self.length = start, 0, start.low.shape[1] // 2
        self.unknown = data = self.length - pilots
        self.noise, self.levels = start.noise.astype(np.float32), start.levels.astype(np.float32)
        self.unit = np.ones(self.users, np.float32)
        self.prior = None if start.prior is None else start.prior.astype(np.float32)

        k, n, t = self.users, scores.pitch(self.antennas), scores.pitch(self.length)
        self.a, self.x, self.rows, self.columns, self.s, samples = scores.allocate(
            (PLANES, k, n), (PLANES, k, t), (MARGINS, n), (MARGINS, t), (3, self.antennas, t),
            (4, self.antennas, 2, scores.padded(self.length)),
        )  # fmt: skip
        self.low, self.high, self.damped_s, self.z = samples
        scores.lay_out(start.low, pilots, self.low)
        scores.lay_out(start.high, pilots, self.high)
        self.damped_s[:, :, data : self.length] = np.stack([start.score.real, start.score.imag], axis=1)
        denoisers.believe(self.a[..., : self.antennas], start.mean.T, start.variance.T)
        denoisers.believe(self.x[..., data : self.length], start.pilots, 0.0)
        self.x[VARIANCE, : self.users, :data] = self.rows[COLUMN_STEP] = self.columns[COLUMN_STEP] = 1

    def sweep(self, damping: float, watch_z: bool) -> Residuals:
        """One iteration, in which each new message has the weight `damping`.

        Following Ẑ costs memory traffic. Without `watch_z` it is skipped, and its change counts as infinite.
        """
        step = np.float32(damping if self.sweeps else 1.0)
        # X̂ starts at 0 in the data columns, which then add nothing to a product.
        live = slice(0 if self.sweeps else self.unknown, self.length)
        self.sweeps += 1
        of_a, of_x, s = self.a[..., : self.antennas], self.x[:3, :, live], self.s[..., live]
        scores.spread(self.a, self.x, self.rows, self.columns, step)
        np.matmul(of_a[:3].mT, of_x, out=s)
        z_move, z_size = scores.observe(
            self.s, self.rows, self.columns, self.length, self.noise, self.low, self.high, self.damped_s,
            self.z if watch_z else self.z[:0], step,
        )  # fmt: skip
        np.matmul(of_a[:3], self.s[..., : self.unknown], out=self.x[PRODUCTS, :, : self.unknown])
        if self.prior is not None:
            np.matmul(of_x, s.mT, out=of_a[PRODUCTS])
        a, x = self._update(step)

        a_unit, x_unit = 1 / channel_scale(a.power, a.error), 1 / (self.users * self.unknown)
        # At high SNR the means can pause while the variances are still falling, so those must settle too.
        change = max(a.change * a_unit, x.change * x_unit, LAG_WEIGHT * min(abs(x.lag), 1) ** 2)
        both = Move(*(of_a * a_unit + of_x * x_unit for of_a, of_x in zip(a, x, strict=True)))
        z_change = z_move / (z_size + 1e-30) if watch_z else math.inf
        distance = a.change / self.antennas + x.change * x_unit  # each row of A has the prior power 1
        return Residuals(change, z_change, distance, both.cosine, a, x)

    def _update(self, step: np.float32) -> tuple[Move, Move]:
        """Lines 11–18. Both updates see the beliefs from before either."""
        of_a, a = denoisers.weights(self.a, self.rows), Move()
        if self.prior is not None:
            of_x = denoisers.weights(self.x, self.columns)
            a = Move(
                *denoisers.update(self.a, self.rows, self.antennas, of_x, step, self.levels[:0], self.prior)
            )
        return a, Move(
            *denoisers.update(self.x, self.columns, self.unknown, of_a, step, self.levels, self.unit)
        )

    def scale_rows(self, factor: np.ndarray) -> None:
        """Scale each row of A by its `factor`, and with it everything else that has the row's unit."""
        assert self.prior is not None
        a = self.a[..., : self.antennas]
        mean = _complex(a) * factor
        a[denoisers.DAMPED : denoisers.DAMPED + 2] *= factor
        a[PRECISION] /= factor**2
        precision = 1 / self.prior[:, None] + a[PRECISION]
        denoisers.believe(a, mean, 1 / precision)
        a[FIELD : FIELD + 2] = a[:2] * precision
        self.rows[denoisers.DAMPED_VS, : self.antennas] /= factor**2
        self.damped_s /= factor[:, None, None]

    def misfits(self) -> Iterator[tuple[float, int]]:
        """Σ|ŝ|²/Σv^s with the number of samples behind it, for the data and for the pilot columns.

        The ratio is near 1 where the predictions of the samples are as good as their variances claim.
        """
        for margins in self.columns[:, : self.unknown], self.columns[:, self.unknown : self.length]:
            if samples := margins.shape[1] * self.antennas:
                yield float(margins[ENERGY].sum() / (margins[VS].sum() + TINY)), samples

    def pilot_scores(self) -> np.ndarray:
        """The damped ŝ of the pilot columns, (N, T_t)."""
        return _complex(self.damped_s[:, :, self.unknown : self.length].swapaxes(0, 1))

    def channel(self) -> np.ndarray:
        """Ĥ, (N, K)."""
        return _complex(self.a[..., : self.antennas].transpose(0, 2, 1)) * self.users**0.5

    def data(self) -> np.ndarray:
        """X̂, (K, T_d)."""
        return _complex(self.x[..., : self.unknown])

    def evidence(self) -> tuple[np.ndarray, np.ndarray]:
        """r̂/v^r and 1/v^r, (K, T_d)."""
        planes = self.x[..., : self.unknown]
        return _complex(planes[FIELD:]), planes[PRECISION].astype(float)


def channel_scale(power: float, error: float) -> float:
    """What a squared change of the channel is measured against, given Σ|Â|² and Σv^a.

    That is its power, but less at high SNR, where a change of 1e-8 of the power can exceed the error itself.
    """
    return min(power + error, 1e5 * error + 1e-4 * power) + float(TINY)


def _complex(planes: np.ndarray) -> np.ndarray:
    values = np.empty(planes.shape[1:], complex)
    values.real, values.imag = planes[:2]
    return values
