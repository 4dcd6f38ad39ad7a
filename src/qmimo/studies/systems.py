"""From the plain values of a config or a command line to a `System`."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from qmimo.config.system import SystemSpec
from qmimo.model.band import centred
from qmimo.model.quantizer import Quantizer
from qmimo.model.system import System
from qmimo.steps import chosen_step


def build_system(spec: SystemSpec) -> System:
    spec = spec.resolved()
    read = {key: reading.values for key, reading in _readings(spec).items()}
    system = System(
        spec.users,
        spec.antennas,
        spec.pilots,
        spec.data,
        spec.snr_db,
        spec.constellation,
        gains=spec.gains * (spec.users // len(spec.gains)),
        pilot_power=spec.pilot_power,
        data_power=spec.data_power,
        correlation=spec.correlation,
        rician=spec.rician,
        pilot_sequences=read.get("pilot_sequences", spec.pilot_sequences),
        channels=read.get("channels"),
        labels=spec.labels,
        power_control=spec.power_control,
        subcarriers=spec.subcarriers,
        active=spec.active,
        taps=spec.taps,
    )
    fine_antennas = round(spec.fine_share * spec.antennas)
    fine = Quantizer.uniform(int(spec.fine_bits), spec.fine_step) if math.isfinite(spec.fine_bits) else None

    def with_adc(adc: Quantizer | None) -> System:
        mixed = [adc] * (spec.antennas - fine_antennas) + [fine] * fine_antennas
        return replace(system, adc=mixed if fine_antennas else adc)

    if spec.thresholds:
        return with_adc(Quantizer(spec.thresholds))
    if math.isinf(spec.bits) or fine_antennas == spec.antennas:
        return with_adc(None)
    bits = int(spec.bits)
    step = chosen_step(with_adc(Quantizer.uniform(bits, 1)), bits, spec.step, spec.normalized_step)
    return with_adc((Quantizer.rounding if spec.rounding else Quantizer.uniform)(bits, step))


def file_remarks(specs: Iterable[SystemSpec]) -> list[str]:
    """How the files of these systems are read, and any warnings about them, each once."""
    readings = (reading for spec in specs for reading in _readings(spec.resolved()).values())
    return list(dict.fromkeys(remark for reading in readings for remark in reading.remarks))


def _readings(spec: SystemSpec) -> dict[str, Any]:
    found = {}
    if spec.pilot_sequences in spec.files:
        found["pilot_sequences"] = _load("read_pilots", spec.pilot_sequences, spec.users)
    if spec.channels:
        active = spec.active or spec.subcarriers
        band = (spec.subcarriers, active if isinstance(active, tuple) else tuple(centred(active)))
        layout = (spec.channel_name, spec.block_axis, spec.channel_axes)
        found["channels"] = _load("read_channels", spec.channels, spec.antennas, spec.users, *layout, *band)
    return found


def _load(reader: str, path: str, *arguments: Any) -> Any:
    """A sweep reads its file once, unless the file changes."""
    file = Path(path)
    version = (file.resolve(), file.stat().st_mtime_ns, file.stat().st_size) if file.is_file() else None
    return _read(version, reader, path, *arguments)


@lru_cache(maxsize=4)
def _read(_version: Any, reader: str, *arguments: Any) -> Any:
    from qmimo.readers import channels  # h5py and netCDF4 take long to import, and few systems need them

    return getattr(channels, reader)(*arguments)
