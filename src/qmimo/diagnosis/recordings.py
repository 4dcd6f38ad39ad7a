"""From a user's recording to a dataset of estimates."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from qmimo.diagnosis.adc import foreign_values
from qmimo.diagnosis.calibration import calibrate
from qmimo.diagnosis.causes import CAUSES, Cause, clipping, misread
from qmimo.diagnosis.decoder import SURE, decode
from qmimo.diagnosis.levels import differences, measure
from qmimo.diagnosis.readings import Reading
from qmimo.diagnosis.search import estimate, first_repair
from qmimo.model.system import System
from qmimo.readers.arrays import MAX_VALUES
from qmimo.readers.recording import Recording
from qmimo.receivers.estimate import normalize, solve, units
from qmimo.receivers.result import Estimate

EXAMINED, CALIBRATED = 5, 9  # blocks, spread over the recording
GAUSSIAN = 4  # users, from which on their sum has no pile at its largest size
_FLAGS = {
    "adc": "--bits and --step",
    "calibrate": "--snr-db auto",
    "Quantizer.rounding": "--rounding",
    "Quantizer.uniform": "it without --rounding",
}
_LABELS = {
    "gray": "Gray labels, the real part's bits first",
    "3gpp": "labels and bit order of 3GPP TS 38.211",
}
_VARIABLES: dict[str, tuple[tuple[str, ...], str]] = {
    "symbols": (("user", "column"), "hard decisions on the data"),
    "data": (("user", "column"), "posterior means of the data"),
    "channel": (("antenna", "user"), "estimate of the channel H"),
    "llr": (("user", "column", "bit"), "log P(bit 0) − log P(bit 1), {labels}"),
    "converged": ((), "whether the receiver converged"),
    "iterations": ((), "iterations used"),
    "warning": ((), "why the block's result is in doubt; empty if no reason is known"),
}


def recorded_settings(recording: Recording) -> dict[str, float]:
    """What the arrays themselves say of their system: its sizes and the pilots' power."""
    blocks, antennas, columns, *band = recording.received.shape
    users, pilots = recording.pilots.shape[1:3]
    if (count := blocks * users * max(antennas, columns) * math.prod(band)) > MAX_VALUES:
        raise ValueError(
            f"{blocks} blocks of {users} users give {count:,} estimates; the limit is {MAX_VALUES:,}. "
            "Is pilots transposed? Otherwise split the file"
        )
    if not (power := float(f"{np.mean(abs(recording.pilots) ** 2):.6g}")):
        raise ValueError("pilots is 0 throughout, and without pilots no receiver can tell the users apart")
    return dict(users=users, antennas=antennas, pilots=pilots, data=columns - pilots, pilot_power=power)


def fitted_levels(recording: Recording, system: System) -> tuple[float, np.ndarray, str]:
    """The median `snr_db` and the mean `gains` of some blocks, and what `calibrate` has to say of them."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", UserWarning)
        fits = [
            calibrate(recording.received[i], recording.pilots[i], system)
            for i in _spread(recording, CALIBRATED)
        ]
    snr_db, gains = np.median([fit.snr_db for fit in fits]), np.mean([fit.user_gains for fit in fits], axis=0)
    return float(snr_db), gains, "; ".join(dict.fromkeys(str(one.message) for one in said))


def estimates(
    recording: Recording, system: System, receiver: str, seed: int = 0, force: bool = False, **options: Any
) -> Iterator[Estimate]:
    """Each block's estimate. A recording that plainly does not fit `system` is refused, unless `force`."""
    if (doubt := _plain_misfit(recording, system)) and not force:
        raise ValueError(f"{doubt}\nIf the file and the options are right, --force decodes it.")
    for i, (received, pilots) in enumerate(zip(recording.received, recording.pilots, strict=True)):
        channel = None if recording.channel is None else recording.channel[i]
        rng = np.random.default_rng([seed, i])
        result = estimate(received, pilots, system, receiver, channel=channel, rng=rng, **options)
        own = _with_flags(result.warning)
        repeated = _kind(doubt) in _kind(own)
        yield replace(result, warning=own if repeated else "; ".join(filter(None, (doubt, own))))


def as_dataset(results: list[Estimate], system: System, stacked: bool) -> xr.Dataset:
    dataset = xr.Dataset(coords={"subcarrier": system.tones} if system.wideband else None)
    for name, (dims, meaning) in _VARIABLES.items():
        if dims and system.wideband:
            dims = (*dims[:2], "subcarrier", *dims[2:])
        values = np.array([getattr(result, name) for result in results])
        attributes = {"long_name": meaning.format(labels=_LABELS[system.labels]), "units": "1"}
        dataset[name] = (("block", *dims), values, attributes)
    return dataset if stacked else dataset.isel(block=0)


def counted_warnings(results: Iterable[Estimate]) -> dict[str, int]:
    """The first warning of each kind, and how many blocks have that kind."""
    first: dict[str, str] = {}
    return Counter(first.setdefault(_kind(r.warning), r.warning) for r in results if r.warning)


def _plain_misfit(recording: Recording, system: System) -> str:
    """The cause, if the values are not the ADC's, or most blocks are misread or at the wrong level."""
    if (foreign := foreign_values(recording.received, system)) or system.wideband:
        return foreign
    chosen, causes = _spread(recording, EXAMINED), list[str]()
    for done, i in enumerate(chosen, 1):
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            causes += filter(None, [_plain_cause(recording, i, system)])
        if len(causes) > len(chosen) / 2:
            return _with_flags(causes[0])
        if done - len(causes) >= len(chosen) / 2:
            break
    return ""


def _plain_cause(recording: Recording, index: int, system: System) -> str:
    """Levels that are far off count even if the block passes the test, which is blind to too little noise."""
    channel = None if recording.channel is None else recording.channel[index]
    problem = normalize(recording.received[index], recording.pilots[index], system, channel)
    block = decode(problem)
    excess = math.inf if block.fit.fits else block.fit.excess
    # Decisions that mean nothing can fit, and a smaller channel can make up for missing bits.
    causes: list[Cause] = [partial(misread, given=_other_axes(recording, system)), misread]
    causes *= not block.fit.fits or block.error_rate > SURE
    repair = first_repair(block, excess, causes + [clipping] * (system.users >= GAUSSIAN))
    if not repair and not block.fit.fits and solve(problem, "jcd_robust", {}).doubts:
        repair = first_repair(block, excess, [cause for cause in CAUSES if cause is not misread])
    if repair:
        return repair.text if repair.plain else ""
    levels = measure(problem)
    return differences(problem, levels, math.inf) if levels.decoded.fit.fits else ""


def _other_axes(recording: Recording, system: System) -> Iterator[Reading]:
    """The first block, normalized, if the stack counts its blocks along another axis."""
    if recording.stacked:
        (unit_h, unit_x), shared = units(system), recording.pilots.strides[0] == 0
        for axis, pick in (("last", lambda a: a[:, :, 0]), ("first", lambda a: a[:, 0, :].T)):
            text = f"the blocks are along the {axis} axis: give --block-axis {axis}"
            pilots = recording.pilots[0] if shared else pick(recording.pilots)
            yield text, pick(recording.received) / (unit_h * unit_x), pilots / unit_x


def _spread(recording: Recording, count: int) -> np.ndarray:
    return np.unique(np.linspace(0, len(recording.received) - 1, count).astype(int))


def _with_flags(warning: str) -> str:
    """With the library's names, such as `snr_db`, spelled as the command's options."""
    return re.sub(r"`([\w.]+)`", lambda name: _FLAGS.get(name[1], "--" + name[1].replace("_", "-")), warning)


def _kind(warning: str) -> str:
    return re.sub(r"[-+]?\d[\d.]*", "", warning)
