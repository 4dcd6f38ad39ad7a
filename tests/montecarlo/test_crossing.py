"""Required SNRs and gains, against QPSK on a Gaussian channel and other closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

from qmimo.montecarlo import crossing
from qmimo.montecarlo.crossing import required_snr


def qpsk(snr_db):
    return 1 - norm.cdf(10 ** (snr_db / 20)) ** 2


def rayleigh(snr_db):
    return (1 - (1 + 2 / 10 ** (snr_db / 10)) ** -0.5) / 2


def exact(curve):
    return brentq(lambda x: curve(x) - 1e-3, 0, 40)


def noiseless(snr_db, *curves):
    return required_snr(np.array(snr_db), [[np.full(9, rate) for rate in curve] for curve in curves], 1e-3)


def covers(found, name, index, truth):
    return found[f"{name}_low"][index] <= truth <= found[f"{name}_high"][index]


@pytest.fixture(autouse=True)
def few_replicates(monkeypatch):
    monkeypatch.setattr(crossing, "REPLICATES", 200)
    monkeypatch.setattr(crossing, "GROUPS", 50)


@pytest.mark.parametrize(
    ("curve", "error"), [(qpsk, 0.005), (rayleigh, 0.005), (lambda x: qpsk(x) + 5e-4, 0.25)]
)
@pytest.mark.parametrize("offset", [0.2, 1.0, 1.7])
def test_the_interval_allows_for_a_coarse_grid(curve, error, offset):
    snr_db = exact(curve) + offset + np.array([-4, -2, 0, 2])
    found = noiseless(snr_db, curve(snr_db))
    assert found["required_snr_db"][0] == pytest.approx(exact(curve), abs=error)
    assert covers(found, "required_snr_db", 0, exact(curve))


def test_coverage_with_bursts_of_errors_that_both_receivers_share():
    """A block's errors are Poisson around the closed form times a very skewed factor of mean 1."""
    rng, hits, widths = np.random.default_rng(0), [], []
    for _ in range(100):
        snr_db = np.arange(7, 13, 1.5) + rng.uniform(0, 1.5)
        luck = rng.gamma(0.2, 5, (len(snr_db), 100))
        curves = [rng.poisson(luck * 3000 * qpsk(snr_db - loss)[:, None]) / 3000 for loss in (0, 0.5)]
        found = required_snr(snr_db, curves, 1e-3)
        hits.append([covers(found, "required_snr_db", 0, exact(qpsk)), covers(found, "gain_db", (0, 1), 0.5)])
        widths.append(
            [(found[f"{x}_high"] - found[f"{x}_low"]).flat[1] for x in ("required_snr_db", "gain_db")]
        )
    assert (np.mean(hits, axis=0) >= 0.9).all()
    alone, paired = np.median(widths, axis=0)
    assert paired < alone < 1  # unpaired it would be 1.4 times as wide


@pytest.mark.parametrize(
    ("curve", "reason"),
    [
        ([0.1, 0.01, 0.002], "stays above the target up to 4 dB"),
        ([5e-4, 1e-4, 1e-5], "already meets the target at the lowest SNR, 0 dB"),
        ([0, 0, 0], "already meets"),
        ([0.1, 0.01, 0], "no errors between 2 and 4 dB"),
        ([0.1, 0, 0], "no errors between 0 and 2 dB"),
        ([1, 1, 1], "stays above"),
    ],
)
def test_no_crossing_gives_nan_and_the_reason(curve, reason):
    found = noiseless([0, 2, 4], curve, [0.1, 0.01, 1e-4])
    assert reason in found["reason"][0] and not found["reason"][1]
    for end in ("", "_low", "_high"):
        assert np.isnan(found[f"required_snr_db{end}"]).tolist() == [True, False]
        assert np.isnan(found[f"gain_db{end}"]).tolist() == [[True, True], [True, False]]


def test_a_curve_that_rises_again_needs_the_snr_of_its_first_crossing():
    found = noiseless([0, 2, 4, 6], [0.01, 1e-4, 0.01, 1e-4])
    assert 0 < found["required_snr_db"][0] < 2 and "again at 4 dB" in found["reason"][0]


def test_an_interval_is_not_extrapolated():
    found = required_snr(np.array([0, 2]), [[np.full(9, 0.1), np.linspace(0, 1.9e-3, 9)]], 1e-3)
    assert found["required_snr_db_high"][0] == np.inf and "beyond" in found["reason"][0]
