"""From the plain values of a config or a command line to a `System`."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

import qmimo
from qmimo.config.system import SystemSpec
from qmimo.model.quantizer import Quantizer
from qmimo.model.system import System


def build_system(spec: SystemSpec) -> System:
    spec = spec.resolved()
    system = System(
        spec.users,
        spec.antennas,
        spec.pilots,
        spec.data,
        spec.snr_db,
        spec.constellation,
        gains=spec.gains * (spec.users // len(spec.gains)),
        pilot_power=spec.pilot_power,
        data_power=spec.data_power,
        correlation=spec.correlation,
        rician=spec.rician,
        pilot_sequences=_load(spec.pilot_sequences)
        if spec.pilot_sequences in spec.files
        else spec.pilot_sequences,
        channels=_load(spec.channels) if spec.channels else None,
    )
    fine_antennas = round(spec.fine_share * spec.antennas)
    fine = Quantizer.uniform(int(spec.fine_bits), spec.fine_step) if math.isfinite(spec.fine_bits) else None

    def with_adc(adc: Quantizer | None) -> System:
        mixed = [adc] * (spec.antennas - fine_antennas) + [fine] * fine_antennas
        return replace(system, adc=mixed if fine_antennas else adc)

    if spec.thresholds:
        return with_adc(Quantizer(spec.thresholds))
    if math.isinf(spec.bits):
        return with_adc(None)
    bits = int(spec.bits)
    if spec.normalized_step is not None:
        step = spec.normalized_step * system.received_rms
    elif spec.step == "halving":
        step = math.sqrt(2) / 2**bits
    elif spec.step == "optimal":
        # Reached through the package, so that an edit of the theory reruns only the simulations that use it.
        step = (
            qmimo.optimal_step(with_adc(Quantizer.uniform(bits, 1))) if fine_antennas < spec.antennas else 1
        )
    else:
        step = float(spec.step)
    return with_adc(Quantizer.uniform(bits, step))


@cache
def _load(path: str) -> np.ndarray:
    try:
        with open(path, "rb") as file:
            return np.lib.format.read_array(file, allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise ValueError(f"{path} must be an array of numbers saved with numpy.save: {error}") from None
