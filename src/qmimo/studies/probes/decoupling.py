"""The noise that JCD leaves, against Proposition 2."""

import numpy as np

import qmimo
from qmimo.model.system import Block, System
from qmimo.montecarlo.scoring import Row, score
from qmimo.montecarlo.trial import Trial
from qmimo.receivers.estimate import receive, units
from qmimo.studies.traces import DEVIATIONS


def decoupling(system: System) -> Trial:
    """JCD's effective noise in units of Proposition 2's, in which it should be standard normal."""
    if (
        system.constellation != "qpsk"
        or units(system) != (1, 1)
        or np.ptp(system.user_gains)
        or len(system.adc_groups) > 1
    ):
        raise ValueError("the decoupling experiment needs QPSK, one ADC type, and gains and data_power of 1")
    theory = qmimo.predict(system)  # through the package, as in `build_system`

    def trial(block: Block, rng: np.random.Generator) -> Row:
        found = receive(block.received, block.pilots, system)
        signs = np.sign(np.stack([block.data.real, block.data.imag], axis=-1))
        # On the scalar channels, LLR·sign ~ N(2·q̃_X, 4·q̃_X) and Ĥ = (H + W/√q̃_H)·q̃_H/(1 + q̃_H).
        data_noise = (found.llr * signs - 2 * theory.snr_x) / (2 * theory.snr_x**0.5)
        channel_noise = (found.channel * (1 + 1 / theory.snr_h) - block.channel) * (2 * theory.snr_h) ** 0.5
        row = score(system, block, found)
        for name, noise in (("data", data_noise.ravel()), ("channel", channel_noise.ravel().view(float))):
            row[f"{name}_noise_cdf"] = np.searchsorted(np.sort(noise), DEVIATIONS, "right") / noise.size
            row[f"{name}_noise_power"] = np.mean(noise**2)
        return row

    return trial
