"""What every receiver returns, and the step from beliefs about symbols to decisions and LLRs."""

import dataclasses
from typing import Any

import numpy as np

from qmimo.jit import kernel
from qmimo.model.constellation import Constellation


@dataclasses.dataclass(frozen=True, eq=False)
class Estimate:
    """A receiver's answer for one block."""

    channel: np.ndarray  # (N, K) complex128
    data: np.ndarray  # (K, T_d) complex128, posterior means
    symbols: np.ndarray  # (K, T_d) complex128, hard decisions; the means again for Gaussian data
    llr: np.ndarray  # (K, T_d, bits) float64, log P(bit 0) − log P(bit 1), the real part's bits first
    converged: bool
    iterations: int
    warning: str = ""  # why this block cannot be decoded, where that is known
    doubts: dict[str, Any] = dataclasses.field(default_factory=dict)  # the facts behind `warning`, by kind


def decisions_from_levels(alphabet: Constellation, log_weights: np.ndarray) -> dict[str, Any]:
    """`data`, `symbols` and `llr` from finite log-probabilities (K, T_d, 2, levels), up to a constant."""
    rows = np.ascontiguousarray(log_weights, dtype=np.float64).reshape(-1, alphabet.levels.size)
    shape = log_weights.shape[:2]
    mean, best = np.empty(shape, complex), np.empty(shape, complex)
    llr = np.empty((*shape, alphabet.bits))
    _summarize(
        rows, alphabet.levels, alphabet.labels,
        mean.view(np.float64).ravel(), best.view(np.float64).ravel(), llr.reshape(-1, alphabet.bits // 2),
    )  # fmt: skip
    return {"data": mean, "symbols": best, "llr": llr}


def decisions(alphabet: Constellation, field: np.ndarray, precision: np.ndarray) -> dict[str, Any]:
    """`data`, `symbols` and `llr` for the scalar channel r = x + CN(0, 1/precision).

    `field` (K, T_d) is precision·r, which stays finite where nothing is known; `precision` broadcasts to it.
    """
    field = np.ascontiguousarray(field, dtype=np.complex128)
    if not alphabet.discrete:
        mean = field / (1 + precision)
        return {"data": mean, "symbols": mean, "llr": np.empty((*field.shape, 0))}
    parts, levels = field[..., None].view(np.float64), alphabet.levels
    if alphabet.bits == 2:  # both levels have the same power, so the precision drops out
        llr = 4 * levels[1] * parts
        means, nearest = levels[1] * np.tanh(llr / 2), levels.take(parts > 0)
        return {"data": means.view(complex)[..., 0], "symbols": nearest.view(complex)[..., 0], "llr": llr}
    return decisions_from_levels(alphabet, level_weights(alphabet, field, precision))


def level_weights(alphabet: Constellation, field: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """The log-probabilities (K, T_d, 2, levels), up to a constant, behind `decisions`."""
    parts, levels = np.ascontiguousarray(field, np.complex128)[..., None].view(np.float64), alphabet.levels
    terms = np.empty((*parts.shape, 2))
    terms[..., 0], terms[..., 1] = parts, np.asarray(precision)[..., None]
    return (terms.reshape(-1, 2) @ np.array([2 * levels, -(levels**2)])).reshape(*parts.shape, levels.size)


@kernel()
def _summarize(
    log_weights: np.ndarray, levels: np.ndarray, labels: np.ndarray, mean: np.ndarray, best: np.ndarray,
    llr: np.ndarray,
) -> None:  # fmt: skip
    """Write each row's mean level, likeliest level and LLRs, exact however small a probability is."""
    weights = np.empty(levels.size)
    for i in range(len(log_weights)):
        top = 0
        for level in range(levels.size):
            top = level if log_weights[i, level] > log_weights[i, top] else top
        total = moment = 0.0
        for level in range(levels.size):
            gap = log_weights[i, level] - log_weights[i, top]
            weights[level] = np.exp(gap) if gap > -700 else 0.0
            total += weights[level]
            moment += weights[level] * levels[level]
        mean[i], best[i] = moment / total, levels[top]
        for bit in range(labels.shape[1]):
            likely = unlikely = 0.0
            runner_up = -np.inf
            for level in range(levels.size):
                if labels[level, bit] == labels[top, bit]:
                    likely += weights[level]
                else:
                    unlikely += weights[level]
                    runner_up = max(runner_up, log_weights[i, level])
            lead = 0.0
            if unlikely < 1e-280:  # these weights underflow, so take them relative to the largest of them
                lead, unlikely = log_weights[i, top] - runner_up, 0.0
                for level in range(levels.size):
                    gap = log_weights[i, level] - runner_up
                    if labels[level, bit] != labels[top, bit] and gap > -40:
                        unlikely += np.exp(gap)
            llr[i, bit] = (lead + np.log(likely / unlikely)) * (1 - 2 * labels[top, bit])
