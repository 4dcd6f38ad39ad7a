"""For docs/errata.md: each printed formula fails an independent check that the corrected one passes."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import softmax
from scipy.stats import norm

from qmimo import Quantizer, System, draw_block
from qmimo.model.constellation import CONSTELLATIONS
from qmimo.receivers import plain
from qmimo.receivers.estimate import normalize
from qmimo.theory.output import output_channel

SYSTEM = System(20, 80, 20, 180, 8, adc=Quantizer.uniform(2, 0.5))


def final_error(index, **switches):
    block = draw_block(SYSTEM, 0, index)
    *_, (_, data) = plain.printed_iterates(normalize(block.received, block.pilots, SYSTEM), 60, **switches)
    return np.nan_to_num(np.mean(abs(data - block.data) ** 2), nan=np.inf)


def test_lines_1_to_6_lack_the_scaling():
    block = draw_block(System(50, 200, 50, 450, np.inf), 0, 0)
    printed_variance = np.mean(np.ones((200, 50)) @ abs(block.pilots) ** 2)  # line 1 at the start
    assert printed_variance / np.mean(abs(block.received) ** 2) == pytest.approx(50, rel=0.05)


def test_the_start_gives_no_precision():
    block = draw_block(SYSTEM, 0, 0)
    first = next(plain.iterates(normalize(block.received, block.pilots, SYSTEM), 1, False, True))
    assert not first.precision.any()  # so line 11 divides by zero


@pytest.mark.parametrize("index", range(3))
@pytest.mark.slow
def test_damping_and_line_13_are_both_needed(index):
    assert final_error(index, damping=0.4, clip=True, data_in_line_13=True) < 0.05
    assert final_error(index, data_in_line_13=True) > 0.3
    assert final_error(index, damping=0.4, clip=True) > 0.3


def test_the_stop_test_fires_early_at_high_snr():
    system = System(20, 80, 20, 180, 50)
    block = draw_block(system, 0, 0)
    problem = normalize(block.received, block.pilots, system)
    stopped, left = plain.jcd(problem), plain.jcd(problem, tolerance=0)
    assert stopped.converged
    assert np.mean(stopped.symbols != left.symbols) > 0.05
    assert np.allclose(left.symbols, block.data)


def test_the_variance_of_z_needs_both_parts():
    p, vp, noise, low, high = 0.2, 0.6, 0.3, 0.0, 0.5
    eta = (p - np.array([low, high])) / np.sqrt((noise + vp) / 2)
    mass = -np.diff(norm.cdf(eta))[0]
    bracket = -np.diff(eta * norm.pdf(eta))[0] / mass + (np.diff(norm.pdf(eta))[0] / mass) ** 2
    printed = vp / 2 - vp**2 / (2 * (noise + vp)) * bracket

    def moment(order):
        likelihood = lambda z: np.diff(norm.cdf([low, high], z, np.sqrt(noise / 2)))[0]  # noqa: E731
        return quad(lambda z: z**order * norm.pdf(z, p, np.sqrt(vp / 2)) * likelihood(z), -6, 6)[0]

    one_part = moment(2) / moment(0) - (moment(1) / moment(0)) ** 2
    assert printed == pytest.approx(one_part)
    corner = np.full((1, 1), 1 + 1j)
    _, vs = plain.output_step(p * corner, np.full((1, 1), vp + noise), low * corner, high * corner)
    assert vs.item() == pytest.approx((1 - 2 * printed / vp) / vp)  # line 9


def test_the_qam_denoiser():
    levels, r, vr = CONSTELLATIONS["16qam"].levels, 0.5, 0.2
    posterior = softmax(-((r - levels) ** 2) / vr)
    zeta, odd = levels[2], np.array([1, 3])

    def moments(power, second):
        weight, argument = np.exp(-(odd**2) * zeta**power / vr), 2 * odd * zeta * r / vr
        total = weight @ np.cosh(argument)
        return (odd * zeta * weight) @ np.sinh(argument) / total, (odd**2 * zeta**2 * weight) @ second(
            argument
        ) / total

    exact = posterior @ levels, posterior @ levels**2
    assert moments(2, np.cosh) == pytest.approx(exact)
    assert moments(1, np.cosh)[0] != pytest.approx(exact[0], rel=0.1)
    assert moments(2, np.sinh)[1] != pytest.approx(exact[1], rel=0.01)


def test_the_limit_of_c_b_is_twice_the_printed_one():
    printed = (2 * np.pi) ** -1.5 * quad(lambda z: np.exp(-z * z - norm.logcdf(z)), -30, 30)[0]  # 1 bit
    assert output_channel(1.0, 1e-12, np.zeros(1))[0] * 1e-6 == pytest.approx(2 * printed)
