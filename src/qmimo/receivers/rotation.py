"""The mean of the unitary U in (H·U, U⁻¹·X), whose density is exp(2·Re tr(F·U)) for a Hermitian F."""

import numpy as np
from scipy.optimize import brentq

LEAST_BOUND = 0.25  # of c, so that few users keep the variance of a phase finite


def mean_rotation(strengths: np.ndarray, stiffness: np.ndarray | float = 0.0) -> np.ndarray:
    """The diagonal of E[U] in the eigenbasis of F, for many users (the Brézin–Gross integral).

    With F's eigenvalues f, b = √(f² + c²) and the least c for which Σ 1/(2b) ≤ 1, it is
    (f_i/b_i)·(1 − ½·Σ_j 1/(b_i + b_j + stiffness_ij)). `stiffness` is any further precision of U's entries.

    >>> mean_rotation(np.full(100, 1.0))[0].round(3).item()  # F/K, for a weak F
    0.01
    """

    def excess(c: float) -> float:
        return float((0.5 / np.hypot(strengths, c)).sum()) - 1

    c = brentq(excess, LEAST_BOUND, strengths.size, xtol=1e-4) if excess(LEAST_BOUND) > 0 else LEAST_BOUND
    b = np.hypot(strengths, c)
    return np.maximum(strengths / b * (1 - (0.5 / (b[:, None] + b + stiffness)).sum(axis=1)), 1e-12)
