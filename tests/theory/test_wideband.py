"""The mapping of OFDM to a flat system, against closed forms, limits and simulation."""

import math
from dataclasses import replace

import numpy as np
import pytest

import qmimo
from qmimo import Quantizer, System, forecast, predict

TWO_BITS = Quantizer.uniform(2, 0.7)
WIDE = System(8, 64, 1, 13, 11, "16qam", TWO_BITS, subcarriers=128, taps=8)
PROFILE = [1, 0.5, 0, 0.1, 0.02]


@pytest.mark.parametrize("scheme", ["jcd", "pilot_only", "perfect_csir"])
def test_equal_taps_on_a_full_band_are_a_flat_block_with_more_columns(scheme):
    wide, flat = predict(WIDE, scheme), predict(System(8, 64, 16, 208, 11, "16qam", TWO_BITS), scheme)
    assert (wide.ser, wide.mse_h, wide.rate) == pytest.approx((flat.ser, flat.mse_h, flat.rate), rel=1e-8)
    assert math.isnan(wide.free_entropy)


def test_without_adcs_a_guard_band_only_concentrates_the_power():
    system = replace(WIDE, adc=None, active=80, snr_db=5)
    flat = System(8, 64, 1, 13, 5 + 10 * math.log10(128 / 80), "16qam")
    for theory in predict, forecast:
        assert theory(system, "perfect_csir").ser == pytest.approx(theory(flat, "perfect_csir").ser, rel=1e-6)


@pytest.mark.parametrize("active", [64, 40])
def test_the_pilots_error_is_that_of_the_exact_posterior(active):
    system = System(8, 1, 1, 0, 12, subcarriers=64, active=active, taps=PROFILE)
    taps = np.sqrt(system.delay_profile) * np.exp(-2j * np.pi * np.outer(system.tones, range(5)) / 64)
    errors = []
    for seed in range(20):
        pilots = system.draw(np.random.default_rng(seed)).pilots[:, 0]
        design = np.hstack([row[:, None] * taps for row in pilots]) * np.sqrt(64 / active / 8)
        covariance = np.linalg.inv(np.eye(40) + design.conj().T @ design / system.noise)
        errors.append(np.trace(covariance @ np.kron(np.eye(8), taps.conj().T @ taps)).real / (8 * active))
    assert predict(system, "pilot_only").mse_h == pytest.approx(np.mean(errors), rel=0.1)


def test_an_adc_sees_gaussian_inputs_so_no_amplitude_is_hidden():
    system = replace(WIDE, users=2, snr_db=15, adc=Quantizer([0]), antennas=32)
    assert not forecast(system).warning
    assert "amplitude" in forecast(System(2, 32, 16, 208, 15, "16qam", Quantizer([0]))).warning
    assert "few subcarriers" in forecast(replace(system, subcarriers=8, taps=1)).warning


def test_the_best_step_is_a_peak():
    system = replace(WIDE, active=100, taps=PROFILE)
    step = qmimo.optimal_step(system)
    snrs = [predict(replace(system, adc=Quantizer.uniform(2, step * x))).snr_x for x in (0.9, 1, 1.1)]
    assert np.argmax(snrs) == 1


@pytest.mark.parametrize("adc", [None, Quantizer([0]), [None, TWO_BITS] * 32])
@pytest.mark.parametrize("scheme", ["jcd", "pilot_only", "perfect_csir"])
def test_errors_fall_from_no_signal_to_no_noise(adc, scheme):
    system = replace(WIDE, adc=adc, active=100, taps=PROFILE, gains=[0.5, 1.5] * 4)
    sers = [forecast(replace(system, snr_db=snr_db), scheme).ser for snr_db in (-300, 0, 10, math.inf)]
    assert sers[0] == pytest.approx(15 / 16) and (np.diff(sers) < 0).all()


@pytest.mark.parametrize(
    ("function", "changes", "words"),
    [
        ("predict", {"active": 40}, "at least 50%"),
        ("forecast", {"active": range(-64, 64, 2)}, "one band"),
        ("forecast", {"constellation": "gaussian"}, "Gaussian data does not cover OFDM"),
        ("fixed_points", {}, "fixed_points does not cover OFDM"),
        ("predict_pilot_only_refined", {}, "refined does not cover OFDM"),
    ],
)
def test_the_rest_is_refused_by_name(function, changes, words):
    with pytest.raises(ValueError, match=words):
        getattr(qmimo, function)(replace(WIDE, **changes))
