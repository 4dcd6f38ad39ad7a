"""Each move of the sampler on its own."""

import numpy as np
import pytest
from scipy.special import log_ndtr
from scipy.stats import kstest, truncnorm

from qmimo.model.quantizer import Quantizer
from qmimo.model.system import System
from qmimo.receivers.gibbs import bins
from qmimo.receivers.gibbs.ambiguity import LinearMove
from qmimo.receivers.gibbs.chain import FAR, Chain
from qmimo.receivers.gibbs.columns import ColumnMove
from qmimo.receivers.problem import Problem
from qmimo.receivers.truncated import log_tail

MIXED = [Quantizer.uniform(1, 0.5), Quantizer.uniform(2, 0.5), None]
BINS = [(-FAR, -6), (-FAR, 0.1), (-3, FAR), (-0.5, 0.7), (0.2, 1.6), (2, 3), (-9.2, -9), (1, 1.05), (30, FAR)]


@pytest.mark.parametrize(("low", "high"), BINS)
def test_draws_in_a_bin_are_truncated_normal(low, high):
    samples, ones = np.empty(4000), np.ones(4000)
    edges = (1 + 2 * low) * ones, (1 + 2 * high) * ones
    bins.draw_in_bins(np.random.default_rng(0), samples, ones, *edges, 2.0)
    assert kstest((samples - 1) / 2, truncnorm(low, high).cdf).pvalue > 1e-3


@pytest.mark.parametrize(("low", "high"), BINS)
def test_likelihood_of_a_bin_matches_scipy(low, high):
    values, expected, score = [], [], np.empty(1)
    for signal in np.linspace(-4, 4, 9):
        a, b = low - signal, high - signal
        values.append(bins.log_likelihood(*np.array([[signal], [low], [high]]), 1.0, score))
        upper, lower = log_ndtr(min(b, -a)), log_ndtr(min(a, -b))
        expected.append(upper + np.log1p(-np.exp(lower - upper)))
        assert score[0] == pytest.approx(truncnorm(a, b).mean(), abs=1e-4)
    np.testing.assert_allclose(np.diff(values), np.diff(expected), atol=2e-4)


def test_tail_matches_scipy():
    points = np.linspace(-12, 40, 209, dtype=np.float32)
    values = [log_tail(point) for point in points]
    np.testing.assert_allclose(values, log_ndtr(-points.astype(float)), rtol=1e-6, atol=2e-6)


def linear_move(problem, chain):
    move = LinearMove(problem, chain)
    return lambda: move(tune=False)


def column_move(problem, chain):
    move = ColumnMove(problem, chain)
    return lambda: (move(), chain.update_samples())


def conditional_moves(_, chain):
    return lambda: (chain.update_channel(), chain.update_data(), chain.refresh_samples(1))


def collapsed_move(_, chain):
    return chain.update_symbols_and_samples


def statistics(chain):
    signal = chain.x @ chain.h.T
    noise = abs(chain.samples - signal) ** 2
    return [
        *(abs(chain.h) ** 2).sum(axis=0),
        np.sum(abs(chain.h[0] - chain.h[1]) ** 2),
        np.sum(abs(chain.data.sum(axis=1)) ** 2),
        np.vdot(signal, chain.low.view(chain.levels.dtype).clip(-1, 1).view(chain.dtype)).real,
        noise[: chain.pilots].sum(),
        noise[chain.pilots :].sum(),
    ]


@pytest.mark.parametrize(
    ("make_move", "constellation", "adc"),
    [
        (linear_move, "gaussian", None),
        (linear_move, "gaussian", MIXED),
        (column_move, "qpsk", None),
        (column_move, "16qam", MIXED),
        (collapsed_move, "qpsk", MIXED[0]),
        (collapsed_move, "16qam", MIXED),
        (conditional_moves, "gaussian", MIXED),
        (conditional_moves, "16qam", MIXED),
    ],
)
def test_a_move_keeps_the_posterior(make_move, constellation, adc):
    """The truth is a draw from the posterior, so a valid move changes no statistic on average."""
    system = System(2, 3, 2, 6, 4, constellation, adc, gains=[0.5, 1.5], correlation=0.6)
    rng, changes, distances = np.random.default_rng(0), [], []
    for _ in range(300):
        block = system.draw(rng)
        problem = Problem(block.received, block.pilots, system, None, rng)
        chain = Chain(problem, block.channel, block.data, system.noise)
        before, move = statistics(chain), make_move(problem, chain)
        for _ in range(4):
            move()
        changes.append(np.subtract(statistics(chain), before))
        distances.append(np.mean(abs(chain.data.T - block.data) ** 2))
    assert np.mean(distances) > 0.2
    assert (abs(np.mean(changes, axis=0)) <= 4 * np.std(changes, axis=0) / len(changes) ** 0.5).all()
