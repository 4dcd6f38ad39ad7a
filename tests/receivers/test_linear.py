import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from qmimo import Quantizer, System, estimate, simulate
from qmimo.model.constellation import complex_normal
from qmimo.receivers import linear
from qmimo.receivers.bussgang import Linearized, distortion, equivalent
from qmimo.receivers.estimate import normalize
from qmimo.receivers.linear import _pilot_posterior

LINEAR = ["mrc", "zf", "lmmse"]
ONE_BIT, TWO_BITS, SKEWED = Quantizer([0.0]), Quantizer.uniform(2, 0.5), Quantizer([-0.1, 0.4, 1.5])


def run(system, receiver, seed=0, known=False):
    block = system.draw(np.random.default_rng(seed))
    channel = block.channel if known else None
    return block, estimate(block.received, block.pilots, system, receiver, channel=channel)


def disturbance(found):
    return np.linalg.inv(found.solve(np.eye(len(found.gain), dtype=complex)))


def test_one_bit_follows_the_arcsine_law():
    rho = 0.6 - 0.5j
    covariance = np.array([[1, rho], [np.conj(rho), 1]])
    found = Linearized(np.ones((2, 1)), np.linalg.cholesky(covariance), 0.0, [(ONE_BIT, slice(None))], 2)
    np.testing.assert_allclose(found.gain, 2 / np.pi)
    law = (2 / np.pi) ** 2 * (np.arcsin(covariance.real) + 1j * np.arcsin(covariance.imag))
    np.testing.assert_allclose(found.gain[0] ** 2 * covariance + disturbance(found), law, atol=1e-5)


def test_the_decomposition_matches_samples_for_skewed_and_mixed_adcs():
    rng, count = np.random.default_rng(0), 200_000
    mixing, x = complex_normal(rng, 3, 2), complex_normal(rng, 2, count)
    inputs = mixing @ x + complex_normal(rng, 3, count, variance=0.1)
    adcs = [(SKEWED, np.array([0, 2])), (None, np.array([1]))]
    found = Linearized(inputs, mixing, 0.1, adcs, 3)
    rest = found.outputs - found.response @ x
    np.testing.assert_allclose(rest.mean(axis=1), 0, atol=0.01)
    np.testing.assert_allclose(rest @ x.conj().T / count, 0, atol=0.01)
    np.testing.assert_allclose(rest @ rest.conj().T / count, disturbance(found), atol=0.005)

    power = np.sum(abs(mixing) ** 2, axis=1) + 0.1
    samples, added = equivalent(inputs, adcs, power)
    np.testing.assert_allclose(np.mean(abs(samples - inputs) ** 2, axis=1), added, rtol=0.03)
    assert distortion(SKEWED, power[2]) == pytest.approx(added[2])


def test_a_low_rank_keeps_each_variance_and_the_covariances_of_its_pivots():
    rng = np.random.default_rng(0)
    given = np.ones((9, 1)), complex_normal(rng, 9, 2), 0.01, [(TWO_BITS, slice(None))]
    low, combiner = Linearized(*given, 3), complex_normal(rng, 2, 9)
    near, exact = disturbance(low), disturbance(Linearized(*given, 9))
    np.testing.assert_allclose(near[::4], exact[::4], atol=1e-10)
    np.testing.assert_allclose(near.diagonal(), exact.diagonal())
    np.testing.assert_allclose(low.power(combiner), np.diag(combiner @ near @ combiner.conj().T).real)


def test_a_low_rank_costs_few_errors(monkeypatch):
    system = System(4, 96, 16, 500, 10, "16qam", ONE_BIT)
    block, exact = run(system, "lmmse")
    monkeypatch.setattr(linear, "ANTENNA_RANK", 32)
    errors = [np.mean(abs(r.symbols - block.data) > 1e-6) for r in (exact, run(system, "lmmse")[1])]
    assert errors[1] == pytest.approx(errors[0], rel=0.2)


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_memory_grows_as_the_antennas_do(correlation):
    def peak(antennas):
        tracemalloc.start()
        run(System(2, antennas, 4, 8, 0, adc=TWO_BITS, correlation=correlation), "lmmse")
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    run(System(2, 64, 4, 8, 0, adc=TWO_BITS, correlation=correlation), "lmmse")  # loads the kernels
    assert peak(1536) < 4 * peak(512)


@pytest.mark.parametrize(
    ("users", "pilots", "each_db"), [(4, 32, 0), (4, 32, 10), (4, 32, 30), (8, 32, 10), (8, 128, 0)]
)
def test_the_channel_error_at_one_bit_is_atzeni_and_tollis(users, pilots, each_db):
    """For Fourier pilots the signs' covariance is circulant, and the arcsine law gives its eigenvalues."""
    rho = 10 ** (each_db / 10)
    rows = np.exp(-2j * np.pi * np.outer(range(users), range(pilots)) / pilots)
    lags = np.r_[1, rho * rows.sum(axis=0)[1:] / (rho * users + 1)]
    eigenvalues = (rows.conj() @ (np.arcsin(lags.real) + 1j * np.arcsin(lags.imag))).real
    exact = 1 - np.mean(rho * pilots / (rho * users + 1) / eigenvalues)

    snr_db = each_db + 10 * np.log10(users)
    system = System(users, 1000, pilots, 0, snr_db, adc=ONE_BIT, pilot_sequences="orthogonal")
    block = system.draw(np.random.default_rng(0))
    _, (covariance,) = _pilot_posterior(normalize(block.received, block.pilots, system))
    assert covariance.diagonal().real.mean() == pytest.approx(exact, rel=0.02)  # the series is cut
    assert simulate(system, "lmmse", blocks=4, seed=0, workers=1).mse_h.item() == pytest.approx(
        exact, rel=0.03
    )


def test_unquantized_lmmse_is_the_exact_posterior_mean_of_gaussian_data():
    system = System(4, 6, 4, 9, 3, "gaussian", gains=[1, 2, 3, 4])
    block, result = run(system, "lmmse", known=True)
    a = block.channel / 2
    exact = a.conj().T @ np.linalg.solve(a @ a.conj().T + system.noise * np.eye(6), block.received[:, 4:])
    np.testing.assert_allclose(result.data, exact, atol=1e-8)


@pytest.mark.parametrize("adc", [None, ONE_BIT, SKEWED])
def test_the_channel_estimate_knows_its_own_error(adc):
    system = System(4, 4000, 12, 0, 15, adc=adc, gains=[0.2, 0.8, 1, 2])
    block = system.draw(np.random.default_rng(0))
    channel, (covariance,) = _pilot_posterior(normalize(block.received, block.pilots, system))
    error = covariance.diagonal().real * system.user_gains
    np.testing.assert_allclose(np.mean(abs(channel - block.channel) ** 2, axis=0), error, rtol=0.1)


@pytest.mark.parametrize("receiver", LINEAR)
@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("adc", [None, ONE_BIT, SKEWED, [None, ONE_BIT, TWO_BITS] * 16])
def test_llrs_imply_the_measured_error_rate(receiver, known, adc):
    system = System(12, 48, 24, 100, 2, adc=adc, gains=np.linspace(0.5, 1.5, 12))
    implied = measured = 0
    for seed in range(12):
        block, result = run(system, receiver, seed, known)
        implied += expit(-abs(result.llr)).sum()
        measured += np.sum(result.llr * np.stack([block.data.real, block.data.imag], axis=-1) < 0)
    assert implied == pytest.approx(measured, rel=0.15)


def test_lmmse_beats_zf_and_mrc():
    system = System(16, 24, 32, 200, 8, "gaussian", TWO_BITS)
    errors = {name: np.mean(abs((r := run(system, name))[0].data - r[1].data) ** 2) for name in LINEAR}
    assert errors["lmmse"] < 0.95 * min(errors["zf"], errors["mrc"])


@pytest.mark.parametrize("receiver", ["zf", "lmmse"])
@pytest.mark.parametrize("snr_db", [80, np.inf])
def test_dense_qam_is_exact_without_noise(receiver, snr_db):
    block, result = run(System(4, 8, 8, 50, snr_db, "256qam"), receiver)
    np.testing.assert_allclose(result.symbols, block.data)
    assert np.isfinite(result.llr).all() and not result.warning


def test_any_value_inside_a_bin_stands_for_it():
    system = System(4, 16, 8, 20, 10, adc=SKEWED)
    block = replace(system, adc=None).draw(np.random.default_rng(0))
    raw, levels = (
        estimate(y, block.pilots, system, "lmmse") for y in (block.received, SKEWED(block.received))
    )
    np.testing.assert_array_equal(raw.llr, levels.llr)


@pytest.mark.parametrize("receiver", LINEAR)
@pytest.mark.parametrize("adc", [None, ONE_BIT, Quantizer([50.0]), Quantizer.uniform(12, 0.01)])
@pytest.mark.parametrize(
    ("shape", "warning"),
    [((1, 1, 1, 3), ""), ((2, 8, 9, 0), ""), ((6, 3, 12, 5), "3 antennas"), ((6, 12, 2, 5), "rank 2")],
)
def test_edge_cases_are_finite_and_warn(receiver, adc, shape, warning):
    _, result = run(System(*shape, np.inf, "16qam", adc), receiver)
    assert result.llr.shape == (shape[0], shape[3], 4)
    assert all(np.isfinite(array).all() for array in (result.llr, result.data, result.channel))
    assert warning in result.warning and bool(warning) == bool(result.warning)
