from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import norm

from qmimo import Quantizer, System, draw_block, estimate, simulate
from qmimo.receivers.amp import schemes
from qmimo.receivers.estimate import normalize, solve
from qmimo.receivers.robust import iteration
from qmimo.receivers.robust.receiver import jcd_robust

ONE_BIT, TWO_BITS, SKEWED = Quantizer([0.0]), Quantizer.uniform(2, 0.5), Quantizer([-0.1, 0.4, 1.5])
SMALL = System(16, 64, 16, 144, 10, adc=TWO_BITS)


def runs(system, receiver="jcd_robust", blocks=1):
    for seed in range(blocks):
        block = system.draw(np.random.default_rng(seed))
        yield block, estimate(block.received, block.pilots, system, receiver)


def ser(*args):
    return np.mean([abs(result.symbols - block.data) > 1e-6 for block, result in runs(*args)])


def mse(*args):
    return np.mean([abs(result.data - block.data) ** 2 for block, result in runs(*args)])


@pytest.mark.parametrize(("correlation", "most"), [(0.7, 0.002), (0.9, 0.03)])
def test_correlated_antennas(correlation, most):
    assert ser(replace(SMALL, correlation=correlation), "jcd_robust", 4) < most


@pytest.mark.parametrize(
    "changes",
    [
        {"rician": 10},
        {"correlation": 0.9, "adc": [None, ONE_BIT, TWO_BITS, SKEWED] * 16},
        {"correlation": 0.9, "adc": None, "constellation": "16qam", "snr_db": 14},
    ],
)
@pytest.mark.slow
def test_far_better_than_the_others_on_ill_conditioned_channels(changes):
    system = replace(SMALL, **changes)
    assert ser(system, "jcd_robust", 3) < 0.5 * min(ser(system, "jcd", 3), ser(system, "lmmse", 3))


def test_it_is_not_told_the_channel_model():
    system = replace(SMALL, correlation=0.8, rician=1)
    block, told = next(runs(system))
    np.testing.assert_array_equal(told.llr, estimate(block.received, block.pilots, SMALL, "jcd_robust").llr)


def test_it_is_algorithm_1_where_that_is_sound():
    system = replace(SMALL, adc=None, snr_db=8)
    ours, plain = next(runs(system))[1], next(runs(system, "jcd"))[1]
    assert ours.iterations < plain.iterations
    np.testing.assert_array_equal(ours.symbols, plain.symbols)
    np.testing.assert_allclose(ours.channel, plain.channel, atol=0.02)


@pytest.mark.exhaustive
def test_low_snr_beats_algorithm_1():
    system = System(24, 96, 24, 216, -2)
    assert ser(system, "jcd_robust", 4) < 0.95 * ser(system, "jcd", 4)


@pytest.mark.parametrize(("snr_db", "margin"), [(5, 1.05), (15, 1.2)])
@pytest.mark.exhaustive
def test_gaussian_data_is_near_the_sampled_posterior(snr_db, margin):
    system = System(12, 48, 12, 108, snr_db, "gaussian")
    assert mse(system, "jcd_robust", 4) < margin * mse(system, "gibbs", 4)


@pytest.mark.parametrize(
    "changes",
    [
        {"snr_db": -2, "adc": None},
        {"snr_db": 5, "correlation": 0.9},
        {"gains": np.geomspace(0.04, 4, 16)},
        {"snr_db": 4, "correlation": 0.7, "adc": SKEWED},
        {"snr_db": 10, "correlation": 0.6, "constellation": "16qam", "adc": None},
    ],
)
@pytest.mark.exhaustive
def test_llrs_imply_the_measured_error_rate(changes):
    system = replace(SMALL, **changes)
    implied = measured = 0
    for block, result in runs(system, blocks=6):
        bits = system.alphabet.labels[system.alphabet.nearest(block.data)].reshape(result.llr.shape)
        implied += expit(-abs(result.llr)).sum()
        measured += np.sum((result.llr < 0) != bits)
    assert implied == pytest.approx(measured, rel=0.3)


@pytest.mark.parametrize("constellation", ["qpsk", "256qam", "gaussian"])
@pytest.mark.parametrize("snr_db", [80, np.inf])
def test_without_noise_it_is_exact(constellation, snr_db):
    block, result = next(runs(System(6, 24, 12, 40, snr_db, constellation, correlation=0.9)))
    np.testing.assert_allclose(result.data, block.data, atol=0.01)
    assert result.converged and np.isfinite(result.llr).all()


@pytest.mark.parametrize("constellation", ["qpsk", "64qam", "gaussian"])
@pytest.mark.parametrize("adc", [None, ONE_BIT, Quantizer([50.0])])
@pytest.mark.parametrize(
    "shape", [(1, 1, 1, 1, 10), (2, 8, 4, 9, np.inf), (2, 8, 4, 0, 5), (6, 3, 12, 9, 20), (4, 8, 2, 9, -100)]
)
def test_edge_cases_are_finite(constellation, adc, shape):
    _, result = next(runs(System(*shape, constellation, adc)))
    assert result.data.shape == (shape[0], shape[3]) and result.data.dtype == np.complex128
    assert all(np.isfinite(array).all() for array in (result.llr, result.data, result.channel))
    assert result.warning or shape[2] >= shape[0]


def test_converged_is_false_when_it_runs_out_of_sweeps(monkeypatch):
    system = replace(SMALL, correlation=0.9)
    assert next(runs(system))[1].converged
    monkeypatch.setattr(iteration, "MAX_SWEEPS", 5)
    assert not next(runs(system))[1].converged


def test_converged_is_false_when_the_samples_contradict_the_stated_noise():
    system = replace(SMALL, adc=None, snr_db=5, correlation=0.7)
    block = system.draw(np.random.default_rng(0))
    assert not estimate(block.received, block.pilots, replace(system, snr_db=25), "jcd_robust").converged


def wrong(result, block):
    """The SER of each user."""
    return np.mean(abs(result.symbols - block.data) > 1e-6, axis=1)


SQUARE_PILOTS = System(16, 128, 16, 100, 17.6, "64qam", Quantizer.uniform(5, 0.126))


@pytest.mark.parametrize("index", [4, 19])
def test_a_lost_user_is_found_again_or_else_named_and_given_small_llrs(index, monkeypatch):
    block = draw_block(SQUARE_PILOTS, 3, index)
    problem = normalize(block.received, block.pilots, SQUARE_PILOTS)
    found = jcd_robust(problem)
    assert wrong(found, block).max() < 0.03 and found.converged and not found.doubts

    monkeypatch.setattr(iteration, "RETRIES", 0)
    stuck = jcd_robust(problem)
    lost = wrong(stuck, block) > 0.15
    assert lost.any() and "lost" in stuck.doubts and not stuck.converged
    assert abs(stuck.llr[lost]).max() < 1.5 < 10 < np.median(abs(stuck.llr[~lost]))


def test_fewer_pilots_than_users_are_decoded_without_a_warning():
    for block, result in runs(System(16, 64, 10, 200, 12), blocks=3):
        assert not wrong(result, block).any() and not result.warning


def drift(block, rng):
    sent = np.hstack([block.pilots, block.data])
    turn = np.exp(1j * rng.uniform(0.7, 1.2, (len(sent), 1)) * np.linspace(0, 1, sent.shape[1]))
    return block.received + block.channel @ (sent * (turn - 1)) / len(sent) ** 0.5


@pytest.mark.parametrize(
    ("system", "fault"),
    [
        (System(4, 32, 8, 120, 20), drift),
        (System(4, 32, 8, 120, 20), lambda block, rng: block.received + 0.4 * rng.normal(size=(32, 1))),
        (
            System(6, 32, 12, 80, 25, "16qam"),
            lambda block, rng: block.received + rng.normal(0, 0.3, (32, 92)),
        ),
        (System(12, 48, 12, 100, 8, adc=Quantizer.uniform(2, 0.75)), lambda block, _: 0.4 * block.received),
    ],
    ids=["drift", "offset", "more noise", "weaker signal"],
)
def test_no_worse_than_algorithm_1_on_samples_that_do_not_fit(system, fault):
    ours = theirs = 0
    for rng in map(np.random.default_rng, range(2)):
        block = replace(system, adc=None).draw(rng)
        received = fault(block, rng)
        ours += wrong(estimate(received, block.pilots, system, "jcd_robust"), block).mean()
        theirs += wrong(estimate(received, block.pilots, system, "jcd"), block).mean()
    assert ours <= theirs + 0.01


@pytest.mark.parametrize("stated", [2, 22])
def test_it_learns_the_true_noise(stated):
    system = System(8, 48, 16, 100, 12)
    block = system.draw(np.random.default_rng(0))
    run = iteration.propagate(normalize(block.received, block.pilots, replace(system, snr_db=stated)))
    assert run.state.adcs.thermal == pytest.approx(system.noise, rel=0.1)


@pytest.mark.parametrize("constellation", ["qpsk", "gaussian"])
@pytest.mark.parametrize("known", [False, True])
def test_a_fallback_is_reported(constellation, known, monkeypatch):
    monkeypatch.setattr(iteration, "_attempt", lambda *_: iteration.Run(None, 1))
    system = System(4, 32, 8, 40, 20, constellation, correlation=0.9)
    block = system.draw(np.random.default_rng(0))
    result = estimate(
        block.received, block.pilots, system, "jcd_robust", channel=[None, block.channel][known]
    )
    assert "fell back" in result.warning and not result.converged
    assert np.mean(abs(result.data - block.data) ** 2) < 0.05


def close_pairs(rng):
    sines = np.repeat([-0.6, -0.1, 0.3, 0.7], 2) + np.tile([0, 0.012], 4) + rng.uniform(-0.05, 0.05)
    return np.exp(1j * np.pi * np.outer(np.arange(32), sines))


@pytest.mark.parametrize("receiver", ["perfect_csir", "jcd_robust"])
@pytest.mark.parametrize(
    ("snr_db", "constellation", "adc", "share"),
    [(40, "qpsk", None, 1), (40, "64qam", None, 1), (30, "qpsk", ONE_BIT, 0.3), (30, "16qam", SKEWED, 0.8)],
)
def test_a_known_line_of_sight_is_decoded_better_than_linearly(receiver, snr_db, constellation, adc, share):
    rng, system = np.random.default_rng(0), System(8, 32, 0, 100, snr_db, constellation, adc)
    block = system.draw(rng, close_pairs(rng))
    ours, linear = (
        estimate(block.received, block.pilots, system, name, channel=block.channel)
        for name in (receiver, "lmmse")
    )
    assert wrong(ours, block).mean() <= share * wrong(linear, block).mean()
    np.testing.assert_array_equal(ours.channel, block.channel)


@pytest.mark.parametrize("system", [replace(SMALL, adc=ONE_BIT), System(32, 128, 0, 50, 0)])
def test_perfect_csir_is_the_papers_algorithm_on_independent_channels(system):
    for seed in range(5):
        block = system.draw(np.random.default_rng(seed))
        papers = schemes.perfect_csir(normalize(block.received, block.pilots, system, block.channel))
        ours = estimate(block.received, block.pilots, system, "perfect_csir", channel=block.channel)
        np.testing.assert_array_equal(ours.data, papers.data)


@pytest.mark.parametrize(
    ("receiver", "system", "blocks"),
    [
        ("lmmse", System(12, 96, 12, 100, 15, "16qam", TWO_BITS, correlation=0.8), 6),
        ("lmmse", System(8, 64, 8, 100, 10, "16qam", ONE_BIT, correlation=0.8), 6),
        ("jcd_robust", System(8, 32, 16, 100, 20, "16qam", Quantizer.uniform(3, 0.4), correlation=0.9), 4),
        ("jcd_robust", System(8, 64, 8, 100, 17, "64qam", ONE_BIT), 4),
    ],
)
def test_rescaling_the_llrs_gains_next_to_nothing(receiver, system, blocks):
    alphabet = system.alphabet
    signed = np.concatenate(
        [
            result.llr.ravel() * (1 - 2 * alphabet.labels[alphabet.nearest(block.data)].ravel())
            for block, result in runs(system, receiver, blocks)
        ]
    )
    loss = [np.logaddexp(0, -scale * signed).mean() for scale in (1, 0.4, 0.6, 0.8, 1.25, 1.6)]
    assert (loss[0] - min(loss)) * alphabet.bits / np.log(2) < 0.03


def errors(system, receiver, blocks, **options):
    return simulate(system, receiver, blocks=blocks, seed=3, workers=1, **options)


SIGNS = Quantizer.uniform(1, 1.0)


@pytest.mark.parametrize(
    "system",
    [
        System(2, 16, 20, 200, 33, adc=SIGNS),
        System(1, 32, 8, 50, 40, adc=SIGNS, rician=10),
        System(4, 32, 20, 200, 36, adc=SIGNS, pilot_sequences="orthogonal"),
        System(3, 32, 12, 100, 41, "16qam", SIGNS, correlation=0.3),
    ],
)
def test_with_few_users_and_little_noise_it_is_no_worse_than_either_rival(system):
    ours, *rivals = (errors(system, name, 8) for name in ("jcd_robust", "lmmse", "jcd"))
    assert ours.symbol_errors <= 1.2 * min(rival.symbol_errors for rival in rivals) + 3
    assert ours.mse_h < 1.05 * rivals[0].mse_h
    assert ours.rate > 0.95 * rivals[0].rate  # which a few confident wrong LLRs would ruin


def test_told_the_channel_it_gains_from_less_noise_at_one_bit():
    loud, quiet = (System(8, 96, 0, 200, snr_db, "16qam", SIGNS) for snr_db in (15, 39))
    more, fewer = (errors(x, "jcd_robust", 4, known_channel=True).symbol_errors for x in (loud, quiet))
    assert fewer < more / 3


@pytest.mark.parametrize("data", [1, 2, 3, 5])
@pytest.mark.parametrize(("snr_db", "adc"), [(10, Quantizer.uniform(3, 0.435)), (40, SIGNS)])
def test_a_short_block_with_square_pilots_is_decoded_and_not_warned(data, snr_db, adc):
    ours, linear = (errors(System(8, 48, 8, data, snr_db, adc=adc), x, 20) for x in ("jcd_robust", "lmmse"))
    assert ours.warned <= linear.warned + 1  # lmmse warns of pilots that lack the rank
    assert ours.symbol_errors <= linear.symbol_errors + 3
    assert ours.mse_h < linear.mse_h


def test_one_unfaded_link_has_the_textbook_error_rate():
    system = System(1, 1, 0, 2000, 10, "16qam", channels=np.ones((1, 1)))
    exact = 1 - (1 - 1.5 * norm.sf(2**0.5)) ** 2
    assert errors(system, "perfect_csir", 20).ser == pytest.approx(exact, abs=0.007)


@pytest.mark.parametrize(
    ("antennas", "snr_db", "name"), [(64, 20, "qpsk"), (128, 20, "16qam"), (128, 45, "16qam")]
)
@pytest.mark.slow
def test_told_the_channel_it_is_no_worse_than_algorithm_1_for_many_users_at_one_bit(antennas, snr_db, name):
    system, ours, theirs = System(16, antennas, 0, 100, snr_db, name, SIGNS), 0, 0
    for block in (system.draw(np.random.default_rng(seed)) for seed in range(6)):
        problem = normalize(block.received, block.pilots, system, block.channel)
        ours += wrong(solve(problem, "jcd_robust", {}), block).sum()
        theirs += wrong(schemes.perfect_csir(problem), block).sum()
    assert ours <= theirs + 2


def test_one_user_with_a_known_channel_is_not_warned_at_one_bit():
    assert not errors(System(1, 128, 8, 200, 25, "64qam", SIGNS), "jcd_robust", 6, known_channel=True).warned
