"""Coverage on populations whose mean is known exactly; benchmarks/coverage.py does it with a receiver."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import t

from qmimo import System, simulate
from qmimo.montecarlo.intervals import mean_interval, student_interval
from qmimo.montecarlo.running import stopping_point
from qmimo.montecarlo.scoring import FIELDS
from qmimo.montecarlo.statistics import metrics, rests_on_few_blocks

SYSTEM = System(4, 16, 8, 36, 4, pilot_sequences="orthogonal")


def coverage(draw, true_ser, precision=None, repeats=600, system=SYSTEM):
    hits = 0
    for _ in range(repeats):
        errors = draw().astype(float)
        records = dict.fromkeys(FIELDS, errors)
        stop = stopping_point(SYSTEM, records, precision) if precision else None
        _, low, high = metrics(system, {name: values[:stop] for name, values in records.items()})["ser"]
        hits += low <= true_ser <= high
    return hits / repeats


@pytest.mark.parametrize(("rate", "blocks", "most"), [(10, 30, 0.985), (0.3, 200, 0.985), (0.01, 200, 1)])
def test_coverage_with_errors_in_bursts(rate, blocks, most):
    rng = np.random.default_rng(0)
    found = coverage(lambda: rng.poisson(rate * rng.gamma(0.5, 2, blocks)), rate / 144)
    assert 0.925 <= found <= most


@pytest.mark.slow
def test_coverage_of_a_real_receiver_with_early_stopping():
    pool = simulate(SYSTEM, "lmmse", blocks=1500, seed=0, workers=1).block_symbol_errors.values
    rng = np.random.default_rng(0)
    assert 0.925 <= coverage(lambda: rng.choice(pool, 1000), pool.mean() / 144, 0.25, repeats=400) <= 0.99


def test_coverage_when_two_users_now_and_then_draw_the_same_pilots():
    """Six pairs of eight QPSK pilots agree up to a factor with chance 6/4⁷. Both users are then lost."""
    rng, chance, system = np.random.default_rng(0), 6 / 4**7, replace(SYSTEM, pilot_sequences="random")

    def draw():
        return rng.poisson(0.03, 500) + 54 * (rng.random(500) < chance)

    assert coverage(draw, (0.03 + 54 * chance) / 144, repeats=300) < 0.8
    assert coverage(draw, (0.03 + 54 * chance) / 144, repeats=300, system=system) > 0.93


@pytest.mark.parametrize(
    ("errors", "few"),
    [([0] * 50, False), ([9, 11, 10], False), ([1] * 20 + [0] * 900, False), ([1] * 40 + [60], True)],
)
def test_a_result_that_few_blocks_carry_is_marked(errors, few):
    assert rests_on_few_blocks(dict.fromkeys(FIELDS, np.array(errors, float))) == few


def test_many_similar_blocks_give_students_interval():
    values = np.random.default_rng(0).normal(50, 1, 5000)
    expected = t.interval(0.95, 4999, values.mean(), values.std(ddof=1) / np.sqrt(5000))
    assert student_interval(values)[1:] == pytest.approx(expected, abs=1e-9)
    assert mean_interval(values)[1:] == pytest.approx(expected, abs=1e-3)


def test_one_block_bounds_nothing():
    assert mean_interval(np.array([0.2]), ceiling=1) == (0.2, 0, 1)
