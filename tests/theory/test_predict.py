from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qmimo import Quantizer, System, fixed_points, optimal_step, predict, predict_pilot_only_refined
from qmimo.theory import replica

TWO_BITS = Quantizer.uniform(2, 0.5)
PAPER = System(50, 200, 50, 450, 7, adc=TWO_BITS)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    snr_db=st.floats(-15, 50),
    bits=st.sampled_from([None, 1, 2, 4]),
    constellation=st.sampled_from(["qpsk", "16qam", "256qam", "gaussian"]),
    antennas=st.integers(5, 80),
    pilots=st.integers(1, 40),
)
def test_more_knowledge_never_hurts(snr_db, bits, constellation, antennas, pilots):
    system = System(10, antennas, pilots, 90, snr_db, constellation, bits and Quantizer.uniform(bits, 0.4))
    known, joint, pilot = (predict(system, scheme) for scheme in ("perfect_csir", "jcd", "pilot_only"))
    slack = 1 + 1e-8
    assert 0 < pilot.snr_x <= joint.snr_x * slack <= known.snr_x * slack**2
    assert 0 == known.mse_h < joint.mse_h <= pilot.mse_h * slack
    assert joint.snr_x <= predict(replace(system, adc=None)).snr_x * slack


@pytest.mark.parametrize("snr_db", [-15, 10, 50])
@pytest.mark.parametrize("alpha", [0.5, 1, 4])
def test_linear_gaussian_case_has_a_closed_form(snr_db, alpha):
    system = System(10, int(10 * alpha), int(10 * alpha), 10, snr_db, "gaussian")
    b = alpha - 1 + system.noise
    mse = (np.sqrt(b * b + 4 * system.noise) - b) / 2
    assert predict(system, "perfect_csir").mse_x == pytest.approx(mse, rel=1e-7)
    assert predict(system, "pilot_only").mse_h == pytest.approx(mse, rel=1e-7)


def test_free_entropy_is_the_log_determinant_in_the_linear_gaussian_case():
    system = System(200, 400, 0, 200, 5, "gaussian", gains=3.0)
    h = system.draw(np.random.default_rng(0)).channel
    covariance = h @ h.conj().T / 200 + system.noise * np.eye(400)
    exact = -np.linalg.slogdet(np.pi * np.e * covariance)[1] / 200
    assert predict(system, "perfect_csir").free_entropy == pytest.approx(exact, rel=5e-3)


@pytest.mark.parametrize("adc", [None, TWO_BITS, [None] * 50 + [TWO_BITS] * 150])
def test_free_entropy_is_stationary_only_with_twice_the_printed_first_term(adc):
    e = replica.Ensemble.of(replace(PAPER, snr_db=2, adc=adc, gains=[0.5, 1.5] * 25))
    snr_h, snr_x = replica.solve(e, "jcd")
    for h, x in ((1e-4, 0), (0, 1e-4)):
        states = [replica.State(snr_h * (1 + sign * h), snr_x * (1 + sign * x)) for sign in (-1, 1)]
        slope = np.diff([replica.free_entropy(e, state) for state in states])[0] / 2e-4
        first_term = np.diff([replica.update(e, *state)[2] for state in states])[0] / 2e-4
        assert abs(slope) < 1e-6
        assert abs(slope - first_term / 2) > 0.1


def test_a_second_fixed_point_takes_over_as_the_snr_grows():
    overloaded = System(100, 45, 0, 100, 12)
    assert len(fixed_points(PAPER)) == 1
    differences = []
    for snr_db in (14, 30):
        system = replace(overloaded, snr_db=snr_db)
        first, second = fixed_points(system, "perfect_csir")
        assert first == predict(system, "perfect_csir")
        assert second.ser < first.ser / 2
        differences.append(second.free_entropy - first.free_entropy)
    assert differences[0] < 0 < differences[1]


@pytest.mark.parametrize("constellation", ["qpsk", "64qam"])
def test_very_low_snr_converges_to_the_gaussian_answer(constellation):
    for snr_db in np.arange(-60, -20, 0.5):
        system = replace(PAPER, snr_db=snr_db, constellation=constellation)
        assert predict(system).snr_x == pytest.approx(
            predict(replace(system, constellation="gaussian")).snr_x, rel=1e-5
        )
    assert optimal_step(replace(PAPER, snr_db=-40)) / 100 == pytest.approx(0.694, abs=0.002)


def test_no_number_without_convergence(monkeypatch):
    monkeypatch.setattr(replica, "MAX_STEPS", 3)
    with pytest.raises(ArithmeticError, match="did not converge"):
        predict(PAPER)


def test_physical_units_change_nothing_but_the_scale():
    scaled = replace(PAPER, snr_db=137 - 10 * np.log10(4), gains=1e-13, data_power=4, pilot_power=4)
    found = predict(replace(scaled, adc=TWO_BITS.scaled(np.sqrt(4e-13))))
    units = np.array([1, 4, 1e-13, 1 / 4, 1e13, 1])
    assert astuple(found) / units == pytest.approx(astuple(predict(PAPER)), rel=1e-8)


def test_pilot_power_is_snr_in_the_pilot_phase():
    loud = predict(replace(PAPER, adc=None, pilot_power=10), "pilot_only")
    assert loud.mse_h == pytest.approx(predict(replace(PAPER, adc=None, snr_db=17), "pilot_only").mse_h)


def test_mixed_adcs():
    twin = Quantizer([-0.5, 0, 0.5 + 1e-12])
    assert astuple(predict(replace(PAPER, adc=[TWO_BITS, twin] * 100))) == pytest.approx(
        astuple(predict(PAPER))
    )
    deaf = predict(replace(PAPER, adc=[TWO_BITS] * 150 + [Quantizer([1e3])] * 50))
    assert deaf.ser == pytest.approx(predict(replace(PAPER, antennas=150)).ser)


@pytest.mark.parametrize("scheme", ["jcd", "pilot_only", "perfect_csir"])
@pytest.mark.parametrize("constellation", ["qpsk", "gaussian"])
def test_no_noise_and_no_adc_is_exact(scheme, constellation):
    p = predict(System(50, 200, 50, 450, np.inf, constellation), scheme)
    assert (p.mse_x, p.mse_h, p.snr_x, p.free_entropy) == (0, 0, np.inf, np.inf)


def test_without_pilots_nothing_is_learnt():
    p = predict(replace(PAPER, pilots=0))
    assert (p.ser, p.mse_x, p.mse_h) == (0.75, 1, 1)


@pytest.mark.parametrize(
    "change",
    [
        {"correlation": 0.5},
        {"rician": 1},
        {"pilot_sequences": "orthogonal"},
        {"channels": np.ones((200, 50))},
    ],
)
@pytest.mark.parametrize("function", [predict, optimal_step, fixed_points, predict_pilot_only_refined])
def test_other_systems_are_refused(change, function):
    with pytest.raises(ValueError, match=next(iter(change))):
        function(replace(PAPER, **change))


def test_refinement_vanishes_with_long_pilots():
    system = replace(PAPER, pilots=20_000)
    assert predict_pilot_only_refined(system).ser == pytest.approx(
        predict(system, "pilot_only").ser, rel=1e-5
    )


def test_bad_arguments():
    with pytest.raises(ValueError, match=r"scheme.*jcd.*'blind'"):
        predict(PAPER, "blind")
    with pytest.raises(ValueError, match="adc"):
        optimal_step(replace(PAPER, adc=None))
    with pytest.raises(ValueError, match="no optimal step"):
        optimal_step(replace(PAPER, pilots=0))
    with pytest.raises(ValueError, match="equal gains"):
        predict_pilot_only_refined(replace(PAPER, gains=[1, 2] * 25))
