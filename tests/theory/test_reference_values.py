"""Values from independent implementations of the same equations; none comes from the paper."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from qmimo import Quantizer, System, optimal_step, predict, predict_pilot_only_refined
from qmimo.config.study import Experiment
from qmimo.paper.derived import DERIVED
from qmimo.studies.predictions import predict_study
from qmimo.theory.asymptote import pilot_constant_db, spike_integral
from qmimo.theory.step import least_distortion_step


def paper(snr_db, bits=None, step=0.5, **changes):
    adc = Quantizer.uniform(bits, step) if bits else None
    return replace(System(50, 200, 50, 450, snr_db, adc=adc), **changes)


def db(value):
    return 10 * np.log10(value)


@pytest.mark.parametrize(
    ("scheme", "expected"),
    [
        ("perfect_csir", {None: 4.3427, 4: 4.8645, 3: 4.9512, 2: 6.4123, 1: 11.9277}),
        ("jcd", {None: 4.9384, 4: 5.5425, 3: 5.6311, 2: 7.2841, 1: 15.6073}),
        ("pilot_only", {None: 11.9633, 4: 16.5763, 3: 17.0455}),
    ],
)
def test_snr_for_one_error_in_a_thousand(scheme, expected):
    for bits, snr_db in expected.items():
        found = brentq(lambda x, bits=bits: predict(paper(x, bits), scheme).ser - 1e-3, 0, 25)
        assert found == pytest.approx(snr_db, abs=1e-4)


@pytest.mark.parametrize(("bits", "floor"), [(2, 0.01085), (1, 0.196)])
def test_pilot_only_error_floor(bits, floor):
    assert predict(paper(40, bits), "pilot_only").ser == pytest.approx(floor, rel=3e-3)
    assert predict(paper(np.inf, bits), "pilot_only").ser == pytest.approx(floor, rel=1e-2)


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        (paper(7, 2), (0.0362744, 0.00210142, 10.2543, 0.00136319)),
        (paper(15, 3, 0.3, constellation="16qam"), (0.00604015, 0.000138234, 65.4172, 0.000446825)),
        (paper(8, 2, gains=[0.5, 1.5] * 25), (0.0309812, 0.0118160, 12.0982, 0.00772495)),
        (paper(10, 1, constellation="gaussian"), (0.0990905, 0.207073, 3.82922, np.nan)),
    ],
)
def test_jcd(system, expected):
    p = predict(system)
    assert (p.mse_h, p.mse_x, p.snr_x, p.ser) == pytest.approx(expected, rel=1e-5, nan_ok=True)


@pytest.mark.parametrize(
    ("scheme", "changes", "expected"),
    [
        ("perfect_csir", {}, [-6.27, -14.96, -24.79, -34.77]),
        ("jcd", {}, [-5.32, -14.32, -24.19, -34.17]),
        ("pilot_only", {}, [-2.64, -8.57, -14.34, -19.63]),
        ("perfect_csir", {"bits": 1}, [-4.14, -7.96, -9.65, -9.97]),
        ("jcd", {"bits": 1}, [-2.88, -6.84, -8.19, -8.40]),
        ("pilot_only", {"bits": 1}, [-1.25, -3.40, -3.96, -4.03]),
        ("jcd", {"bits": 1, "pilots": 250, "data": 250}, [-3.23, -7.09, -8.62, -8.91]),
        ("jcd", {"bits": 1, "pilots": 450, "data": 50}, [-3.41, -7.26, -8.91, -9.26]),
        ("jcd", {"bits": 1, "data": 4950}, [-3.99, -7.83, -9.48, -9.78]),
    ],
)
def test_gaussian_data(scheme, changes, expected):
    found = [predict(paper(x, constellation="gaussian", **changes), scheme).mse_x for x in (0, 10, 20, 30)]
    assert db(found) == pytest.approx(expected, abs=0.0051)


def test_pilot_constant():
    assert spike_integral() == pytest.approx(5.67496, abs=5e-6)
    halving = [pilot_constant_db(Quantizer.uniform(b, 2**0.5 / 2**b)) for b in range(1, 8)]
    captioned = [pilot_constant_db(Quantizer.uniform(b, b**0.5 / 2**b)) for b in range(1, 8)]
    assert halving == pytest.approx(
        [2.8455, -5.9883, -13.0207, -19.4805, -25.7065, -31.8265, -37.896], abs=6e-5
    )
    assert captioned == pytest.approx(
        [2.8455, -5.9883, -12.5392, -18.4181, -24.0751, -29.6664, -35.2501], abs=6e-5
    )


@pytest.mark.parametrize(
    ("bits", "expected"), [(1, [-10.011, -21.294]), (2, [-18.116, -30.078]), (4, [-31.517, -43.563])]
)
def test_noiseless_pilots(bits, expected):
    systems = [paper(np.inf, bits, 2**0.5 / 2**bits, pilots=pilots) for pilots in (200, 800)]
    assert db([predict(s, "pilot_only").mse_h for s in systems]) == pytest.approx(expected, abs=6e-4)


@pytest.mark.parametrize(
    ("bits", "constellation", "expected"),
    [
        (2, "qpsk", [0.693, 0.678, 0.614, 0.507, 0.390, 0.289, 0.218, 0.175]),
        (2, "gaussian", [0.693, 0.683, 0.645, 0.569, 0.482, 0.415, 0.378, 0.362]),
        (3, "qpsk", [0.399, 0.393, 0.371, 0.327, 0.265, 0.202, 0.148, 0.109]),
        (4, "qpsk", [0.226, 0.224, 0.216, 0.199, 0.172, 0.139, 0.106, 0.078]),
    ],
)
def test_optimal_step(bits, constellation, expected):
    systems = [paper(x, bits, constellation=constellation) for x in range(-5, 31, 5)]
    assert [optimal_step(s) / s.received_rms for s in systems] == pytest.approx(expected, abs=6e-4)


def test_line_through_the_optimal_steps():
    sweep = {
        "constellation": ["qpsk", "16qam", "64qam", "gaussian"],
        "bits": [2, 3],
        "snr_db": list(range(0, 31, 5)),
    }
    experiment = Experiment(base={"step": "optimal"}, study={"sweep": sweep, "predictions": "jcd"}, seed=0)
    DERIVED["optimal_step"](dataset := predict_study(experiment), experiment)
    assert dataset.a0.values == pytest.approx([0.6878, 0.4157], abs=1e-4)
    assert dataset.a1.values == pytest.approx([-0.0154, -0.0097], abs=1e-4)


def test_least_distortion_step():
    assert least_distortion_step(2) == pytest.approx(0.7041, abs=5e-5)
    assert least_distortion_step(1) == pytest.approx(2 / np.sqrt(np.pi), rel=1e-6)


def test_refined_pilot_only():
    found = [predict_pilot_only_refined(paper(x, constellation="gaussian")).mse_x for x in (5, 15, 25)]
    assert found == pytest.approx([0.353, 0.0986, 0.0246], rel=1e-2)
