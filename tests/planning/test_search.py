from dataclasses import replace
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from qmimo import Quantizer, System, design, simulate
from qmimo.config.system import SystemSpec
from qmimo.planning.candidates import Candidates
from qmimo.planning.curves import least
from qmimo.studies.systems import build_system

SMALL = System(users=4, antennas=16, pilots=12, data=100, snr_db=6, adc=Quantizer.uniform(3, 0.5))
QUICK = {"ser": 2e-2, "receiver": "lmmse", "workers": 1}


@pytest.mark.parametrize(("find", "correlation"), [("antennas", 0), ("snr", 0.7)])
def test_the_answer_holds_in_a_fresh_simulation_and_a_clear_step_less_does_not(find, correlation):
    found = design(replace(SMALL, correlation=correlation), find, **QUICK)
    less = {"snr_db": found.value - 1} if find == "snr" else {"antennas": round(0.7 * found.value)}
    enough, short = (
        simulate(system, "lmmse", blocks=100, seed=1, workers=1).ser
        for system in (found.system, replace(found.system, **less))
    )
    assert found.confirmed and found.simulated.high <= QUICK["ser"]
    assert enough <= QUICK["ser"] < short
    assert (found.forecast is None) == (found.theory_ser is None) == bool(correlation)
    assert found.system.adc == SMALL.adc


@pytest.mark.usefixtures("a_second_a_block")
def test_a_target_too_rare_for_the_time_is_unconfirmed():
    found = design(SMALL, "antennas", ser=1e-6, receiver="jcd", seconds=0.5, workers=1)
    assert not found.confirmed and found.forecast.ser <= 1e-6 and "Unconfirmed" in str(found)
    assert "did not fit in 0.5 s" in found.note


@pytest.fixture
def a_second_a_block(monkeypatch):
    monkeypatch.setattr("qmimo.planning.confirm.time", SimpleNamespace(monotonic=count().__next__))


def guess(received, pilots, system):
    return np.ones((system.users, system.data, *system.tone_shape)) * (1 + 1j)


@pytest.mark.usefixtures("a_second_a_block")
@pytest.mark.parametrize("seconds", [0.5, 3, 8, 20])
def test_a_value_that_simulation_speaks_against_is_not_recommended(seconds):
    found = design(SMALL, "antennas", ser=1e-3, receiver=guess, seconds=seconds, workers=1)
    assert found.value is None and found.undecided and str(found).startswith("SER 0.001 is undecided.")
    assert found.runs[0].setting in found.note or found.runs[-1].setting in found.note


@pytest.mark.usefixtures("a_second_a_block")
@pytest.mark.parametrize("confirm", [False, True])
def test_a_forecast_that_warns_is_named_before_its_value(monkeypatch, confirm):
    monkeypatch.setattr("qmimo.planning.curves.Curve.warning", lambda *_: "it is out of its range")
    found = design(SMALL, "antennas", ser=1e-4, receiver="jcd", seconds=2, confirm=confirm, workers=1)
    caution, answer, *_ = str(found).splitlines()
    assert "out of its range" in caution and f"needs antennas={found.value}" in answer


def test_a_floor_of_the_receiver_is_out_of_reach_and_blamed_on_it():
    found = design(SMALL, "snr", **QUICK | {"receiver": "mrc"})
    assert (found.value, found.system, found.confirmed) == (None, None, False)
    assert "what limits it is the receiver" in found.note


@pytest.mark.slow
def test_other_pilots_are_not_held_to_the_floor_of_random_ones():
    square, options = replace(SMALL, pilots=4, snr_db=20), QUICK | {"ser": 1e-2}
    assert design(square, "antennas", **options, confirm=False).value is None
    assert design(replace(square, pilot_sequences="orthogonal"), "antennas", **options).confirmed


def test_the_search_does_not_assume_that_more_is_better():
    assert least([1, 10, 20, 40, 80, 160], lambda n: 13 <= n <= 30) == 13
    assert least([1, 10], lambda n: True) == 1
    assert least([1, 10], lambda n: False) is None


def test_mixed_adcs_keep_their_shares_and_only_the_coarse_ones_change():
    mixed = replace(SMALL, adc=[Quantizer([0])] * 12 + [None] * 4)
    assert Candidates(mixed, "antennas").system(40).adc == (Quantizer([0]),) * 30 + (None,) * 10
    assert (
        Candidates(mixed, "bits", step=0.3).system(2).adc == (Quantizer.uniform(2, 0.3),) * 12 + (None,) * 4
    )


@pytest.mark.parametrize("rule", [{"normalized_step": 0.4}, {"step": "optimal"}, {"step": "halving"}])
@pytest.mark.parametrize("own_channels", [False, True])
def test_a_study_and_a_design_take_the_same_step(tmp_path, rule, own_channels):
    np.save(tmp_path / "h.npy", 2 * np.exp(2j * np.pi * np.random.default_rng(0).random((16, 4))))
    channels = str(tmp_path / "h.npy") if own_channels else None
    spec = SystemSpec(users=4, antennas=16, pilots=12, data=100, snr_db=0, bits=3, channels=channels)
    step = build_system(spec.changed(rule)).adc.step
    assert Candidates(build_system(spec), "bits", **rule).system(3).adc.step == pytest.approx(step, rel=5e-3)
    if "normalized_step" in rule:
        assert step == pytest.approx(0.4 * np.sqrt(5 if own_channels else 2))


def test_given_pilots_offer_their_first_columns():
    sequences = np.exp(2j * np.pi * np.random.default_rng(0).random((4, 12)))
    candidates = Candidates(replace(SMALL, pilot_sequences=sequences), "pilots")
    assert candidates.grid()[-1] == 12
    assert np.array_equal(candidates.system(7).pilot_sequences, sequences[:, :7])


@pytest.mark.parametrize(
    ("find", "options", "message"),
    [
        ("users", {}, "find must be one of"),
        ("snr", {"ser": 1}, "ser must be"),
        ("snr", {"step": -1}, "step must be"),
        ("snr", {"fixed_block": True}, "only to a search for pilots"),
        ("pilots", {"receiver": "perfect_csir"}, "needs no pilots"),
    ],
)
def test_bad_arguments_are_named(find, options, message):
    with pytest.raises(ValueError, match=message):
        design(SMALL, find, **QUICK | options)
