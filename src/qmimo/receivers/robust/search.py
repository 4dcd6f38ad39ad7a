"""The likely values of one data column, found by best-first search and weighed by their exact likelihood.

Message passing weighs one symbol at a time, through Gaussians. So it misses errors that change several
symbols at once, and the hard edges of the bins. A column is a real vector here: 2K parts, interleaved.
"""

from typing import NamedTuple

import numpy as np

from qmimo.jit import kernel
from qmimo.receivers import fastmath
from qmimo.receivers.fastmath import FAST_FINITE, ONE, TWO, ZERO
from qmimo.receivers.truncated import MIDPOINT, PEAK, bin_scores, log_mass_and_mean

FAR = 1e9  # stands for the infinite edge of an outer bin
DEPTH = 8  # the most parts in which a neighbour differs from its centre
SCALE_STEP, SCALE_RANGE = 0.1, 1.7  # of log(factor): sign detectors hide a column's size, by about 1/√(2K)
NEGLIGIBLE = -600.0  # log-probabilities end here, short of underflow
SIGNAL, VARIANCE, LEVER = 0, 1, 2  # the rows of a prediction; the last 2K hold `spread`·x


class Likelihood(NamedTuple):
    """Of a column x: each of S real samples is N(x·design, noise + x·spread·x) within (low, high]."""

    design: np.ndarray  # (2K, S)
    spread: np.ndarray  # (2K, 2K, S), or (0, 0, S) if the design is certain
    noise: np.ndarray
    low: np.ndarray
    high: np.ndarray
    tilt: np.ndarray  # (2K,); x·tilt is added to the log-likelihood


class Effort(NamedTuple):
    window: float  # a column's neighbours are tried if its log-likelihood is this close to the best
    least: int  # or if fewer columns than this are listed
    centres: int  # but for no more columns than this
    hopeless: float  # a neighbour that a quadratic puts this far behind is not worth the exact likelihood


@kernel()
def detect(
    design: np.ndarray, noise: np.ndarray, low: np.ndarray, high: np.ndarray, tilt: np.ndarray,
    levels: np.ndarray, guesses: np.ndarray, effort: Effort, beliefs: np.ndarray, covered: np.ndarray,
) -> None:  # fmt: skip
    """`search` for each of many columns with one certain design. The other arrays have the columns first."""
    certain = np.empty((0, 0, noise.size), np.float32)
    for t in range(len(low)):
        model = Likelihood(design, certain, noise, low[t], high[t], tilt[t])
        covered[t] = search(model, levels, guesses[t], effort, beliefs[t])[2]


@kernel()
def search(
    model: Likelihood, levels: np.ndarray, guesses: np.ndarray, effort: Effort, beliefs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """List the likely columns, starting near the multiples of each of `guesses`.

    Writes the log-probability of each part's levels to `beliefs` (2K, levels). Returns the columns, their
    probabilities, and the probability of those whose neighbours were tried: near 1 if the list is complete.
    """
    size, samples = model.design.shape
    spacing, inner = levels[1] - levels[0], (levels[-1] + levels[-2]) / 2
    reach = int(SCALE_RANGE / SCALE_STEP / np.sqrt(size)) * (levels.size > 2)
    room = len(guesses) * (2 * reach + 1 + 4 * size * effort.centres) + 1
    columns, keys = np.empty((room, size), np.float32), np.empty(room, np.int64)
    fits, tried = np.empty(room), np.empty(room, np.bool_)
    at, centre = blank(model), np.zeros(size, np.float32)
    moved, scores = np.empty((LEVER, samples), np.float32), np.empty((3, samples), np.float32)
    gram, pull = np.empty((size, size), np.float32), np.empty(size, np.float32)
    work, path = np.empty((3, size), np.float32), np.empty((DEPTH, 2), np.int64)
    count = np.int64(0)  # a literal would have each callee compiled twice
    for guess in guesses:
        begin = count  # each guess climbs to a peak of its own
        for step in range(2 * reach + 1):
            factor = np.exp(SCALE_STEP * ((step + 1) // 2) * (1 - step % 2 * 2))
            for k in range(size):
                columns[count, k] = factor * guess[k]
            if _enlist(columns, keys, count, levels):
                recentre(model, at, centre, columns[count])
                fits[count], tried[count] = _fit(model, at, centre, columns[count], moved), False
                count += 1
        for turn in range(effort.centres):
            chosen = _next_centre(fits[:count], tried, begin, effort)
            if chosen < 0:
                break
            tried[chosen] = True
            recentre(model, at, centre, columns[chosen])
            score(model, at, scores)
            _quadratic(model, scores, spacing, pull, gram, turn == 0)
            for move in range(2 * size):
                first, sign = move // 2, move % 2 * 2 - 1
                if sign * centre[first] > inner:
                    continue
                longest, gain = _chain(gram, pull, centre, inner, first, sign, work, path)
                for length in range(1, longest + 1, max(longest - 1, 1)):  # the part alone, and the chain
                    for k in range(size):
                        columns[count, k] = centre[k]
                    for i in range(length):
                        columns[count, path[i, 0]] += spacing * path[i, 1]
                    if _enlist(columns, keys, count, levels):
                        fits[count], tried[count] = fits[chosen] + gain, False
                        if gain > -effort.hopeless:
                            fits[count] = _fit(model, at, centre, columns[count], moved)
                        count += 1
    _marginals(columns[:count], fits[:count], levels, beliefs)
    covered = 0.0
    for i in range(count):
        covered += fits[i] * tried[i]
    return columns[:count], fits[:count], covered


@kernel()
def blank(model: Likelihood) -> np.ndarray:
    """The prediction for a column of zeros."""
    return np.zeros((LEVER + len(model.spread), model.noise.size), np.float32)


@kernel(fastmath=FAST_FINITE)
def recentre(model: Likelihood, at: np.ndarray, centre: np.ndarray, column: np.ndarray) -> None:
    """Move `centre`, and its prediction `at`, to `column`."""
    design, spread = model.design, model.spread
    for k in range(centre.size):
        move = column[k] - centre[k]
        if move:
            centre[k] = column[k]
            for s in range(at.shape[1]):
                at[SIGNAL, s] += move * design[k, s]
            for j in range(len(spread)):
                for s in range(at.shape[1]):
                    at[LEVER + j, s] += move * spread[k, j, s]
    for s in range(at.shape[1]):
        at[VARIANCE, s] = ZERO
    for k in range(len(spread)):
        for s in range(at.shape[1]):
            at[VARIANCE, s] += centre[k] * at[LEVER + k, s]


@kernel()
def score(model: Likelihood, at: np.ndarray, scores: np.ndarray) -> None:
    """Write the slope and minus the curvature of each sample's log-likelihood to the first two of 3 rows."""
    for s in range(at.shape[1]):
        scores[2, s] = ONE / np.sqrt(model.noise[s] + max(at[VARIANCE, s], ZERO))
    bin_scores(at[SIGNAL], scores[2], model.low, model.high, scores[0], scores[1])


@kernel(fastmath=FAST_FINITE)
def _fit(
    model: Likelihood, at: np.ndarray, centre: np.ndarray, column: np.ndarray, moved: np.ndarray
) -> float:
    """The log-likelihood of `column`. It costs least if that differs from `centre` in few parts."""
    design, spread, noise, low, high, tilt = model
    total = 0.0
    for row in range(LEVER):
        for s in range(noise.size):
            moved[row, s] = at[row, s]
    for k in range(centre.size):
        total += tilt[k] * column[k]
        move = column[k] - centre[k]
        if move:
            for s in range(noise.size):
                moved[SIGNAL, s] += move * design[k, s]
        if move and len(spread):
            for s in range(noise.size):
                moved[VARIANCE, s] += move * (TWO * at[LEVER + k, s] + move * spread[k, k, s])
            for j in range(k):
                both = TWO * move * (column[j] - centre[j])
                for s in range(noise.size if both else 0):
                    moved[VARIANCE, s] += both * spread[k, j, s]
    part = ZERO
    for s in range(noise.size):
        signal, scale = moved[SIGNAL, s], ONE / np.sqrt(noise[s] + max(moved[VARIANCE, s], ZERO))
        width = (high[s] - low[s]) * scale
        part += log_mass_and_mean((low[s] - signal) * scale, (high[s] - signal) * scale, width)[0]
        part += fastmath.log(PEAK * (width if width else scale)) if width < MIDPOINT else ZERO
    return total + part


@kernel()
def _next_centre(fits: np.ndarray, tried: np.ndarray, begin: int, effort: Effort) -> int:
    """The likeliest untried column from `begin` on, if it leads them or is near the best of all; else −1."""
    best, lead, chosen = -np.inf, -np.inf, -1
    for i in range(fits.size):
        best = max(best, fits[i])
        if i >= begin:
            lead = max(lead, fits[i])
            chosen = i if not tried[i] and (chosen < 0 or fits[i] > fits[chosen]) else chosen
    if chosen >= 0 and (fits[chosen] >= min(lead, best - effort.window) or fits.size < effort.least):
        return chosen
    return -1


@kernel()
def _enlist(columns: np.ndarray, keys: np.ndarray, count: int, levels: np.ndarray) -> bool:
    """Round the row after the first `count` to `levels`, and say whether it is new."""
    key, density = 0, ONE / (levels[1] - levels[0])
    for k in range(columns.shape[1]):
        level = min(max(int(np.rint((columns[count, k] - levels[0]) * density)), 0), levels.size - 1)
        columns[count, k], key = levels[level], key * 1_000_003 + level  # a hash, which may overflow
    keys[count], listed = key, False
    for i in range(count):
        listed |= keys[i] == key
    return not listed


@kernel(fastmath=FAST_FINITE)
def _quadratic(
    model: Likelihood, scores: np.ndarray, spacing: float, pull: np.ndarray, gram: np.ndarray, renew: bool
) -> None:
    """Write `pull`, and `gram` if it is to be renewed, so that a move d in levels gains pull·d − d·gram·d."""
    design, samples = model.design, model.noise.size
    mean = np.float32(1e-6)
    for s in range(samples):
        mean += scores[1, s] / np.float32(samples)
    for k in range(pull.size):
        total = model.tilt[k]
        for s in range(samples):
            total += design[k, s] * scores[0, s]
            # A sample deep inside its bin has no curvature, and yet a long move takes it out.
            scores[2, s] = design[k, s] * (scores[1, s] + mean)
        pull[k] = spacing * total
        for j in range(k + 1 if renew else 0):
            total = ZERO
            for s in range(samples):
                total += scores[2, s] * design[j, s]
            gram[k, j] = gram[j, k] = total * spacing * spacing / 4


@kernel(fastmath=FAST_FINITE)
def _chain(
    gram: np.ndarray, pull: np.ndarray, centre: np.ndarray, inner: float, first: int, sign: int,
    work: np.ndarray, path: np.ndarray,
) -> tuple[int, float]:  # fmt: skip
    """Move part `first` by `sign`, then always the best part not yet moved, even downhill (Kernighan–Lin).

    No part beyond ±`inner` moves outwards. The moves go to `path` as rows (part, sign). Returns the length
    and the gain of the path's best beginning.
    """
    k, gain, best_length, best_gain, barred = first, 0.0, 1, -1e300, np.float32(1e30)
    for j in range(pull.size):  # the gain of moving each part up, and down
        work[0, j] = pull[j] - gram[j, j] if centre[j] < inner else -barred
        work[1, j] = -pull[j] - gram[j, j] if centre[j] > -inner else -barred
    for length in range(1, min(DEPTH, pull.size) + 1):
        path[length - 1, 0], path[length - 1, 1] = k, sign
        gain += work[0 if sign > 0 else 1, k]
        if gain > best_gain:
            best_length, best_gain = length, gain
        work[0, k] = work[1, k] = -barred
        for j in range(pull.size):
            change = np.float32(2 * sign) * gram[k, j]
            work[0, j], work[1, j] = work[0, j] - change, work[1, j] + change
        most = -TWO * barred
        for j in range(pull.size):
            offer = max(work[0, j], work[1, j])
            if offer > most:
                most, k = offer, j
        sign = 1 if work[0, k] >= work[1, k] else -1
    return best_length, best_gain


@kernel()
def _marginals(columns: np.ndarray, fits: np.ndarray, levels: np.ndarray, beliefs: np.ndarray) -> None:
    """Turn `fits` into probabilities, and write the logarithm of their sum for each part and level."""
    best, total, density = 0, 0.0, ONE / (levels[1] - levels[0])
    for i in range(fits.size):
        best = i if fits[i] > fits[best] else best
    top = fits[best]
    for i in range(fits.size):
        fits[i] = np.exp(max(fits[i] - top, NEGLIGIBLE))
        total += fits[i]
    beliefs[:] = 0
    for i in range(fits.size):
        fits[i] /= total
        for k in range(len(beliefs)):
            beliefs[k, int((columns[i, k] - levels[0]) * density + 0.5)] += fits[i]
    for k in range(len(beliefs)):
        own = int((columns[best, k] - levels[0]) * density + 0.5)
        for side in (-1, 1):
            level, last = own + side, np.log(beliefs[k, own])
            while 0 <= level < levels.size:  # a level that no column reached is far behind the one before it
                last = np.log(beliefs[k, level]) if beliefs[k, level] else max(3 * last - 3, NEGLIGIBLE)
                beliefs[k, level], level = last, level + side
        beliefs[k, own] = np.log(beliefs[k, own])
