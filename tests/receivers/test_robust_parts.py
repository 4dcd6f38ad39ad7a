from itertools import product

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.special import softmax
from scipy.stats import norm, unitary_group

from qmimo import System
from qmimo.model.constellation import CONSTELLATIONS, complex_normal
from qmimo.receivers.modes import learn_modes
from qmimo.receivers.robust.ambiguity import Ambiguity
from qmimo.receivers.robust.beliefs import scatter
from qmimo.receivers.robust.exact import SHARP
from qmimo.receivers.robust.search import detect
from qmimo.receivers.robust.shortcut import independent


def modes_of(system, seed=0):
    received = system.draw(np.random.default_rng(seed)).received
    return learn_modes(received, np.full(system.antennas, system.noise), system)


def test_independent_antennas_are_found_to_be_white():
    assert all(modes_of(System(16, 64, 16, 144, 10), seed).basis is None for seed in range(10))


def test_the_learned_covariance_is_the_true_one():
    modes = modes_of(System(64, 32, 64, 600, 20, correlation=0.8))
    basis = modes.to_antennas(np.eye(32, dtype=complex))
    learned = sum(
        power * basis[:, rows] @ basis[:, rows].conj().T
        for rows, power in zip(modes.classes, modes.powers, strict=True)
    )
    truth = toeplitz(0.8 ** np.arange(32))
    assert np.linalg.norm(learned - truth) < 0.25 * np.linalg.norm(truth)


@pytest.mark.parametrize("strengths", [[0.1, 0.3, 0.5, 0.8], [0.2, 1, 2, 3]])
def test_the_mean_rotation_matches_an_average_over_the_unitary_group(strengths):
    diagonals = np.einsum("nkk->nk", unitary_group.rvs(4, 100_000, random_state=0)).real
    expected = np.average(diagonals, axis=0, weights=np.exp(2 * diagonals @ strengths))
    identity = np.eye(4)
    ambiguity = Ambiguity(System(4, 8, 4, 9, 0), identity, np.diag(strengths), 0 * identity, np.ones(4))
    mean, _ = ambiguity.mean_rotation(1e9 * identity)
    np.testing.assert_allclose(mean, np.diag(expected), atol=0.04)


@pytest.mark.parametrize("name", ["qpsk", "16qam"])
def test_the_search_finds_what_enumeration_finds_for_colliding_users(name):
    rng, alphabet, length = np.random.default_rng(0), CONSTELLATIONS[name], 40
    channel = 4 * (complex_normal(rng, 8, 1) + 0.25 * complex_normal(rng, 8, 2))
    data = alphabet.draw(rng, 2, length)
    low = np.floor((channel @ data + 2**0.5 * complex_normal(rng, 8, length)).view(float))
    start = alphabet.decide(data + 0.3 * complex_normal(rng, 2, length))
    design = np.stack([channel.T, 1j * channel.T], axis=1).reshape(4, -1).copy().view(float)
    low, guesses = (np.ascontiguousarray(x.T).view(float) for x in (low.view(complex), start))
    arrays = design, np.ones(16), low, low + 1, np.zeros((length, 4)), alphabet.levels, guesses[:, None]
    beliefs, covered = np.zeros((length, 4, alphabet.levels.size)), np.zeros(length)
    detect(*(np.ascontiguousarray(x, np.float32) for x in arrays), SHARP, beliefs, covered)

    columns = np.array(list(product(alphabet.levels, repeat=4)))
    middle = abs(low[:, None] + 0.5 - columns @ design)
    weights = softmax(np.log(norm.sf(middle - 0.5) - norm.sf(middle + 0.5) + 1e-300).sum(axis=-1), axis=1)
    exact = np.einsum("tc,ckl->tkl", weights, np.isclose(columns[..., None], alphabet.levels))
    assert exact.max(axis=2).min() < 0.95, "no column is in doubt"
    assert np.mean(abs(np.exp(beliefs) - exact).max(axis=(1, 2)) < 0.02) >= 0.95


@pytest.mark.parametrize("name", ["qpsk", "64qam"])
def test_the_scatter_is_one_at_any_noise_that_is_claimed_truly(name):
    rng, alphabet, precision = np.random.default_rng(0), CONSTELLATIONS[name], np.array([[0.3], [10], [3000]])
    heard = alphabet.draw(rng, 3, 20_000) + complex_normal(rng, 3, 20_000) / precision**0.5
    np.testing.assert_allclose(scatter(alphabet, heard * precision, precision), 1, rtol=0.03)


@pytest.mark.parametrize(("users", "antennas"), [(2, 8), (16, 64)])
def test_independent_channels_are_told_from_those_with_two_users_alike(users, antennas):
    system = System(users, antennas, 1, 1, 0, gains=np.geomspace(0.1, 10, users))
    channels = complex_normal(np.random.default_rng(0), 200, antennas, users)
    assert np.mean([independent(h * system.user_gains**0.5, system) for h in channels]) > 0.97
    channels[..., 1] = 0.95 * channels[..., 0] + 0.3 * channels[..., 1]
    assert np.mean([independent(h * system.user_gains**0.5, system) for h in channels]) < 0.03
