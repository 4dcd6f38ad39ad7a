"""Monte Carlo simulation of one system."""

import inspect
import warnings
from collections.abc import Sequence
from typing import Any

import xarray as xr

from qmimo import checks
from qmimo.datasets import annotate
from qmimo.diagnosis.channels import channels_warning
from qmimo.model.system import System
from qmimo.montecarlo.running import Simulation, run, to_precision
from qmimo.montecarlo.statistics import summarize
from qmimo.montecarlo.trial import Receiver, name_of, own_function, receiver_trial


def simulate(
    system: System,
    receiver: Receiver = "jcd",
    *,
    blocks: int,
    seed: int,
    precision: float | None = None,
    known_channel: bool = False,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """`ser`, `ber`, `mse_x`, `mse_h` and `rate`, each with `_low` and `_high` (95%), and their counts.

    `rate` is in bits a data symbol: bits − Σ E log2(1 + exp(−sign·llr)), with the LLRs as they are.
    `net_rate` pays for the pilots. `user_ser` and `user_rate` lie over a dimension `user`.

    >>> system = System(users=2, antennas=32, pilots=8, data=50, snr_db=20)
    >>> found = simulate(system, "lmmse", blocks=5, seed=0)
    >>> found.ser.item(), round(found.rate.item(), 3)
    (0.0, 2.0)

    Args:
        receiver: a name as for `estimate`, or `function(received, pilots, system)` that returns the
            (K, T_d) symbols or an object like `estimate`'s. It is given `rng` if it has that parameter.
        blocks: how many to run; with `precision`, the most to run.
        seed: with the system it fixes the blocks, which are the same for every receiver.
        precision: stop once half the SER's interval is at most this fraction of the SER (of mse_X for
            Gaussian data).
        known_channel: hand the true channel to the receiver, as `channel`.
        workers: how many cores to use, which changes no number. None means all, or a cluster job's share.
        progress: whether to show a bar. None shows one for a long call in a terminal or Jupyter.
        options: passed on to the receiver.
    """
    seed = checks.whole("seed", seed, 0)
    # A user's function with a parameter named like one of these two gets it, as it gets any other option.
    ours: dict[str, Any] = {"workers": workers, "progress": progress}
    if callable(function := own_function(receiver)):
        taken = ours.keys() & inspect.signature(function).parameters
        options |= {name: ours.pop(name) for name in taken if ours[name] is not None}
    workers, progress = ours.get("workers"), ours.get("progress")
    settings = {"known_channel": known_channel, **options}
    (found,) = simulations([(system, receiver, settings)], blocks, precision)
    run([found], seed, workers, progress)
    dataset = xr.Dataset(summarize(system, found.records, keep_blocks=True), attrs=first_warning([found]))
    dataset = dataset.assign_coords({dim: range(size) for dim, size in dataset.sizes.items()})
    name = name_of(receiver)
    config = {
        "system": repr(system),
        "receiver": name,
        "blocks": int(blocks),
        "precision": precision,
        **settings,
    }
    return annotate(dataset, config=config, seed=seed)


def simulations(
    cells: Sequence[tuple[System, Receiver, dict[str, Any]]], blocks: int, precision: float | None
) -> list[Simulation]:
    """Each system with a receiver and its options, checked and ready to `run`."""
    blocks = checks.whole("blocks", blocks, 1)
    enough = to_precision(
        None if precision is None else checks.within("precision", precision, 1e-4, 1), blocks
    )
    found = [
        Simulation(system, receiver_trial(system, receiver, **options), range(blocks), enough)
        for system, receiver, options in cells
    ]
    for doubt in sorted(set(map(channels_warning, {each.system for each in found})) - {""}):
        warnings.warn(doubt, stacklevel=3)
    return found


def first_warning(done: Sequence[Simulation]) -> dict[str, str]:
    """A dataset's attribute that tells what its count `warned` is about."""
    return next(
        ({"first_warning": row["warning"]} for each in done for row in each.rows if row["warning"]), {}
    )
