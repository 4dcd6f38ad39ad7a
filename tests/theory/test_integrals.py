"""The trapezoid rules against adaptive quadrature of the paper's own expressions."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import entr, logsumexp, softmax
from scipy.stats import norm

from qmimo import Quantizer
from qmimo.model.constellation import CONSTELLATIONS
from qmimo.theory.asymptote import pilot_constant_db
from qmimo.theory.output import output_channel
from qmimo.theory.scalar import scalar_channel, symbol_error_rate


@pytest.mark.parametrize("unknown", [30, 1, 1e-2, 1e-5])
@pytest.mark.parametrize("thresholds", [[0.0], [-0.5, 0, 0.5], [-0.9, 0.1, 0.11, 1.7]])
def test_chi_and_output_entropy(unknown, thresholds):
    known, edges = 0.8, np.sqrt(2) * np.r_[-np.inf, thresholds, np.inf]

    def integrand(v, entropy):
        z = (edges - np.sqrt(known) * v) / np.sqrt(unknown)
        mass = np.where(z[:-1] > 0, -np.diff(norm.sf(z)), np.diff(norm.cdf(z)))
        fisher = np.diff(norm.pdf(z))[mass > 0] ** 2 / mass[mass > 0] / unknown
        return norm.pdf(v) * (-2 * entr(mass).sum() if entropy else fisher.sum())

    spikes = (edges[1:-1, None] + np.sqrt(unknown) * np.array([-8, 0, 8])).ravel() / np.sqrt(known)
    expected = [quad(integrand, -9, 9, (e,), points=spikes[abs(spikes) < 9], limit=200)[0] for e in (0, 1)]
    assert output_channel(known, unknown, np.array(thresholds)) == pytest.approx(expected, rel=1e-7)


def test_a_fine_adc_is_no_adc():
    thresholds = np.array(Quantizer.uniform(12, 0.003).thresholds)
    chi, log_mass = output_channel(0.9, 0.2, thresholds)
    assert (chi, log_mass - 2 * np.log(0.003)) == pytest.approx(
        output_channel(0.9, 0.2, np.empty(0)), rel=1e-4
    )


@pytest.mark.parametrize("bits", [1, 3, 7])
def test_pilot_constant_is_the_limit_of_chi(bits):
    adc = Quantizer.uniform(bits, 2**0.5 / 2**bits)
    c_b = output_channel(1.0, 1e-12, np.array(adc.thresholds))[0] * 1e-6
    assert -20 * np.log10(c_b) == pytest.approx(pilot_constant_db(adc), abs=1e-6)


@pytest.mark.parametrize("name", ["qpsk", "16qam", "256qam"])
@pytest.mark.parametrize("snr", [2e-4, 0.03, 1, 30, 300])
def test_mmse_and_information(name, snr):
    levels = CONSTELLATIONS[name].levels
    points = np.sqrt(2 * snr) * levels

    def integrand(y, entropy):
        log_weights = -((y - points) ** 2) / 2
        log_density = logsumexp(log_weights) - np.log(levels.size * np.sqrt(2 * np.pi))
        posterior = softmax(log_weights)
        variance = posterior @ (levels - posterior @ levels) ** 2
        return 2 * np.exp(log_density) * (-log_density if entropy else variance)

    boundaries = (points[1:] + points[:-1]) / 2
    mmse, entropy = (
        quad(integrand, points[0] - 10, points[-1] + 10, (e,), points=boundaries, epsabs=0, limit=400)[0]
        for e in (0, 1)
    )
    found = scalar_channel(float(snr), levels)
    assert found[0] == pytest.approx(mmse, rel=1e-7, abs=0)
    assert found[1] == pytest.approx(1 - mmse, abs=1e-9)
    assert found[2] == pytest.approx(entropy - np.log(2 * np.pi * np.e), rel=1e-6)


@pytest.mark.parametrize("name", ["qpsk", "64qam"])
def test_symbol_error_rate_by_counting(name):
    alphabet, rng = CONSTELLATIONS[name], np.random.default_rng(0)
    sent = alphabet.draw(rng, 200_000)
    decided = alphabet.decide(sent + CONSTELLATIONS["gaussian"].draw(rng, sent.size) / 2)
    assert np.mean(decided != sent) == pytest.approx(
        symbol_error_rate(np.array(4.0), alphabet.levels), rel=0.04
    )
