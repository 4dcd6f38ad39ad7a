import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qmimo import Quantizer, System
from qmimo.model.constellation import CONSTELLATIONS

SMALL = System(users=4, antennas=8, pilots=4, data=12, snr_db=10)


def test_uniform_quantizer_has_the_papers_thresholds_and_levels():
    adc = Quantizer.uniform(2, 0.5)
    assert adc.thresholds == (-0.5, 0, 0.5)
    assert adc([-9, -0.5, -0.49, 0, 1e-9, 0.5, 9]).tolist() == [-0.75, -0.75, -0.25, -0.25, 0.25, 0.25, 0.75]
    assert adc(0.3 - 2j) == 0.25 - 0.75j
    assert Quantizer.uniform(1, 3).levels.tolist() == [-1.5, 1.5]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.sets(st.integers(-999, 999), min_size=1, max_size=100), st.sampled_from([1e-9, 1e-3, 1e4]))
def test_each_output_lies_in_the_bin_of_its_input(ticks, unit):
    adc = Quantizer(np.array(sorted(ticks)) * unit)
    values = np.r_[adc.thresholds, np.random.default_rng(0).normal(size=50) * 700 * unit]
    bins = adc.bins(values)
    assert np.all((adc.edges[bins] < values) & (values <= adc.edges[bins + 1]))
    assert np.array_equal(adc.bins(adc(values)), bins)


@pytest.mark.parametrize("name", ["qpsk", "16qam", "64qam", "256qam"])
def test_qam_has_unit_power_and_gray_labels(name):
    alphabet = CONSTELLATIONS[name]
    assert 2 * np.mean(alphabet.levels**2) == pytest.approx(1)
    assert np.all(abs(np.diff(alphabet.labels, axis=0)).sum(axis=1) == 1)
    assert np.array_equal(alphabet.labels[:, 0] == 0, alphabet.levels > 0)


def test_a_block_follows_the_model():
    system = System(2, 3000, 40, 60, 3, "16qam", gains=[0.5, 2], pilot_power=3, data_power=2)
    block = system.draw(np.random.default_rng(0))
    noise = block.received - block.channel @ np.hstack([block.pilots, block.data]) / np.sqrt(2)
    assert np.mean(abs(noise) ** 2) == pytest.approx(10**-0.3, rel=0.01)
    assert abs(np.mean(noise**2)) < 0.01
    assert np.mean(abs(block.channel) ** 2, axis=0) == pytest.approx([0.5, 2], rel=0.06)
    assert abs(block.pilots) ** 2 == pytest.approx(np.full((2, 40), 3))
    assert np.mean(abs(block.data) ** 2) == pytest.approx(2, rel=0.2)


def test_each_antenna_uses_its_own_adc():
    adcs = [None, Quantizer.uniform(1, 1), Quantizer([-0.2, 0.7]), None] * 2
    analog = SMALL.draw(np.random.default_rng(1)).received
    mixed = dataclasses.replace(SMALL, adc=adcs).draw(np.random.default_rng(1)).received
    for adc, before, after in zip(adcs, analog, mixed, strict=True):
        assert np.array_equal(after, adc(before) if adc else before)


def test_correlated_and_rician_channels():
    rng = np.random.default_rng(2)
    h = System(20_000, 4, 1, 0, 0, correlation=0.7).draw(rng).channel
    assert h @ h.conj().T / 20_000 == pytest.approx(
        0.7 ** abs(np.subtract.outer(range(4), range(4))), abs=0.03
    )
    power = abs(System(20_000, 4, 1, 0, 0, rician=3).draw(rng).channel) ** 2
    assert (power.mean(), power.var()) == pytest.approx((1, 7 / 16), rel=0.03)


def test_orthogonal_and_own_pilots_and_channels():
    rng = np.random.default_rng(3)
    pilots = dataclasses.replace(SMALL, pilots=6, pilot_sequences="orthogonal").draw(rng).pilots
    assert pilots @ pilots.conj().T == pytest.approx(6 * np.eye(4))
    own = dataclasses.replace(
        SMALL, pilot_sequences=np.eye(4), channels=np.arange(3)[:, None, None] + np.ones((8, 4))
    )
    assert np.array_equal(own.draw(rng).pilots, np.eye(4))
    assert {own.draw(rng).channel[0, 0] for _ in range(40)} == {1, 2, 3}
    assert np.array_equal(SMALL.draw(rng, channel=np.eye(8, 4)).channel, np.eye(8, 4))


def test_systems_are_immutable_values():
    gains = np.ones(4)
    system = System(4, 8.0, 4, 12, 10, "QPSK", adc=[None] * 8, gains=gains)
    gains[0] = 5
    assert system == SMALL
    assert hash(system) == hash(SMALL)
    with pytest.raises(dataclasses.FrozenInstanceError):
        system.users = 3


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("users", 0),
        ("antennas", 2.5),
        ("pilots", True),
        ("data", "12"),
        ("snr_db", np.nan),
        ("snr_db", -np.inf),
        ("constellation", "8psk"),
        ("adc", 2),
        ("adc", [None] * 3),
        ("gains", [1, 2]),
        ("gains", -1),
        ("data_power", 0),
        ("correlation", 1),
        ("pilot_sequences", np.ones((4, 5))),
        ("channels", np.ones((4, 8))),
    ],
)
def test_bad_systems_are_refused_by_name(name, value):
    with pytest.raises(ValueError, match=name):
        dataclasses.replace(SMALL, **{name: value})


@pytest.mark.parametrize("thresholds", [[], [1, 0], [0, 0], [0, np.inf], [[0, 1]], "0", [1j]])
def test_bad_thresholds(thresholds):
    with pytest.raises(ValueError, match="thresholds"):
        Quantizer(thresholds)
