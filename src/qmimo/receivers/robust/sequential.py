"""One pass of expectation propagation over the columns, in which every sample has a site of its own.

Each antenna's row a of A is a real vector of 2K interleaved parts, with a Gaussian belief. The two samples
of a column x are a·(x′, −x″) and a·(x″, x′). Columns take turns: one gives back what it told the rows, is
detected through what the others told them, and tells them again. Arrays have the antennas last.
"""

from typing import NamedTuple

import numpy as np

from qmimo.jit import kernel
from qmimo.receivers.fastmath import FAST_FINITE, ONE, ZERO
from qmimo.receivers.robust.search import (
    LEVER,
    SIGNAL,
    VARIANCE,
    Effort,
    Likelihood,
    blank,
    recentre,
    score,
    search,
)

SIGNIFICANT = 0.003  # a column that is less probable tells the rows nothing
LEAST_SHARE = np.float32(1e-4)  # of a sample's variance that its site leaves; single precision sees no less


class Rows(NamedTuple):
    """The rows' beliefs, and the sites exp(field·a − Σ precision·(sample at `columns`)²/2) in them."""

    covariance: np.ndarray  # (2K, 2K, N)
    field: np.ndarray  # (2K, N), the precision matrix times the mean
    columns: np.ndarray  # (T, 2K), each column's posterior mean
    site_precision: np.ndarray  # (T, 2N): all real parts, then all imaginary parts
    site_field: np.ndarray  # (T, 2K, N)


@kernel()
def sweep(
    rows: Rows, order: np.ndarray, doubtful: np.ndarray, noise: np.ndarray, low: np.ndarray, high: np.ndarray,
    levels: np.ndarray, guesses: np.ndarray, effort: Effort, beliefs: np.ndarray, covered: np.ndarray,
) -> float:  # fmt: skip
    """Visit the columns in `order`, and `search` the `doubtful` ones. `noise` has a value for each column.

    Returns the change of the noise that the samples ask for: a step of Fisher scoring.
    """
    size, samples = rows.columns.shape[1], low.shape[1]
    design, spread = np.empty((size, samples), np.float32), np.empty((size, size, samples), np.float32)
    variance, level = np.empty(samples, np.float32), np.zeros(size, np.float32)
    slope = information = 1e-30
    for t in order:
        _count_site(rows, t, -1.0)
        _predict(rows, design, spread)
        variance[:] = noise[t]
        model = Likelihood(design, spread, variance, low[t], high[t], level)
        columns, weights = rows.columns[t : t + 1].copy(), np.ones(1)
        if doubtful[t]:
            columns, weights, covered[t] = search(model, levels, guesses[t], effort, beliefs[t])
        more_slope, more_information = _match(model, columns, weights, rows, t)
        slope, information = slope + more_slope, information + more_information
        _count_site(rows, t, 1.0)
    return slope / information


@kernel()
def _mirror(part: int, k: int) -> tuple[int, int]:
    """The part of a, and the sign, with which part k of x enters the real (0) or imaginary (1) sample."""
    return k ^ part, 1 if part or k % 2 == 0 else -1


@kernel(fastmath=FAST_FINITE)
def _count_site(rows: Rows, t: int, sign: float) -> None:
    """Multiply the beliefs by the site of column t, or divide it out, by Sherman and Morrison's formula."""
    covariance, field, columns, site_precision, site_field = rows
    size, antennas = field.shape
    for k in range(size):
        for n in range(antennas):
            field[k, n] += sign * site_field[t, k, n]
    for part in range(2):
        lever, gain = np.zeros((size, antennas)), np.zeros(antennas)
        for k in range(size):
            i, turn = _mirror(part, k)
            weight = turn * np.float64(columns[t, k])
            for j in range(size):
                for n in range(antennas):
                    lever[j, n] += weight * covariance[i, j, n]
        for k in range(size):
            i, turn = _mirror(part, k)
            weight = turn * np.float64(columns[t, k])
            for n in range(antennas):
                gain[n] += weight * lever[i, n]
        precisions = site_precision[t, part * antennas :]
        for n in range(antennas):
            gain[n] = sign * precisions[n] / (1 + sign * precisions[n] * gain[n])
        for i in range(size):
            for j in range(size):
                for n in range(antennas):
                    covariance[i, j, n] -= gain[n] * lever[i, n] * lever[j, n]


@kernel(fastmath=FAST_FINITE)
def _predict(rows: Rows, design: np.ndarray, spread: np.ndarray) -> None:
    """Write the mean and the covariance of the rows, as a column's `Likelihood` takes them."""
    covariance, field = rows.covariance, rows.field
    size, antennas = field.shape
    mean = np.zeros((size, antennas))
    for i in range(size):
        for j in range(size):
            for n in range(antennas):
                mean[i, n] += covariance[i, j, n] * field[j, n]
    for part in range(2):
        for k in range(size):
            (i, turn), into = _mirror(part, k), design[k, part * antennas :]
            for n in range(antennas):
                into[n] = turn * mean[i, n]
            for other in range(size):
                (j, other_turn), into = _mirror(part, other), spread[k, other, part * antennas :]
                for n in range(antennas):
                    into[n] = turn * other_turn * covariance[i, j, n]


@kernel(fastmath=FAST_FINITE)
def _match(
    model: Likelihood, columns: np.ndarray, weights: np.ndarray, rows: Rows, t: int
) -> tuple[float, float]:
    """Write the site that gives each row the mean, and each sample the variance, of a mixture of columns.

    Returns twice the slope and twice the information of the log-likelihood in the noise.
    """
    size, samples = model.design.shape
    at, centre, mean = blank(model), np.zeros(size, np.float32), np.zeros(size, np.float32)
    scores, moments = np.empty((3, samples), np.float32), np.zeros((3, samples), np.float32)
    gradient, least, total = np.zeros((size, samples), np.float32), 0.0, 0.0
    for weight in weights:
        least = max(least, SIGNIFICANT * weight)
    for weight in weights:
        total += weight * (weight > least)
    for i in range(weights.size):
        if weights[i] > least:
            share = np.float32(weights[i] / total)
            recentre(model, at, centre, columns[i])
            score(model, at, scores)
            for s in range(samples):
                moments[0, s] += share * scores[0, s]
                moments[1, s] += share * scores[1, s]
                moments[2, s] += share * scores[0, s] * scores[0, s]
            for k in range(size):
                mean[k] += share * centre[k]
                for s in range(samples):
                    gradient[k, s] += share * centre[k] * scores[0, s]
    recentre(model, at, centre, mean)
    precision, target = rows.site_precision[t], at[SIGNAL]
    slope = information = ZERO
    for s in range(samples):
        slope += moments[2, s] - moments[1, s]
        information += moments[1, s] * moments[1, s]
        bend = max(moments[1, s] - moments[2, s] + moments[0, s] * moments[0, s], ZERO)
        precision[s] = min(bend / max(ONE - bend * at[VARIANCE, s], LEAST_SHARE), ONE / model.noise[s])
    for k in range(size):
        for s in range(samples):
            target[s] += at[LEVER + k, s] * gradient[k, s]
    field, antennas = rows.site_field[t], samples // 2
    field[:] = 0
    for k in range(size):
        rows.columns[t, k] = mean[k]
        for s in range(samples):
            gradient[k, s] += precision[s] * target[s] * mean[k]
        for part in range(2):
            (i, turn), told = _mirror(part, k), gradient[k, part * antennas :]
            for n in range(antennas):
                field[i, n] += np.float32(turn) * told[n]
    return float(slope), float(information)
