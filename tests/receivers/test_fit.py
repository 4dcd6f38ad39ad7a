"""The test of fit keeps its false-alarm rate, and warns of a failed estimate."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import gamma

from qmimo import Quantizer, System, draw_block, estimate
from qmimo.model.constellation import complex_normal
from qmimo.receivers.estimate import normalize, receive
from qmimo.receivers.residuals import FALSE_ALARMS, limit, lower_limit, residual_test, scores

TWO_BITS = Quantizer.uniform(2, 0.5)


def truth(system, rng):
    """The bins of a block, and its noiseless samples."""
    b = system.draw(rng)
    signal = system.noiseless(b.channel, np.hstack([b.pilots, b.data]))
    return *normalize(b.received, b.pilots, system).edges, signal


def ser(found, block):
    return np.mean(abs(found.symbols - block.data) > 1e-6)


@pytest.mark.parametrize("count", [5, 40, 3000])
def test_the_limits_are_the_gamma_quantiles_or_more_cautious(count):
    assert FALSE_ALARMS / 2 < 10 * gamma.sf(count * limit(count, 10), count) < 1.01 * FALSE_ALARMS
    assert FALSE_ALARMS / 5 < gamma.cdf(count * lower_limit(count), count) < 1.01 * FALSE_ALARMS


def test_the_residual_has_the_power_of_its_information_for_any_adc():
    adcs = [None, Quantizer.uniform(1, 1), Quantizer.uniform(2, 1), Quantizer([-0.2, 0.9])]
    system = System(3, 4, 0, 20000, snr_db=8, adc=adcs)
    residual, information = scores(*truth(system, np.random.default_rng(0)), system.noise)
    np.testing.assert_allclose(np.mean(abs(residual) ** 2, axis=1), information.mean(axis=1), rtol=0.04)
    assert information[0].mean() == pytest.approx(1) and information[1].mean() < 2 / np.pi


@pytest.mark.parametrize(("bits", "snr_db"), [(None, 10), (1, 0), (1, 25), (3, 30)])
def test_the_true_signal_passes_at_the_stated_rate_and_more_noise_fails(bits, snr_db):
    system = System(3, 8 * 2000, 0, 24, snr_db, adc=bits and Quantizer.uniform(bits, 0.5))
    low, high, signal = truth(system, np.random.default_rng(0))
    blocks = zip(*(np.split(array, 2000) for array in (low, high, signal)), strict=True)
    failed = sum(not residual_test(*block, system.noise).fits for block in blocks)
    assert failed <= 3 * FALSE_ALARMS * 2000
    assert not residual_test(low, high, signal, system.noise / 2).fits


def test_without_an_adc_the_ratio_is_that_of_the_powers():
    system = System(2, 8, 0, 60, 10)
    low, high, signal = truth(system, np.random.default_rng(0))
    power = np.sum(abs(low.view(np.complex64) - signal) ** 2) / 0.3
    assert residual_test(low, high, signal, 0.3, 0.25).ratio == pytest.approx((power + 1) / (0.75 * 480 + 1))


def test_blocks_that_fit_are_hardly_ever_warned():
    well, warned = 0, []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        users, bits = int(rng.choice([1, 2, 4, 10])), int(rng.choice([0, 1, 2, 3, 8]))
        adc = Quantizer.uniform(bits, rng.uniform(2, 4) / 2**bits) if bits else None
        antennas = users * int(rng.choice([2, 8, 16]))
        system = System(
            users, antennas, users * int(rng.choice([1, 3])), int(rng.choice([1, 8, 80])),
            rng.choice([-5, 5, 15, 45, np.inf]), rng.choice(["qpsk", "qpsk", "16qam"]),
            [adc, None] * (antennas // 2) if seed % 5 == 0 else adc, rng.uniform(0.4, 2, users),
            correlation=rng.choice([0, 0, 0.7]), rician=rng.choice([0, 0, 10]), pilot_sequences="orthogonal",
        )  # fmt: skip
        b, receiver = system.draw(rng), rng.choice(["jcd", "pilot_only", "lmmse", "zf", "mrc"])
        found = receive(
            b.received, b.pilots, system, receiver, channel=b.channel if receiver == "zf" else None
        )
        if ser(found, b) < 0.02:
            well, warned = well + 1, warned + [seed] * bool(found.doubts)
    assert well > 100 and len(warned) <= 1, warned


def test_jcd_says_when_it_confuses_close_users():
    rng = np.random.default_rng(0)
    pool = np.exp(1j * np.pi * np.outer(range(40), rng.uniform(-0.3, 0.3, 100)))
    pool += 0.1 * complex_normal(rng, 40, 100)
    system = System(6, 40, 16, 120, 10, adc=TWO_BITS, channels=pool, power_control=True)
    blocks = [draw_block(system, 0, index) for index in range(30)]
    found = [(receive(b.received, b.pilots, system), b) for b in blocks]
    failed = [bool(one.doubts) for one, b in found if ser(one, b) > 0.14]
    good = [bool(one.doubts) for one, b in found if ser(one, b) < 0.02]
    assert len(failed) > 1 and all(failed) and len(good) > 3 and not any(good)


@pytest.mark.parametrize("receiver", ["lmmse", "jcd", "jcd_robust"])
def test_columns_in_which_streams_nearly_cancel_keep_their_llrs(receiver):
    rng = np.random.default_rng(0)
    channel = np.exp(2j * np.pi * rng.random((48, 1))) + 0.15 * complex_normal(rng, 48, 4)
    system = System(4, 48, 16, 100, 10, adc=TWO_BITS, channels=channel, power_control=True)
    b = draw_block(system, 0, 0)
    found = estimate(b.received, b.pilots, system, receiver)
    assert found.llr.any(axis=(0, 2)).all() and "no signal" not in found.warning


def test_a_block_that_is_tested_on_some_antennas_still_fails_for_more_noise():
    system = System(12, 96, 32, 300, 20, "16qam", Quantizer.uniform(4, 0.25))
    for snr_db, doubts in ((20, []), (17, ["misfit"])):
        b = draw_block(replace(system, snr_db=snr_db), 0, 0)
        assert list(receive(b.received, b.pilots, system, "lmmse").doubts) == doubts
