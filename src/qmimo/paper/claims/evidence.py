"""What a claim is measured from, and what a measurement returns."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator

from qmimo.config.study import Experiment
from qmimo.config.system import SystemSpec
from qmimo.montecarlo.intervals import Interval
from qmimo.paper.published import published


class NotApplicable(Exception):
    """This run did not compute what the claim is about."""


@dataclass(frozen=True)
class Measurement:
    """Our figure for a claim, with the evidence in whole sentences."""

    evidence: str
    figure: Interval | float
    corrected: Interval | float | None = None  # the figure once the claim's misprint is mended
    brief: str = ""  # what it adds to its finding's summary
    unstated: str = ""  # what the paper does not say, where the interval spans its readings and not chance
    too_small: str = ""  # why this run cannot decide the claim, whatever the figure


class Run:
    """A run's datasets. It hands out only those that are of the system that the paper describes."""

    def __init__(self, datasets: Mapping[str, xr.Dataset]) -> None:
        self._datasets = datasets
        self._mismatch: dict[str, str] = {}

    def __getitem__(self, name: str) -> xr.Dataset:
        if name not in self._datasets:
            raise NotApplicable(f"This run has no {name}.nc.")
        if name not in self._mismatch:
            self._mismatch[name] = _mismatch(name, self._datasets[name])
        if mismatch := self._mismatch[name]:
            raise NotApplicable(mismatch)
        return self._datasets[name]


def too_small(data: xr.Dataset) -> str:
    """Systems smaller than the paper's cannot tell a wrong claim from the effect of their size."""
    ours, papers = int(data["size"].max()), published()["system"]["users"]
    return f"That is with {ours} users, too few to judge the paper's {papers}." if ours < papers else ""


def _mismatch(name: str, dataset: xr.Dataset) -> str:
    stated = dict(published()["premises"][name])
    free = {"antennas", "pilots", "data", "fine_bits", "fine_step", *stated.pop("any", ())}
    free |= {"snr_db", "bits"} - set(stated)
    expected = {key: value for key, value in SystemSpec(**published()["system"] | stated) if key not in free}
    for point in Experiment.model_validate_json(dataset.attrs["config"]).points():
        counts = {"alpha": point.antennas, "beta_t": point.pilots, "beta_d": point.data}
        found = dict(point) | {ratio: count / point.users for ratio, count in counts.items()}
        found["gains"] = tuple(set(point.gains))
        for key, value in expected.items():
            if found[key] != value:
                return f"{name}.nc has {key} = {found[key]}, and the claim is about {value}."
    return ""


def db(values: xr.DataArray) -> xr.DataArray:
    with np.errstate(divide="ignore"):
        return 10 * xr.ufuncs.log10(values)


def largest(values: xr.DataArray) -> tuple[float, str]:
    """The largest value, and where it is in words."""
    point = values[_position(values)]
    return float(point), place(point)


def place(point: xr.DataArray | xr.Dataset) -> str:
    words = []
    if "constellation" in point.coords and point.constellation != "qpsk":
        words.append(str(point.constellation.item()).upper().replace("GAUSSIAN", "Gaussian data"))
    if "bits" in point.coords:
        bits = point.bits.item()
        words.append("unquantized" if math.isinf(bits) else f"{bits:g} bit{'' if bits == 1 else 's'}")
    if "snr_db" in point.coords and math.isfinite(point.snr_db):
        words.append(f"{point.snr_db.item():g} dB")
    if "beta_t" in point.coords:
        words.append(f"β_t = {point.beta_t.item():g}")
    return ", ".join(words)


def ratio(points: xr.Dataset, metric: str, reference: xr.DataArray | float = 1.0) -> xr.Dataset:
    """A simulated metric over a reference, as `mean`, `low` and `high`."""
    return xr.Dataset(
        {end or "mean": points[f"{metric}_{end}".rstrip("_")] / reference for end in ("", "low", "high")}
    )


def difference_db(upper: xr.Dataset, lower: xr.Dataset) -> xr.Dataset:
    """How far one uncertain error lies above another, in dB."""
    return minus(upper.map(db), lower.map(db))


def minus(a: xr.Dataset, b: xr.Dataset) -> xr.Dataset:
    """a − b, with the reaches of their intervals added in quadrature, as for independent errors."""
    mean = a["mean"] - b["mean"]
    down, up = (
        np.hypot(a["mean"] - a.low, b.high - b["mean"]),
        np.hypot(a.high - a["mean"], b["mean"] - b.low),
    )
    return xr.Dataset({"mean": mean, "low": mean - down, "high": mean + up})


def interval(point: xr.Dataset) -> Interval:
    return Interval(*(point[end].item() for end in ("mean", "low", "high")))


def least(values: xr.Dataset) -> tuple[Interval, xr.Dataset]:
    """The smallest of several uncertain values, and the point that has it."""
    point = values[_position(-values["mean"])]
    return Interval(float(point["mean"]), float(values.low.min()), float(values.high.min())), point


def listed(values: Iterable[Any], spec: str = "") -> str:
    """1, 2 and 3."""
    *first, last = (format(value, spec) for value in values)
    return f"{', '.join(first)} and {last}" if first else last


def worst(values: xr.Dataset) -> tuple[Interval, xr.Dataset]:
    """The largest of several uncertain values, and the point that has it."""
    point = values[_position(values["mean"])]
    return Interval(float(point["mean"]), float(values.low.max()), float(values.high.max())), point


def worst_factor(ratios: xr.Dataset) -> tuple[Interval, xr.Dataset]:
    """The largest factor by which a ratio is off 1, either way."""
    with np.errstate(divide="ignore"):
        factors = {
            "mean": np.maximum(ratios["mean"], 1 / ratios["mean"]),
            "low": np.maximum(ratios.low, 1 / ratios.high).clip(1),
            "high": np.maximum(ratios.high, 1 / ratios.low),
        }
    return worst(xr.Dataset(factors | {"ratio": ratios["mean"]}))


def percent(factor: Interval) -> Interval:
    return Interval(*(100 * (value - 1) for value in factor))


def in_db(factor: Interval) -> Interval:
    return Interval(*(10 * math.log10(value) for value in factor))


def crossing(x: xr.DataArray, falling: xr.DataArray, level: float) -> float:
    """Where a falling curve passes `level`, interpolated between the grid's points."""
    order = np.argsort(falling.values)
    xs, ys = x.values[order], falling.values[order]
    xs, ys = xs[np.isfinite(ys)], ys[np.isfinite(ys)]
    if ys.size < 4 or not ys[0] <= level <= ys[-1]:
        raise NotApplicable("The sweep of this run does not span the level that the claim is about.")
    return float(PchipInterpolator(ys, xs)(level))


def _position(values: xr.DataArray) -> dict[str, int]:
    if not values.notnull().any():
        raise NotApplicable("This run has no point in the range that the claim is about.")
    index = np.unravel_index(np.nanargmax(values.values), values.shape)
    return {str(dim): int(i) for dim, i in zip(values.dims, index, strict=True)}
