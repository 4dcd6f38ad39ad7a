"""Laying a study's points out along the named dimensions of a dataset."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from qmimo.config.receiver import as_python
from qmimo.config.study import Experiment
from qmimo.model.system import System
from qmimo.studies.traces import positions


def on_grid(
    experiment: Experiment, dimension: str, labels: Sequence[str], cells: Sequence[Mapping[str, Any]]
) -> xr.Dataset:
    """`cells` holds a mapping for each point of the sweep and each label, the label varying fastest."""
    dataset = on_axes({**_axes(experiment), dimension: list(labels)}, cells).transpose(dimension, ...)
    for key, option in experiment.study.swept_options.items():
        dataset[key].attrs = {"long_name": option, "units": "1"}
    return dataset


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
    study, points = experiment.study, experiment.points()
    bits = [len(point.thresholds).bit_length() or point.bits for point in points]
    found = describing_coordinates(dict(zip(study.sweep, study.shape, strict=True)), systems, bits)
    if "step" in found and (rules := {spec.step_rule for spec in points} - {""}):
        found["step"].attrs["comment"] = " ".join(sorted(rules))
    return found


def describing_coordinates(
    sizes: Mapping[str, int], systems: Sequence[System], bits: Sequence[float]
) -> dict[str, xr.Variable]:
    """For `systems` on a grid of these sizes. Each keeps only the dimensions along which it varies."""
    names = ["users", "antennas", "pilots", "data", "snr_db", "constellation"]
    names += ["subcarriers"] * any(system.wideband for system in systems)
    rows = []
    for system, resolution in zip(systems, bits, strict=True):
        adc = system.adc_groups[0][0]
        step = (adc and adc.spacing) or np.nan
        rows.append(
            {name: getattr(system, name) for name in names}
            | {"bits": float(resolution)}
            | {"step": step, "normalized_step": step / system.received_rms}
        )
    found = {}
    for name in sorted(rows[0].keys() - sizes.keys()):
        variable = xr.Variable(tuple(sizes), np.reshape([row[name] for row in rows], tuple(sizes.values())))
        for dim in sizes:
            if variable.broadcast_equals(variable.isel({dim: 0})):
                variable = variable.isel({dim: 0})
        found[name] = variable
    return found


def _axes(experiment: Experiment) -> dict[str, list[Any]]:
    axes = {}
    for name, values in experiment.study.sweep.items():
        if name in experiment.study.swept_options:
            values = as_python(values)
        elif name != "active":  # where one index is not a count
            values = [value[0] if isinstance(value, tuple) and len(value) == 1 else value for value in values]
        numeric = all(isinstance(value, int | float) for value in values)
        axes[name] = values if numeric else [str(value) for value in values]
    return axes
