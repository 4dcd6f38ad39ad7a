from dataclasses import replace

import numpy as np
import pytest

from qmimo import Quantizer, System, calibrate, estimate

SYSTEM = System(8, 64, 16, 184, snr_db=10)
UNEQUAL = np.geomspace(0.3, 2, 8)
UNIT = 1e-13  # a gain in physical units


def fitted(system, **stated):
    block = system.draw(np.random.default_rng(0))
    return block, calibrate(block.received, block.pilots, replace(system, **stated))


@pytest.mark.parametrize(
    "changes",
    [
        {"snr_db": 0, "adc": Quantizer.uniform(2, 0.5)},
        {"snr_db": 15, "adc": Quantizer.uniform(2, 0.7), "constellation": "64qam"},
        {"snr_db": 5, "adc": Quantizer.uniform(3, 0.5), "gains": UNEQUAL},
        {"snr_db": 8, "constellation": "16qam", "gains": UNEQUAL, "pilot_power": 3, "data_power": 0.5},
        {"snr_db": 134, "gains": UNIT, "adc": [Quantizer.uniform(2, UNIT**0.5 / 2), None] * 32},
    ],
)
def test_the_levels_are_found_and_decode_as_well_as_the_true_ones(changes):
    system = replace(SYSTEM, **changes)
    block, found = fitted(system, snr_db=-20, gains=77)
    assert found.snr_db == pytest.approx(system.snr_db, abs=0.7)
    np.testing.assert_allclose(found.user_gains, np.mean(abs(block.channel) ** 2, axis=0), rtol=0.3)
    assert replace(found, snr_db=system.snr_db, gains=system.gains) == system
    ours, true = (
        np.sum(abs(estimate(block.received, block.pilots, stated).symbols - block.data) > 1e-6)
        for stated in (found, system)
    )
    assert ours <= 1.2 * true + 2


def test_the_stated_levels_are_not_used():
    assert fitted(SYSTEM, snr_db=np.inf, gains=UNEQUAL * UNIT)[1] == fitted(SYSTEM)[1]


def test_without_noise_the_snr_is_very_high():
    assert fitted(replace(SYSTEM, snr_db=np.inf))[1].snr_db > 60


def test_one_bit_gives_only_ratios_and_says_so():
    system = replace(SYSTEM, adc=Quantizer.uniform(1, 1), gains=100, snr_db=-15)
    with pytest.warns(UserWarning, match="only ratios"):
        _, found = fitted(system)
    assert found.user_gains.mean() == pytest.approx(1)
    assert found.snr_db == pytest.approx(5, abs=1)


def test_samples_that_cannot_show_the_levels_are_refused():
    with pytest.raises(ValueError, match="noise does not show"):
        fitted(replace(SYSTEM, pilots=8, data=0))
    with pytest.raises(ValueError, match="pilots is empty"):
        fitted(replace(SYSTEM, pilots=0))
