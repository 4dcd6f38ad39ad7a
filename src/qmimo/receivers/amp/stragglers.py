"""Remedies for two motions that outlast the rest of Algorithm 1. Neither changes a fixed point."""

import numpy as np

from qmimo.receivers.amp.denoisers import COLUMN_STEP, IMAG, PATH, POWER, RADIAL, REAL
from qmimo.receivers.amp.messages import Messages, Move

WINDOW = 6  # sweeps, about one turn of a circle
SLOWER, SLOWEST = 0.3, 0.1  # of a column's step
SHARE, OUTLIER = 0.02, 30  # a column stands out with this share of all paths, and this many times the median
LASTING = 0.1  # a path that keeps this much of that in the window before is not dying out
GAIN, MOMENTUM = 2.0, 0.8  # of the logarithm of a row's length
RADIAL_SHARE = 0.3  # of the channel's squared move, above which the drift of the lengths holds the run back
SLOW = 0.01  # the most that a length changes in a sweep, if it drifts


class ColumnDamping:
    """A nearly tied symbol can circle its fixed point for ever, since its own echo is cancelled with a delay.

    Slowing the fields of its column, but not their scores, lets the cancellation keep up.
    """

    def __init__(self, messages: Messages) -> None:
        self.messages, self.means = messages, messages.x[REAL : IMAG + 1]
        self.path, self.steps = messages.columns[PATH], messages.columns[COLUMN_STEP]
        self.before: tuple[np.ndarray, np.ndarray] | None = None
        self.slowed = False  # whether any column is

    def update(self) -> None:
        """Call this after every sweep."""
        if self.messages.sweeps % WINDOW:
            return
        if self.before is not None:
            means, path = self.before
            net = np.square(self.means - means).sum(axis=(0, 1))
            typical = np.sort(self.path[: self.messages.unknown])[self.messages.unknown // 2]
            prominent = self.path > max(SHARE * self.path.sum(), OUTLIER * typical, 1e-9)
            # Along a straight line the squared net move would be WINDOW times the sum of the squared moves.
            circling = prominent & (self.path > LASTING * path) & (net < WINDOW / 2 * self.path)
            self.slowed |= bool(circling.any())
            self.steps[circling] = np.maximum(SLOWER * self.steps[circling], SLOWEST)
        self.before = self.means.copy(), self.path.copy()
        self.path[:] = 0


class RowMomentum:
    """Coarse samples at high SNR hardly see the length of a row of A, so each sweep corrects little of it.

    While that drift makes up much of the channel's move, it is given momentum.
    """

    def __init__(self, messages: Messages) -> None:
        self.messages, self.velocity = messages, np.zeros(messages.antennas, np.float32)

    def update(self, move: Move) -> None:
        """Call this after every sweep, with the channel's move."""
        m = self.messages
        # Gaussian data can shrink as fast as the rows grow.
        if m.sweeps < WINDOW or m.prior is None or not m.levels.size:
            return
        radial = m.rows[RADIAL, : m.antennas]
        # With very few users the rows can outgrow their prior power of 1 without end.
        if move.power > m.antennas + 2 * (m.antennas / m.users) ** 0.5 and radial.sum() > 0:
            return
        prominent = float(radial @ radial) * m.antennas > RADIAL_SHARE * move.change * move.power
        if not (prominent and move.overlap > 0):
            self.velocity *= MOMENTUM
            return
        growth = radial / (m.a[POWER, :, : m.antennas].sum(axis=0) + 1e-30)
        if abs(growth).max() > SLOW:
            return
        self.velocity = GAIN * growth + MOMENTUM * self.velocity * (self.velocity * growth > 0)
        m.scale_rows(np.exp(self.velocity))
