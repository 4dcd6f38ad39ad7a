"""A user's file of channel matrices or of pilots, for a simulation."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qmimo.readers.arrays import UNNAMED, is_netcdf, list_arrays, read_arrays
from qmimo.readers.axes import Axes, Names, in_words
from qmimo.readers.samples import complex_samples, is_paired

_ORDER = ("block", "antenna", "user", "subcarrier", "iq")
_LAST_INDEX = r"(?<=[({])\d+(?=[)}][^({]*$)"
# Users count as nearly parallel once zero forcing would lose 7 dB more than with independent channels.
PARALLEL = 0.2
NO_IMAGINARY_PART = "is purely real. If its imaginary part is another variable, give --channel-name RE,IM"


class Reading(NamedTuple):
    values: np.ndarray
    remarks: tuple[str, ...]  # a line on how the file was read, and then any warnings


def read_channels(
    path: str | Path,
    antennas: int,
    users: int,
    name: str | None = None,
    block_axis: str | None = None,
    channel_axes: str | None = None,
    subcarriers: int = 1,
    tones: tuple[int, ...] = (0,),
) -> Reading:
    """A stack (matrices, N, P) for `System(channels=…)`, in which P is `users`, or more for a pool.

    OFDM adds an axis of the active `tones`; the file holds those or all `subcarriers`, in ascending order.
    """
    name = name or _only_matrix(
        path,
        antennas,
        "name the channels with --channel-name (channel_name in a config). Write RE,IM for a real and an "
        "imaginary part. {:} or (:) stacks all elements, and a number in its place picks one",
    )
    array, label = read_arrays(path, [name])[name], f"{path}" if name == UNNAMED else f"{name} in {path}"
    widths = (len(tones), subcarriers) if subcarriers > 1 else ()
    axes = Axes(array.shape, not np.iscomplexobj(array), antennas, users, widths)
    array = complex_samples(label, array, paired=False)
    found = _as_named(axes, channel_axes) if channel_axes else _assumed(axes, block_axis, name == UNNAMED)
    if len(found) != 1:
        hint = ". If MATLAB, Octave or R wrote this NetCDF file, its axes arrive reversed" * is_netcdf(path)
        raise ValueError(f"{label} has shape {axes.shape}{_fault(axes, found, channel_axes)}{hint}")

    names = found[0]
    order = sorted(range(len(names)), key=lambda axis: _ORDER.index(names[axis]))
    stack = array.squeeze().transpose(order).reshape([axes.count(names, x) for x in _ORDER])
    stack = stack[..., 0] + 1j * stack[..., 1] if "iq" in names else stack[..., 0]
    if not widths:
        stack = np.moveaxis(stack, -1, 1).reshape(-1, *stack.shape[1:3])
    elif stack.shape[-1] > len(tones):
        stack = stack[..., np.add(tones, subcarriers // 2)]

    line = f"Read {label}, of shape {axes.shape}, as {in_words((axes.shape[i] for i in axes.long), names)}"
    line += "" if channel_axes else " (assumed from the shape)"
    line += "; each subcarrier counts as a block" * ("subcarrier" in names and not widths)
    line += f"; each block draws {users} of the users" * (stack.shape[2] > users)
    for known, layout in () if channel_axes else axes.known().items():
        line += f". It also fits --channel-axes {layout}" * (axes.count(known, "user") != stack.shape[2])
    other, doubts = axes.advice(but=names), []
    if stack.any() and not stack.imag.any():
        doubts += [f"{label} {NO_IMAGINARY_PART}" + f"; if an axis, {other}" * ("iq" in other)]
    if _separation(stack, users) < PARALLEL:
        doubts += [
            f"the users of {label} are nearly parallel, so no receiver can tell them apart well. "
            f"If that axis holds something else, such as subcarriers, give {other or '--channel-axes'}"
        ]
    return Reading(stack, (f"{line}.", *(f"Warning: {doubt}." for doubt in doubts)))


def _as_named(axes: Axes, channel_axes: str) -> list[Names]:
    """A last axis of I and Q needs no name."""
    layout = channel_axes.split(",")
    return [names for names in axes.fitting([[*layout, "iq"]]) if "iq" in names] or axes.fitting([layout])


def _assumed(axes: Axes, block_axis: str | None, from_numpy: bool) -> list[Names]:
    """The axes of `System.channels`, with the blocks first or last."""
    matrix = ["antenna", "user", *["subcarrier"] * bool(axes.widths)]
    stacks = {"first": ["block", *matrix], "last": [*matrix, "block"]}
    layouts = [matrix, *([stacks[block_axis]] if block_axis else stacks.values())]
    is_real_stack = axes.shape[1:] == (axes.antennas, axes.users)  # for two users
    iq = ["iq"] * (axes.real and len(axes.shape) > 2 and axes.shape[-1] == 2 and not is_real_stack)
    # Channel models keep axes of length 1, such as for a user's single antenna.
    rank = len(axes.long if len(axes.shape) > len(stacks["first"] + iq) else axes.shape)
    found = axes.fitting(layout + iq for layout in layouts if len(layout + iq) <= rank)
    # NumPy's own order is blocks first.
    return found[:1] if from_numpy and found and axes.count(found[0], "user") == axes.users else found


def _fault(axes: Axes, found: list[Names], channel_axes: str | None) -> str:
    if found:
        options = " or ".join(f"--channel-axes {','.join(names)}" for names in found)
        short = "" if channel_axes else ", or --block-axis first or last"
        return f", which can be read in several ways. Give {options}{short} (channel_axes in a config)"
    needed = f"{axes.antennas} antennas and at least {axes.users} users"
    needed += f" on {' or '.join(map(str, sorted(set(axes.widths))))} subcarriers" * bool(axes.widths)
    read = f"with the axes {channel_axes}" if channel_axes else "in the usual order"
    advice = axes.advice()
    return f", which {read} does not hold {needed}. " + (
        f"It would with {advice} (channel_axes in a config)"
        if advice
        else "State the file's own sizes, and name its axes in order with --channel-axes"
    )


def _separation(stack: np.ndarray, users: int) -> float:
    """How much of a typical user's channel lies outside the others' span; about 1 for independent fading."""
    rng, antennas = np.random.default_rng(0), stack.shape[1]
    shares = list[float]()
    for _ in range(16):
        matrix = stack[rng.integers(len(stack))]
        matrix = matrix[..., rng.integers(matrix.shape[-1])] if matrix.ndim == 3 else matrix
        # Near full load the share is small for any channel, so at most half the antennas' number is drawn.
        drawn = rng.permutation(np.flatnonzero(matrix.any(axis=0)))[: min(users, antennas // 2, 64)]
        if len(drawn) > 1:
            unit = matrix[:, drawn] / np.linalg.norm(matrix[:, drawn], axis=0)
            outside = 1 / np.linalg.inv(unit.conj().T @ unit + 1e-9 * np.eye(len(drawn))).diagonal().real
            shares += list(outside * antennas / (antennas - len(drawn) + 1))
    return float(np.median(shares)) if shares else 1.0


def read_pilots(path: str | Path, users: int) -> Reading:
    """The variable `pilots`, or else the file's only matrix."""
    named = "pilots" in list_arrays(path)
    name = "pilots" if named else _only_matrix(path, users, "save the pilots as `pilots`")
    array = read_arrays(path, [name])[name]
    pilots = complex_samples(f"{path}: {name}", array, is_paired(array))
    words = in_words(pilots.shape[:3], ("user", "pilot", "subcarrier")[: pilots.ndim])
    return Reading(pilots, (f"Read {path}, of shape {array.shape}, as {words}.",))


def _only_matrix(path: str | Path, length: int, remedy: str) -> str:
    """The only array, or the only one that has several axes of which one has this `length`."""
    shapes = list_arrays(path)
    likely = [name for name, shape in shapes.items() if length in shape and sum(n > 1 for n in shape) > 1]
    if len(names := likely or list(shapes)) == 1:
        return names[0]
    if not shapes:
        raise ValueError(f"{path} holds no array of numbers")
    # The elements of the innermost cell or struct array are listed as one.
    kinds = dict.fromkeys(f"{re.sub(_LAST_INDEX, ':', name)} {shapes[name]}" for name in names)
    listed = ", ".join(list(kinds)[:30])
    raise ValueError(f"{path} holds {listed}; {remedy}")
