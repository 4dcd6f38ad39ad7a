"""The one test of fit: are the residuals of a prediction as small as the noise?

Let u be a sample's residual given its bin, in units of the noise's rms. If the model is right, E|u|² is the
sample's Fisher information, whatever the ADC, and Σ|u|² over any group of samples is close to a gamma
variable whose shape is Σ information. This is the score test for the noise's variance. It is made on the
whole block and on groups in which a thin fault stands out, which share FALSE_ALARMS by Bonferroni's bound.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from qmimo.receivers.truncated import bin_scores

FALSE_ALARMS = 1e-3  # the chance that a right prediction fails
MARGIN = 1.1  # a residual this much too large (0.4 dB) does no harm, however significant it is
STRETCHES = 6  # of the columns, for faults that come and go


class Fit(NamedTuple):
    ratio: float  # the power of the whole residual over what is expected
    excess: float  # the largest such ratio of a group, over its limit
    residual: np.ndarray  # u, (rows, columns)
    information: np.ndarray  # E|u|², (rows, columns)
    weak: bool = False  # the excess is that of a signal too weak, not of a residual too large

    @property
    def fits(self) -> bool:
        return self.excess <= 1


def limit(count: Any, groups: Any = 1, rate: float = FALSE_ALARMS) -> Any:
    """What the mean of `count` unit exponentials exceeds with chance `rate` in any of `groups` such means.

    >>> round(float(limit(50)), 2)  # χ² with 100 degrees of freedom has the quantile 149.4
    1.5
    """
    return _quantile(count, -ndtri(rate / groups))


def lower_limit(count: Any, groups: Any = 1, rate: float = FALSE_ALARMS) -> Any:
    """What that mean falls below with the same chance."""
    return _quantile(count, ndtri(rate / groups))


def residual_test(
    low: np.ndarray, high: np.ndarray, predicted: np.ndarray, variance: Any, fitted: Any = 0.0
) -> Fit:
    """Whether `predicted` + CN(0, variance) explains the bins (low, high]: in all, by row, and by stretch.

    Args:
        low, high: (rows, 2·columns) float32, the two parts interleaved; equal where there is no ADC.
        predicted: (rows, columns) noiseless samples.
        variance: of the noise and of the prediction's own error; it broadcasts to `predicted`.
        fitted: the share of the noise that fitting the prediction has absorbed, in all or for each column.
    """
    residual, information = scores(low, high, predicted, variance)
    found, expected = abs(residual) ** 2, information * np.asarray(1 - fitted, np.float32)
    found, expected = _grouped(found), _grouped(expected)
    # One more sample that fits keeps a group with hardly any information from failing by chance.
    ratios = (found + 1) / (expected + 1)
    return Fit(float(ratios[0]), excess(ratios, expected + 1), residual, information)


def excess(ratios: np.ndarray, counts: np.ndarray) -> float:
    """The largest of `ratios` over its limit; each compares the power of `counts` samples with its mean."""
    return float((ratios / limit(counts, ratios.size)).max()) / MARGIN


def scores(
    low: np.ndarray, high: np.ndarray, predicted: np.ndarray, variance: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's u and its information. Without an ADC they are (y − predicted)/√variance and 1."""
    parts = np.ascontiguousarray(predicted, np.complex64).view(np.float32)
    scale, slope, bend = np.empty((3, *parts.shape), np.float32)
    scale.view(np.complex64)[:] = np.sqrt(2 / np.asarray(variance, np.float32)) * np.complex64(1 + 1j)
    bin_scores(parts.ravel(), scale.ravel(), low.ravel(), high.ravel(), slope.ravel(), bend.ravel())
    unit = np.float32(0.5**0.5) / scale
    slope *= unit
    bend *= unit * unit
    return slope.view(np.complex64), bend[:, ::2] + bend[:, 1::2]


def _grouped(values: np.ndarray) -> np.ndarray:
    """The sum of all, then that of each row, then that of each stretch."""
    rows, columns = values.shape
    by_row, by_column = values @ np.ones(columns, np.float32), np.ones(rows, np.float32) @ values
    stretches = np.add.reduceat(by_column, np.arange(0, columns, -(-columns // STRETCHES)))
    return np.concatenate([[by_row.sum()], by_row, stretches], dtype=float)


def _quantile(count: Any, deviations: Any) -> Any:
    """Wilson and Hilferty's approximation: the cube root of a gamma variable is close to normal."""
    spread = 1 / (3 * np.sqrt(count))
    return np.maximum(1 + spread * (deviations - spread), 0) ** 3
