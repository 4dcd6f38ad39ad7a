"""How hard to damp Algorithm 1, when to start it again, and when it has converged."""

from collections.abc import Iterator

import numpy as np

from qmimo.receivers.messages import Messages, Start


def guarded_sweeps(start: Start, tolerance: float) -> Iterator[tuple[Messages, bool]]:
    """After each sweep, the state and whether it has converged."""
    step = 0.6
    messages = Messages(start)
    while True:
        with np.errstate(all="ignore"):
            change, misfit = messages.sweep(step)
        if not (misfit < 5 and np.isfinite(change)):
            step, messages = step * 0.6, Messages(start)
            yield messages, False
        else:
            yield messages, change < tolerance * min(1, 2 * step) ** 2
