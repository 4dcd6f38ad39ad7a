import sys
import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm
from threadpoolctl import threadpool_limits

from qmimo import Quantizer, System, draw_block, estimate, predict, simulate

SMALL = System(4, 16, 4, 36, 4, adc=Quantizer.uniform(2, 0.5))


def test_counts_match_a_count_by_hand():
    system = replace(SMALL, constellation="16qam", snr_db=12, data_power=2)
    result = simulate(system, "lmmse", blocks=5, seed=3)
    errors = bit_errors = mse_h = 0
    for index in range(5):
        block = draw_block(system, 3, index)
        found = estimate(block.received, block.pilots, system, "lmmse")
        errors += np.count_nonzero(abs(found.symbols - block.data) > 1e-9)
        mse_h += np.mean(abs(found.channel - block.channel) ** 2) / 5
        for part in (np.real, np.imag):
            sent, decided = part(block.data), part(found.symbols)
            bit_errors += np.sum(sent * decided < 0) + np.sum((abs(sent) > 1) != (abs(decided) > 1))
    assert (result.symbol_errors, result.bit_errors, result.symbols) == (errors, bit_errors, 720)
    assert (result.ser, result.ber, result.mse_h) == pytest.approx((errors / 720, bit_errors / 2880, mse_h))
    assert result.ser_low < result.ser < result.ser_high
    assert all({"long_name", "units"} <= set(v.attrs) for v in result.variables.values())


@pytest.mark.parametrize("adc", [Quantizer.uniform(2, 0.5), [None] * 40 + [Quantizer.uniform(1, 1)] * 160])
@pytest.mark.parametrize("scheme", ["jcd", "perfect_csir"])
def test_simulation_meets_theory_at_the_papers_size(scheme, adc):
    system = System(50, 200, 50, 450, 6, adc=adc, gains=[0.8, 1.2] * 25)
    found, theory = simulate(system, scheme, blocks=12, seed=0), predict(system, scheme)
    assert 0.9 < found.ser / theory.ser < 1.35
    assert float(found.mse_h) == pytest.approx(theory.mse_h, rel=0.08)


def test_blocks_depend_on_seed_system_and_index_alone():
    long = simulate(SMALL, blocks=6, seed=1)
    with threadpool_limits(2):
        short = simulate(SMALL, blocks=3, seed=1)
    assert np.array_equal(long.block_mse_x[:3], short.block_mse_x)
    channels = [draw_block(*key).channel[0, 0] for key in [(SMALL, 1, 0), (SMALL, 2, 0), (SMALL, 1, 1)]]
    assert len({*channels, draw_block(replace(SMALL, snr_db=5), 1, 0).channel[0, 0]}) == 4


def test_a_seed_gives_the_blocks_of_earlier_releases():
    assert draw_block(SMALL, 0, 0).channel[0, 0] == pytest.approx(-0.34333326 + 1.63823310j)


@pytest.mark.parametrize("labels", ["gray", "3gpp"])
def test_rate_is_the_mutual_information_of_exact_llrs(labels):
    """One antenna, one user and a known channel of 1 are the scalar Gaussian channel; 16QAM at 8 dB."""
    system = System(1, 1, 1, 2000, 8, "16qam", channels=np.ones((1, 1)), labels=labels)
    levels, y = np.array([-3, -1, 1, 3]) / 10**0.5, np.linspace(-4, 4, 4001)[:, None]
    density = np.exp(-((y - levels) ** 2) / system.noise) / (np.pi * system.noise) ** 0.5
    groups = ([0, 1], [2, 3], [0, 3], [1, 2])  # the levels that share the value of a bit
    shares = [density[:, group].sum(axis=1) for group in groups]
    exact = 4 + 2 * sum(np.sum(p / 4 * np.log2(p / density.sum(axis=1))) * 0.002 for p in shares)
    found = simulate(system, "lmmse", blocks=30, seed=0, known_channel=True)
    assert found.rate_low < exact < found.rate_high < found.rate_low + 0.05


def test_confident_wrong_llrs_cost_rate_and_none_leave_it_unknown():
    def scaled(received, pilots, system, factor):
        found = estimate(received, pilots, system, "lmmse")
        return replace(found, llr=found.llr * factor, warning="scaled") if factor else found.symbols

    exact, bold, without = (simulate(SMALL, scaled, blocks=20, seed=0, factor=f) for f in (1, 10, 0))
    assert bold.rate < exact.rate - 0.5 and np.isnan(without.rate)
    assert (bold.warned, bold.attrs["first_warning"], without.warned) == (20, "scaled", 0)


def test_rate_with_gaussian_data_is_shannons():
    system = System(1, 1, 1, 2000, 5, "gaussian", data_power=2, channels=np.ones((1, 1)))
    found = simulate(system, "lmmse", blocks=30, seed=0, known_channel=True)
    assert found.rate_low < np.log2(1 + 2 / system.noise) < found.rate_high


def test_channels_far_from_their_stated_gains_are_reported_before_the_run():
    def unreached(*_):
        raise AssertionError

    system = replace(SMALL, channels=1e-5 * draw_block(SMALL, 0, 0).channel)
    with (
        pytest.raises(UserWarning, match="dB below their stated gains"),
        warnings.catch_warnings(action="error"),
    ):
        simulate(system, unreached, blocks=1, seed=0)


def test_zero_errors_give_an_upper_bound():
    result = simulate(replace(SMALL, snr_db=30, adc=None), "perfect_csir", blocks=10, seed=0)
    assert result.ser == result.ser_low == 0
    assert float(result.ser_high) == pytest.approx(-np.log(0.025) / (10 * 36))


def test_blocks_that_do_not_converge_are_counted_not_dropped():
    result = simulate(SMALL, blocks=4, seed=0, max_iterations=2)
    assert (result.unconverged, result.blocks, result.symbols) == (4, 4, 576)


def test_precision_stops_early_at_a_prefix_of_the_full_run():
    early = simulate(SMALL, "zf", blocks=5000, seed=0, precision=0.08)
    assert 30 < early.blocks < 5000
    assert (early.ser_high - early.ser_low) / 2 <= 0.08 * early.ser
    xr.testing.assert_equal(early, simulate(SMALL, "zf", blocks=int(early.blocks), seed=0))
    assert simulate(SMALL, "zf", blocks=40, seed=0, precision=0.001).blocks == 40


def test_a_users_function_sees_our_blocks_and_never_the_truth():
    system = replace(SMALL, channels=draw_block(SMALL, 0, 0).channel)

    def mine(received, pilots, system):
        assert system.channels is None
        return estimate(received, pilots, system, "zf").symbols

    theirs, ours = simulate(system, mine, blocks=4, seed=0), simulate(system, "zf", blocks=4, seed=0)
    assert np.array_equal(theirs.block_symbol_errors, ours.block_symbol_errors)
    assert np.isnan(theirs.mse_h)


def soft(llr):
    return lambda: SimpleNamespace(data=np.zeros((4, 36)), llr=llr)


@pytest.mark.parametrize(
    ("answer", "fault"),
    [
        (lambda: None, "got NoneType"),
        (lambda: np.zeros((36, 4)), "transposed"),
        (lambda: SimpleNamespace(data=np.full((4, 36), np.nan)), "finite"),
        (soft(np.zeros((4, 72))), r"llr.*\(4, 36, 2\)"),
        (soft(np.zeros((4, 36, 2), complex)), "llr must be real"),
        (soft(np.full((4, 36, 2), np.nan)), "llr.*NaN"),
        (sys.exit, "called exit"),
    ],
)
def test_a_bad_answer_names_the_function_and_the_block(answer, fault):
    def detect(*_):
        return answer()

    with pytest.raises(ValueError, match=rf"^receiver detect .* block 0 .*{fault}.*seed=7, index=0"):
        simulate(SMALL, detect, blocks=2, seed=7)


def test_a_functions_own_error_keeps_its_type():
    with pytest.raises(ZeroDivisionError, match="<lambda> failed on block 0"):
        simulate(SMALL, lambda *_: 1 / 0, blocks=2, seed=7)


@pytest.mark.parametrize("constellation", ["qpsk", "gaussian"])
def test_each_user_gets_the_closed_form_of_its_own_link(constellation):
    """Two users on an antenna each, at SNRs of 4 and 0.04."""
    gains = np.array([1, 0.01])
    system = System(
        2, 2, 500, 1500, 10 * np.log10(8), constellation, gains=gains, channels=np.diag(gains**0.5)
    )
    snrs = 4 * gains

    def matched(received, pilots, system, channel):
        seen = received[:, system.pilots :] * (2 / gains[:, None]) ** 0.5
        llr = 8**0.5 * snrs[:, None, None] * np.stack([seen.real, seen.imag], axis=-1)
        return SimpleNamespace(data=seen * (snrs / (1 + snrs))[:, None], llr=llr)

    found = simulate(system, matched, blocks=20, seed=0, known_channel=True)
    rate = np.log2(1 + snrs)
    if constellation == "qpsk":
        ser = 1 - norm.cdf(snrs**0.5) ** 2
        assert (abs(found.user_ser - ser) < found.user_ser_high - found.user_ser_low).all()
        assert found.user_ser.mean().item() == pytest.approx(found.ser.item())
        rate = np.array(
            [2 - 2 * norm(2 * s, 2 * s**0.5).expect(lambda x: np.logaddexp(0, -x)) / np.log(2) for s in snrs]
        )
    assert (abs(found.user_rate - rate) < found.user_rate_high - found.user_rate_low).all()
    assert (found.user_rate_high - found.user_rate_low < 0.06).all()
    assert found.net_rate_low == 0.75 * found.rate_low


def test_ofdm_is_scored_on_every_active_subcarrier():
    """One user on a flat, unit channel: each of 12 in 16 subcarriers has 4/3 of the SNR."""
    system = System(1, 1, 1, 100, 4, subcarriers=16, active=12, channels=np.ones((1, 1, 12)))
    snr = 4 / 3 / system.noise

    def demodulate(received, pilots, system):
        seen = np.fft.fft(received[:, 1:], norm="ortho")[..., system.tones] * 0.75**0.5
        return SimpleNamespace(data=seen, llr=8**0.5 * snr * np.stack([seen.real, seen.imag], axis=-1))

    found = simulate(system, demodulate, blocks=20, seed=0)
    assert found.symbols == 20 * 100 * 12 and found.user_ser.item() == pytest.approx(found.ser.item())
    assert found.ber_low < norm.sf(snr**0.5) < found.ber_high < 1.2 * found.ber_low
    assert float(found.implied_ber) == pytest.approx(norm.sf(snr**0.5), rel=0.05)


@pytest.mark.parametrize(
    "bad",
    [
        {"blocks": 0},
        {"seed": -1},
        {"precision": 5},
        {"receiver": "best"},
        {"receiver": "no:such"},
        {"sweeps": 3},
        {"workers": 0},
        {"progress": "yes"},
    ],
)
def test_bad_arguments(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        simulate(SMALL, **{"blocks": 1, "seed": 0} | bad)
