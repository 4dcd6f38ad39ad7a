"""Step 9, a last look at each data column: the best symbols near a start, and their strongest rivals.

Where users' channels are nearly dependent, the likely errors change several symbols at once. Message
passing weighs one symbol at a time, so it can settle on a wrong column and be far too sure of it.
"""

import numpy as np

from qmimo.jit import kernel
from qmimo.model.constellation import Constellation
from qmimo.receivers.fastmath import FAST_FINITE
from qmimo.receivers.truncated import bin_scores, log_mass_and_mean

DEPTH = 8  # the most parts in which a rival differs from the best column so far
ROUNDS = 6  # the most times that the search moves on to a better column
HOPELESS = -40.0  # a rival this far behind is not worth the exact likelihood
FAR = 1e9  # stands for the infinite edge of an outer bin


def best_fits(
    alphabet: Constellation,
    start: np.ndarray,
    channel: np.ndarray,
    edges: tuple[np.ndarray, np.ndarray],
    tilt: np.ndarray,
) -> np.ndarray:
    """For each part and level, the log-likelihood of the best column found with it: (K, T_d, 2, levels).

    A column `start + d` has the probability that `channel`·d, plus noise of unit variance in each part,
    falls between the `edges` (N, 2·T_d; parts interleaved), times exp(2·Re dᴴ·`tilt`).
    """
    users, length = start.shape
    real = np.stack([channel.T, 1j * channel.T], axis=1).reshape(2 * users, -1)
    real = np.ascontiguousarray(real, np.complex64).view(np.float32)
    by_column = np.clip(edges, -FAR, FAR).reshape(2, -1, length, 2).swapaxes(1, 2)
    low, high = np.ascontiguousarray(by_column, np.float32).reshape(2, length, -1)
    slope, bend = np.empty((2, *low.shape), np.float32)
    zeros = np.zeros(low.size, np.float32)
    bin_scores(zeros, zeros + 1, low.ravel(), high.ravel(), slope.ravel(), bend.ravel())
    # A sample deep inside its bin has no curvature, and yet a long move takes it out.
    bend = (bend + bend.mean(axis=1, keepdims=True)) / 4
    index = np.ascontiguousarray(alphabet.nearest(start.T).reshape(length, -1))
    tilt = np.ascontiguousarray(2 * tilt.T, complex).view(np.float64)
    fits = np.full((length, 2 * users, alphabet.levels.size), -np.inf)
    steps = real * np.float32(alphabet.levels[1] - alphabet.levels[0])
    tilt *= alphabet.levels[1] - alphabet.levels[0]
    for t in range(length):
        _search(steps, (steps * bend[t]) @ steps.T, low[t], high[t], tilt[t], index[t], fits[t])
    return fits.reshape(length, users, 2, -1).swapaxes(0, 1)


@kernel(fastmath=FAST_FINITE)
def _fit(
    steps: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    tilt: np.ndarray,
    move: np.ndarray,
    score: np.ndarray,
) -> float:
    """The exact log-likelihood after a `move` in levels; `score` receives its slope in each sample."""
    total = 0.0
    for n in range(score.size):
        score[n] = 0
    for k in range(move.size):
        if move[k]:
            total += move[k] * tilt[k]
            for n in range(score.size):
                score[n] += np.float32(move[k]) * steps[k, n]
    for n in range(score.size):
        log_mass, score[n] = log_mass_and_mean(low[n] - score[n], high[n] - score[n], high[n] - low[n])
        total += log_mass
    return total


@kernel(fastmath=FAST_FINITE)
def _chain(
    gram: np.ndarray, pull: np.ndarray, level: np.ndarray, top: int, first: int, sign: int, path: np.ndarray
) -> tuple[int, float]:
    """Move part `first` by `sign`, then always the best part not yet moved, even downhill (Kernighan–Lin).

    A move d gains pull·d − d·gram·d, and `pull` is used up. The moves go to `path` as rows (part, sign).
    Returns the length and the gain of the path's best beginning.
    """
    k, gain, best_length, best_gain = first, 0.0, 1, -1e300
    up, down = np.empty_like(pull), np.empty_like(pull)
    for j in range(pull.size):
        up[j] = gram[j, j] if level[j] < top else 1e30
        down[j] = gram[j, j] if level[j] > 0 else 1e30
    for length in range(1, min(DEPTH, pull.size) + 1):
        path[length - 1, 0], path[length - 1, 1] = k, sign
        gain += sign * pull[k] - gram[k, k]
        if gain > best_gain:
            best_length, best_gain = length, gain
        up[k] = down[k] = 1e30
        for j in range(pull.size):
            pull[j] -= np.float32(2 * sign) * gram[k, j]
        most = np.float32(-1e31)
        for j in range(pull.size):
            offer = max(pull[j] - up[j], -pull[j] - down[j])
            if offer > most:
                most, k = offer, j
        sign = 1 if pull[k] - up[k] >= -pull[k] - down[k] else -1
    return best_length, best_gain


@kernel()
def _search(
    steps: np.ndarray, gram: np.ndarray, low: np.ndarray, high: np.ndarray, tilt: np.ndarray,
    start: np.ndarray, fits: np.ndarray,
) -> None:  # fmt: skip
    """Fill `fits` (2K, levels) for one column. Rivals are found with `gram`, and judged exactly."""
    size, top = start.size, fits.shape[1] - 1
    score, pull = np.empty_like(low), np.empty(size, np.float32)
    best, path = start.copy(), np.empty((DEPTH, 2), np.int64)
    centre, move = best.copy(), best.copy()
    for _ in range(ROUNDS):
        for k in range(size):
            centre[k], move[k] = best[k], best[k] - start[k]
        best_fit = centre_fit = _fit(steps, low, high, tilt, move, score)
        for k in range(size):
            fits[k, centre[k]] = max(fits[k, centre[k]], centre_fit)
            pull[k] = tilt[k] + _dot(steps[k], score)
        for k in range(size):
            for sign in (-1, 1):
                if not 0 <= centre[k] + sign <= top:
                    continue
                longest, gain = _chain(gram, pull.copy(), centre, top, k, sign, path)
                for length in range(1, longest + 1, max(longest - 1, 1)):  # the part alone, and the chain
                    for j in range(size):
                        move[j] = centre[j] - start[j]
                    for i in range(length):
                        move[path[i, 0]] += path[i, 1]
                    fit = _fit(steps, low, high, tilt, move, score) if gain > HOPELESS else centre_fit + gain
                    for j in range(size):
                        fits[j, start[j] + move[j]] = max(fits[j, start[j] + move[j]], fit)
                        if fit > best_fit:
                            best[j] = start[j] + move[j]
                    best_fit = max(best_fit, fit)
        if best_fit == centre_fit:
            break
    # Levels that no rival reached lie on the parabola through the centre's neighbour.
    for k in range(size):
        for level in range(top + 1):
            if fits[k, level] == -np.inf:
                drop = max(centre_fit - fits[k, centre[k] + (1 if level > centre[k] else -1)], 1.0)
                fits[k, level] = centre_fit - drop * (level - centre[k]) ** 2


@kernel(fastmath=FAST_FINITE)
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = np.float32(0)
    for n in range(first.size):
        total += first[n] * second[n]
    return float(total)
