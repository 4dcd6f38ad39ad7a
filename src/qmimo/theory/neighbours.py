"""How often N antennas mistake a QAM symbol for its neighbour.

The two candidates put u ± v/2 at the input of each real ADC, where u and v are jointly Gaussian through
the channel. The log-likelihood ratio L between them is a sum of 2N independent terms, and the saddlepoint
approximation gives its tail. Unlike the large-system limit, this keeps the fading of the N antennas, the
size of v beside the ADC's step, and the power that a column of few symbols happens to have.
"""

import math

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from qmimo.jit import kernel
from qmimo.theory.replica import Ensemble, State
from qmimo.theory.scalar import mean_square_errors

REACH = 6.0  # standard deviations
LOG_STEP = 0.4  # of the trapezoid rule in log v
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)


def equivalent_snr(e: Ensemble, state: State, users: int) -> np.ndarray:
    """For each class, the SNR of the scalar channel that confuses neighbours as often as this system."""
    spacing = e.levels[1] - e.levels[0]
    slopes = np.arange(e.levels.size // 2)  # the boundaries, in spacings; all but 0 have a mirror image
    squares = e.levels**2
    nodes, weights = (_NODES, _WEIGHTS) if e.levels.size > 2 else (np.zeros(1), np.ones(1))
    mse_x = mean_square_errors(state.snr_x, e.levels)
    others = e.shares - np.eye(e.shares.size) / users  # (own class, class)

    sums = np.zeros((3, e.gains.size, slopes.size, nodes.size))
    for group, (thermal, thresholds) in enumerate(e.met_by_a_column(state)):
        mse_h, q_h = e.channel_errors(state.snr_h[group]), e.channel_overlaps(state.snr_h[group])
        # Per real part: what is not known, then the other symbols and this symbol's other part.
        noise = (thermal + mse_h @ e.shares + (q_h * mse_x) @ e.shares * (1 - 1 / users)) / 2
        known = q_h * (1 - mse_x)
        mean = others @ known + q_h / (2 * users)
        deviation = np.sqrt(squares.var() * (2 * others @ known**2 + q_h**2 / users) / users)
        rest = np.maximum(mean[:, None] + deviation[:, None] * nodes, 2 * squares.min() * mean[:, None]) / 2
        gap = q_h * spacing**2 / (2 * users)
        sums += 2 * users * e.alpha[group] * _one_adc(thresholds, noise, gap, slopes, rest)

    log_overlap, mean, variance = sums
    spread = np.sqrt(np.maximum(variance, 1e-300))
    # P = ½·overlap·E exp(−|L|/2), with L taken as Gaussian under the tilted measure.
    sides = [sign * mean / 2 + log_ndtr(-spread / 2 - sign * mean / spread) for sign in (1, -1)]
    log_error = log_overlap + variance / 8 + np.logaddexp(*sides) - math.log(2)
    shares = np.outer(np.where(slopes, 2, 1), weights)
    log_error = logsumexp(log_error, b=shares / shares.sum(), axis=(1, 2))
    return 2 * (ndtri_exp(log_error) / spacing) ** 2


def _one_adc(
    thresholds: np.ndarray, noise: float, gap: np.ndarray, slopes: np.ndarray, rest: np.ndarray
) -> np.ndarray:
    """log E Σ√(p·p'), and L's mean and variance under √(p·p'), as (3, classes, slopes, powers).

    v has variance `gap`, and u is slope·v plus an independent part of variance `rest`.
    """
    if thresholds.size == 0:
        snr = np.broadcast_to((gap / noise)[:, None, None], (gap.size, slopes.size, rest.shape[1]))
        return np.array([-np.log1p(snr / 4) / 2, 0 * snr, snr / (1 + snr / 4)])
    sizes = np.sqrt(gap)
    deviation = max(math.sqrt(noise), 0.004 * sizes.min(), 2e-4)  # less noise would only cost more nodes
    v = np.exp(np.arange(math.log(min(sizes.min(), deviation)) - 3, math.log(sizes.max()) + 2, LOG_STEP))
    h = 0.8 * min(deviation, max(math.sqrt(rest.min()), 5e-4))
    count = math.ceil(REACH * math.sqrt(rest.max() + gap.max() * slopes[-1] ** 2) / h)
    u = h * np.arange(-count, count + 1)
    table = _tabulate(thresholds / deviation, u / deviation, v / deviation)
    distance, first, second = _average(table, u, v, gap, slopes, rest) * (h * LOG_STEP / (2 * math.pi))
    overlap = np.maximum(1 - distance, 1e-4)  # the rule's own error
    return np.array([np.log(overlap), first / overlap, second / overlap - (first / overlap) ** 2])


@kernel()
def _tabulate(thresholds: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """1 − Σ√(p·p'), Σ√(p·p')·L and Σ√(p·p')·L² over the bins, for inputs u ± v/2 and unit noise."""
    table = np.zeros((v.size, u.size, 3))
    for i in range(v.size):
        for j in range(u.size):
            low, high = u[j] - v[i] / 2, u[j] + v[i] / 2
            if np.searchsorted(thresholds, low + REACH) < np.searchsorted(thresholds, high - REACH):
                table[i, j, 0] = 1  # no bin is common to both
                continue
            last = np.searchsorted(thresholds, high + REACH)
            below_low = below_high = 0.0
            for b in range(np.searchsorted(thresholds, low - REACH), last + 1):
                to_low = math.erfc((low - thresholds[b]) / math.sqrt(2)) / 2 if b < last else 1.0
                to_high = math.erfc((high - thresholds[b]) / math.sqrt(2)) / 2 if b < last else 1.0
                p, q = math.sqrt(max(to_low - below_low, 0)), math.sqrt(max(to_high - below_high, 0))
                below_low, below_high = to_low, to_high
                table[i, j, 0] += (p - q) ** 2 / 2
                if p * q > 0:
                    ratio = 2 * math.log(q / p)
                    table[i, j, 1] += p * q * ratio
                    table[i, j, 2] += p * q * ratio**2
    return table


@kernel()
def _average(
    table: np.ndarray, u: np.ndarray, v: np.ndarray, gap: np.ndarray, slopes: np.ndarray, rest: np.ndarray
) -> np.ndarray:
    """The table summed with the Gaussian weights of u and ±v. The sign of v is that of L."""
    sums = np.zeros((3, gap.size, slopes.size, rest.shape[1]))
    for k, s, n in np.ndindex(sums.shape[1:]):
        width = math.sqrt(rest[k, n])
        for i in range(v.size):
            weight = v[i] * math.exp(-(v[i] ** 2) / (2 * gap[k])) / (math.sqrt(gap[k]) * width)
            for sign in (1, -1):
                centre = sign * slopes[s] * v[i]
                first, last = (
                    np.searchsorted(u, centre - REACH * width),
                    np.searchsorted(u, centre + REACH * width),
                )
                for j in range(first, last):
                    if table[i, j, 0] > 0:
                        density = weight * math.exp(-(((u[j] - centre) / width) ** 2) / 2)
                        sums[0, k, s, n] += density * table[i, j, 0]
                        sums[1, k, s, n] += density * table[i, j, 1] * sign
                        sums[2, k, s, n] += density * table[i, j, 2]
    return sums
