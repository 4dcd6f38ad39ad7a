"""Coverage on populations whose mean is known exactly; benchmarks/coverage.py does it with a receiver."""

import numpy as np
import pytest
from scipy.stats import t

from qmimo import System
from qmimo.montecarlo.intervals import mean_interval, student_interval
from qmimo.montecarlo.running import run_blocks, stack, stopping_point
from qmimo.montecarlo.statistics import metrics
from qmimo.montecarlo.trial import receiver_trial

SYSTEM = System(4, 16, 8, 36, 4)


def coverage(draw, true_ser, precision=None, repeats=600):
    hits = 0
    for _ in range(repeats):
        errors = draw().astype(float)
        records = dict.fromkeys(("symbol_errors", "bit_errors", "mse_x", "mse_h", "converged"), errors)
        stop = stopping_point(SYSTEM, records, precision) if precision else None
        _, low, high = metrics(SYSTEM, {name: values[:stop] for name, values in records.items()})["ser"]
        hits += low <= true_ser <= high
    return hits / repeats


@pytest.mark.parametrize(("rate", "blocks", "most"), [(10, 30, 0.985), (0.3, 200, 0.985), (0.01, 200, 1)])
def test_coverage_with_errors_in_bursts(rate, blocks, most):
    rng = np.random.default_rng(0)
    found = coverage(lambda: rng.poisson(rate * rng.gamma(0.5, 2, blocks)), rate / 144)
    assert 0.925 <= found <= most


def test_coverage_of_a_real_receiver_with_early_stopping():
    pool = stack(list(run_blocks(SYSTEM, receiver_trial(SYSTEM, "lmmse"), 0, range(1500))))["symbol_errors"]
    rng = np.random.default_rng(0)
    assert 0.925 <= coverage(lambda: rng.choice(pool, 1000), pool.mean() / 144, 0.25, repeats=400) <= 0.99


def test_many_similar_blocks_give_students_interval():
    values = np.random.default_rng(0).normal(50, 1, 5000)
    expected = t.interval(0.95, 4999, values.mean(), values.std(ddof=1) / np.sqrt(5000))
    assert student_interval(values)[1:] == pytest.approx(expected, abs=1e-9)
    assert mean_interval(values)[1:] == pytest.approx(expected, abs=1e-3)


def test_one_block_bounds_nothing():
    assert mean_interval(np.array([0.2]), ceiling=1) == (0.2, 0, 1)
