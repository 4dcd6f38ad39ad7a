"""The NetCDF format of our results: described variables, provenance, and a format version."""

import json
import os
import platform
import tempfile
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import xarray as xr

from qmimo.files import atomic
from qmimo.glossary import describe

FORMAT_VERSION = 1


def annotate(dataset: xr.Dataset, *, config: dict[str, Any], seed: int) -> xr.Dataset:
    """Give every variable its `long_name` and `units`, and the dataset its provenance."""
    for name, variable in dataset.variables.items():
        variable.attrs = describe(str(name)) | variable.attrs
    dataset.attrs |= {
        "format_version": FORMAT_VERSION,
        "config": json.dumps(config, default=repr, ensure_ascii=False),
        "seed": seed if seed < 2**63 else str(seed),
        "versions": _versions(),
    }
    return dataset


def save_dataset(dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    # HDF5 works in a local folder, since it cannot lock on some network file systems.
    with tempfile.TemporaryDirectory() as folder, atomic(path) as partial:
        local = Path(folder, "dataset.nc")
        try:
            dataset.to_netcdf(local, engine="netcdf4", auto_complex=True)
        except RuntimeError as error:
            raise OSError(f"cannot write {path} by way of {folder}; is that disk full? {error}") from error
        partial.write_bytes(local.read_bytes())


def open_dataset(path: str | os.PathLike[str]) -> xr.Dataset:
    """Load a dataset that this or an earlier release wrote. One in a newer format is refused."""
    content = Path(path).read_bytes()
    try:
        dataset = xr.load_dataset(content, engine="netcdf4", auto_complex=True, decode_timedelta=False)
    except (OSError, RuntimeError, ValueError) as error:
        raise ValueError(f"{path} is not a whole NetCDF file: {error}") from error
    found = dataset.attrs.get("format_version")
    if found is None:
        raise ValueError(f"{path} is not a qmimo dataset: it has no format_version")
    if found not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"{path} has format version {found}, and this qmimo reads up to {FORMAT_VERSION}; upgrade qmimo"
        )
    return dataset


@cache
def _versions() -> str:
    packages = {name: version(name) for name in ("qmimo", "numpy", "scipy", "numba", "xarray")}
    return json.dumps({"python": platform.python_version(), **packages})
