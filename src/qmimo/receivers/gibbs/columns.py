"""A move that replaces whole columns of discrete data, which a scan by single parts can leave trapped."""

import math

import numpy as np

from qmimo.jit import kernel
from qmimo.receivers.bussgang import equivalent
from qmimo.receivers.gibbs.bins import log_likelihood
from qmimo.receivers.gibbs.chain import Chain, real_form, split
from qmimo.receivers.problem import Problem


class ColumnMove:
    """Metropolis–Hastings with a randomized decision-feedback detector as its proposal.

    The detector treats the ADC as a gain plus noise (Bussgang); the exact likelihood of the bins decides.
    The samples before the ADC are integrated out, and must be drawn afresh after the move.
    """

    def __init__(self, problem: Problem, chain: Chain) -> None:
        self.chain, self.low, self.high = chain, chain.low[chain.pilots :], chain.high[chain.pilots :]
        data = problem.received[:, chain.pilots :]
        samples, distortion = equivalent(data, problem.system.adc_groups, 1 + chain.noise)
        self.linearized, self.variance = samples.T, chain.noise + distortion

    def __call__(self) -> None:
        chain, rng = self.chain, self.chain.rng
        order = rng.permutation(chain.h.shape[1])
        h = chain.h[:, order]
        weights = h.conj() / self.variance[:, None]
        root = np.linalg.cholesky(real_form(h.T @ weights + np.eye(len(order))))
        targets = split(self.linearized @ weights) @ np.linalg.inv(root).T
        old = np.ascontiguousarray(chain.data[:, order])
        new = np.empty_like(old)
        log_ratio = _propose(rng, split(old), split(new), targets, root.T.copy(), chain.levels)
        bins = split(self.low), split(self.high), chain.deviation
        log_ratio += _log_likelihoods(split(new @ h.T), *bins) - _log_likelihoods(split(old @ h.T), *bins)
        accepted = log_ratio > -rng.standard_exponential(len(old))
        chain.data[np.ix_(accepted, order)] = new[accepted]


@kernel(fastmath={"contract", "reassoc"})
def _propose(
    rng: np.random.Generator,
    old: np.ndarray,
    new: np.ndarray,
    targets: np.ndarray,
    upper: np.ndarray,
    levels: np.ndarray,
) -> np.ndarray:
    """Draw each row x of `new`, last part first, with upper·x ≈ target. Returns log q(old) − log q(new)."""
    log_ratio = np.zeros(old.shape[0])
    weights = np.empty(levels.size)
    for t in range(old.shape[0]):
        for drawing in (True, False):
            x = new[t] if drawing else old[t]
            for k in range(x.size - 1, -1, -1):
                rest = targets[t, k]
                for j in range(k + 1, x.size):
                    rest -= upper[k, j] * x[j]
                top, total = -math.inf, 0.0
                for i in range(levels.size):  # the level's square undoes the Gaussian prior in `upper`
                    weights[i] = levels[i] ** 2 - (rest - upper[k, k] * levels[i]) ** 2
                    top = max(top, weights[i])
                for i in range(levels.size):
                    weights[i] = math.exp(weights[i] - top)
                    total += weights[i]
                if drawing:
                    i, left = 0, total * rng.random()
                    while i < levels.size - 1 and left >= weights[i]:
                        left -= weights[i]
                        i += 1
                    x[k] = levels[i]
                log_q = x[k] ** 2 - (rest - upper[k, k] * x[k]) ** 2 - top - math.log(total)
                log_ratio[t] += -log_q if drawing else log_q
    return log_ratio


@kernel()
def _log_likelihoods(signal: np.ndarray, low: np.ndarray, high: np.ndarray, deviation: float) -> np.ndarray:
    totals, score = np.empty(signal.shape[0]), np.empty_like(signal[0])
    for t in range(totals.size):
        totals[t] = log_likelihood(signal[t], low[t], high[t], deviation, score)
    return totals
