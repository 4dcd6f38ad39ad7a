"""The rules that give an ADC its step, in studies and in `design` alike."""

import math
from dataclasses import replace
from functools import lru_cache
from importlib import import_module

from qmimo.model.system import System


@lru_cache(maxsize=256)  # a study builds each system for every receiver, and the optimal step takes a search
def chosen_step(system: System, bits: int, step: float | str, normalized_step: float | None = None) -> float:
    """Δ for the ADCs of `system` that have these `bits`. `step` is a number, halving, optimal or distortion.

    The optimal step is the theory's only where that covers the channel. At a high SNR it is small, as it
    counts on nearly orthogonal users; with correlated ones it can give ten times the SER of least distortion.
    """
    if normalized_step is not None:
        return normalized_step * system.received_rms
    if not isinstance(step, str):
        return step
    if step == "halving":
        return math.sqrt(2) / 2**bits
    # Imported by name, so that an edit of the theory reruns only the simulations that use it.
    theory = import_module("qmimo.theory.step")
    system = replace(system, pilot_sequences="random")
    if step == "optimal" and is_covered(system):
        return theory.optimal_step(system)
    return theory.least_distortion_step(bits) * system.received_rms


def is_covered(system: System, scheme: str = "jcd") -> bool:
    """Whether the theory describes this system."""
    try:
        import_module("qmimo.theory.predict").require_assumptions(system, scheme)
    except ValueError:
        return False
    return True
