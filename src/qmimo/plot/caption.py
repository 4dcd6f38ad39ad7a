"""The whole system behind a study or a comparison, in words."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from qmimo.config.study import Experiment
from qmimo.config.system import SystemSpec
from qmimo.glossary import describe
from qmimo.plot.style import LABELS

MOST_LISTED = 6  # more numbers than this are given as a range
# These are read from the dataset's coordinates, which hold what they came to.
_RESOLVED = {
    "users", "antennas", "pilots", "data", "snr_db", "constellation", "bits", "step", "normalized_step",
    "subcarriers", "adc",
}  # fmt: skip


def stated_study(dataset: xr.Dataset) -> dict[str, Any]:
    config = json.loads(dataset.attrs.get("config", "{}"))
    return dict(config.get("study", config))


def system_caption(dataset: xr.Dataset) -> str:
    if "users" not in dataset.coords:
        return ""
    found = {
        name: _listed(np.ravel(dataset[name]).tolist()) for name in _RESOLVED & {*map(str, dataset.coords)}
    }
    systems, receivers = _stated(dataset)
    columns = f"OFDM symbols of {found['subcarriers']} subcarriers" if "subcarriers" in found else "columns"
    alphabets = _listed(LABELS[name] for name in np.ravel(dataset.constellation))
    usual = {
        "independent Rayleigh fading": ("channels", "correlation", "rician"),
        "random QPSK pilots": ("pilot_sequences",),
        "unit gains and powers": ("gains", "pilot_power", "data_power", "channels"),
    }
    changed = dict.fromkeys(name for system in systems for name in system if name not in _RESOLVED)
    details = [text for text, names in usual.items() if changed.keys().isdisjoint(names)]
    for name in changed:
        default = SystemSpec.model_fields[name].default
        details.append(f"{describe(name)['long_name']}: {_listed(s.get(name, default) for s in systems)}")
    rest = "; ".join(details)
    return " ".join(
        [
            f"{found['users']} users send {found['pilots']} pilot and {found['data']} data {columns} "
            f"({alphabets}) to {found['antennas']} antennas.",
            f"The SNR, of all users together, is {found['snr_db']} dB.",
            f"ADCs: {_adcs(dataset, found['step'], systems[0].get('adc', []))}.",
            f"{rest[0].upper()}{rest[1:]}.",
            *(f"{label} is {text}." for label, text in receivers.items() if text.lower() != label.lower()),
        ]
    )


def _stated(dataset: xr.Dataset) -> tuple[list[dict[str, Any]], dict[str, str]]:
    """What differs from the defaults in each system, and each receiver with its options."""
    config = json.loads(dataset.attrs.get("config", "{}"))
    if "study" in config:
        experiment = Experiment.model_validate(config)
        systems = [point.model_dump(exclude_defaults=True) for point in experiment.points()]
        swept = experiment.study.swept_options.values()
        entries = [(r.key, r.name, r.options) for r in experiment.study.receivers]
    else:
        systems, swept = [config.get("system", {})], {}.values()
        entries = [(entry.pop("label"), entry.pop("name"), entry) for entry in config.get("receivers", [])]
    receivers = {}
    for label, name, options in entries:
        fixed = ", ".join(f"{key} = {value}" for key, value in options.items() if key not in swept)
        receivers[label] = f"{'run' if name == label else name} with {fixed}" if fixed else name
    return systems, receivers


def _adcs(dataset: xr.Dataset, steps: str, groups: list[str]) -> str:
    """`groups` are `compare`'s, and needed where the bits and the step do not say it all."""
    bits = np.unique(dataset.bits).tolist()
    finite = [value for value in bits if np.isfinite(value)]
    if len(groups) > 1 or (groups and finite and "uniform" not in groups[0]):
        return ", ".join(groups)
    text = f"{_listed(finite)} bit{'s' * (finite != [1])}" + f", step {steps}" * bool(steps and finite != [1])
    return ", or ".join([text] * bool(finite) + ["none (unquantized)"] * (finite != bits))


def _listed(values: Iterable[Any]) -> str:
    """The distinct values, as in 1, 2 or 3."""
    kept = [value for value in values if value == value]
    numeric = all(isinstance(value, int | float) and not isinstance(value, bool) for value in kept)
    texts = list(dict.fromkeys(map(_text, sorted(kept) if numeric else kept)))
    if numeric and len(texts) > MOST_LISTED:
        return f"{texts[0]} to {texts[-1]}"
    return " or ".join(filter(None, (", ".join(texts[:-1]), *texts[-1:])))


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return _text(value[0]) if len(value) == 1 else f"({', '.join(map(_text, value))})"
    return f"{value:.4g}" if isinstance(value, float) else "yes" if value is True else str(value)
