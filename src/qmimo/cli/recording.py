"""A user's file as a stack of blocks."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from qmimo import checks
from qmimo.cli.readers import read_arrays
from qmimo.model.quantizer import Quantizer


@dataclass(frozen=True)
class Layout:
    """Where a file keeps what."""

    received: str
    pilots: str
    channel: str | None
    codes: str | None
    block_axis: str


@dataclass(frozen=True, eq=False)
class Recording:
    """Finite complex128 arrays. `pilots` and `channel` are repeated if the blocks share them."""

    received: np.ndarray  # (blocks, N, T)
    pilots: np.ndarray  # (blocks, K, T_t)
    channel: np.ndarray | None  # (blocks, N, K)
    stacked: bool  # whether the file has an axis of blocks


def read_recording(path: Path, layout: Layout) -> Recording:
    last = checks.one_of("--block-axis", layout.block_axis, ("first", "last")) == "last"
    names = [layout.received, layout.pilots, *([layout.channel] if layout.channel else [])]
    if len(set(names)) < len(names):
        raise ValueError(f"the variables must differ, got {', '.join(names)}")
    found = read_arrays(path, names)
    if not np.iscomplexobj(found[layout.received]) and not _is_paired(found[layout.received]):
        raise ValueError(
            f"{layout.received} is real ({found[layout.received].dtype}); allowed: complex samples, "
            "or real ones with I and Q along a last axis of length 2"
        )
    paired = _is_paired(found[layout.received])
    arrays = [_complex(name, found[name], paired) for name in names]
    if fault := _shape_fault(*_blocks_first(arrays, last)):
        shapes = ", ".join(f"{name} is {array.shape}" for name, array in zip(names, arrays, strict=True))
        raise ValueError(f"{fault}: {shapes}. {_shape_hint(arrays, last)}")
    received, pilots, *channel = _blocks_first(arrays, last)
    stack = received.reshape(-1, *received.shape[-2:])
    pilots, *channel = (np.broadcast_to(x, (len(stack), *x.shape[-2:])) for x in (pilots, *channel))
    return Recording(stack, pilots, channel[0] if channel else None, stacked=received.ndim == 3)


def codes_to_levels(recording: Recording, codes: str, adc: Quantizer) -> Recording:
    """The lowest code stands for the lowest bin."""
    count = adc.levels.size
    lowest = {"offset": 0, "signed": -(count // 2)}[checks.one_of("--codes", codes, ("offset", "signed"))]
    parts = np.ascontiguousarray(recording.received).view(np.float64)
    if (fractions := parts[parts != np.rint(parts)]).size:
        raise ValueError(f"--codes needs whole numbers, got {fractions[0]:g}; for levels, leave it out")
    if parts.min() < lowest or parts.max() >= lowest + count:
        raise ValueError(
            f"the codes run from {parts.min():g} to {parts.max():g}, but {codes} codes of this ADC "
            f"run from {lowest} to {lowest + count - 1}; check --codes (offset or signed) and --bits"
        )
    return replace(recording, received=adc.levels[parts.astype(np.intp) - lowest].view(np.complex128))


def _is_paired(array: np.ndarray) -> bool:
    return not np.iscomplexobj(array) and array.ndim >= 3 and array.shape[-1] == 2


def _complex(name: str, array: np.ndarray, paired: bool) -> np.ndarray:
    if (bad := ~np.isfinite(array)).any():
        where = tuple(int(i) for i in np.unravel_index(bad.argmax(), array.shape))
        kind = "NaN" if np.isnan(array[where]) else "an infinite value"
        raise ValueError(f"{name} has {kind} at index {where}, counted from 0; allowed: finite numbers")
    if paired and _is_paired(array):
        array = np.ascontiguousarray(array, np.float64).view(np.complex128)[..., 0]
    if array.ndim not in (2, 3) or array.size == 0:
        raise ValueError(f"{name} has shape {array.shape}; allowed: a matrix or a stack of them, not empty")
    if not 1e-100 < (largest := float(np.abs(array.astype(np.complex128)).max())) < 1e100 and largest:
        raise ValueError(f"{name} has values up to {largest:g}; allowed: a scale from 1e-100 to 1e100")
    return np.asarray(array, np.complex128)


def _blocks_first(arrays: list[np.ndarray], last: bool) -> list[np.ndarray]:
    return [np.moveaxis(array, -1, 0) if last and array.ndim == 3 else array for array in arrays]


def _shape_fault(received: np.ndarray, pilots: np.ndarray, channel: np.ndarray | None = None) -> str:
    blocks = len(received) if received.ndim == 3 else 1
    if any(x is not None and x.ndim == 3 and len(x) not in (1, blocks) for x in (pilots, channel)):
        return "the variables differ in their number of blocks"
    if pilots.shape[-1] > received.shape[-1]:
        return "there are more pilot columns than received columns"
    if channel is not None and channel.shape[-2:] != (received.shape[-2], pilots.shape[-2]):
        return "the channel is not antennas × users"
    return ""


def _shape_hint(arrays: list[np.ndarray], last: bool) -> str:
    hints = []
    if not _shape_fault(*_blocks_first(arrays, not last)):
        hints.append(f"They would fit with --block-axis {'first' if last else 'last'}.")
    arrays = _blocks_first(arrays, last)
    for i, name in enumerate(("received", "pilots", "channel")[: len(arrays)]):
        if not _shape_fault(*(array.mT if j == i else array for j, array in enumerate(arrays))):
            hints.append(f"Is {name} transposed?")
    return " ".join([*hints, "Expected: received N×T, with the pilot columns first, and pilots K×T_t"])
