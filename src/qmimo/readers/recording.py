"""A user's file as a stack of blocks."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qmimo import checks
from qmimo.model.quantizer import Quantizer
from qmimo.readers.arrays import is_netcdf, read_arrays
from qmimo.readers.axes import in_words
from qmimo.readers.channels import NO_IMAGINARY_PART
from qmimo.readers.samples import codes_to_levels, complex_samples, is_paired


@dataclass(frozen=True)
class Layout:
    """Where a file keeps what."""

    received: str = "received"
    pilots: str = "pilots"
    channel: str | None = None
    codes: str | None = None  # offset or signed, if the samples are an ADC's codes
    block_axis: str = "first"
    reverse_axes: bool = False


@dataclass(frozen=True, eq=False)
class Recording:
    """Finite complex128 arrays. `pilots` and `channel` are repeated if the blocks share them.

    With OFDM each has a further last axis, as in a `Block`.
    """

    received: np.ndarray  # (blocks, N, T)
    pilots: np.ndarray  # (blocks, K, T_t)
    channel: np.ndarray | None  # (blocks, N, K)
    stacked: bool  # whether the file has an axis of blocks
    remarks: tuple[str, ...] = ()  # a line on how the file was read, and then any warnings


_AXES = (("antenna", "column", "sample"), ("user", "pilot", "subcarrier"), ("antenna", "user", "subcarrier"))
_REVERSED = "NetCDF from MATLAB, Octave or R arrives with its axes reversed, and needs --reverse-axes."
Band = tuple[int, ...]  # the numbers of all subcarriers and of the active ones; empty for a flat system


def read_recording(
    path: str | Path, layout: Layout, adc: Quantizer | None = None, band: Band = ()
) -> Recording:
    last = checks.one_of("--block-axis", layout.block_axis, ("first", "last")) == "last"
    names = [layout.received, layout.pilots, *([layout.channel] if layout.channel else [])]
    if len(set(names)) < len(names):
        raise ValueError(f"the variables must differ, got {', '.join(names)}")
    stored = list(read_arrays(Path(path), names).values())
    shapes = ", ".join(f"{name} is {array.shape}" for name, array in zip(names, stored, strict=True))
    found = [array.T if layout.reverse_axes else array for array in stored]
    # Those programs write no complex NetCDF, so a complex variable does not come from them.
    in_parts = "," in layout.received or not np.iscomplexobj(stored[0])
    hint = f" {_REVERSED}" * (
        in_parts and not is_paired(found[0]) and not layout.reverse_axes and is_netcdf(path)
    )
    if not is_paired(found[0]) and not np.iscomplexobj(found[0]):
        raise ValueError(
            f"{layout.received} is real ({found[0].dtype}), of shape {stored[0].shape}; allowed: complex "
            f"samples, I and Q along a last axis of length 2, or two variables as --received-name RE,IM."
            + hint
        )
    arrays = [complex_samples(name, array, in_parts) for name, array in zip(names, found, strict=True)]
    if layout.codes:
        arrays[0] = codes_to_levels(arrays[0], layout.codes, adc)
    if fault := _shape_fault(arrays, last, band):
        raise ValueError(f"{fault}: {shapes}. {_shape_hint(arrays, last, band)}{hint}")

    rank = 3 if band else 2
    stacks = _stacks(arrays, last, band)
    read = (
        f"{name} as {in_words(stack.shape[-array.ndim :], ('block', *axes[:rank])[-array.ndim :])}"
        for name, array, stack, axes in zip(names, arrays, stacks, _AXES, strict=False)
    )
    remarks = [f"Read {path}: {'; '.join(read)}.{hint}"]
    if layout.channel and not arrays[2].imag.any():
        remarks += [f"Warning: {layout.channel} {NO_IMAGINARY_PART}."]
    received, pilots, *channel = (np.broadcast_to(x, (len(stacks[0]), *x.shape[1:])) for x in stacks)
    return Recording(received, pilots, channel[0] if channel else None, arrays[0].ndim > rank, tuple(remarks))


def _stacks(arrays: list[np.ndarray], last: bool, band: Band) -> list[np.ndarray]:
    """Each with a first axis of blocks."""
    return [x[None] if x.ndim == (3 if band else 2) else np.moveaxis(x, -1 if last else 0, 0) for x in arrays]


def _shape_fault(arrays: list[np.ndarray], last: bool, band: Band) -> str:
    if any(x.ndim not in ((3, 4) if band else (2, 3)) for x in arrays):
        return "a variable has too few or too many axes"
    received, pilots, *channel = _stacks(arrays, last, band)
    if band and received.shape[-1] != band[0]:
        return f"a symbol does not have the {band[0]} samples of --subcarriers, as it has without its prefix"
    if band and any(x.shape[-1] != band[1] for x in (pilots, *channel)):
        return f"the pilots or the channel are not on the {band[1]} subcarriers of --active"
    if any(len(x) not in (1, len(received)) for x in (pilots, *channel)):
        return "the variables differ in their number of blocks"
    if pilots.shape[2] > received.shape[2]:
        return "there are more pilot columns than received columns"
    if any(x.shape[1:3] != (received.shape[1], pilots.shape[1]) for x in channel):
        return "the channel is not antennas × users"
    return ""


def _shape_hint(arrays: list[np.ndarray], last: bool, band: Band) -> str:
    hints = []
    if not _shape_fault(arrays, not last, band):
        hints.append(f"They would fit with --block-axis {'first' if last else 'last'}.")
    if not _shape_fault([array.T for array in arrays], last, band):
        hints.append("They would fit the other way round, by giving or dropping --reverse-axes.")
    widths = (arrays[0].shape[-1], arrays[1].shape[-1])
    if widths != band and widths[0] >= widths[1] and not _shape_fault(arrays, False, widths):
        hints.append(f"As OFDM they would fit with --subcarriers {widths[0]} --active {widths[1]}.")
    if band:
        return " ".join(
            [*hints, "Expected: received N×T×W, with the pilot symbols first, and pilots K×T_t×A."]
        )
    if all(array.ndim in (2, 3) for array in arrays):
        stacks = _stacks(arrays, last, band)
        for i, name in enumerate(("received", "pilots", "channel")[: len(arrays)]):
            if not _shape_fault([x.mT if j == i else x for j, x in enumerate(stacks)], False, band):
                hints.append(f"Is {name} transposed?")
    return " ".join([*hints, "Expected: received N×T, with the pilot columns first, and pilots K×T_t."])
