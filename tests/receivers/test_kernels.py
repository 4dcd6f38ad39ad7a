"""The single-precision kernels against mpmath."""

import itertools

import mpmath
import numpy as np
import pytest

from qmimo.model.constellation import CONSTELLATIONS
from qmimo.receivers.amp.denoisers import level_moments
from qmimo.receivers.fastmath import decay, log, mills
from qmimo.receivers.truncated import bin_scores


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(60):
        yield


def test_decay():
    for x in np.linspace(0, 27.7, 1500, dtype=np.float32):
        assert abs(decay(x) / mpmath.exp(-float(x)) - 1) < 3e-7 + 1e-7 * x
    assert decay(np.float32(27.8)) == decay(np.float32(np.inf)) == 0


def test_log():
    for x in np.float32([*np.geomspace(1e-30, 1e30, 300), *np.linspace(0.5, 2, 300)]):
        assert log(x) == pytest.approx(float(mpmath.log(float(x))), rel=3e-7, abs=3e-7)


def test_mills():
    for x in np.float32([*np.linspace(0, 10, 400), *np.geomspace(10, 1e6, 200)]):
        point = mpmath.mpf(float(x))
        ratio = mpmath.ncdf(-point) / mpmath.npdf(point)
        assert mills(x) == pytest.approx((float(ratio), float(1 - point * ratio)), rel=6e-7, abs=0)


def scores(*arrays):
    p, scale, low, high = (np.array(a, np.float32) for a in np.broadcast_arrays(*arrays))
    slope, bend = np.empty_like(p), np.empty_like(p)
    bin_scores(p, scale, low, high, slope, bend)
    return slope, bend


def truncated_normal(low, high):
    """The mean and one minus the variance of a standard normal in (low, high]."""
    if low == high:
        return low, 1
    mass = mpmath.ncdf(high) - mpmath.ncdf(low) if low < -high else mpmath.ncdf(-low) - mpmath.ncdf(-high)
    mean = (mpmath.npdf(low) - mpmath.npdf(high)) / mass
    ends = [edge * mpmath.npdf(edge) if mpmath.isfinite(edge) else 0 for edge in (low, high)]
    return mean, mean**2 - (ends[0] - ends[1]) / mass


# Each set of widths takes a different loop of the kernel, and the third yet another if no bin is distant.
WIDTHS = [
    [0],
    [np.inf],
    [0.26, 0.5, 1, 3, 20, 80, np.inf],
    [0, 1e-5, 1e-3, 0.013, 0.05, 0.1, 0.24, 1, np.inf],
]


@pytest.mark.parametrize("widths, reach", [*((widths, 40) for widths in WIDTHS), (WIDTHS[2], 4.4)])
@pytest.mark.parametrize("variance", [1e-12, 1e-3, 1e6])
def test_bin_scores_out_to_forty_deviations(widths, reach, variance):
    deviation, scale = variance**0.5, np.float32(variance**-0.5)
    starts = np.r_[np.linspace(-reach, reach, 15), np.linspace(-3, 3, 13)]
    edges = np.array([(start, start + width) for start, width in itertools.product(starts, widths)])
    p = np.float32(0.3 * deviation)
    low, high = np.float32(p + deviation * np.r_[edges, -edges[:, ::-1]]).T
    for *bin_, slope, bend in zip(low, high, *scores(p, scale, low, high), strict=True):
        mean, shrink = truncated_normal(
            *((mpmath.mpf(float(edge)) - float(p)) * float(scale) for edge in bin_)
        )
        assert abs(float(slope / scale) - mean) < 4e-6 * (1 + abs(mean))
        assert abs(float(bend / scale**2) - shrink) < 3e-5


def test_bin_scores_are_finite_and_variances_never_negative():
    rng = np.random.default_rng(0)
    size = 200_000
    p, low = rng.standard_normal((2, size)) * 10 ** rng.uniform(-8, 8, (2, size))
    width = np.where(rng.random(size) < 0.2, np.inf, 10 ** rng.uniform(-12, 8, size))
    scale = np.float32(10 ** rng.uniform(-3, 6, size))
    slope, bend = scores(p, scale, low, low + width)
    assert np.isfinite(slope).all()
    assert ((bend >= 0) & (bend <= scale**2 * (1 + 1e-6))).all()


@pytest.mark.parametrize("name", ["qpsk", "16qam", "64qam", "256qam"])
def test_level_moments(name):
    rng = np.random.default_rng(1)
    levels = CONSTELLATIONS[name].levels
    precision = np.float32([0, *10 ** rng.uniform(-6, 12, 60), *10 ** rng.uniform(0, 3, 120)])
    sent = rng.choice(levels, precision.size)
    field = np.float32(precision * sent + rng.standard_normal(sent.size) * np.sqrt(precision))
    mean, variance = np.empty_like(field), np.empty_like(field)
    level_moments(field, precision, np.float32(levels), mean, variance)
    assert (variance >= 0).all()
    for i in range(field.size):
        weights = np.array(
            [mpmath.exp(2 * float(field[i]) * x - float(precision[i]) * x**2) for x in levels.tolist()]
        )
        weights /= weights.sum()
        assert abs(float(mean[i]) - weights @ levels) < 2e-6
        assert abs(float(variance[i]) - weights @ (levels - weights @ levels) ** 2) < 2e-6
