import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import i0e, i1e
from scipy.stats import gamma, norm

from qmimo import Quantizer, System, forecast, predict, simulate
from qmimo.model.constellation import CONSTELLATIONS
from qmimo.theory import pilots, replica
from qmimo.theory.neighbours import equivalent_snr
from qmimo.theory.scalar import bit_rate, scalar_channel, symbol_error_rate

SMALL = System(users=6, antennas=32, pilots=12, data=100, snr_db=3, adc=Quantizer.uniform(2, 0.8))
PAPER = System(50, 200, 50, 450, snr_db=5, constellation="gaussian")


@pytest.mark.parametrize("adc", [None, Quantizer.uniform(8, 0.04)])
def test_one_user_with_a_known_channel_is_maximum_ratio_combining(adc):
    system = System(1, 16, 1, 10, snr_db=6, constellation="16qam", adc=adc)
    fading = gamma(16, scale=1 / system.noise)
    exact = fading.expect(lambda snr: symbol_error_rate(np.array(snr), system.alphabet.levels))
    assert forecast(system, "perfect_csir").ser == pytest.approx(exact, rel=0.03)


def test_noiseless_signs_confuse_neighbours_only_if_no_sign_differs():
    # Two columns of 8 QPSK symbols that differ in one part are at an angle θ, and each sign differs by θ/π.
    system = System(8, 64, 1, 10, snr_db=math.inf, adc=Quantizer([0]))
    part = (1 - math.acos(1 - 2 / 16) / math.pi) ** 128 / 2
    e = replica.Ensemble.of(system)
    snr = equivalent_snr(e, replica.solve(e, "perfect_csir"), 8)
    assert symbol_error_rate(snr, e.levels) == pytest.approx(2 * part, rel=0.25)


@pytest.mark.parametrize("changes", [{}, {"constellation": "16qam", "snr_db": 14, "gains": [0.7, 1.3] * 3}])
def test_it_tends_to_the_papers_theory(changes):
    base = replace(SMALL, **changes)

    def excess(n):
        big = replace(
            base, users=6 * n, antennas=32 * n, pilots=12 * n, data=100 * n, gains=np.tile(base.user_gains, n)
        )
        return forecast(big).ser / predict(big).ser - 1

    assert excess(1) > excess(10) > 0.001 and abs(excess(300)) < 0.003


@pytest.mark.parametrize("receiver", ["jcd", "pilot_only", "perfect_csir"])
def test_it_meets_simulation_on_a_small_system(receiver):
    run = simulate(SMALL, receiver, blocks=120, seed=0, workers=1)
    found = forecast(SMALL, receiver)
    assert run.ser_low / 1.1 < found.ser < run.ser_high * 1.1 and not found.warning
    assert found.rate == pytest.approx(run.rate.item(), abs=0.03)


@pytest.mark.parametrize(
    ("adc", "snr_db", "sampled"),
    [
        (None, 0, 0.532),
        (None, 5, 0.265),
        (None, 15, 0.056),
        (Quantizer([0]), 0, 0.739),
        (Quantizer([0]), 15, 0.360),
    ],
)
def test_gaussian_data_has_the_error_of_the_sampled_posterior(adc, snr_db, sampled):
    assert forecast(replace(PAPER, adc=adc, snr_db=snr_db)).mse_x == pytest.approx(sampled, rel=0.12)


def test_one_users_rotation_is_a_von_mises_phase():
    e = replica.Ensemble.of(System(1, 8, 2, 10**6, snr_db=0, constellation="gaussian"))
    a = 8 * 2  # N·T_t/σ²_w, since so long a block leaves no other error in the channel
    (loss,) = pilots.rotation_losses(e, replica.solve(e, "jcd"), np.ones((1, 1)))
    assert loss == pytest.approx(1 - (i1e(2 * a) / i0e(2 * a)) ** 2, rel=0.02)


@pytest.mark.parametrize("scheme", ["jcd", "pilot_only"])
@pytest.mark.parametrize("count", [0, 10, 49])
def test_gaussian_data_is_lost_in_the_directions_that_no_pilot_probes(scheme, count):
    found = forecast(replace(PAPER, pilots=count, snr_db=40), scheme)
    assert 1 - count / 50 <= found.mse_x <= 1.1 - count / 50


def test_twin_pilots_are_counted():
    phases = np.random.default_rng(0).integers(4, size=(40_000, 5, 3))
    codes = (phases - phases[..., :1]) % 4 @ [0, 1, 4]
    alike = (codes == codes[:, :1]).sum(axis=1)
    assert pilots.mislabelled(np.array(5.0), 3) == pytest.approx(np.mean(1 - 1 / alike), rel=0.03)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"pilots": 5}, "fewer pilots than users"),
        ({"pilots": 6, "snr_db": 8}, "same pilot"),
        (
            {"constellation": "16qam", "snr_db": 25, "antennas": 64, "adc": Quantizer([0])},
            "hide the amplitude",
        ),
        ({"users": 8, "antennas": 8, "pilots": 32, "snr_db": 25, "adc": None}, "few spare antennas"),
        ({"users": 4, "antennas": 3, "pilots": 32, "snr_db": 40, "adc": None}, "few spare antennas"),
        ({"users": 1, "antennas": 4, "snr_db": 30, "adc": Quantizer([0])}, "few distinct inputs"),
        ({"users": 2, "antennas": 2, "snr_db": 30, "adc": None, "constellation": "gaussian"}, "singular"),
        ({"snr_db": -3}, "no longer fix the channel"),
        ({"constellation": "gaussian", "pilots": 6, "snr_db": 25, "adc": None}, "nearly dependent"),
    ],
)
def test_a_doubt_is_named(changes, reason):
    assert reason in forecast(replace(SMALL, **changes)).warning


@pytest.mark.parametrize("constellation", ["16qam", "gaussian"])
def test_physical_units_change_only_the_scale(constellation):
    plain = replace(SMALL, constellation=constellation, snr_db=15)
    scaled = replace(
        plain, snr_db=135, gains=0.25e-12, data_power=4, pilot_power=4, adc=plain.adc.scaled(1e-6)
    )
    ours, theirs = forecast(plain), forecast(scaled)
    expected = (4 * ours.mse_x, 0.25e-12 * ours.mse_h, ours.rate)
    assert (theirs.mse_x, theirs.mse_h, theirs.rate) == pytest.approx(expected, rel=1e-3, abs=0)


@pytest.mark.parametrize("snr_db", [-300, math.inf])
@pytest.mark.parametrize("constellation", ["qpsk", "gaussian"])
def test_the_extremes_of_noise(snr_db, constellation):
    found = forecast(replace(SMALL, snr_db=snr_db, constellation=constellation, adc=None, pilots=48))
    assert found.mse_x == pytest.approx(float(snr_db < 0), abs=1e-9)


@pytest.mark.parametrize("adc", [None, Quantizer.uniform(3, 0.4), Quantizer([0])])
def test_less_noise_never_hurts_qpsk(adc):
    rates = [
        forecast(replace(SMALL, adc=adc, pilots=48, snr_db=db)).ser for db in (0, 10, 20, 40, 80, math.inf)
    ]
    assert rates[1] < rates[0] / 10 and all(b < 1.2 * a + 1e-12 for a, b in pairwise(rates))


def test_a_channel_outside_the_theory_is_refused():
    with pytest.raises(ValueError, match="correlation"):
        forecast(replace(SMALL, correlation=0.5))


@pytest.mark.parametrize("snr", [0.1, 3, 40])
def test_the_rate_is_the_information_in_each_bit(snr):
    qpsk, qam = CONSTELLATIONS["qpsk"], CONSTELLATIONS["16qam"]
    assert bit_rate(snr, qpsk) == pytest.approx(scalar_channel(snr, qpsk.levels)[2] / math.log(2), abs=1e-8)

    def doubt(y):
        p = norm.pdf(y, qam.levels * math.sqrt(2 * snr)) / 4
        return sum(x * math.log2(p.sum() / x) for x in (p[0] + p[1], p[2] + p[3], p[0] + p[3], p[1] + p[2]))

    assert bit_rate(snr, qam) == pytest.approx(4 - 4 * quad(doubt, 0, 18)[0], abs=1e-5)


def test_the_predicted_rate_of_gaussian_data():
    assert predict(PAPER).rate == pytest.approx(math.log2(1 + predict(PAPER).snr_x))


@pytest.mark.parametrize("scheme", ["jcd", "pilot_only"])
def test_less_noise_never_hurts_an_array_with_some_ideal_adcs(scheme):
    system = System(8, 64, 16, 200, 0, "16qam", [None, Quantizer.uniform(2, 0.7)] * 32)
    sers = np.array([forecast(replace(system, snr_db=x), scheme).ser for x in (10, 20, 30, 60, math.inf)])
    assert (sers[1:] < 1.01 * sers[:-1]).all()


@pytest.mark.parametrize("users", [1, 2, 4, 8])
def test_near_full_load_gaussian_data_has_its_exact_error_or_a_warning(users):
    rng = np.random.default_rng(0)
    for antennas in max(users - 1, 1), users, users + 1, 2 * users:
        channels = rng.standard_normal((4000, antennas, 2 * users)).view(complex) / np.sqrt(2 * users)
        powers = np.linalg.eigvalsh(channels.mT.conj() @ channels)
        for snr_db in 0, 10, 20, 40:
            found = forecast(System(users, antennas, 0, 9, snr_db, "gaussian"), "perfect_csir")
            exact = np.mean(1 / (1 + powers * 10 ** (snr_db / 10)))
            assert found.warning or found.mse_x == pytest.approx(exact, rel=0.2), (antennas, snr_db)
