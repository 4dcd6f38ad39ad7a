"""Beliefs about symbols: their moments, what they imply, and mixtures of them."""

import numpy as np
from scipy.special import expit

from qmimo.model.constellation import Constellation
from qmimo.receivers.amp.denoisers import level_moments

NEGLIGIBLE = 50  # exp(−this) is lost beside 1, and still far from the slow subnormal numbers


def symbol_moments(
    alphabet: Constellation, field: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each symbol's posterior mean and each row's mean variance, for r = x + CN(0, 1/precision).

    `field` is precision·r, and `precision` has one value for each row.
    """
    parts = np.ascontiguousarray(field, np.complex64).view(np.float32)
    means, variances = np.empty((2, *parts.shape), np.float32)
    precisions = np.repeat(precision.astype(np.float32), parts.shape[1])
    levels = alphabet.levels.astype(np.float32)
    level_moments(parts.ravel(), precisions, levels, means.ravel(), variances.ravel())
    return means.view(np.complex64), variances.sum(axis=1) / field.shape[1]


def scatter(alphabet: Constellation, field: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """For each user, the mean of precision·E[|r − x|² | r]: 1 ± 1/√T_d if r = x + CN(0, 1/precision)."""
    precision = precision.ravel()
    mean, variance = symbol_moments(alphabet, field, precision)
    return np.mean(abs(field - precision[:, None] * mean) ** 2, axis=1) / precision + precision * variance


def error_rate(llr: np.ndarray) -> float:
    """The bit error rate that the LLRs imply."""
    return float(expit(-abs(llr)).mean())


def normalized(log_weights: np.ndarray) -> np.ndarray:
    """The logarithm of the softmax along the last axis."""
    levels = np.ascontiguousarray(np.moveaxis(log_weights, -1, 0))  # NumPy is slow along a short last axis
    levels = levels - levels.max(axis=0)
    return np.moveaxis(levels - np.log(np.exp(np.maximum(levels, -NEGLIGIBLE)).sum(axis=0)), 0, -1)


def mixed(beliefs: np.ndarray, log_weights: np.ndarray, share: float | np.ndarray) -> np.ndarray:
    """The logarithm of (1 − share)·exp(beliefs) + share·softmax(log_weights)."""
    first, second = beliefs + np.log1p(-share), normalized(log_weights) + np.log(share)
    return np.maximum(first, second) + np.log1p(np.exp(-np.minimum(abs(first - second), NEGLIGIBLE)))
