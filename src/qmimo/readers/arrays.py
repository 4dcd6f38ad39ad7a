"""Numeric arrays from NumPy, MATLAB, HDF5 and NetCDF files. Nothing is unpickled; sizes are checked first."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO

import h5py
import numpy as np

from qmimo.readers.hdf5 import hdf5_variables
from qmimo.readers.matlab import HEADER, is_matlab4, is_matlab5, matlab_variables
from qmimo.readers.netcdf import is_netcdf4, netcdf_variables
from qmimo.readers.variable import MAX_VALUES, Container, Numbers, Refused, Variable, numbers, require_size

__all__ = ["MAX_VALUES", "UNNAMED", "is_netcdf", "list_arrays", "read_arrays"]

UNNAMED = "the array"  # of a .npy file
_DEEPEST, _MOST_LISTED = 12, 10_000  # HDF5 groups can contain themselves


def read_arrays(path: str | Path, names: Sequence[str]) -> dict[str, np.ndarray]:
    """The named variables, with their axes in the order that the program which wrote them shows.

    A name reaches into structs, cell arrays and groups: `rx.Y`, `runs(2).Y`, `H{3}`, or `rx/Y`. `H{:}` or
    `runs(:).Y` stacks the elements along a new first axis, and `RE,IM` joins two parts.
    """
    with _opened(Path(path)) as variables:
        return {name: _read_joined(variables, name) for name in names}


def list_arrays(path: str | Path) -> dict[str, tuple[int, ...]]:
    """The name and shape of every array of numbers."""
    with _opened(Path(path)) as variables:
        found = islice(_walk(variables), _MOST_LISTED)
        return {name: variable.shape for name, variable in found if isinstance(variable, Numbers)}


def is_netcdf(path: str | Path) -> bool:
    if h5py.is_hdf5(path):
        with h5py.File(path, "r", locking=False) as file:
            return is_netcdf4(file)
    with open(path, "rb") as file:
        return file.read(3) == b"CDF"


def _read_joined(variables: Mapping[str, Variable], name: str) -> np.ndarray:
    parts = [part.strip() for part in re.split(r",(?!\s*[\d:]+[)}])", name)]  # not at the comma of H{1,2}
    if name in variables or len(parts) == 1:
        return _read(variables, name)
    arrays = [_read(variables, part) for part in parts]
    if (
        len(parts) > 2
        or parts[0] == parts[1]
        or len({x.shape for x in arrays}) > 1
        or any(map(np.iscomplexobj, arrays))
    ):
        listed = ", ".join(f"{part} is {x.dtype} {x.shape}" for part, x in zip(parts, arrays, strict=True))
        raise Refused(f"{listed}; allowed as RE,IM: two different real variables of one shape")
    return arrays[0] + 1j * arrays[1].astype(float)


def _read(variables: Mapping[str, Variable], name: str) -> np.ndarray:
    wanted = _dotted(name)
    before, colon, _ = wanted.partition(":")

    def as_wanted(key: str) -> str:
        key = _dotted(key)
        return before + re.sub(r"^\d+", ":", key[len(before) :]) if colon and key.startswith(before) else key

    on_the_way = _walk(variables, lambda container: wanted.startswith(as_wanted(container)))
    found = {key: variable for key, variable in on_the_way if as_wanted(key) == wanted}
    if found and (not colon or name in found):
        return _loaded(*next(iter(found.items())))
    if found:
        shapes = sorted({variable.shape for variable in found.values() if isinstance(variable, Numbers)})
        if len(shapes) > 1:
            raise Refused(f"{name} has elements of shape {shapes[0]} and {shapes[-1]}; allowed: one shape")
        require_size((len(found), *(shapes[0] if shapes else ())))
        return np.stack([_loaded(key, variable) for key, variable in found.items()])
    if UNNAMED in variables:
        raise Refused(f"it holds one array, without a name; to have {name!r}, save it with numpy.savez")
    raise Refused(
        f"it has no variable {name!r}; it has: {_listed(variables)}. "
        "Name yours with --received-name, --pilots-name or --channel-name"
    )


def _loaded(name: str, variable: Variable) -> np.ndarray:
    match variable:
        case Numbers(_, load):
            try:
                return load()
            except Refused as error:
                raise Refused(f"{name} {error}") from None
        case Container(kind, members):
            inside = _listed({name + key: member for key, member in members().items()})
            raise Refused(f"{name} is {kind}; name an array inside it: {inside}")
    raise Refused(f"{name} {variable}")


def _walk(
    variables: Mapping[str, Variable], enter: Callable[[str], bool] = bool, start: str = "", depth: int = 0
) -> Iterator[tuple[str, Variable]]:
    """Every variable by its full name, and what is inside those containers whose names pass `enter`."""
    yield from ((start + key, variable) for key, variable in variables.items())
    for key, variable in variables.items():
        if isinstance(variable, Container) and depth < _DEEPEST and enter(start + key):
            yield from _walk(variable.members(), enter, start + key, depth + 1)


def _listed(variables: Mapping[str, Variable]) -> str:
    names = (name for name, variable in _walk(variables) if not isinstance(variable, Container))
    return ", ".join(sorted(islice(names, 30))) or "none"


def _dotted(name: str) -> str:
    return name.strip("/").replace("/", ".")


@contextmanager
def _opened(path: Path) -> Iterator[Mapping[str, Variable]]:
    """Whatever goes wrong while the file is open ends in a ValueError that names it."""
    if not path.is_file():
        raise ValueError(f"{path} {'is not a regular file' if path.exists() else 'does not exist'}")
    with path.open("rb") as file:
        head = file.read(HEADER)
    try:
        with warnings.catch_warnings(action="ignore"), ExitStack() as stack:
            yield _variables(path, head, stack)
    except Refused as error:
        raise ValueError(f"{path}: {error}") from None
    except Exception as error:  # the parsers raise a dozen types
        raise ValueError(f"{path} is truncated or damaged: {str(error) or type(error).__name__}") from None


def _variables(path: Path, head: bytes, stack: ExitStack) -> Mapping[str, Variable]:
    """By content, since neither a suffix nor MATLAB's header tells the version."""
    if head.startswith(b"\x93NUMPY"):
        return {UNNAMED: _npy(path)}
    if head.startswith(b"PK"):
        archive = stack.enter_context(zipfile.ZipFile(path))
        members = [member for member in archive.namelist() if member.endswith(".npy")]
        return {member.removesuffix(".npy"): _npz_member(archive, member) for member in members}
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return stack.enter_context(netcdf_variables(path, None))
    if h5py.is_hdf5(path):
        file, from_matlab = stack.enter_context(h5py.File(path, "r", locking=False)), b"MAT-file" in head
        if not from_matlab and is_netcdf4(file):
            return stack.enter_context(netcdf_variables(path, file))
        return hdf5_variables(file, from_matlab)
    if is_matlab5(head) or is_matlab4(head):
        return matlab_variables(path, head)
    for start, reason in (
        (b"# Created by Octave", "it is in Octave's text format; save it with -v7"),
        (b"Octave-1-", "it is in Octave's binary format; save it with -v7"),
        (b"\x1f\x8b", "it is compressed with gzip; unpack it first"),
        (b"version https://git-lfs", "it is a Git LFS pointer; fetch the file with git lfs pull"),
        (b"MATLAB", "it is truncated or damaged within its header"),
    ):
        if head.startswith(start):
            raise Refused(reason)
    raise Refused("it is not a .npz, .npy, MATLAB, HDF5 or NetCDF file" if head else "it is empty")


def _npy(path: Path) -> Variable:
    """It needs no limit, being no larger in memory than on the disk."""
    with path.open("rb") as file:
        shape, dtype = _npy_header(file)
    if dtype.kind in "iufc":
        return Numbers(shape, lambda: np.array(np.load(path, mmap_mode="r")))
    return numbers(shape, dtype, partial(np.load, path))


def _npz_member(archive: zipfile.ZipFile, member: str) -> Variable:
    def load() -> np.ndarray:
        with archive.open(member) as file:
            values = np.lib.format.read_array(file, allow_pickle=False)
            if file.read(1):  # reaching the end also verifies the checksum
                raise Refused("is damaged: it is longer than its header says")
        return values

    with archive.open(member) as file:
        return numbers(*_npy_header(file), load)


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
        file
    )
    return shape, dtype
