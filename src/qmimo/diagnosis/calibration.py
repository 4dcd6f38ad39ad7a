"""The noise level and the gains of a system, from its samples."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qmimo import checks
from qmimo.diagnosis.levels import measure, only_signs
from qmimo.diagnosis.wording import decibels
from qmimo.model.system import System
from qmimo.receivers.estimate import normalize

RATIOS_ONLY = (
    "1-bit samples show no scale, so only ratios can be known: the mean gain is set to 1, "
    "and the SNR and the gains are relative to it"
)
HIDDEN_NOISE = (
    "too little of the noise shows beside the unknown channel and data and the ADCs' distortion, so the "
    "fitted SNR may be several dB off. More pilots, or ADCs with more bits, would show it"
)


def calibrate(received: ArrayLike, pilots: ArrayLike, system: System) -> System:
    """`system` with `snr_db` and `gains` fitted to one block. Their stated values are not used.

    The channel and the data are fitted to the samples' bins. The noise σ²_w is the one at which the residual
    is as large as N·T − K·(N + T_d) degrees of freedom imply, and a gain is the mean |H|² of that user in
    this block. With 1-bit ADCs only ratios can be known: the mean gain is then 1, as a `UserWarning` says.
    Another says if the samples show too little of the noise to measure it.

    >>> true = System(users=4, antennas=64, pilots=8, data=200, snr_db=12)
    >>> block = true.draw(np.random.default_rng(0))
    >>> round(calibrate(block.received, block.pilots, replace(true, snr_db=0)).snr_db)
    12
    """
    System.require(system)
    system.require_flat("calibrate")
    columns, users = system.pilots + system.data, system.users
    y = checks.matrix("received", received, (system.antennas, columns), "antennas, pilots + data")
    x = checks.matrix("pilots", pilots, (users, system.pilots), "users, pilots")
    if not x.any() or not y.any():
        raise ValueError(f"{'received' if x.any() else 'pilots'} is empty or 0 throughout, so no gain shows")
    if columns <= users or (system.pilots <= users and system.antennas <= users):
        raise ValueError(
            f"{users} users can explain all of these samples, so the noise does not show; allowed: "
            "more pilots than users, or more antennas and more columns than users"
        )
    signs = only_signs(system)
    unit = 1.0 if signs else float(np.mean(abs(y) ** 2)) / system.data_power
    guess = replace(
        system,
        gains=unit,
        snr_db=10 - decibels(unit * system.data_power),
        pilot_power=float(np.mean(abs(x) ** 2)),
    )
    with np.errstate(all="ignore"):
        noise, gains, _, measured = measure(normalize(y, x, guess))
    if signs:
        warnings.warn(RATIOS_ONLY, stacklevel=2)
    if not measured:
        warnings.warn(HIDDEN_NOISE, stacklevel=2)
    return replace(system, snr_db=-decibels(noise * unit * system.data_power), gains=gains * unit)
