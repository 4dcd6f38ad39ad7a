"""The figure of any study: one swept key along x, a panel for each combination of the others."""

import math
import re
from itertools import product
from textwrap import fill
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qmimo import checks
from qmimo.config.study import METRICS, OPTION, WIDTHS
from qmimo.plot.caption import stated_study, system_caption
from qmimo.plot.fonts import add_fallback_fonts
from qmimo.plot.marks import DASH, FEWEST_JOINED, blocks_note, curve, footnote, legend, simulated
from qmimo.plot.points import DECORATION, Measured, name_ticks
from qmimo.plot.style import GREY, PAGE, bits_label, label, line, look, new_figure, plain

MAX_PANELS = 12
LETTERS_PER_INCH = 13  # that surely fit in a line of text
FLOOR = 1e-12  # predictions fall without limit, and would squeeze everything else off the axis
_RECEIVER_OF = {
    "forecast": "jcd_robust",
    "forecast_pilot_only": "pilot_only",
    "forecast_perfect_csir": "perfect_csir",
}


def draw_study(dataset: xr.Dataset, metric: str | None = None, width: float | str | None = None) -> Figure:
    """A study's dataset, or `compare`'s: predictions as lines, receivers as markers, and a caption.

    The last swept key is the x axis. `metric` and `width` (column, page or inches) default to the study's.
    """
    study = stated_study(dataset)
    if "theory_rate" in dataset:
        dataset = dataset.assign(
            theory_net_rate=dataset.theory_rate * dataset.data / (dataset.pilots + dataset.data)
        )
    asked = checks.one_of("metric", metric, METRICS) if metric else study.get("metric", "auto")
    metric = next(
        (name for name in (asked, *study.get("target", ()), "ser", "mse_x") if _has(dataset, name)), "mse_h"
    )
    theory = f"theory_{metric}"
    receivers, schemes = _curves(dataset, metric, "receiver"), _curves(dataset, theory, "scheme")
    grid = dataset[metric if metric in dataset else theory]
    swept = sorted((str(dim) for dim in grid.dims if dim not in ("receiver", "scheme")), key="user".__ne__)
    if not swept:
        dataset, swept = dataset.expand_dims(system=["as stated"]), ["system"]
    *outer, along = swept
    panels = list(product(*(dataset[dim].values for dim in outer)))
    figure, axes = _panels(min(len(panels), MAX_PANELS), width or study.get("width"))
    room = int(LETTERS_PER_INCH * figure.get_figwidth() / axes.shape[1])

    # A prediction shares the look of its receiver.
    partner = {
        s: _RECEIVER_OF[s] if _RECEIVER_OF.get(s) in set(receivers) - set(schemes) else s for s in schemes
    }
    names = list(dict.fromkeys([*receivers, *partner.values()]))
    looks = _looks(dataset[metric].sel(receiver=receivers), metric) if receivers else []
    ticks = dataset[along].values
    numeric = ticks.dtype.kind in "iuf" and np.isfinite(ticks).all() and along != "user"
    if numeric:
        dataset = dataset.sortby(along)
    x = dataset[along].values if numeric else np.arange(ticks.size)
    target = study.get("target", {}).get(metric)
    for ax, values in zip(figure.axes, panels, strict=False):
        panel = dataset.sel(dict(zip(outer, values, strict=True)))
        for index, name in enumerate(names):
            for scheme in (scheme for scheme in schemes if partner[scheme] == name):
                _predicted(ax, x, panel.sel(scheme=scheme), theory, line(index) | ({} if numeric else DASH))
            if name in receivers:
                point, alone = panel.sel(receiver=name), numeric and name not in partner.values()
                simulated(ax, x, point, metric, looks[index], joined=alone, label=plain(name))
        if target:
            ax.axhline(target, color=GREY, linewidth=0.7, linestyle=":", gid=DECORATION)
        title = ", ".join(_value(dataset[dim], value) for dim, value in zip(outer, values, strict=True))
        ax.set(xlabel=fill(_axis_label(dataset[along]), room), title=fill(title, room))
        _scale_x(
            ax, x, [] if numeric else [_value(dataset[along], tick, named=False) for tick in ticks], room
        )
    if tick_labels := [] if numeric else figure.axes[0].get_xticklabels():  # long names need room
        inches = max(text.get_window_extent().height for text in tick_labels) / figure.dpi
        figure.set_figheight(figure.get_figheight() + len(axes) * max(inches - 0.15, 0))
    if not metric.endswith("rate"):
        _scale_y(figure, float(dataset[f"{metric}_high"].where(lambda v: v > 0).min()) if receivers else 0)
    for ax in axes[:, 0]:
        ax.set_ylabel(label(metric))
    joined = numeric and x.size >= FEWEST_JOINED
    keys = [look | ({} if joined else {"linestyle": ""}) for look in looks]
    keys += [line(index) | ({} if joined else DASH) for index in range(len(looks), len(names))]
    _fitting_legend(figure, names, keys)
    absent = [name for name in np.ravel(dataset.get("receiver", [])) if name not in receivers]
    footnote(
        figure,
        system_caption(dataset),
        f"{'Lines' if joined else 'Dashes'} for {', '.join(schemes)} are predictions." * bool(schemes),
        "A prediction is pale where it warns that it is rough."
        * bool(schemes and np.any(dataset.get("theory_warned", 0) == 1)),
        blocks_note(dataset) if receivers else "",
        "The dotted line is the target." * bool(target),
        f"No curve has a value of {asked}, so {metric} is drawn." * (asked not in ("auto", metric)),
        f"There is no value of {metric} for {', '.join(absent)}." * bool(absent),
        f"Only the first {MAX_PANELS} of {len(panels)} panels are drawn." * (len(panels) > MAX_PANELS),
    )
    return figure


def _has(dataset: xr.Dataset, metric: str) -> bool:
    return bool(_curves(dataset, metric, "receiver") or _curves(dataset, f"theory_{metric}", "scheme"))


def _curves(dataset: xr.Dataset, variable: str, dimension: str) -> list[str]:
    """The receivers or schemes that have a value."""
    return (
        dataset[variable].dropna(dimension, how="all")[dimension].values.tolist()
        if variable in dataset
        else []
    )


def _panels(count: int, width: float | str | None) -> tuple[Figure, Any]:
    if isinstance(width, str):
        width = WIDTHS[checks.one_of("width", width, WIDTHS)]
    width = checks.within("width", width or (PAGE if count > 1 else 5.2), 3, 20)
    narrow = width < 5
    columns = 2 if count == 4 or (narrow and count > 4) else 1 if narrow else min(count, 3)
    rows = math.ceil(count / columns)
    height = 0.4 + (2.2 if narrow else 2.6) * rows
    figure, axes = new_figure(width, height, rows, columns, sharey=True, squeeze=False)
    for ax in axes.flat[count:]:
        ax.remove()
    return figure, axes


def _looks(values: xr.DataArray, metric: str) -> list[dict[str, Any]]:
    """Hollow markers, which grow for each earlier curve that they would otherwise hide."""
    heights = values.transpose("receiver", ...).values.reshape(values.sizes["receiver"], -1)
    heights = heights if metric.endswith("rate") else np.log(np.where(heights > 0, heights, np.nan))
    known = heights[np.isfinite(heights)]
    marker = 0.02 * np.ptp(known) if known.size else 0  # about its height
    found = []
    for index, own in enumerate(heights):
        hidden = (abs(heights[:index] - own) <= marker).sum(axis=1) >= max(np.isfinite(own).sum() / 2, 1)
        size = {"markersize": rcParams["lines.markersize"] * (1 + 0.6 * hidden.sum())}
        found.append(look(index) | {"markerfacecolor": "none"} | size)
    return found


def _scale_x(axes: Axes, x: np.ndarray, names: list[str], room: int) -> None:
    if names:
        letters = max(room // len(names) - 2, 1)
        upright = max(len(word) for name in names for word in ["", *name.split()]) <= letters
        name_ticks(axes, [fill(name, letters if upright else 14, break_long_words=False) for name in names])
        axes.tick_params("x", labelrotation=0 if upright else 90)
    elif x.size > 2 and 0 < 100 * x[0] <= x[-1] and np.median(x) < x[-1] / 5:  # values that rise by factors
        axes.set_xscale("log")
    elif x.dtype.kind in "iu":
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _scale_y(figure: Figure, least_bound: float) -> None:
    """Logarithmic, and not far below `least_bound`, the lowest upper end of a simulated interval."""
    lines = [drawn for ax in figure.axes for drawn in ax.lines]
    bounds = [p.high for drawn in lines if isinstance(drawn, Measured) for p in drawn.points if p.y == 0]
    drawn = np.concatenate([*(np.ravel(each.get_ydata()) for each in lines), bounds])
    if (drawn > 0).any():
        lowest = max(drawn[drawn > 0].min() / 3, np.fmin(least_bound, 1) / 300, FLOOR * np.nanmax(drawn))
        figure.axes[0].set(yscale="log", ylim=(lowest, np.nanmax(drawn) * 2))


def _fitting_legend(figure: Figure, names: list[str], keys: list[dict[str, Any]]) -> None:
    """In as many columns as fit. The figure grows by its height, so that the panels keep theirs."""
    texts = [fill(plain(name), int(LETTERS_PER_INCH * (figure.get_figwidth() - 0.6))) for name in names]
    for columns in range(min(len(names), 4), 0, -1):
        figure.legends.clear()
        legend(figure, list(zip(texts, keys, strict=True)), columns)
        add_fallback_fonts(figure)
        box = figure.legends[0].get_window_extent()
        if box.width / figure.dpi < figure.get_figwidth() - 0.1 or columns == 1:
            figure.set_figheight(figure.get_figheight() + box.height / figure.dpi)
            return


def _predicted(axes: Axes, x: np.ndarray, point: xr.Dataset, variable: str, style: dict[str, Any]) -> None:
    name, values = f"{plain(point.scheme.item())}, predicted", point[variable]
    if not values.ndim:  # along an option, which the theory does not have
        values = values.expand_dims(x=len(x))
    warned = np.broadcast_to(point.get("theory_warned", 0) == 1, values.shape)
    curve(axes, x, values.where(~warned), style, name)
    if warned.any():
        pale = style | {"alpha": 0.3}
        curve(axes, x, values, pale | {"gid": DECORATION})
        curve(axes, x, values.where(warned), pale | DASH, f"{name} with a warning")


def _axis_label(axis: xr.DataArray) -> str:
    text, units = axis.attrs.get("long_name", str(axis.name)), axis.attrs.get("units", "1")
    if axis.name not in (text, OPTION + text):  # an option keeps its spelling
        text = text[0].upper() + text[1:]
    text = re.sub(r"\b(\w)_([td])\b", r"$\1_\2$", text)  # T_t and β_d
    return text + (f" ({units})" if units not in ("1", "bit") else "")


def _value(axis: xr.DataArray, value: object, named: bool = True) -> str:
    if isinstance(value, float) and axis.name == "bits":
        return bits_label(value)
    text = f"{value:g}" if isinstance(value, float) else plain(str(value))
    if named and axis.name == "snr_db":
        return f"SNR = {text} dB"
    return f"{str(axis.name).removeprefix(OPTION)} = {text}" if named and axis.name != "case" else text
