"""Algorithm 1 iteration by iteration: corrected, as printed, and as printed but damped."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from qmimo.model.system import Block, System
from qmimo.montecarlo.scoring import Row, score
from qmimo.montecarlo.trial import Trial
from qmimo.receivers.amp.schemes import jcd_iterates
from qmimo.receivers.estimate import normalize, units
from qmimo.receivers.plain import printed_iterates
from qmimo.studies.traces import DIVERGED


def _trace(
    iterates: Callable[..., Iterable[tuple[np.ndarray, np.ndarray]]],
    system: System,
    max_iterations: int = 100,
) -> Trial:
    """Both errors after every iteration, with no stop test; the last iterate is scored."""
    unit_h, unit_x = units(system)

    def trial(block: Block, rng: np.random.Generator) -> Row:
        errors = []
        with np.errstate(all="ignore"):
            for channel, data in iterates(normalize(block.received, block.pilots, system), max_iterations):
                pairs = ((channel, block.channel / unit_h), (data, block.data / unit_x))
                errors.append([np.mean(abs(found - true) ** 2) for found, true in pairs])
        mse_h, mse_x = (np.fmin(errors, DIVERGED) * [unit_h**2, unit_x**2]).T
        row = score(system, block, np.nan_to_num(data, posinf=0, neginf=0) * unit_x)
        settled = len(errors) > 1 and np.allclose(errors[-1], errors[-2], rtol=1e-3, atol=1e-9)
        last = {"mse_h": mse_h[-1], "mse_x": mse_x[-1], "converged": settled, "iterations": len(errors)}
        return row | last | {"trace_mse_h": mse_h, "trace_mse_x": mse_x}

    return trial


trace = partial(_trace, jcd_iterates)
trace_printed = partial(_trace, printed_iterates)
trace_printed_damped = partial(_trace, partial(printed_iterates, damping=0.4, clip=True))
