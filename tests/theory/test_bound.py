"""The steps of docs/bound.md by Monte Carlo, and the bound against the best receiver."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr, softmax

import qmimo
from qmimo import Quantizer, System
from qmimo.model.channel import draw_pilots
from qmimo.model.constellation import complex_normal
from qmimo.theory.bound import information, known_channel_bound, lower_bound

ONE_BIT, OFFSET = Quantizer.uniform(1, 0.5), Quantizer([-0.2, 0.9])
PAPER = System(50, 200, 50, 450, 15, "gaussian")


def bin_of(system, z, y):
    """For one real part: the chance of y's bin given the noiseless z, and its derivative in z."""
    spread = np.sqrt(system.noise / 2)
    if system.adc is None:
        density = np.exp(-(((y - z) / spread) ** 2) / 2)
        return density, density * (y - z) / spread**2
    index = np.searchsorted(system.adc.thresholds, y)
    low, high = ((system.adc.edges[index + end] - z) / spread for end in (0, 1))
    slope = (np.exp(-(low**2) / 2) - np.exp(-(high**2) / 2)) / (spread * np.sqrt(2 * np.pi))
    return ndtr(high) - ndtr(low), slope


def received_and_score(system, rng, z):
    """The samples, and ∂ log p/∂z* of each."""
    y = z + complex_normal(rng, z.size, 1, variance=system.noise).reshape(z.shape)
    y = system.adc(y) if system.adc else y
    (mass_a, slope_a), (mass_b, slope_b) = (bin_of(system, part(z), part(y)) for part in (np.real, np.imag))
    return y, (slope_a / mass_a + 1j * slope_b / mass_b) / 2


def channels(rng, system, draws):
    return complex_normal(rng, draws * system.antennas, system.users).reshape(draws, -1, system.users)


def adjoint(matrices):
    return matrices.conj().swapaxes(-1, -2)


def assert_mean(samples, expected):
    error = samples.std(axis=0) / np.sqrt(len(samples))
    assert (abs(samples.mean(axis=0) - expected) < 4.5 * error).all()
    assert error.max() < 0.03 * max(np.max(np.abs(expected)), 1)  # or the test would see nothing


@pytest.mark.parametrize("adc", [None, ONE_BIT, OFFSET])
def test_each_identity_of_the_proof(adc):
    rng, users, draws = np.random.default_rng(0), 3, 30_000
    pilots = draw_pilots(rng, "random", users, 4) * [0.5, 1, 1, 1.5]
    system = System(users, 4, 4, 1, 4, "gaussian", adc, pilot_sequences=pilots)
    h, x = channels(rng, system, draws), complex_normal(rng, draws, users)[..., None]
    (y_t, s_t), (y_d, s_d) = (received_and_score(system, rng, h @ sent / users**0.5) for sent in (pilots, x))

    chi = [information(system, power) for power in np.mean(abs(pilots) ** 2, axis=0)]
    p, basis = np.linalg.eigh((pilots * chi) @ adjoint(pilots))
    h, x, pilots = h @ basis, adjoint(basis) @ x, adjoint(basis) @ pilots
    g = adjoint(h) @ s_t @ adjoint(pilots) / users**0.5
    m, variances = g - adjoint(g), 4 / users * (p[:, None] + p)
    assert_mean(abs(m) ** 2, variances)

    grid = np.linspace(0, 8, 200)
    per_antenna = np.interp(np.mean(abs(h) ** 2, axis=2), grid, [information(system, v) for v in grid])
    inverse = np.linalg.inv(np.eye(users) + adjoint(h) @ (per_antenna[..., None] * h) / users)
    e = np.trace(inverse, axis1=1, axis2=2).real.mean() / users
    q = inverse @ (x - adjoint(h) @ s_d / users**0.5)
    assert_mean(abs(q) ** 2, e)
    assert_mean(x.conj() * q, e)
    assert 0.75 * e < known_channel_bound(system) < e

    # Both are uncorrelated with a receiver that does find the data: a matched filter.
    matched = pilots @ adjoint(y_t) @ y_d
    matched /= matched.std()
    assert (x.conj() * matched).real.mean(axis=0).max() > 0.3
    residuals = x + m * x.swapaxes(1, 2)
    assert_mean(matched.conj() * residuals / np.sqrt(1 + variances), 0)
    assert_mean(matched.conj() * q, 0)

    # With the best weights, 2·Re E[x*·Ψ] − E|Ψ|² is the theorem's right side.
    u = e / (1 - e) + (1 / variances).sum(axis=1)
    weights = 1 / variances / (1 + u[:, None])
    psi = (weights * residuals).sum(axis=2) + (1 - weights.sum(axis=1)) * q[..., 0]
    assert_mean(2 * (x[..., 0].conj() * psi).real - abs(psi) ** 2, u / (1 + u))
    assert 0.85 < lower_bound(system) / np.mean(u / (1 + u)) < 1


def exact_error(system, rng, blocks=60, draws=3000):
    """The posterior's variance for one data column, by weighting draws from the prior."""
    h = channels(rng, system, draws) / system.users**0.5
    x = complex_normal(rng, draws, system.users)[..., None]
    variances = []
    for _ in range(blocks):
        block = system.draw(rng)
        z = np.concatenate([h @ block.pilots, h @ x], axis=2)
        masses = [bin_of(system, part(z), part(block.received))[0] for part in (np.real, np.imag)]
        weights = softmax(np.log(masses[0] * masses[1] + 1e-300).sum(axis=(1, 2)))
        variances.append(weights @ abs(x[..., 0] - weights @ x[..., 0]) ** 2)
    return np.mean(variances)


@pytest.mark.parametrize(
    "system",
    [
        System(1, 1, 1, 1, 3, "gaussian"),
        System(1, 2, 2, 1, 0, "gaussian", OFFSET),
        System(2, 2, 2, 1, 5, "gaussian", ONE_BIT),
    ],
)
def test_the_exact_posterior_of_a_tiny_system_lies_above_it(system):
    """Few draws make the variance too small, which counts against the bound."""
    best = exact_error(system, np.random.default_rng(1))
    assert 0.55 * best < lower_bound(system) < best


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, *(pytest.param(x, marks=pytest.mark.exhaustive) for x in (1, 6, 7))])
def test_gibbs_lies_above_it(seed):
    rng = np.random.default_rng(seed)
    users = int(rng.integers(1, 5))
    system = System(
        users, users * int(rng.integers(1, 6)), users + int(rng.integers(0, 4)), int(rng.integers(1, 20)),
        rng.uniform(-5, 12), "gaussian", [None, ONE_BIT, OFFSET, Quantizer.uniform(3, 0.5)][seed % 4],
        *rng.uniform(0.5, 2, 3), pilot_sequences=["random", "orthogonal"][seed // 4],
    )  # fmt: skip
    found = qmimo.simulate(system, "gibbs", blocks=60, seed=seed, sweeps=300, workers=1)
    assert 0.3 * found.mse_x < lower_bound(system) < found.mse_x


@pytest.mark.parametrize(
    ("adc", "snr_db", "expected"),
    [(None, 0, 0.403), (None, 5, 0.199), (None, 15, 0.033), (ONE_BIT, 5, 0.385), (ONE_BIT, 15, 0.169)],
)
def test_values_of_a_separate_derivation(adc, snr_db, expected):
    assert lower_bound(replace(PAPER, adc=adc, snr_db=snr_db)) == pytest.approx(expected, abs=0.002)


def test_the_theory_lies_below_it_in_the_limit_of_many_users():
    """Orthogonal pilots have the least bound, and this one is free of sampling."""
    large = System(2000, 8000, 2000, 18000, 15, "gaussian", pilot_sequences="orthogonal")
    assert lower_bound(large) == pytest.approx(0.0142, abs=1e-4)
    assert qmimo.predict(PAPER).mse_x < 0.85 * lower_bound(large) < lower_bound(PAPER)


def test_limits():
    small = System(6, 24, 6, 30, 8, "gaussian", ONE_BIT)
    assert lower_bound(replace(small, pilots=0)) == 1
    assert lower_bound(replace(small, snr_db=-300)) == pytest.approx(1)
    assert lower_bound(replace(small, adc=Quantizer([1e3]))) == pytest.approx(1)
    assert lower_bound(replace(small, pilots=3, snr_db=60, adc=None)) == pytest.approx(0.5, abs=0.01)
    assert lower_bound(replace(small, data=1)) == lower_bound(small)
    trained = replace(PAPER, pilots=10**5, pilot_sequences="orthogonal")
    assert lower_bound(trained) == pytest.approx(qmimo.predict(PAPER, "perfect_csir").mse_x, rel=0.01)
    mixed = replace(small, adc=[None, ONE_BIT] * 12)
    assert lower_bound(replace(small, adc=None)) < lower_bound(mixed) < lower_bound(small)


def test_units_and_the_way_that_pilots_are_given_do_not_matter():
    system = System(4, 12, 6, 5, 7, "gaussian", OFFSET, pilot_power=2, pilot_sequences="orthogonal")
    own = replace(system, pilot_sequences=system.draw(np.random.default_rng(0)).pilots)
    for each in (system, own):
        louder = replace(each, gains=100, adc=OFFSET.scaled(10), snr_db=-13)
        assert lower_bound(louder) == pytest.approx(lower_bound(system))
    assert lower_bound(replace(system, gains=0.25, pilot_power=8, data_power=4)) == pytest.approx(
        4 * lower_bound(system)
    )


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"constellation": "qpsk"}, "constellation='qpsk'"),
        ({"gains": [1, 2]}, "unequal gains"),
        ({"correlation": 0.5}, "correlation"),
        ({"rician": 1}, "rician"),
        ({"channels": np.ones((8, 2))}, "channels"),
        ({"snr_db": np.inf}, "snr_db"),
        ({"data": 0}, "data=0"),
        ({"subcarriers": 16}, "subcarriers"),
    ],
)
def test_it_refuses_what_the_proof_does_not_cover(change, named):
    with pytest.raises(ValueError, match=named):
        lower_bound(replace(System(2, 8, 2, 4, 5, "gaussian"), **change))
