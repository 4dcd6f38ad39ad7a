from itertools import product

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.stats import norm, unitary_group

from qmimo import System
from qmimo.model.constellation import CONSTELLATIONS, complex_normal
from qmimo.receivers.robust.ambiguity import Ambiguity
from qmimo.receivers.robust.modes import learn_modes
from qmimo.receivers.robust.search import best_fits


def modes_of(system, seed=0):
    received = system.draw(np.random.default_rng(seed)).received
    return learn_modes(received, np.full(system.antennas, system.noise), system)


def test_independent_antennas_are_found_to_be_white():
    assert all(modes_of(System(16, 64, 16, 144, 10), seed).basis is None for seed in range(10))


def test_the_learned_covariance_is_the_true_one():
    modes = modes_of(System(64, 32, 64, 600, 20, correlation=0.8))
    learned = sum(
        power * modes.basis[:, rows] @ modes.basis[:, rows].conj().T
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
    shifted = low - (channel @ start).view(float)
    fits = best_fits(alphabet, start, channel, (shifted, shifted + 1), np.zeros_like(start))

    columns = np.array(list(product(alphabet.levels, repeat=4))).view(complex)
    middle = abs((low + 0.5).view(complex).T[:, None].copy().view(float) - (columns @ channel.T).view(float))
    exact = np.log(norm.sf(middle - 0.5) - norm.sf(middle + 0.5) + 1e-300).sum(axis=-1)
    found = alphabet.levels[fits.argmax(axis=-1)] @ [1, 1j]
    assert np.mean(np.isclose(found.T, columns[exact.argmax(axis=1)]).all(axis=1)) >= 0.95
    assert np.median(abs(fits.max(axis=(0, 2, 3)) - exact.max(axis=1))) < 1e-3
    runner_up = np.sort(fits, axis=-1)[..., -2].max(axis=(0, 2))
    hopeless = exact.max(axis=1) - 30  # beyond this a rival's likelihood is only approximated
    second = np.sort(exact, axis=1)[:, -2]
    assert np.mean(abs(np.maximum(runner_up, hopeless) - np.maximum(second, hopeless)) < 1e-2) >= 0.9
