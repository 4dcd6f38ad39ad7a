"""The two linear receivers that no other receiver falls back on, so that editing them reruns little."""

import numpy as np

from qmimo.receivers.linear import detect
from qmimo.receivers.problem import Problem
from qmimo.receivers.result import Estimate


def mrc(problem: Problem) -> Estimate:
    """Maximum-ratio combining."""
    return detect(problem, lambda linear: linear.response.conj().T)


def zf(problem: Problem) -> Estimate:
    """Zero forcing; the pseudo-inverse where the channel has too low a rank for that."""
    return detect(problem, lambda linear: np.linalg.pinv(linear.response, 1e-6))
