"""The tuned receivers against their plain twin, closed forms and known limits, and their safeguards."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, softmax

from qmimo import estimate
from qmimo.model.quantizer import Quantizer
from qmimo.model.system import System
from qmimo.receivers import plain
from qmimo.receivers.amp import doubt, safeguards, schemes, stragglers
from qmimo.receivers.estimate import normalize
from qmimo.receivers.rotation import mean_rotation

pytestmark = pytest.mark.filterwarnings("error")

ONE_BIT, TWO_BITS = Quantizer.uniform(1, 0.5), Quantizer.uniform(2, 0.5)
SMALL = System(16, 64, 16, 144, 8, adc=TWO_BITS)
SCHEMES = ["jcd", "pilot_only", "perfect_csir"]


def run(system, scheme="jcd", seed=0, **options):
    block = system.draw(np.random.default_rng(seed))
    known = block.channel if scheme == "perfect_csir" else None
    return block, estimate(block.received, block.pilots, system, scheme, channel=known, **options)


def mse(a, b):
    return np.mean(abs(a - b) ** 2)


def ser(block, result):
    return np.mean(abs(result.symbols - block.data) > 1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"adc": None, "snr_db": 4},
        {"adc": Quantizer([-0.9, -0.2, 0.4]), "pilot_power": 2},
        {"adc": [None, ONE_BIT, TWO_BITS, ONE_BIT] * 16},
        {"gains": np.geomspace(0.1, 10, 16) / np.geomspace(0.1, 10, 16).mean(), "snr_db": 18, "pilots": 48,
         "adc": Quantizer.uniform(4, 0.25)},
        {"constellation": "16qam", "snr_db": 15, "adc": Quantizer.uniform(3, 0.4), "pilots": 32},
        {"constellation": "gaussian", "pilots": 64, "data": 64},
    ],
)  # fmt: skip
def test_jcd_reaches_the_fixed_point_of_the_plain_twin(changes):
    system = replace(SMALL, **changes)
    block, fast = run(system, max_iterations=300)
    slow = plain.jcd(normalize(block.received, block.pilots, system), 1e-10, 400, damping=0.4)
    assert fast.converged and slow.converged
    # They differ by averaged variances, and by far less than either differs from the truth.
    assert mse(fast.channel, slow.channel) < 0.01 * mse(slow.channel, block.channel)
    assert mse(fast.data, slow.data) < 0.05 * mse(slow.data, block.data) + 1e-4


@pytest.mark.parametrize("pilots", [8, 16, 40])
def test_pilot_only_is_two_lmmse_estimates_when_all_is_gaussian(pilots):
    gains = np.linspace(0.5, 1.5, 16)
    system = System(16, 64, pilots, 30, 10, "gaussian", gains=gains, pilot_power=3)
    block, result = run(system, "pilot_only", tolerance=1e-11, max_iterations=300)
    x, y = block.pilots / 4, block.received
    covariance = np.linalg.inv(np.diag(1 / gains) + x @ x.conj().T / system.noise)
    channel = y[:, :pilots] @ x.conj().T @ covariance / system.noise
    np.testing.assert_allclose(result.channel, channel, atol=1e-5)
    a, noise = channel / 4, system.noise + covariance.trace().real / 16
    data = np.linalg.solve(a.conj().T @ a + noise * np.eye(16), a.conj().T @ y[:, pilots:])
    np.testing.assert_allclose(result.data, data, atol=1e-3)


def test_pilot_only_settles_on_orthogonal_pilots_at_one_bit():
    block, result = run(System(16, 256, 64, 0, 20, adc=ONE_BIT, pilot_sequences="orthogonal"), "pilot_only")
    assert result.converged and mse(result.channel, block.channel) < 0.15


def test_perfect_csir_is_lmmse_for_gaussian_data_and_needs_no_pilots():
    block, result = run(System(16, 64, 0, 30, 10, "gaussian"), "perfect_csir", tolerance=1e-8)
    a = block.channel / 4
    data = np.linalg.solve(a.conj().T @ a + 0.1 * np.eye(16), a.conj().T @ block.received)
    np.testing.assert_allclose(result.data, data, atol=1e-3)


@pytest.mark.parametrize("bits, c_b", [(1, 2.8455), (2, -5.9883), (3, -13.0207), (4, -19.4805)])
def test_long_noiseless_pilots_reach_proposition_3(bits, c_b):
    system = System(32, 48, 32 * 32, 0, np.inf, adc=Quantizer.uniform(bits, 2**0.5 / 2**bits))
    block, result = run(system, "pilot_only")
    assert result.converged
    channel = result.channel
    if bits == 1:  # signs say nothing of a row's length, which costs a further 1/(4K) in a finite system
        channel = channel * (np.linalg.norm(block.channel, axis=1) / np.linalg.norm(channel, axis=1))[:, None]
    assert 10 * np.log10(mse(channel, block.channel)) == pytest.approx(c_b - 20 * np.log10(32), abs=0.7)


@pytest.mark.parametrize("snr_db", [20, 40, 80])
def test_no_false_stop_at_high_snr(snr_db):
    system = replace(SMALL, adc=None, snr_db=snr_db)
    block, result = run(system)
    assert result.converged and ser(block, result) == 0
    x = np.c_[block.pilots, block.data] / 4
    best = block.received @ x.conj().T @ np.linalg.inv(x @ x.conj().T + system.noise * np.eye(16))
    assert mse(result.channel, best) < 0.01 * mse(best, block.channel)
    # Each QPSK bit is seen at an SNR of (N/K)/σ², which makes its LLR twice that.
    assert abs(result.llr).mean() == pytest.approx(8 / system.noise, rel=0.2)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_llrs_predict_the_bit_errors(scheme):
    block, result = run(System(32, 128, 96, 600, 2, adc=TWO_BITS), scheme)
    wrong = (result.llr > 0) != (block.data[..., None].view(float) > 0)
    assert wrong.sum() > 300
    assert expit(-abs(result.llr)).sum() == pytest.approx(wrong.sum(), rel=0.15)


def test_a_diverging_run_is_restarted_and_counted(monkeypatch):
    system = replace(SMALL, adc=ONE_BIT, snr_db=12, antennas=96)
    block, careful = run(system, max_iterations=300)

    class Reckless(safeguards.Damping):
        def adapt(self, residuals, sweeps):
            if self.ceiling == 0.9:  # the first attempt
                self.step = 1.6
            else:
                super().adapt(residuals, sweeps)

    monkeypatch.setattr(safeguards, "Damping", Reckless)
    recovered = run(system, max_iterations=300)[1]
    assert recovered.converged and recovered.iterations > careful.iterations
    assert mse(recovered.channel, careful.channel) < 0.01 * mse(careful.channel, block.channel)
    for limit in range(1, 14):
        cut_short = run(system, max_iterations=limit)[1]
        assert cut_short.iterations == limit and not cut_short.converged
        assert np.isfinite(cut_short.llr).all()


def test_a_fixed_point_that_does_not_fit_is_not_convergence():
    system = replace(SMALL, adc=None, snr_db=15)
    block = system.draw(np.random.default_rng(0))
    result = estimate(block.received, block.pilots, replace(system, snr_db=30))
    assert not result.converged and "noise" in result.warning
    assert ser(block, result) < 0.01


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"adc": ONE_BIT, "snr_db": 8},
        {"adc": ONE_BIT, "snr_db": 25, "users": 8},  # the rows' lengths drift
        {"adc": None, "snr_db": 50},
        {"constellation": "64qam", "snr_db": 19, "adc": Quantizer.uniform(5, 0.12), "pilots": 32},
        {"constellation": "gaussian", "pilots": 32},  # the rotation creeps
    ],
)
def test_the_default_stop_is_sooner_and_as_good_as_the_fixed_point(changes):
    system = replace(SMALL, **changes)
    block, early = run(system, max_iterations=500)
    late = run(system, tolerance=1e-10, max_iterations=500)[1]
    assert early.converged and late.converged and early.iterations < late.iterations
    assert mse(early.channel, late.channel) < 0.01 * mse(late.channel, block.channel)
    assert mse(early.data, late.data) < 0.03 * mse(late.data, block.data) + 1e-4


def test_a_tolerance_is_the_papers_test_on_z():
    problem = normalize((block := run(SMALL)[0]).received, block.pilots, SMALL)
    for tolerance in 1e-5, 1e-8:
        messages = schemes._run(schemes._joint_start(problem), tolerance, 100)[0].messages
        assert tolerance / 100 < messages.sweep(0.9, watch_z=True).z_change < tolerance


@pytest.mark.parametrize(
    "remedy, system",
    [
        (stragglers.ColumnDamping, System(16, 64, 16, 144, 14, adc=ONE_BIT)),
        (stragglers.RowMomentum, System(8, 64, 16, 200, 20, adc=ONE_BIT)),
    ],
)
def test_each_remedy_lets_more_blocks_meet_the_papers_test(monkeypatch, remedy, system):
    def converged():
        return sum(run(system, seed=seed, tolerance=1e-8)[1].converged for seed in range(12))

    helped = converged()
    monkeypatch.setattr(remedy, "update", lambda *_: None)
    assert converged() < helped >= 10


def rate(system, blocks, scale=1.0):
    """The bits a symbol that the LLRs support, at each scale."""
    alphabet, agreements = system.alphabet, []
    for block, result in (run(system, seed=seed) for seed in range(blocks)):
        signs = 1 - 2 * alphabet.labels[alphabet.nearest(block.data)].reshape(result.llr.shape)
        agreements.append(result.llr * signs)
    losses = np.logaddexp(0, -np.outer(scale, agreements)).mean(axis=1)
    return alphabet.bits * (1 - losses / np.log(2))


@pytest.mark.parametrize(
    "system",
    [
        replace(SMALL, snr_db=-2),  # the rotation is unsure
        replace(SMALL, snr_db=10, pilots=10),  # users are exchanged or turned
        System(12, 64, 12, 200, 30, "256qam"),  # a user misses the alphabet
    ],
)
def test_lost_users_get_small_llrs_and_keep_their_decisions(monkeypatch, system):
    rates, doubting = rate(system, 8, [1, 0.3, 0.5, 0.7, 1.5]), run(system)[1]
    assert rates[0] > rates.max() - 0.1
    monkeypatch.setattr(schemes, "trust", lambda *_: np.ones(system.users))
    assert rate(system, 8) < rates[0] - 0.2
    assert (run(system)[1].symbols == doubting.symbols).all()


def test_easy_blocks_keep_their_llrs():
    block = SMALL.draw(np.random.default_rng(0))
    start = schemes._joint_start(normalize(block.received, block.pilots, SMALL))
    assert np.mean(doubt.trust(schemes._run(start, schemes.Rest(), 100)[0].messages, SMALL) == 1) > 0.9


@pytest.mark.parametrize("strength", [0.5, 5, 12])
def test_the_mean_rotation_is_that_of_weighted_random_unitaries(strength):
    # The formula is for many users, so with three it is only near.
    strengths = strength * np.array([0.1, 0.2, 0.3])
    rng = np.random.default_rng(0)
    q, r = np.linalg.qr(rng.standard_normal((40_000, 3, 6)).view(complex))
    diagonals = (q.diagonal(0, 1, 2) * np.sign(r.diagonal(0, 1, 2).real)).real
    expected = softmax(2 * diagonals @ strengths) @ diagonals
    np.testing.assert_allclose(mean_rotation(strengths), expected, atol=0.08)


def test_the_iterates_are_the_path_of_jcd():
    block, result = run(SMALL)
    path = list(schemes.jcd_iterates(normalize(block.received, block.pilots, SMALL), result.iterations + 2))
    assert (path[-3][0] == result.channel).all()
    np.testing.assert_allclose(path[-3][1], result.data, atol=1e-5)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_any_system_gives_finite_repeatable_results_within_the_limit(scheme):
    rng = np.random.default_rng(3)
    for seed in range(90):
        users, antennas = rng.choice([1, 2, 12]), rng.choice([1, 8, 20])
        adcs = [None, ONE_BIT, Quantizer.uniform(12, 1e-3), Quantizer([3.0, 50.0])]
        system = System(
            users, antennas, rng.choice([1, 4, 24]), rng.choice([0, 1, 40]),
            snr_db=rng.choice([-250, -20, 5, 80, np.inf]),
            constellation=str(rng.choice(["qpsk", "256qam", "gaussian"])),
            adc=[adcs[i] for i in rng.choice(rng.integers(4, size=2), antennas)],
            gains=10 ** rng.uniform(-3, 3, users), pilot_power=10 ** rng.uniform(-4, 4),
        )  # fmt: skip
        limit = rng.choice([1, 2, 40])
        first, again = (run(system, scheme, seed, max_iterations=limit)[1] for _ in range(2))
        assert first.iterations <= limit
        for name in "channel", "data", "symbols", "llr":
            assert np.isfinite(getattr(first, name)).all()
            assert (getattr(first, name) == getattr(again, name)).all()


@pytest.mark.parametrize("options", [{"tolerance": -1}, {"tolerance": "1e-8"}, {"max_iterations": 0}])
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        run(SMALL, **options)


@pytest.mark.parametrize("bits, snr_db", [(1, 10), (1, 16), (1, 40), (2, 7), (3, 30)])
@pytest.mark.slow
def test_no_block_is_lost_at_the_papers_size(bits, snr_db):
    system = System(50, 200, 50, 450, snr_db, adc=Quantizer.uniform(bits, 0.5))
    assert max(ser(*run(system, seed=seed)) for seed in range(4)) < 0.03
