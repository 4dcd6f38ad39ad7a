"""Whether a user's own channels have the power that the receivers are told."""

import numpy as np

from qmimo.diagnosis.wording import decibels
from qmimo.model.system import System
from qmimo.receivers.misfit import FADING
from qmimo.receivers.residuals import limit, lower_limit


def channels_warning(system: System) -> str:
    """Why `system.channels` do not have the power that `system.gains` tells the receivers, or "".

    >>> channels_warning(System(2, 64, 4, 20, snr_db=10, channels=np.full((64, 2), 1e-5)))[:52]
    'the channels are 100.0 dB below their stated gains, '
    """
    if (stack := system.channels) is None or system.power_control:
        return ""
    power = np.mean(abs(stack) ** 2, axis=(1, *range(3, stack.ndim)))  # of each column, maybe of a pool
    ratio = power / (system.user_gains if power.shape[1] == system.users else system.user_gains.mean())
    advice = "Scale them, state their gains, or ask for power control"
    low, high = lower_limit(ratio.size * system.antennas), limit(ratio.size * system.antennas)
    if not low / FADING <= (mean := float(ratio.mean())) <= high * FADING:
        side = "above" if mean > 1 else "below"
        return (
            f"the channels are {abs(decibels(mean)):.1f} dB {side} their stated gains, "
            f"which the receivers and the ADC's step rely on. {advice}"
        )
    low, high = lower_limit(system.antennas), limit(system.antennas)
    if (far := np.mean((ratio < low / FADING**2) | (ratio > high * FADING**2))) > 0.02:
        return (
            f"{far:.0%} of the users' channels are far from their stated gains: they lie between "
            f"{decibels(ratio.min()):+.1f} and {decibels(ratio.max()):+.1f} dB of them. {advice}"
        )
    return ""
