"""The receivers for OFDM, against closed forms, brute force and each other."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import qmimo
from qmimo import Quantizer, System, simulate
from qmimo.receivers.ofdm.delays import Delays

TWO_BITS, ONE_BIT = Quantizer.uniform(2, 0.73), Quantizer.uniform(1, 1.0)
LINK = System(4, 32, 1, 7, 11, "16qam", TWO_BITS, subcarriers=64, active=52, taps=6)


def decoded(system, receiver="jcd_robust", told=None, known=False, seed=0):
    block = qmimo.draw_block(system, seed, 0)
    channel = block.channel if known else None
    return block, qmimo.estimate(block.received, block.pilots, told or system, receiver, channel=channel)


def ser(block, found):
    return np.mean(abs(found.symbols - block.data) > 1e-6)


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [0.5**0.5, 0.5**0.5 * 1j]


def test_the_regression_on_the_delays_is_that_of_the_dense_matrices():
    delays, rng = (
        Delays(replace(LINK, users=3, subcarriers=16, active=12, taps=2), 0.01),
        np.random.default_rng(0),
    )
    dense = np.stack([np.kron(np.eye(3), response[:, None]) for response in delays.responses.T])
    grams, covariance = (
        x @ x.conj().swapaxes(-1, -2) for x in (gaussian(rng, 12, 3, 3), gaussian(rng, dense.shape[1], 5))
    )
    adjoints, weights, scores = (
        dense.conj().swapaxes(1, 2),
        gaussian(rng, 4, dense.shape[1]),
        gaussian(rng, 12, 4, 3),
    )
    np.testing.assert_allclose(delays.precision(grams), np.sum(dense @ grams @ adjoints, axis=0), atol=1e-10)
    np.testing.assert_allclose(delays.tone_covariances(covariance), adjoints @ covariance @ dense, atol=1e-10)
    np.testing.assert_allclose(delays.expand(weights), weights @ dense, atol=1e-10)
    np.testing.assert_allclose(delays.project(scores), np.sum(scores @ adjoints, axis=0), atol=1e-10)


def test_without_adcs_lmmse_with_a_known_channel_is_the_textbook_formula():
    system = replace(LINK, adc=None, constellation="gaussian")
    block, found = decoded(system, "lmmse", known=True)
    a = block.channel.transpose(2, 0, 1) * (64 / 52 / 4) ** 0.5
    y = np.fft.fft(block.received[:, 1:], norm="ortho")[..., system.tones].transpose(2, 0, 1)
    adjoint = a.conj().swapaxes(1, 2)
    exact = np.linalg.solve(adjoint @ a + system.noise * np.eye(4), adjoint @ y)
    np.testing.assert_allclose(found.data, exact.transpose(1, 2, 0), atol=1e-4)


def test_one_user_with_a_known_channel_has_the_textbook_error_rate():
    system = System(1, 2, 0, 200, 3, subcarriers=64, taps=4)
    block, found = decoded(system, known=True)
    wrong = norm.sf(np.sqrt(np.sum(abs(block.channel) ** 2, axis=0) / system.noise))
    assert ser(block, found) == pytest.approx(np.mean(1 - (1 - wrong) ** 2), rel=0.12)


@pytest.mark.parametrize("receiver", ["lmmse", "pilot_only"])
@pytest.mark.parametrize("taps", [8, [1, 0, 0, 0, 0, 3, 0, 0]])
def test_orthogonal_pilots_reach_the_error_of_a_receiver_that_knows_the_profile(receiver, taps):
    system = System(4, 300, 1, 0, 5, subcarriers=64, taps=taps, pilot_sequences="orthogonal")
    block, found = decoded(system, receiver)
    least = np.sum(system.delay_profile / (1 + system.delay_profile * 64 / 4 / system.noise))
    assert 0.95 * least < np.mean(abs(found.channel - block.channel) ** 2) < 1.25 * least


def test_joint_estimation_lies_between_pilots_alone_and_a_known_channel():
    system = replace(LINK, snr_db=8, data=28)  # enough errors to tell them apart
    linear, alone, joint = (ser(*decoded(system, name)) for name in ("lmmse", "pilot_only", "jcd_robust"))
    known = ser(*decoded(system, known=True))
    assert 0 < known < joint < 2.5 * known
    assert 4 * joint < alone < linear


@pytest.mark.parametrize("active", [52, 64])
def test_paths_between_the_samples_cost_little_and_keep_the_llrs_honest(active):
    system, rng = replace(LINK, active=active, snr_db=9), np.random.default_rng(0)
    paths = np.exp(-2j * np.pi * rng.uniform(0, 5, (4, 12, 1)) * system.tones / 64)
    channels = np.einsum("nkp,kpw->nkw", gaussian(rng, 32, 4, 12), paths) / 12**0.5
    block, found = decoded(replace(system, channels=channels), told=system)
    assert not found.warning
    assert ser(block, found) < 2 * ser(*decoded(replace(system, channels=channels), told=system, known=True))
    signs = 1 - 2 * system.alphabet.labels[system.alphabet.nearest(block.data)].reshape(found.llr.shape)
    losses = [np.logaddexp2(0, -c * signs * found.llr / np.log(2)).mean() * 4 for c in (1, 0.5, 0.7, 1.4, 2)]
    assert losses[0] - min(losses) < 0.01


@pytest.mark.parametrize("adc", [ONE_BIT, TWO_BITS, None])
@pytest.mark.parametrize("receiver", ["jcd_robust", "lmmse"])
def test_a_long_channel_and_a_shifted_window_are_named(adc, receiver):
    system = replace(LINK, adc=adc, pilots=2)
    assert not decoded(system, receiver)[1].warning
    late = replace(system, taps=[1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 2])
    assert "delay of 10 samples, outside the 6 taps" in decoded(late, receiver, told=system)[1].warning
    block = qmimo.draw_block(system, 0, 0)
    assert (
        "FFT window"
        in qmimo.estimate(np.roll(block.received, -4, -1), block.pilots, system, receiver).warning
    )


def test_more_noise_than_is_stated_is_a_misfit():
    assert "do not fit" in decoded(replace(LINK, snr_db=5), told=LINK)[1].warning


COMB = 2 * np.eye(4)[:, None, np.arange(52) % 4] * np.exp(2j * np.pi * np.random.default_rng(0).random(52))


@pytest.mark.parametrize(
    "changes",
    [
        {"pilot_sequences": COMB},
        {"pilot_sequences": "orthogonal", "pilot_power": 3.0},
        {"gains": [0.5, 1, 2, 4], "adc": Quantizer.uniform(3, 0.6), "data_power": 0.7},
        {"correlation": 0.8},
        {"rician": 5},
        {"adc": [ONE_BIT] * 20 + [TWO_BITS] * 8 + [None] * 4},
        {"active": [*range(-26, 0), *range(1, 27)], "labels": "3gpp", "adc": Quantizer.rounding(3, 0.4)},
        {"users": 1, "antennas": 4, "data": 1, "snr_db": 45},
        {"users": 4, "antennas": 4, "taps": 1, "snr_db": 39, "subcarriers": 256, "active": None},
        {"snr_db": np.inf, "adc": None, "constellation": "256qam"},
        {"snr_db": 45, "adc": ONE_BIT, "constellation": "qpsk"},
        {"constellation": "gaussian"},
    ],
    ids=lambda changes: "-".join(changes),
)
def test_the_joint_receiver_beats_the_linear_one(changes):
    system = replace(LINK, **changes)
    (block, joint), (_, linear) = decoded(system), decoded(system, "lmmse")
    assert joint.llr.shape == (*block.data.shape, system.alphabet.bits)
    assert np.isfinite(joint.llr).all()
    assert not joint.warning + linear.warning
    for name in ("channel", "data"):
        ours, theirs = (np.mean(abs(getattr(x, name) - getattr(block, name)) ** 2) for x in (joint, linear))
        assert ours < theirs + 1e-8


def test_what_does_not_cover_ofdm_says_so():
    block = qmimo.draw_block(LINK, 0, 0)
    for name in ("jcd", "gibbs", "zf", "mrc"):
        with pytest.raises(ValueError, match=f"{name} does not cover OFDM.*jcd_robust"):
            qmimo.estimate(block.received, block.pilots, LINK, name)
    with pytest.raises(ValueError, match="no option 'tolerance' for OFDM"):
        qmimo.estimate(block.received, block.pilots, LINK, "pilot_only", tolerance=1e-3)
    with pytest.raises(ValueError, match="calibrate does not cover OFDM"):
        qmimo.calibrate(block.received, block.pilots, LINK)


@pytest.mark.parametrize(
    ("users", "antennas", "snr_db", "bits", "step", "taps"),
    [(1, 16, 34, 1, 1.0, 2), (1, 8, 40, 2, 0.7, 2), (12, 12, 25, 4, 0.24, 1)],
)
def test_where_the_model_of_the_errors_fails_it_is_no_worse_than_lmmse(
    users, antennas, snr_db, bits, step, taps
):
    adc = Quantizer.uniform(bits, step)
    system = System(users, antennas, 1, 13, snr_db, "64qam", adc, subcarriers=64, taps=taps)
    ours, linear = (simulate(system, name, blocks=3, seed=31, workers=1) for name in ("jcd_robust", "lmmse"))
    assert ours.ser < 1.05 * linear.ser
    assert min(ours.rate, linear.rate) > 0.5  # overconfident LLRs make it negative
