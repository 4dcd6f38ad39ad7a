"""What every receiver returns, and the step from beliefs about symbols to decisions and LLRs."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from qmimo.model.constellation import Constellation


@dataclass(frozen=True, eq=False)
class Estimate:
    """A receiver's answer for one block."""

    channel: np.ndarray  # (N, K) complex128
    data: np.ndarray  # (K, T_d) complex128, posterior means
    symbols: np.ndarray  # (K, T_d) complex128, hard decisions; the means again for Gaussian data
    llr: np.ndarray  # (K, T_d, bits) float64, log P(bit 0) − log P(bit 1), the real part's bits first
    converged: bool
    iterations: int
    warning: str = ""  # why this block cannot be decoded, where that is known


def decisions_from_levels(alphabet: Constellation, log_weights: np.ndarray) -> dict[str, np.ndarray]:
    """`data`, `symbols` and `llr` from finite log-probabilities (K, T_d, 2, levels), up to a constant."""
    llr = [
        logsumexp(log_weights[..., bit == 0], axis=-1) - logsumexp(log_weights[..., bit == 1], axis=-1)
        for bit in alphabet.labels.T
    ]
    return {
        "data": (softmax(log_weights, axis=-1) @ alphabet.levels) @ [1, 1j],
        "symbols": alphabet.levels[log_weights.argmax(axis=-1)] @ [1, 1j],
        "llr": np.stack(llr, axis=-1).reshape(*log_weights.shape[:2], alphabet.bits),
    }


def decisions(alphabet: Constellation, field: np.ndarray, precision: np.ndarray) -> dict[str, np.ndarray]:
    """`data`, `symbols` and `llr` for the scalar channel r = x + CN(0, 1/precision).

    `field` (K, T_d) is precision·r, which stays finite where nothing is known; `precision` broadcasts to it.
    """
    field = np.ascontiguousarray(field, dtype=np.complex128)
    if not alphabet.discrete:
        mean = field / (1 + precision)
        return {"data": mean, "symbols": mean, "llr": np.empty((*field.shape, 0))}
    parts = field[..., None].view(np.float64)[..., None]
    curvature = np.broadcast_to(precision, field.shape)[..., None, None]
    return decisions_from_levels(alphabet, 2 * parts * alphabet.levels - curvature * alphabet.levels**2)
