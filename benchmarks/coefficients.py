"""Derive the coefficients in `qmimo.receivers.fastmath`, and print them with their relative errors."""

from collections.abc import Callable

import mpmath
import numpy as np
from numpy.polynomial.polynomial import polyval, polyvander

mpmath.mp.dps = 40


def fit(x: np.ndarray, function: Callable, top: int, bottom: int) -> tuple[np.ndarray, np.ndarray, float]:
    """A near-minimax P/Q of the given degrees with Q(0) = 1, by Lawson's reweighted least squares."""
    y = np.array([float(function(mpmath.mpf(point))) for point in x])
    weights, denominator, fits = np.ones_like(x), (1 + abs(x)) ** bottom, []
    terms = np.hstack([polyvander(x, top), -y[:, None] * polyvander(x, bottom)[:, 1:]])
    for _ in range(200):
        scale = np.sqrt(weights) / (y * denominator)
        solution = np.linalg.lstsq(terms * scale[:, None], y * scale)[0]
        p, q = solution[: top + 1], np.r_[1, solution[top + 1 :]]
        denominator = polyval(x, q)
        error = abs(polyval(x, p) / denominator / y - 1)
        weights *= error / (weights @ error)
        fits.append((p, q, error.max()))
    return min(fits, key=lambda candidate: candidate[2])


def hazard_excess(x: mpmath.mpf) -> mpmath.mpf:
    return mpmath.npdf(x) / mpmath.ncdf(-x) - x


def show(name: str, coefficients: np.ndarray) -> None:
    print(f"{name} = ({', '.join(f'{c:.9g}' for c in coefficients)})")


if __name__ == "__main__":
    nodes = np.cos(np.pi * (np.arange(400) + 0.5) / 400)
    p, _, error = fit(nodes / 2, lambda x: 2**x, 5, 0)
    show("EXP2", p)
    print(f"# 2^x on [-1/2, 1/2]: {error:.1e}")
    p, _, error = fit((nodes + 1) / 2, lambda x: mpmath.log1p(x) / x, 7, 0)
    show("LOG1P", p)
    print(f"# log(1 + x)/x on [0, 1]: {error:.1e}")
    p, q, error = fit(3 * (1 + nodes) / (1 - nodes), hazard_excess, 4, 5)
    show("EXCESS_TOP", p)
    show("EXCESS_BOTTOM", q)
    print(f"# pdf(x)/tail(x) - x on [0, inf): {error:.1e}")
