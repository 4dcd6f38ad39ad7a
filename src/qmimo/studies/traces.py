"""The axes of the probes' measurements that are curves rather than numbers."""

import numpy as np

DEVIATIONS = np.linspace(-4, 4, 81)  # where a distribution function is recorded
DIVERGED = 4.0  # the error, over the power, of a sign flip; an iterate that is worse or NaN counts as this


def as_curve(name: str, values: np.ndarray) -> tuple[str, np.ndarray]:
    return "deviation" if name.endswith("_cdf") else "iteration", values


def positions(dimension: str, count: int) -> np.ndarray:
    """The coordinate of a curve's dimension. Iterations count from 1, and blocks and users from 0."""
    return DEVIATIONS if dimension == "deviation" else np.arange(count) + (dimension == "iteration")
