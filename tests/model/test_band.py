"""The OFDM model, against a transmitter written out in time: prefix, convolution and all."""

from dataclasses import replace

import numpy as np
import pytest

import qmimo
from qmimo import Quantizer, System

WIDE = System(3, 5, 2, 4, np.inf, "16qam", subcarriers=16, active=11, taps=[3, 0, 1])


def test_a_block_is_a_convolution_with_a_cyclic_prefix():
    block, tones = qmimo.draw_block(WIDE, 0, 0), np.arange(-5, 6)
    waves = np.exp(2j * np.pi * np.outer(tones, np.arange(-2, 16)) / 16) / 11**0.5
    sent = (np.hstack([block.pilots, block.data]) @ waves).reshape(3, -1)
    fourier = np.exp(-2j * np.pi * np.outer(np.arange(3), tones) / 16)
    taps = block.channel @ np.linalg.pinv(fourier)
    np.testing.assert_allclose(taps @ fourier, block.channel, atol=1e-12)
    heard = [sum(map(np.convolve, row, sent))[: sent.shape[1]] for row in taps]
    np.testing.assert_allclose(np.reshape(heard, (5, 6, 18))[..., 2:] / 3**0.5, block.received, atol=1e-12)


def test_gains_profile_correlation_and_snr_keep_their_meaning():
    system = replace(WIDE, antennas=4000, active=None, gains=[1, 2, 3], correlation=0.6, snr_db=0)
    block = qmimo.draw_block(system, 0, 0)
    taps = np.fft.ifft(np.fft.ifftshift(block.channel, -1))
    powers = np.outer([1, 2, 3], np.r_[0.75, 0, 0.25, np.zeros(13)])
    np.testing.assert_allclose(np.mean(abs(taps) ** 2, axis=0), powers, rtol=0.08, atol=1e-12)
    assert np.vdot(taps[1:], taps[:-1]) / np.vdot(taps, taps) == pytest.approx(0.6, abs=0.02)
    assert np.mean(abs(block.received[:, :2]) ** 2) == pytest.approx(3, rel=0.04)


@pytest.mark.parametrize(("users", "pilots"), [(4, 1), (7, 2), (3, 5)])
def test_orthogonal_pilots_separate_every_tap_of_every_user(users, pilots):
    system = System(users, 2, pilots, 1, 5, subcarriers=32, taps=8, pilot_sequences="orthogonal")
    sent = qmimo.draw_block(system, 0, 0).pilots
    delays = np.exp(-2j * np.pi * np.outer(range(8), system.tones) / 32)
    rows = (sent[:, None] * delays[:, None]).reshape(users * 8, -1)
    np.testing.assert_allclose(rows @ rows.conj().T, 32 * pilots * np.eye(users * 8), atol=1e-9)
    assert np.max(abs(np.fft.ifft(sent, norm="ortho"))) < 3.5


def test_own_frequency_responses_are_drawn_from_a_pool_and_scaled():
    pool = np.random.default_rng(0).normal(size=(5, 7, 11)) * np.arange(7)[:, None]
    system = replace(WIDE, channels=pool, power_control=True, gains=[1, 2, 3])
    channel = qmimo.draw_block(system, 0, 0).channel
    np.testing.assert_allclose(np.mean(abs(channel) ** 2, axis=(0, 2)), [1, 2, 3])
    match = np.einsum("nkw,npw->kp", channel.real, pool[:, 1:]) / np.linalg.norm(pool[:, 1:], axis=(0, 2))
    np.testing.assert_allclose(match.max(axis=1), np.sqrt(55 * np.array([1, 2, 3])))


def test_equal_bands_make_equal_systems():
    assert replace(WIDE, active=range(5, -6, -1)) == WIDE
    assert replace(WIDE, active=16, taps=[2, 2]) == replace(WIDE, active=None, taps=2)
    assert System(2, 4, 2, 3, 5, active=1, taps=[0.3]) == System(2, 4, 2, 3, 5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"active": 17}, "active.*1 to 16"),
        ({"active": [8]}, "active.*-8 to 7"),
        ({"active": [1, 1]}, "none twice"),
        ({"taps": 17}, "taps.*1 to 16"),
        ({"taps": [0, 0]}, "a power above 0"),
        ({"taps": [1, -1]}, "a power in taps"),
        ({"subcarriers": 1, "active": None}, "taps, with subcarriers = 1"),
        ({"pilot_sequences": np.ones((3, 2))}, r"\(3, 2, 11\).*active subcarriers"),
        ({"channels": np.ones((5, 3, 16))}, r"\(5, 3, 11\).*active subcarriers"),
        ({"pilot_sequences": "orthogonal", "taps": 8}, "pilots ≥ users·taps/active = 3"),
    ],
)
def test_a_bad_band_is_refused_by_name(changes, message):
    with pytest.raises(ValueError, match=message):
        replace(WIDE, **changes)


def test_an_oversized_block_is_refused_before_it_is_drawn():
    for system in (System(50, 10**5, 50, 10**6, 5), replace(WIDE, antennas=10**4, subcarriers=2**16)):
        with pytest.raises(ValueError, match="GB; allowed: 64 GB"):
            qmimo.draw_block(system, 0, 0)
    with pytest.raises(ValueError, match="GB; allowed: 64 GB"):
        System(10**12, 4, 1, 1, 5)


def test_a_scaled_adc_still_rounds():
    adc = Quantizer.rounding(3, 0.5).scaled(2)
    assert adc.rounding_step == 1
    np.testing.assert_array_equal(adc([-9, -0.4, 0.6, 9]), [-4, 0, 1, 3])
