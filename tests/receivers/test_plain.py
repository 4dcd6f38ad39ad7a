"""The plain twin against derivatives and closed forms, and the misprints that it can reproduce."""

import numpy as np
import pytest
from scipy.stats import norm

from qmimo.model.constellation import CONSTELLATIONS
from qmimo.model.quantizer import Quantizer
from qmimo.model.system import System
from qmimo.receivers import plain
from qmimo.receivers.estimate import normalize
from qmimo.receivers.result import decisions


def drawn(system):
    block = system.draw(np.random.default_rng(0))
    return block, normalize(block.received, block.pilots, system)


@pytest.mark.parametrize("low, high", [(-0.5, 0.0), (0.5, plain.FAR), (-plain.FAR, -0.2)])
def test_bin_score_differentiates_the_log_likelihood(low, high):
    p, h = np.linspace(-1.5, 1.5, 13), 1e-3
    left, middle, right = (np.log(norm.cdf(high, p + d, 0.6) - norm.cdf(low, p + d, 0.6)) for d in (-h, 0, h))
    slope, bend = plain.bin_score(p, 0.36, low, high)
    assert slope == pytest.approx((right - left) / (2 * h), abs=1e-5)
    assert bend == pytest.approx((2 * middle - left - right) / h**2, abs=1e-4)


@pytest.mark.parametrize("name", CONSTELLATIONS)
def test_denoiser_variance_is_the_slope_of_its_mean(name):
    alphabet, h = CONSTELLATIONS[name], 1e-6
    field, precision = np.array([[0.3 - 2j, 7 + 1j]]), np.array([[2.0, 9.0]])
    mean, variance = plain.denoise(alphabet, field, precision)
    along_real, along_imag = (plain.denoise(alphabet, field + d, precision)[0] - mean for d in (h, 1j * h))
    assert variance == pytest.approx((along_real.real + along_imag.imag) / (2 * h), abs=1e-5)
    assert mean == pytest.approx(decisions(alphabet, field, precision)["data"])


def test_without_data_or_quantization_the_fixed_point_is_the_lmmse_estimate():
    block, problem = drawn(System(4, 6, 16, 0, 5))
    x = block.pilots / 2
    expected = block.received @ x.conj().T @ np.linalg.inv(x @ x.conj().T + 10**-0.5 * np.eye(4))
    np.testing.assert_allclose(plain.jcd(problem, 1e-22, 300).channel, expected, atol=1e-8)


@pytest.mark.filterwarnings("error")
def test_the_printed_algorithm_needs_its_corrections():
    block, problem = drawn(System(16, 64, 16, 144, 8, adc=Quantizer.uniform(3, 0.5)))

    def error(**switches):
        *_, (channel, _) = plain.printed_iterates(problem, 60, **switches)
        with np.errstate(all="ignore"):
            return np.mean(abs(channel - block.channel) ** 2)

    assert not error() < 0.2
    assert not error(damping=0.5) < 0.2
    assert error(damping=0.5, clip=True, data_in_line_13=True) < 0.03
