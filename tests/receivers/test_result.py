"""Decisions and LLRs against brute force in many digits, and the bins that receivers are given."""

import mpmath
import numpy as np
import pytest

from qmimo.model.constellation import CONSTELLATIONS, complex_normal
from qmimo.model.quantizer import Quantizer
from qmimo.model.system import System
from qmimo.receivers.estimate import normalize
from qmimo.receivers.result import decisions


@pytest.mark.parametrize("name", ["qpsk", "16qam", "64qam", "256qam"])
def test_decisions_match_brute_force_from_no_knowledge_to_80_db(name):
    alphabet, rng = CONSTELLATIONS[name], np.random.default_rng(0)
    precision = np.array([0, 0.1, 3, 100, 2e3, 3e4, 1e8])[:, None]
    field = precision * alphabet.draw(rng, 7, 5) + np.sqrt(precision) * complex_normal(rng, 7, 5)
    result = decisions(alphabet, field, precision)
    for k, t in np.ndindex(field.shape):
        llrs = result["llr"][k, t].reshape(2, -1)
        for part, llr in zip((np.real, np.imag), llrs, strict=True):
            logs = 2 * part(field[k, t]) * alphabet.levels - precision[k] * alphabet.levels**2
            weights = np.array([mpmath.exp(log) for log in logs])
            odds = [weights[bit == 0].sum() / weights[bit == 1].sum() for bit in alphabet.labels.T]
            assert llr == pytest.approx([float(mpmath.log(ratio)) for ratio in odds], rel=1e-10, abs=1e-10)
            assert part(result["data"][k, t]) == pytest.approx(
                float(weights @ alphabet.levels / weights.sum())
            )
            assert part(result["symbols"][k, t]) == alphabet.levels[logs.argmax()]


@pytest.mark.parametrize("name", CONSTELLATIONS)
def test_no_data_gives_empty_arrays(name):
    result = decisions(CONSTELLATIONS[name], np.zeros((3, 0)), np.zeros(1))
    assert result["data"].shape == result["symbols"].shape == (3, 0)
    assert result["llr"].shape == (3, 0, CONSTELLATIONS[name].bits)


def test_bin_edges_hold_each_antennas_samples():
    coarse, uneven = Quantizer.uniform(1, 1), Quantizer([-0.4, 0.1, 0.9])
    system = System(2, 4, 3, 30, 10, adc=[coarse, None, uneven, coarse])
    block = system.draw(np.random.default_rng(0))
    low, high = normalize(block.received, block.pilots, system).bin_edges()
    parts = block.received.view(float)
    assert (low[1] == parts[1]).all() and (high[1] == parts[1]).all()
    for antenna, adc in (0, coarse), (2, uneven), (3, coarse):
        above = np.searchsorted(adc.edges, parts[antenna])
        assert (low[antenna] == adc.edges[above - 1]).all() and (high[antenna] == adc.edges[above]).all()
