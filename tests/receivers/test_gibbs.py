"""The sampler against posteriors that are computed without it."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.special import expit, ndtr, ndtri, softmax
from scipy.stats import qmc

from qmimo.model.quantizer import Quantizer
from qmimo.model.system import System
from qmimo.receivers.gibbs.sampler import gibbs, sample_posterior
from qmimo.receivers.problem import Problem

ONE_BIT, TWO_BITS = Quantizer.uniform(1, 0.5), Quantizer.uniform(2, 0.5)


def draw(system, seed=0):
    rng = np.random.default_rng(seed)
    block = system.draw(rng)
    return block, Problem(block.received, block.pilots, system, None, rng)


def all_words(system, length):
    points = [complex(*parts) for parts in product(system.alphabet.levels, repeat=2)]
    return np.array(list(product(points, repeat=length)))


def normal_nodes(dimensions, power_of_two):
    """Quasi-random points of CN(0, I)."""
    uniform = qmc.Sobol(2 * dimensions, seed=0).random_base2(power_of_two)
    return np.ascontiguousarray(ndtri(uniform) / np.sqrt(2)).view(complex)


def assert_close(estimate, channel, data, tolerance):
    assert np.mean(abs(data) ** 2) ** 0.5 > 5 * tolerance  # the prior mean would not pass
    assert np.mean(abs(estimate.data - data) ** 2) ** 0.5 < tolerance
    assert np.mean(abs(estimate.channel - channel) ** 2) ** 0.5 < tolerance


@pytest.mark.parametrize(
    "system",
    [
        System(2, 3, 2, 2, 3),
        System(2, 3, 1, 2, 2, gains=[0.4, 1.6], correlation=0.8),
        System(1, 2, 2, 2, 8, "16qam"),
        System(3, 2, 3, 1, 5),
    ],
)
def test_matches_enumeration(system):
    """Given the data, the received block is Gaussian."""
    block, problem = draw(system)
    index = np.arange(system.antennas)
    prior = np.kron(system.correlation ** abs(index[:, None] - index), np.diag(system.user_gains))
    words = all_words(system, system.users * system.data).reshape(-1, system.users, system.data)
    y, evidence, channels = block.received.ravel(), [], []
    for word in words:
        mixing = np.kron(np.eye(system.antennas), np.hstack([block.pilots, word]).T) / system.users**0.5
        covariance = mixing @ prior @ mixing.conj().T + system.noise * np.eye(y.size)
        solved = np.linalg.solve(covariance, y)
        evidence.append(-np.vdot(y, solved).real - np.linalg.slogdet(covariance)[1])
        channels.append((prior @ mixing.conj().T @ solved).reshape(block.channel.shape))
    weights = softmax(evidence)
    estimate = gibbs(problem, 9000)
    assert_close(estimate, np.tensordot(weights, channels, 1), np.tensordot(weights, words, 1), 0.05)
    negative = np.tensordot(weights, words.real < 0, 1)
    np.testing.assert_allclose(expit(-estimate.llr[..., 0]), negative, atol=0.05)


@pytest.mark.parametrize("adc", [ONE_BIT, TWO_BITS, [ONE_BIT, None, Quantizer([-1.0, 0.1, 0.3])]])
@pytest.mark.slow
def test_matches_enumeration_when_quantized(adc):
    """Given the data, the antennas are independent, and each is a four-dimensional integral."""
    system = System(2, 3, 3, 2, 4, adc=adc)
    block, problem = draw(system, 1)
    rows, words = normal_nodes(2, 14), all_words(system, 2)
    deviation = (system.noise / 2) ** 0.5
    low, high = (edge.reshape(3, 5, 2) for edge in problem.bin_edges())

    def likelihood(n, t, x):
        signal = (x @ rows.T / 2**0.5)[..., None].view(float)
        a, b = (low[n, t] - signal) / deviation, (high[n, t] - signal) / deviation
        return np.where(a == b, np.exp(-(a**2) / 2), ndtr(b) - ndtr(a)).prod(axis=-1)

    evidence, means = [], []
    for n in range(3):
        first = likelihood(n, 3, words) * np.prod([likelihood(n, t, block.pilots[:, t]) for t in range(3)], 0)
        second = likelihood(n, 4, words)
        evidence.append(first @ second.T)
        means.append([(first * entry) @ second.T / evidence[-1] for entry in rows.T])
    weights = np.prod(evidence, axis=0) / np.prod(evidence, axis=0).sum()
    data = np.stack([weights.sum(axis=1) @ words, weights.sum(axis=0) @ words], axis=1)
    assert_close(gibbs(problem, 9000), np.tensordot(means, weights), data, 0.05)


def test_matches_quadrature_for_gaussian_data():
    """Given the channel, the data integrates out."""
    system = System(2, 2, 2, 3, 2, "gaussian", gains=[0.5, 1.5])
    block, problem = draw(system, 2)
    channels = normal_nodes(4, 17).reshape(-1, 2, 2) * system.user_gains**0.5
    h, pilot_part, data_part = channels / 2**0.5, *np.hsplit(block.received, [2])
    covariance = h @ h.conj().mT + system.noise * np.eye(2)
    solved = np.linalg.solve(covariance, data_part)
    weights = softmax(
        -(abs(pilot_part - h @ block.pilots) ** 2).sum(axis=(1, 2)) / system.noise
        - (data_part.conj() * solved).real.sum(axis=(1, 2))
        - system.data * np.linalg.slogdet(covariance)[1]
    )
    data = np.tensordot(weights, h.conj().mT @ solved, 1)
    assert_close(gibbs(problem, 4500), np.tensordot(weights, channels, 1), data, 0.04)


def test_is_the_linear_estimate_where_strong_pilots_reveal_the_channel():
    system = System(4, 6, 4, 10, 5, "gaussian", pilot_power=1e8, pilot_sequences="orthogonal")
    block, problem = draw(system)
    h = block.channel / 2
    covariance = np.linalg.inv(h.conj().T @ h / system.noise + np.eye(4))
    posterior = sample_posterior(problem, 600)
    expected = covariance @ h.conj().T @ block.received[:, 4:] / system.noise
    np.testing.assert_allclose(posterior.estimate.data, expected, atol=2e-3)
    assert posterior.data_variance == pytest.approx(covariance.trace().real / 4, rel=1e-3)


def test_without_data_is_the_linear_channel_estimate():
    system = System(3, 5, 2, 0, 6, gains=[0.5, 1, 1.5])
    block, problem = draw(system)
    x = block.pilots / 3**0.5
    covariance = np.linalg.inv(x @ x.conj().T / system.noise + np.diag(1 / system.user_gains))
    posterior = sample_posterior(problem, 30)
    expected = block.received @ x.conj().T @ covariance / system.noise
    np.testing.assert_allclose(posterior.estimate.channel, expected, atol=1e-4)
    assert posterior.channel_variance == pytest.approx(covariance.trace().real / 3, rel=1e-4)


@pytest.mark.parametrize(
    "system",
    [
        pytest.param(System(4, 16, 8, 30, -1), marks=pytest.mark.exhaustive),
        pytest.param(System(4, 16, 8, 30, 15, "gaussian"), marks=pytest.mark.slow),
        pytest.param(System(4, 16, 8, 30, 8, "gaussian", ONE_BIT), marks=pytest.mark.exhaustive),
        pytest.param(
            System(4, 16, 8, 30, 12, "16qam", TWO_BITS, correlation=0.5), marks=pytest.mark.exhaustive
        ),
    ],
)
def test_posterior_variance_is_the_actual_error(system):
    """The Nishimori identity, which holds for the exact posterior alone."""
    errors, variances = [], []
    for seed in range(60):
        block, problem = draw(system, seed)
        posterior = sample_posterior(problem, 450)
        errors.append([posterior.data_mse(block.data), posterior.channel_mse(block.channel)])
        variances.append([posterior.data_variance, posterior.channel_variance])
    excess = np.subtract(errors, variances)
    standard_error = excess.std(axis=0, ddof=1) / len(excess) ** 0.5
    assert (abs(excess.mean(axis=0)) < 3.5 * standard_error).all()
    assert (standard_error < 0.08 * np.mean(variances, axis=0)).all()


def test_forgets_a_start_that_is_rotated_away():
    block, problem = draw(System(8, 32, 8, 72, 25, "gaussian"))
    rotation = np.linalg.qr(problem.system.alphabet.draw(problem.rng, 8, 8))[0]
    rotated = sample_posterior(problem, 900, (block.channel @ rotation, rotation.conj().T @ block.data))
    own = sample_posterior(problem, 900)
    assert own.estimate.converged
    assert np.mean(abs(own.estimate.data - rotated.estimate.data) ** 2) < 0.1 * own.data_variance


@pytest.mark.exhaustive
def test_decodes_strongly_correlated_antennas():
    block, problem = draw(System(16, 64, 16, 144, 10, adc=TWO_BITS, correlation=0.9))
    assert np.mean(gibbs(problem, 900).symbols != block.data) < 0.03


def test_a_chain_frozen_in_a_wrong_mode_has_not_converged():
    block, problem = draw(System(4, 16, 4, 200, 25, pilot_sequences="orthogonal"))
    assert sample_posterior(problem, 600, (block.channel, block.data)).estimate.converged
    assert not sample_posterior(problem, 600, (-block.channel, -block.data)).estimate.converged


@pytest.mark.parametrize("snr_db", [-300, 0, 60, np.inf])
@pytest.mark.parametrize("constellation", ["qpsk", "256qam", "gaussian"])
@pytest.mark.parametrize("shape", [(1, 1, 1, 1), (5, 2, 2, 6), (2, 4, 3, 0)])
def test_extremes_stay_finite(snr_db, constellation, shape):
    for adc, sweeps in product([None, ONE_BIT, Quantizer.uniform(12, 0.002)], [3, 40]):
        block, problem = draw(System(*shape, snr_db, constellation, adc))
        estimate = gibbs(problem, sweeps)
        assert estimate.iterations == sweeps
        assert estimate.llr.shape == (*block.data.shape, problem.system.alphabet.bits)
        for array in (estimate.channel, estimate.data, estimate.symbols, estimate.llr):
            assert np.isfinite(array).all()
        assert abs(estimate.channel).max() < 30
        assert not (estimate.converged and snr_db == np.inf)


def test_decodes_a_noiseless_block():
    block, problem = draw(System(4, 16, 6, 30, np.inf, "16qam"))
    estimate = gibbs(problem, 300)
    np.testing.assert_array_equal(estimate.symbols, block.data)
    np.testing.assert_allclose(estimate.channel, block.channel, atol=1e-4)


def test_randomness_comes_from_the_problem():
    _, problem = draw(System(2, 4, 2, 5, 0, "gaussian", TWO_BITS))
    runs = [gibbs(replace(problem, rng=np.random.default_rng(seed)), 30).data for seed in (1, 1, 2)]
    assert (runs[0] == runs[1]).all() and (runs[0] != runs[2]).all()


def test_bad_arguments():
    with pytest.raises(ValueError, match="rician must be 0"):
        gibbs(draw(System(2, 4, 2, 5, 0, rician=1))[1])
    with pytest.raises(ValueError, match="sweeps"):
        gibbs(draw(System(2, 4, 2, 5, 0))[1], 2)
