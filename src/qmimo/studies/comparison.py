"""The SNR that each receiver needs for a target, and its gain over the others: in Python and in a study."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from qmimo import checks
from qmimo.datasets import annotate
from qmimo.model.system import System
from qmimo.montecarlo.crossing import required_snr
from qmimo.montecarlo.running import run
from qmimo.montecarlo.simulate import first_warning, simulations
from qmimo.montecarlo.statistics import Records, block_rates, summarize
from qmimo.montecarlo.trial import Receiver, name_of
from qmimo.studies.grid import describing_coordinates, on_axes

Entry = Receiver | Mapping[str, Any]


def compare(
    system: System,
    receivers: Sequence[Entry] | Mapping[str, Entry],
    *,
    snr_db: Iterable[float],
    ser: float | None = None,
    ber: float | None = None,
    blocks: int,
    seed: int,
    precision: float | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """`simulate`'s variables over `receiver` and `snr_db`, and what each receiver needs to meet a target.

    `required_snr_db` is the least SNR at which a receiver's curve falls to the target. `gain_db`, over
    `receiver` and `reference`, is the reference's less the receiver's. Both have `_low` and `_high` (95%).
    They are NaN where a curve does not cross the target between two of `snr_db`, and `reason` says why.

    >>> system = System(users=4, antennas=16, pilots=8, data=100, snr_db=0)
    >>> found = compare(system, ["lmmse", "mrc"], snr_db=[0, 4, 8, 12], ser=0.01, blocks=20, seed=0)
    >>> round(found.required_snr_db.sel(receiver="lmmse").item())
    7
    >>> print(found.reason.sel(receiver="mrc").item().partition(";")[0])
    it stays above the target up to 12 dB

    Args:
        system: all but its SNR. The ADC stays as it is at every SNR.
        receivers: a list, or a mapping from labels. Each is a name or a function as for `simulate`, or a
            mapping of that `name` and its options, such as {"name": "lmmse", "known_channel": True}.
        snr_db: two or more SNRs, which must enclose each crossing.
        ser, ber: the target; give one of them.
        blocks, seed, precision, workers, progress: as for `simulate`, at each SNR.
    """
    System.require(system)
    stated = {name: value for name, value in (("ser", ser), ("ber", ber)) if value is not None}
    if len(stated) != 1:
        raise ValueError(f"the target must be one of ser and ber, got {ser=} and {ber=}")
    target = {name: checks.within(name, value, 1e-12, 0.99) for name, value in stated.items()}
    listed = list(snr_db) if isinstance(snr_db, Iterable) else [snr_db]
    snrs = sorted({checks.within("snr_db", value, -300, 300) for value in listed})
    if len(snrs) < max(len(listed), 2):
        raise ValueError(f"snr_db must be two or more values, none of them twice, got {snr_db!r}")
    if not (system.data and system.alphabet.discrete):
        raise ValueError(
            f"system has no error rate: data is {system.data}, of {system.constellation} symbols"
        )
    entries, seed = _entries(receivers), checks.whole("seed", seed, 0)

    systems = [replace(system, snr_db=snr) for snr in snrs]
    cells = [(point, *entry) for point, entry in product(systems, entries.values())]
    run(found := simulations(cells, blocks, precision), seed, workers, progress)
    records = [(each.system, each.records) for each in found]
    axes: dict[str, Any] = {"snr_db": snrs, "receiver": list(entries)}
    dataset = on_axes(axes, [summarize(*cell, keep_blocks=True) for cell in records])
    bits = [adc.bits if (adc := system.adc_groups[0][0]) else np.inf] * len(snrs)
    dataset = dataset.assign_coords(describing_coordinates({"snr_db": len(snrs)}, systems, bits))
    dataset = dataset.assign(target_variables(axes, records, target)).transpose("receiver", ...)
    named = [{"name": name_of(name), "label": label, **options} for label, (name, options) in entries.items()]
    config: dict[str, Any] = {"system": _settings(system), "receivers": named, "target": target}
    config |= {"blocks": int(blocks), "precision": precision}
    return annotate(dataset.assign_attrs(first_warning(found)), config=config, seed=seed)


def target_variables(
    axes: Mapping[str, Sequence[Any]], cells: Sequence[tuple[System, Records]], target: Mapping[str, float]
) -> dict[str, xr.Variable]:
    """`cells` lie on `axes`, which include `snr_db` and end with `receiver`."""
    ((metric, level),) = target.items()
    snr_db, shape = np.array(axes["snr_db"], float), [len(values) for values in axes.values()]
    rising = [place for place in snr_db.argsort() if np.isfinite(snr_db[place])]
    # For each combination of the other axes, the cell of each receiver and SNR.
    places = np.moveaxis(np.arange(len(cells)).reshape(shape), list(axes).index("snr_db"), -1)[..., rising]
    panels = [
        required_snr(
            snr_db[rising], [[block_rates(*cells[i])[metric] for i in curve] for curve in panel], level
        )
        for panel in places.reshape(-1, *places.shape[-2:])
    ]
    found = {"reference": xr.Variable("reference", list(axes["receiver"]))}
    for name in panels[0]:
        values = np.array([panel[name] for panel in panels])
        dims = [dim for dim in axes if dim != "snr_db"] + ["reference"] * (values.ndim == 3)
        attrs = {"target_metric": metric, "target": level}
        found[name] = xr.Variable(dims, values.reshape(places.shape[:-2] + values.shape[1:]), attrs)
    return found


def _settings(system: System) -> dict[str, Any]:
    """What differs from a `System`'s defaults, as plain values."""
    found = {}
    for field in fields(system):
        if isinstance(value := getattr(system, field.name), np.ndarray):
            found[field.name] = f"an array of shape {value.shape}"
        elif value != field.default and field.name not in ("adc", "snr_db"):
            found[field.name] = value
    adcs = [
        f"{np.arange(system.antennas)[rows].size} × {adc or 'unquantized'}" for adc, rows in system.adc_groups
    ]
    return found | {"adc": adcs}


def _entries(receivers: Any) -> dict[str, tuple[Receiver, dict[str, Any]]]:
    """Each label's receiver and options."""
    labelled = isinstance(receivers, Mapping)
    if not (labelled or isinstance(receivers, list | tuple)) or not receivers:
        raise ValueError(
            f"receivers must be a list, or a mapping from labels, of one or more; got {receivers!r}"
        )
    found = {}
    for label, entry in receivers.items() if labelled else enumerate(receivers):
        options = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
        receiver = options.pop("name", None)
        label = str(options.pop("label", label if labelled else name_of(receiver)))
        if label in found:
            raise ValueError(
                f"receivers has {label!r} twice; allowed: once, or in a mapping from other labels"
            )
        found[label] = receiver, options
    return found
