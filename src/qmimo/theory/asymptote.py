"""Proposition 3: the pilot-only channel error with no noise and long pilots."""

import math
from functools import cache

import numpy as np
from scipy.special import log_ndtr

from qmimo.model.quantizer import Quantizer


@cache
def spike_integral() -> float:
    """∫ exp(−z²)/Φ(z) dz, the area of χ's spike at one threshold."""
    # The trapezoid rule is exact to rounding here, and spares each job the import of scipy.integrate.
    z, step = np.linspace(-40, 40, 801, retstep=True)
    return float(np.exp(-z * z - log_ndtr(z)).sum() * step)


def pilot_constant_db(adc: Quantizer) -> float:
    """C_B in mse_H ≈ C_B − 20·log10(β_t) dB.

    c_B is twice the limit printed in Appendix D, because each threshold bounds two bins.
    """
    c_b = 2 * spike_integral() * (2 * math.pi) ** -1.5 * np.exp(-np.square(adc.thresholds)).sum()
    return -20 * math.log10(c_b)
