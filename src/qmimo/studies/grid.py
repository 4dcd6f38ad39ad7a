"""Laying a study's points out along the named dimensions of a dataset."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from qmimo.config.study import Experiment
from qmimo.model.system import System
from qmimo.studies.traces import positions


def on_grid(
    experiment: Experiment, dimension: str, labels: Sequence[str], cells: Sequence[Mapping[str, Any]]
) -> xr.Dataset:
    """`cells` holds a mapping for each point of the sweep and each label, the label varying fastest."""
    return on_axes({**_axes(experiment), dimension: list(labels)}, cells).transpose(dimension, ...)


def on_axes(axes: Mapping[str, Sequence[Any]], cells: Sequence[Mapping[str, Any]]) -> xr.Dataset:
    """`cells` holds a mapping for each combination, the last axis varying fastest. What one lacks is NaN.

    A value may be a pair of a further dimension and the values along it.
    """
    shape, variables = tuple(map(len, axes.values())), dict[str, Any]()
    for name in dict.fromkeys(name for cell in cells for name in cell):
        values = [cell.get(name, np.nan) for cell in cells]
        if curves := {row: value for row, value in enumerate(values) if isinstance(value, tuple)}:
            dim, longest = max(curves.values(), key=lambda curve: len(curve[1]))
            table = np.full((len(values), len(longest)), np.nan)
            for row, (_, curve) in curves.items():
                table[row, : len(curve)] = curve
            variables[name] = ((*axes, dim), table.reshape(*shape, -1))
            variables[dim] = positions(dim, len(longest))
        else:
            variables[name] = (tuple(axes), np.reshape(values, shape))
    return xr.Dataset(variables, coords=axes)


def system_coordinates(experiment: Experiment, systems: Sequence[System]) -> dict[str, xr.Variable]:
    """What each point really was, such as the counts behind a ratio or the step behind a rule."""
    rows = []
    for spec, system in zip(experiment.points(), systems, strict=True):
        adc = system.adc_groups[0][0]
        step = (adc and (adc.step or adc.rounding_step)) or np.nan
        rows.append(
            {
                name: getattr(system, name)
                for name in ("users", "antennas", "pilots", "data", "snr_db", "constellation")
            }
            | {"bits": float(adc.bits) if spec.thresholds and adc else spec.bits}
            | {"step": step, "normalized_step": step / system.received_rms}
        )
    study, found = experiment.study, {}
    for name in rows[0].keys() - study.sweep.keys():
        variable = xr.Variable(tuple(study.sweep), np.reshape([row[name] for row in rows], study.shape))
        for dim in study.sweep:  # keep only the dimensions along which it varies
            if variable.broadcast_equals(variable.isel({dim: 0})):
                variable = variable.isel({dim: 0})
        found[name] = variable
    if "step" in found and (rules := {spec.step_rule for spec in experiment.points()} - {""}):
        found["step"].attrs["comment"] = " ".join(sorted(rules))
    return dict(sorted(found.items()))


def _axes(experiment: Experiment) -> dict[str, list[Any]]:
    axes = {}
    for name, values in experiment.study.sweep.items():
        values = [value[0] if isinstance(value, tuple) and len(value) == 1 else value for value in values]
        numeric = all(isinstance(value, int | float) for value in values)
        axes[name] = values if numeric else [str(value) for value in values]
    return axes
