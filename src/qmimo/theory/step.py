"""The step of a uniform ADC (Section V-B)."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtr

from qmimo.model.quantizer import Quantizer
from qmimo.model.system import System
from qmimo.theory.predict import predict, require_assumptions


def optimal_step(system: System) -> float:
    """The uniform step Δ (not normalized) that gives JCD the highest `snr_x` at the ADC's bit count.

    At 1 bit every step is as good as any other, and the ADC's own is returned.
    """
    require_assumptions(system, "jcd")
    adcs = [adc for adc, _ in system.adc_groups if adc]
    if len(counts := {adc.bits for adc in adcs}) != 1:
        raise ValueError(f"system.adc must be quantized at one bit count, got {sorted(counts) or None}")
    bits = counts.pop()
    if bits == 1:
        return adcs[0].step or system.received_rms

    def loss(log_step: float) -> float:
        uniform = Quantizer.uniform(bits, math.exp(log_step))
        adc = uniform if isinstance(system.adc, Quantizer) else [a and uniform for a in system.adc or ()]
        return -predict(replace(system, adc=adc)).snr_x

    # A scan first, since near a phase transition the curve has jumps and more than one maximum.
    grid = np.log(np.geomspace(0.02, 8, 21) * system.received_rms / 2 ** (bits - 1))
    losses = np.array([loss(x) for x in grid])
    best = int(losses.argmin())
    if not 0 < best < grid.size - 1 or np.isinf(losses[best]):
        raise ValueError(
            f"system has no optimal step: snr_x is {-losses[best]:g} at Δ = {math.exp(grid[best]):.3g}, "
            "and has "
            "no peak; it needs pilots and a finite snr_db"
        )
    found = minimize_scalar(loss, bounds=grid[[best - 1, best + 1]], options={"xatol": 1e-6})
    return math.exp(found.x if found.fun <= losses[best] else grid[best])


def least_distortion_step(bits: int) -> float:
    """The step that minimises E|Y − Q(Y)|² for Y ~ CN(0, 1)."""

    def distortion(step: float) -> float:
        adc = Quantizer.uniform(bits, step * math.sqrt(2))  # for one part, at unit variance
        density = np.exp(-(adc.edges**2) / 2) / math.sqrt(2 * math.pi)
        return float(1 + 2 * adc.levels @ np.diff(density) + adc.levels**2 @ np.diff(ndtr(adc.edges)))

    return float(minimize_scalar(distortion, bounds=(1e-4, 8 / 2**bits), options={"xatol": 1e-9}).x)
