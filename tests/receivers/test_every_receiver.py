"""What holds for every receiver: awkward systems, physical units, and LLRs that mean what they say."""

import inspect
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from qmimo import Quantizer, System, estimate
from qmimo.receivers.table import RECEIVERS

LINEAR = ("lmmse", "zf", "mrc")
BLIND = [name for name, receiver in RECEIVERS.items() if receiver.channel != "required"]
ADC = Quantizer.uniform(3, 0.5)
every_receiver = pytest.mark.parametrize("receiver", RECEIVERS)


def decode(system, receiver, seed):
    block = system.draw(np.random.default_rng(seed))
    options = {"sweeps": 200} if "sweeps" in RECEIVERS[receiver].options else {}
    options |= {} if receiver in BLIND else {"channel": block.channel}
    result = estimate(block.received, block.pilots, system, receiver, **options)
    assert result.channel.shape == block.channel.shape
    assert result.data.shape == result.symbols.shape == block.data.shape
    assert result.llr.shape == (*block.data.shape, system.alphabet.bits)
    for name in ("channel", "data", "symbols", "llr"):
        assert np.isfinite(getattr(result, name)).all(), name
    return block, result


def ser(system, receiver, blocks=8):
    pairs = (decode(system, receiver, seed) for seed in range(blocks))
    return np.mean([abs(result.symbols - block.data) > 1e-6 for block, result in pairs])


def gray_bits(system, symbols):
    """The documented labels, written out apart from the library's own."""
    parts = np.stack([symbols.real, symbols.imag], axis=-1)
    if system.constellation == "qpsk":
        return parts < 0
    return np.stack([parts < 0, abs(parts) < 2 / 10**0.5], axis=-1).reshape(*symbols.shape, 4)


@every_receiver
def test_the_declared_options_are_the_functions(receiver):
    declared = RECEIVERS[receiver]
    assert tuple(inspect.signature(declared.load()).parameters)[1:] == declared.options


@every_receiver
@pytest.mark.parametrize("adc", [None, ADC], ids=["unquantized", "3 bits"])
@pytest.mark.parametrize("users", [1, 2])
def test_tiny_systems_are_decoded(receiver, users, adc):
    system = System(users, 8, 4, 30, snr_db=15, adc=adc, pilot_sequences="orthogonal")
    assert ser(system, receiver) <= (0.1 if receiver == "mrc" and users > 1 else 0.005)


@every_receiver
def test_one_antenna_and_one_column_of_each_kind(receiver):
    assert ser(System(1, 1, 1, 1, snr_db=40), receiver) == 0


@every_receiver
@pytest.mark.parametrize("snr_db", [80, np.inf])
@pytest.mark.parametrize("constellation", ["qpsk", "16qam"])
def test_without_noise_there_are_no_errors_and_llrs_stay_finite(receiver, snr_db, constellation):
    users = 1 if receiver == "mrc" else 4  # it cannot remove interference
    system = System(users, 32, 8, 40, snr_db, constellation, pilot_sequences="orthogonal")
    for seed in range(3):
        block, result = decode(system, receiver, seed)
        np.testing.assert_allclose(result.symbols, block.data)
        np.testing.assert_array_equal(result.llr < 0, gray_bits(system, block.data))
        assert abs(result.llr).min() > 3


@every_receiver
@pytest.mark.parametrize("snr_db", [80, np.inf])
@pytest.mark.parametrize("bits", [1, 3])
def test_quantization_without_noise(receiver, snr_db, bits):
    system = System(4, 64, 16, 40, snr_db, adc=Quantizer.uniform(bits, 0.5), pilot_sequences="orthogonal")
    assert ser(system, receiver, blocks=3) <= 0.02


@every_receiver
def test_more_users_than_antennas(receiver):
    system = System(10, 8, 40, 40, snr_db=20, pilot_sequences="orthogonal")
    assert ser(system, receiver, blocks=4) < 0.5  # guessing gives 0.75
    if receiver in LINEAR:
        assert "10 users" in decode(system, receiver, 0)[1].warning


@every_receiver
@pytest.mark.slow
def test_fewer_pilots_than_users(receiver):
    system = System(12, 64, 10, 100, snr_db=15, adc=ADC)
    assert ser(system, receiver, blocks=4) < (0.1 if receiver.startswith(("jcd", "perfect")) else 0.5)


@pytest.mark.parametrize("receiver", BLIND)
def test_without_pilots_the_result_says_so(receiver):
    _, result = decode(System(3, 16, 0, 30, snr_db=20), receiver, 0)
    assert not result.converged and "pilots" in result.warning
    assert not result.llr.any()


@pytest.mark.parametrize("receiver", BLIND)
@pytest.mark.parametrize("factor", [1, 1j, 0], ids=["shared", "rotated", "silent"])
def test_with_a_pilot_that_cannot_identify_its_user_the_result_says_so(receiver, factor):
    """Swapping two users of one pilot, or turning a silent one by 90°, leaves the likelihood as it was."""
    pilots = np.exp(-2j * np.pi * np.outer(range(3), range(6)) / 6)
    pilots[2] = factor * pilots[1]
    _, result = decode(System(3, 24, 6, 60, snr_db=20, pilot_sequences=pilots), receiver, 0)
    assert "pilot" in result.warning


@every_receiver
@pytest.mark.parametrize("bits", [1, 3, None])
@pytest.mark.parametrize("power", [1.0, 0.2])
def test_physical_units_give_the_decisions_of_the_normalized_system(receiver, bits, power):
    gain, gains = 1.3e-13, np.array([0.5, 0.8, 1.2, 1.5])
    scale = (gain * power) ** 0.5
    normal = System(4, 24, 8, 40, 8, adc=bits and Quantizer.uniform(bits, 0.5), gains=gains)
    physical = replace(
        normal,
        snr_db=8 - 20 * np.log10(scale),
        adc=bits and Quantizer.uniform(bits, 0.5 * scale),
        gains=gains * gain,
        pilot_power=power,
        data_power=power,
    )
    (_, expected), (_, found) = (decode(system, receiver, 1) for system in (normal, physical))
    np.testing.assert_allclose(found.symbols / power**0.5, expected.symbols)
    np.testing.assert_allclose(found.channel / gain**0.5, expected.channel, atol=0.02)


@every_receiver
@pytest.mark.parametrize(("constellation", "snr_db"), [("qpsk", 2), ("16qam", 9)])
@pytest.mark.exhaustive
def test_llrs_imply_the_measured_error_rate(receiver, constellation, snr_db):
    """At K = 16; message passing is a large-system method, and at K = 8 its LLRs are 20% too cautious."""
    system = System(16, 64, 64, 120, snr_db, constellation, ADC)
    llr, wrong = [], []
    for seed in range(8):
        block, result = decode(system, receiver, seed)
        llr.append(result.llr)
        wrong.append((result.llr < 0) != gray_bits(system, block.data))
    doubt, wrong = expit(-abs(np.ravel(llr))), np.ravel(wrong)
    assert wrong.sum() > 300
    assert doubt.mean() == pytest.approx(wrong.mean(), rel=0.2)
    for chosen in (doubt < 0.2, doubt >= 0.2):  # and not by errors that cancel
        assert doubt[chosen].mean() == pytest.approx(wrong[chosen].mean(), rel=0.3)
