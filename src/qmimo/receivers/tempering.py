"""The marginals of discrete data under a Gaussian likelihood, by parallel tempering within each column.

Where users' channels are nearly dependent, the likely errors change several symbols at once. Message
passing weighs one symbol at a time, and is then far too sure of itself.
"""

import math

import numpy as np

from qmimo.jit import kernel

SWEEPS, BURN_IN = 100, 20
COLDNESS = np.geomspace(1, 0.25, 5)  # the inverse temperatures
NEGLIGIBLE = 14.0  # a move that costs more than this in log-probability is not worth a random number
FURTHEST = 600.0  # keeps every probability above zero


def log_marginals(
    rng: np.random.Generator,
    channel: np.ndarray,
    precision: np.ndarray,
    centre: np.ndarray,
    gradient: np.ndarray,
    start: np.ndarray,
    levels: np.ndarray,
) -> np.ndarray:
    """Log-probabilities (K, T_d, 2, levels), up to a constant, from chains that begin at the symbols `start`.

    With d = x − `centre`, a column's log-likelihood is 2·Re dᴴ·`gradient` − ½·Σ `precision`·(parts of
    `channel`·d)². `precision` is (N, 2·T_d), with the two parts interleaved.
    """
    users, length = centre.shape
    real = np.stack([channel.T, 1j * channel.T], axis=1).reshape(2 * users, -1)
    real = np.ascontiguousarray(real).view(np.float64)
    weights = precision.reshape(-1, length, 2).transpose(1, 0, 2).reshape(length, -1) / 2
    parts, offsets, slopes = (
        np.ascontiguousarray(array.T, complex).view(np.float64) for array in (start, start - centre, gradient)
    )
    totals = np.zeros((length, 2 * users, levels.size))
    for t in range(length):
        gram = (real * weights[t]) @ real.T
        _sample_column(rng, gram, slopes[t] - gram @ offsets[t], parts[t], levels, COLDNESS, totals[t])
    return np.log(totals).reshape(length, users, 2, -1).swapaxes(0, 1)


@kernel(fastmath=True)
def _sample_column(
    rng: np.random.Generator,
    gram: np.ndarray,
    slope: np.ndarray,
    start: np.ndarray,
    levels: np.ndarray,
    coldness: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Add up the cold chain's conditional probabilities, under exp(2·slope·d − d·gram·d), d = x − start."""
    chains, size = coldness.size, start.size
    x, pull = np.empty((chains, size)), np.empty((chains, size))
    for chain in range(chains):
        for k in range(size):
            x[chain, k], pull[chain, k] = start[k], slope[k]
    fit, order, odds = np.zeros(chains), np.arange(chains), np.empty(levels.size)
    spacing = levels[1] - levels[0]
    for sweep in range(SWEEPS):
        for rank in range(chains):
            chain, counted = order[rank], rank == 0 and sweep >= BURN_IN
            for k in range(size):
                old, force, stiffness = x[chain, k], 2 * pull[chain, k], gram[k, k]
                # The log-probability is concave, so the two neighbouring levels bound all the others.
                up = spacing * (force - spacing * stiffness) if old < levels[-1] else -FURTHEST
                down = -spacing * (force + spacing * stiffness) if old > levels[0] else -FURTHEST
                if coldness[rank] * max(up, down) < -NEGLIGIBLE and not counted:
                    continue
                top, total = 0.0, 0.0
                for i in range(levels.size):
                    odds[i] = coldness[rank] * (levels[i] - old) * (force - (levels[i] - old) * stiffness)
                    top = max(top, odds[i])
                for i in range(levels.size):
                    odds[i] = math.exp(max(odds[i] - top, -FURTHEST)) if odds[i] < top else 1.0
                    total += odds[i]
                if counted:
                    for i in range(levels.size):
                        totals[k, i] += odds[i] / total
                rest, level = total * rng.random() - odds[0], 0
                while rest > 0 and level < levels.size - 1:
                    level += 1
                    rest -= odds[level]
                move = levels[level] - old
                if move != 0:
                    x[chain, k] = levels[level]
                    fit[chain] += move * (force - move * stiffness)
                    for j in range(size):
                        pull[chain, j] -= move * gram[k, j]
        for rank in range(chains - 2, -1, -1):
            gain = (coldness[rank] - coldness[rank + 1]) * (fit[order[rank + 1]] - fit[order[rank]])
            if rng.random() < math.exp(min(gain, 0.0)):
                order[rank], order[rank + 1] = order[rank + 1], order[rank]
