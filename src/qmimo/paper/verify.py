"""A run against reference results: theory to numerical accuracy, simulation within sampling error."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from qmimo.montecarlo.intervals import TAIL
from qmimo.paper.judge import paper_datasets

THEORY_TOLERANCE = 1e-4  # relative
FALSE_ALARM = 0.01  # the chance that a correct run fails, over all the simulated values together
_SIMULATED = ("ser", "mse_x", "mse_h")
_DERIVED = ("c_b", "c_b_captioned", "best_step", "least_distortion_step", "normalized_step")


@dataclass
class Comparison:
    theory_values: int = 0
    simulated_values: int = 0
    differences: list[str] = field(default_factory=list)


def verify_run(results: Path, reference: Path, names: Iterable[str] | None = None) -> bool:
    """An experiment that the reference lacks is named, and passed over."""
    ours, theirs = paper_datasets(results, names), paper_datasets(reference)
    found = compare({name: data for name, data in ours.items() if name in theirs}, theirs)
    if not found.theory_values + found.simulated_values:
        found.differences.append(f"{reference} has nothing to compare with")
    print(
        *(f"{name}: not in the reference" for name in ours if name not in theirs),
        *found.differences,
        sep="\n",
    )
    print(
        f"Compared {found.theory_values} predicted and {found.simulated_values} simulated values of "
        f"{results} "
        f"with {reference}: {len(found.differences) or 'none'} differ."
    )
    return not found.differences


def compare(ours: Mapping[str, xr.Dataset], reference: Mapping[str, xr.Dataset]) -> Comparison:
    """At the points that both have. A dataset with no such point is itself a difference."""
    pairs = {name: _common(dataset, reference[name]) for name, dataset in ours.items()}
    found = Comparison()
    found.simulated_values = sum(
        int(a[m].count()) for a, b in pairs.values() for m in _SIMULATED if m in a and m in b
    )
    for name, (a, b) in pairs.items():
        shared = [str(key) for key in a.variables if key in b.variables and key not in a.dims and a[key].size]
        theory = [key for key in shared if key.startswith("theory_") or key in _DERIVED]
        simulated = [key for key in shared if key in _SIMULATED]
        if not simulated and not any(key.startswith("theory_") for key in theory):
            found.differences.append(f"{name}: no point in common with the reference")
        for key in theory:
            found.theory_values += int(a[key].count())
            found.differences += _listed(name, a[key], b[key], ~_same_prediction(a[key], b[key]))
        for key in simulated:
            tail = FALSE_ALARM / (2 * found.simulated_values)
            found.differences += _listed(name, a[key], b[key], _beyond_chance(a, b, key, tail))
    return found


def _common(a: xr.Dataset, b: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Receivers count as the same only if their options are: a shorter chain is another estimator."""
    if "receiver" in a.dims:
        theirs = _receivers(b)
        a = a.sel(receiver=[spec.get("label", spec["name"]) for spec in _receivers(a) if spec in theirs])
    return xr.align(a, b, join="inner")


def _receivers(dataset: xr.Dataset) -> list[dict[str, Any]]:
    listed = json.loads(dataset.attrs["config"])["study"]["receivers"]
    return [{key: value for key, value in spec.items() if value or value == 0} for spec in listed]


def _same_prediction(a: xr.DataArray, b: xr.DataArray) -> xr.DataArray:
    # An error rate of exp(−x) magnifies a relative error in x by x.
    with np.errstate(all="ignore"):
        slack = THEORY_TOLERANCE * abs(b) * np.maximum(1, -np.log(abs(b)))
        return (
            (abs(a - b) <= slack)
            | (a == b)
            | (a.isnull() & b.isnull())
            | (np.maximum(abs(a), abs(b)) < 1e-250)
        )


def _beyond_chance(a: xr.Dataset, b: xr.Dataset, metric: str, tail: float) -> xr.DataArray:
    """Whether the two intervals stay apart even when widened from 95% to the stricter `tail`."""

    def reach(run: xr.Dataset, other: xr.Dataset, end: str) -> xr.DataArray:
        own = (
            abs(run[f"{metric}_{end}"] - run[metric])
            * stdtrit(run.blocks - 1, tail)
            / stdtrit(run.blocks - 1, TAIL)
        )
        # A short run can miss the rare bad blocks that a long one has seen, and so understate its own error.
        borrowed = (other[f"{metric}_high"] - other[f"{metric}_low"]) / 2 * np.sqrt(other.blocks / run.blocks)
        return np.maximum(
            own, borrowed.where(other.blocks > run.blocks, 0) * stdtrit(1e6, tail) / stdtrit(1e6, TAIL)
        )

    above = a[metric] - reach(a, b, "low") > b[metric] + reach(b, a, "high")
    below = a[metric] + reach(a, b, "high") < b[metric] - reach(b, a, "low")
    return above | below | (a[metric].isnull() != b[metric].isnull())


def _listed(name: str, a: xr.DataArray, b: xr.DataArray, differs: xr.DataArray) -> list[str]:
    a, b, differs = xr.broadcast(a, b, differs)
    lines = []
    for index in map(tuple, np.argwhere(differs.values)):
        where = ", ".join(f"{dim}={a[dim].values[i]}" for dim, i in zip(a.dims, index, strict=True))
        lines.append(f"{name}.{a.name} at {where}: {a.values[index]:.6g}, reference {b.values[index]:.6g}")
    return lines
