"""Showing results, and writing them."""

import json
import math
import os
import sys
import tempfile
import traceback
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table

from qmimo.config.study import Experiment
from qmimo.config.system import SystemSpec
from qmimo.config.values import as_ranges
from qmimo.datasets import save_dataset
from qmimo.files import atomic, write_text

ARRAY_SUFFIXES = (".nc", ".mat")
TABLE_SUFFIXES = (*ARRAY_SUFFIXES, ".csv")


def require_writable(option: str, path: Path, suffixes: Collection[str], inputs: Iterable[Any]) -> None:
    """Fail now rather than after the run."""
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{option}: got {path}; allowed: a name that ends in {' or '.join(suffixes)}")
    if path.is_dir():
        raise ValueError(f"{option}: {path} is a folder; allowed: a file")
    if path.exists() and any(Path(name).exists() and path.samefile(name) for name in inputs):
        raise ValueError(f"{option}: {path} is an input, and would be overwritten; choose another name")
    try:
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        tempfile.NamedTemporaryFile(dir=folder, prefix=".partial-x", suffix=path.name).close()
    except OSError as error:
        raise ValueError(f"{option}: cannot write {path}: {error.strerror}") from None


def save_arrays(dataset: xr.Dataset, path: Path) -> None:
    """NetCDF, or MATLAB's v5 format, in which the struct `dims` names each variable's axes."""
    if path.suffix.lower() != ".mat":
        return save_dataset(dataset, path)
    variables = dataset.variables.items()
    content: dict[Any, Any] = {name: _for_matlab(variable.values) for name, variable in variables}
    content["dims"] = {name: np.array(x.dims, dtype=object) for name, x in variables if x.ndim}
    content["attrs"] = {name: _for_matlab(value) for name, value in dataset.attrs.items()}
    with atomic(path) as partial, partial.open("wb") as file:
        scipy.io.savemat(file, content, long_field_names=True, oned_as="column", do_compression=True)


def _for_matlab(values: Any) -> Any:
    """Texts become cells. Beyond ASCII, Octave cuts them and R fails, so that is escaped as in JSON."""
    if np.asarray(values).dtype.kind not in "UO":
        return values
    escaped = np.frompyfunc(
        lambda text: "".join(x if x.isascii() else json.dumps(x)[1:-1] for x in text), 1, 1
    )
    return escaped(values)


def save_table(dataset: xr.Dataset, path: Path) -> None:
    """As arrays, or as CSV with a row for each point and no values of single blocks or users."""
    if path.suffix.lower() in ARRAY_SUFFIXES:
        save_arrays(dataset, path)
    else:
        frame = _flat(dataset).to_dataframe().reset_index()
        labels = [name for name in frame if name not in dataset.data_vars]
        frame = frame[labels + [name for name in frame if name not in labels]]
        write_text(path, frame.to_csv(index=False, lineterminator="\n"))
    say(f"Wrote {path}")


def records(dataset: xr.Dataset) -> list[dict[str, Any]]:
    return _flat(dataset).to_dataframe().reset_index().to_dict("records")


def _flat(dataset: xr.Dataset) -> xr.Dataset:
    gains = [name for name in dataset.data_vars if "reference" in dataset[name].dims]
    for name, other in product(gains, dataset.reference.values if gains else ()):
        dataset = dataset.assign({f"{name}_over_{other}": dataset[name].sel(reference=other, drop=True)})
    dataset = dataset.drop_dims(["block", "user", "reference"], errors="ignore")
    if "receiver" not in dataset.dims or "scheme" not in dataset.dims:
        return dataset
    theory = dataset[[name for name in dataset.data_vars if str(name).startswith("theory_")]]
    return dataset.drop_dims("scheme").merge(
        theory.rename(scheme="receiver").reindex(receiver=dataset.receiver), compat="override"
    )


def show_table(rows: list[dict[str, Any]], columns: Mapping[str, str]) -> None:
    """`columns` maps keys to headings. One that has no value in any row is left out."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    shown = [key for key in columns if any(number(row.get(key)) != "-" for row in rows)]
    for key in shown:
        table.add_column(columns[key], justify="right")
    for row in rows:
        table.add_row(*(number(row.get(key)) for key in shown))
    # Wide enough never to cut a digit off.
    Console(width=1000, markup=False, highlight=False, emoji=False).print(table)


def number(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() and abs(value) < 1e12 else f"{value:.4g}"
    return str(value)


def varying(experiment: Experiment) -> list[str]:
    """The swept keys, and the data columns where a block's length makes them follow."""
    follows = ["data"] * (len({point.data for point in experiment.points()}) > 1)
    return list(dict.fromkeys([*experiment.study.sweep, *follows]))


def describe(spec: SystemSpec, without: Collection[str] = ()) -> str:
    """The sizes, the SNR, the ADC and whatever else is not at its default, so that no default goes unseen."""
    always = {"users", "antennas", "pilots", "data", "snr_db", "constellation"}
    always |= set() if spec.thresholds else {"bits"}
    always |= {"step"} if 1 < spec.bits < math.inf and spec.normalized_step is None else set()
    always |= {"taps"} if spec.subcarriers > 1 else set()
    parts = []
    for key, value in spec:
        if key not in without and (key in always or value != SystemSpec.model_fields[key].default):
            text = number(value)
            if isinstance(value, tuple):
                text = as_ranges(value) if key == "active" else ",".join(map(number, value))
            parts.append(f"{key}={'unquantized' if key == 'bits' and value == math.inf else text}")
    return " ".join(parts)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """The library's warnings as remarks, without their file and line."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
        yield


@contextmanager
def own_code(receivers: list[str]) -> Iterator[None]:
    """Find the user's functions as `python -m` would, and report a fault by their line that met it."""
    modules = {name.partition(":")[0] for name in receivers if ":" in name}
    sys.path[:0] = [os.getcwd()] if modules else []
    try:
        yield
    except Exception as error:
        lines = [
            f"{frame.f_code.co_filename}, line {line}"
            for frame, line in traceback.walk_tb(error.__traceback__)
            if frame.f_globals.get("__name__") in modules
        ]
        if not lines and (not modules or isinstance(error, ValueError)):
            raise
        message = ": ".join(["your receiver failed", *lines[-1:], type(error).__name__, str(error)])
        raise ValueError("\n".join([message, *getattr(error, "__notes__", [])])) from error


def say(message: str) -> None:
    """A remark, kept apart from the results on standard output."""
    Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True).print(message)
