"""The diagnosis names the cause of a misfit, or none."""

from dataclasses import replace

import numpy as np
import pytest

from qmimo import Quantizer, System, estimate
from qmimo.diagnosis.channels import channels_warning
from qmimo.model.constellation import complex_normal

SYSTEM = System(4, 32, 8, 120, snr_db=20, constellation="16qam")
QPSK = replace(SYSTEM, constellation="qpsk")
ADC = Quantizer.uniform(4, 0.25)
TIME = np.linspace(0, 1, 128)
CAUSES = (
    "read another way", "do not carry", "given channel", "rounding", "clipped", "absent", "offset", "dead",
    "late", "on the axes", "`constellation`", "`data_power`", "drift", "`snr_db`", "`gains`", "drop",
)  # fmt: skip


def draw(system=SYSTEM, seed=0, **given):
    return system.draw(np.random.default_rng(seed), **given)


def noise(*shape):
    return complex_normal(np.random.default_rng(1), *shape)


def plus(b, change):
    """The samples if the users had sent `change(sent)`."""
    sent = np.hstack([b.pilots, b.data])
    return b.received + b.channel @ (change(sent) - sent) / len(sent) ** 0.5


def rows(b, count, values):
    return np.vstack([values[:count], b.received[count:]])


def named(warning):
    return [cause for cause in CAUSES if cause in warning]


@pytest.mark.parametrize(("receiver", "adc"), [("jcd", None), ("lmmse", ADC)])
@pytest.mark.parametrize(
    ("spoil", "causes", "detail"),
    [
        (lambda b: np.roll(b.received, 3, axis=1), ["read another way"], "begin 3 columns into"),
        (lambda b: np.roll(b.received, 41, axis=1), ["do not carry"], "does the block start"),
        (lambda b: np.c_[b.received[:, 2:], noise(32, 2)], ["read another way"], "begin 2 columns before"),
        (lambda b: b.received.conj(), ["read another way"], "conjugated"),
        (lambda b: draw(seed=5).received, ["do not carry"], "first 8 columns"),
        (lambda b: b.received + 0.55 * noise(32, 128), ["`snr_db`"], "more noise"),
        (lambda b: plus(b, lambda x: 0.2 * x), ["`gains`"], "less power"),
        (lambda b: b.received + 0.7 * noise(32, 1), ["offset"], "DC offset"),
        (
            lambda b: plus(b, lambda x: x * np.exp(1j * np.outer([1, -0.5, 0, 0.7], TIME))),
            ["drift"],
            "by up to 5",
        ),
        (lambda b: rows(b, 4, np.roll(b.received, 1, axis=1)), ["late"], "antennas 0 to 3: 1 sample late"),
        (lambda b: rows(b, 24, 0.1 * noise(32, 128)), ["dead"], "antennas 0 to 23: dead"),
        (lambda b: plus(b, lambda x: np.c_[x[:, :8], 2 * x[:, 8:]]), ["`data_power`"], "more power"),
        (lambda b: plus(b, lambda x: np.c_[x[:, :8], draw(QPSK).data]), ["`constellation`"], "like qpsk"),
        (lambda b: b.received.view(float).clip(-0.6, 0.6).view(complex), ["clipped"], "clipped"),
        # No cause is known for these.
        (lambda b: b.received + 0.4 * b.received.conj(), [], "do not fit"),
        (lambda b: b.received + noise(32, 1) * noise(128), [], "do not fit"),
        (lambda b: np.where(TIME < 0.6, b.received, draw(seed=5).received), [], "do not fit"),
        (lambda b: b.received + 3 * noise(32, 128) * (np.arange(128) // 3 == 20), [], "columns 60 to 62"),
    ],
)
def test_a_fault_is_noticed_and_only_a_true_cause_is_named(spoil, causes, detail, receiver, adc):
    b = draw()
    received = spoil(b)
    found = estimate(adc(received) if adc else received, b.pilots, replace(SYSTEM, adc=adc), receiver)
    assert named(found.warning) == causes and detail in found.warning, found.warning


@pytest.mark.parametrize("receiver", ["perfect_csir", "zf"])
@pytest.mark.parametrize(
    ("spoil", "detail"),
    [
        (lambda h: h / 2, "scaled by -6.0 dB"),
        (lambda h: h * 1e-6, "scaled by -120.0 dB"),
        (np.conj, "looks conjugated."),
        (lambda h: 1j * h, "turned by 90°"),
        (lambda h: h[:, [1, 0, 2, 3]], "same order"),
        (lambda h: h[::-1], "same order"),
    ],
)
def test_a_wrong_known_channel(spoil, detail, receiver):
    b = draw()
    warning = estimate(b.received, b.pilots, SYSTEM, receiver, channel=spoil(b.channel)).warning
    assert named(warning) == ["given channel"] and detail in warning, warning


@pytest.mark.parametrize("receiver", ["jcd", "jcd_robust", "lmmse"])
@pytest.mark.parametrize("adc", [None, Quantizer.uniform(1, 1)])
def test_an_absent_user_gets_no_confidence_and_the_others_keep_theirs(receiver, adc):
    system = replace(QPSK, adc=adc, pilots=16)
    b = draw(system, channel=draw().channel * [1, 1, 0, 1])
    found = estimate(b.received, b.pilots, system, receiver)
    assert "user 2 is absent" in found.warning
    assert not found.llr[2].any() and not found.data[2].any() and found.llr[[0, 1, 3]].all()
    assert np.mean(abs(found.symbols - b.data)[[0, 1, 3]] > 1e-6) < 0.02


@pytest.mark.parametrize("receiver", ["jcd", "jcd_robust", "lmmse"])
@pytest.mark.parametrize("bits", [1, 5])
def test_a_capture_that_ended_early(receiver, bits):
    system = replace(QPSK, pilots=16, adc=Quantizer.uniform(bits, 0.15))
    b = draw(system)
    b.received[:, 110:] = system.adc(0j)
    found = estimate(b.received, b.pilots, system, receiver)
    assert "columns 110 to 135: no signal" in found.warning
    assert found.llr[:, :94].all() and not found.llr[:, 94:].any()


@pytest.mark.parametrize("pilot_power", [0.1, 10])
@pytest.mark.parametrize("constellation", ["16qam", "gaussian"])
def test_loud_or_quiet_pilots_are_no_gap(pilot_power, constellation):
    system = System(4, 128, 48, 80, 20, constellation, Quantizer.uniform(1, 1), pilot_power=pilot_power)
    b = draw(system)
    assert not estimate(b.received, b.pilots, system, "lmmse").warning


def test_a_weak_user_who_can_be_decoded_is_not_absent():
    b = draw(QPSK, channel=draw().channel * [1, 1, 0.2, 1])
    assert not estimate(b.received, b.pilots, QPSK, "lmmse").warning


def test_users_with_one_pilot_get_no_confidence():
    pilots = draw().pilots[[0, 1, 1, 3]]
    b = draw(replace(QPSK, pilot_sequences=pilots))
    assert estimate(b.received, pilots, QPSK).llr.any(axis=(1, 2)).tolist() == [True, False, False, True]


def test_the_advice_on_qpsk_on_the_axes_works():
    b, turn = draw(QPSK), np.exp(0.25j * np.pi)
    received = plus(b, lambda x: np.c_[x[:, :8], x[:, 8:] * turn])
    assert "on the axes" in estimate(received, b.pilots, QPSK).warning
    found = estimate(received, b.pilots * turn, QPSK)
    np.testing.assert_allclose(found.symbols / turn, b.data * turn, atol=1e-9)
    assert not found.warning


@pytest.mark.parametrize(
    ("true", "shift", "detail"),
    [
        (Quantizer.rounding(3, 0.5), 0, "rounding ADC"),
        (Quantizer.rounding(3, 0.5), 0.25 + 0.25j, "rounding ADC"),  # its codes, read as the paper's
        (Quantizer.uniform(3, 1.5), 0, "3 times the stated step"),
    ],
)
def test_another_adc(true, shift, detail):
    b = draw(replace(SYSTEM, adc=true))
    stated = replace(SYSTEM, adc=Quantizer.uniform(3, 0.5))
    assert detail in estimate(b.received + shift, b.pilots, stated, "lmmse").warning


def test_a_noisy_antenna_is_located():
    system = System(12, 80, 32, 300, snr_db=30, constellation="64qam")
    b = draw(system)
    b.received[70] += 8 * noise(332)
    assert "at antenna 70." in estimate(b.received, b.pilots, system, "lmmse").warning


def test_more_noise_does_not_hide_in_the_scale_of_one_bit_samples():
    system = replace(QPSK, antennas=64, pilots=16, adc=Quantizer.uniform(1, 1))
    b = draw(replace(system, snr_db=-2))
    assert "more noise" in estimate(b.received, b.pilots, system).warning


@pytest.mark.parametrize("adc", [None, ADC])
@pytest.mark.parametrize("factor", [0, 1e-30, 1e-6, 1e6])
def test_samples_in_other_units_are_warned_and_break_nothing(factor, adc):
    b = draw()
    warning = estimate(b.received * factor, b.pilots, replace(SYSTEM, adc=adc), "lmmse").warning
    assert warning and "nan" not in warning and "inf" not in warning


def test_channels_far_from_their_gains():
    h = draw().channel
    assert "dB below their stated gains" in channels_warning(replace(SYSTEM, channels=h * 1e-5))
    assert "25% of the users" in channels_warning(replace(SYSTEM, channels=h * [1, 1, 0.01, 1]))
    fine = (
        {"channels": h},
        {"channels": h * 1e-5, "gains": 1e-10},
        {"channels": h * 9, "power_control": True},
        {},
    )
    assert not any(channels_warning(replace(SYSTEM, **changes)) for changes in fine)


@pytest.mark.filterwarnings("error")
def test_silence_gets_our_warning_and_none_from_numpy():
    b = draw()
    assert "weaker than fading allows" in estimate(0 * b.received, b.pilots, SYSTEM).warning
