"""Monte Carlo simulation of one system."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from qmimo import checks
from qmimo.datasets import annotate
from qmimo.model.system import System
from qmimo.montecarlo.running import run_until_precise, stack
from qmimo.montecarlo.statistics import PER_BLOCK, summarize
from qmimo.montecarlo.trial import Receiver, Row, receiver_trial


def simulate(
    system: System,
    receiver: Receiver = "jcd",
    *,
    blocks: int,
    seed: int,
    precision: float | None = None,
    known_channel: bool = False,
    **options: Any,
) -> xr.Dataset:
    """`ser`, `ber`, `mse_x` and `mse_h`, each with `_low` and `_high` (95%), and the counts behind them.

    Args:
        receiver: a name as for `estimate`, or `function(received, pilots, system)` that returns the
            (K, T_d) symbols or an object like `estimate`'s. It is given `rng` if it has that parameter.
        blocks: how many to run; with `precision`, the most to run.
        seed: with the system it fixes the blocks, which are the same for every receiver.
        precision: stop once half the SER's interval is at most this fraction of the SER (of mse_X for
            Gaussian data).
        known_channel: hand the true channel to the receiver, as `channel`.
        options: passed on to the receiver.
    """
    if not isinstance(system, System):
        raise ValueError(f"system must be a qmimo.System, got {type(system).__name__}")
    blocks, seed = checks.whole("blocks", blocks, 1), checks.whole("seed", seed, 0)
    if precision is not None:
        precision = checks.within("precision", precision, 1e-4, 1)
    trial = receiver_trial(system, receiver, known_channel, **options)
    rows = list(run_until_precise(system, trial, seed, blocks, precision))
    settings = {"blocks": blocks, "precision": precision, "known_channel": known_channel, **options}
    return rows_to_dataset(system, receiver, seed, rows, settings)


def rows_to_dataset(
    system: System, receiver: Receiver, seed: int, rows: Sequence[Row], settings: dict[str, Any]
) -> xr.Dataset:
    """The summary of `rows`, and each block's own values for finding the one to debug."""
    records = stack(rows)
    dataset = xr.Dataset(summarize(system, records), coords={"block": np.arange(len(rows))})
    for name in PER_BLOCK:
        dataset[f"block_{name}"] = ("block", records[name])
    name = receiver if isinstance(receiver, str) else getattr(receiver, "__name__", repr(receiver))
    return annotate(dataset, config={"system": repr(system), "receiver": name, **settings}, seed=seed)
