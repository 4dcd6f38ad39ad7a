"""Predicted curves, simulated points with their intervals, legends, and the note of what was run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from qmimo.plot.points import DECORATION, Measured, Point

FEWEST_JOINED = 4  # a line through fewer points would show a shape that nobody computed
BOUND, FEW_BLOCKS = "no error seen", "rests on few blocks"
DASH = {"linestyle": "", "marker": "_", "markersize": 13, "markeredgewidth": 1.3}
PAPERS = {"color": "#555555", "linewidth": 2.2}  # the paper's curve, where it is drawn to be judged
_PALE = 0.4
_FORBIDDEN = "#f6d9e4"


def curve(axes: Axes, x: Any, y: Any, style: dict[str, Any], label: str = "") -> None:
    """A prediction: a line, or a dash at each point where there are too few for one."""
    axes.plot(x, y, label=label, **curve_style(style, np.size(x)))


def curve_style(style: dict[str, Any], points: int) -> dict[str, Any]:
    return style if points >= FEWEST_JOINED else style | DASH


def forbidden(axes: Axes, x: Any, bound: Any) -> tuple[str, dict[str, Any]]:
    """Shade all that lies below a lower bound, within the limits that the other marks have set.

    Returns its entry for the legend.
    """
    axes.margins(x=0)
    limits = axes.get_ylim()
    axes.plot(x, bound, color="#b5487a", linewidth=0.7, label="Lower bound", zorder=1)
    axes.fill_between(x, bound, limits[0], color=_FORBIDDEN, linewidth=0, zorder=0, gid=DECORATION)
    axes.set_ylim(limits)
    return "Forbidden by the bound", {"color": _FORBIDDEN, "linewidth": 8, "solid_capstyle": "butt"}


def simulated(
    axes: Axes,
    x: Any,
    point: xr.Dataset,
    metric: str,
    style: dict[str, Any],
    *,
    scale: Any = None,
    joined: bool = False,
    label: str = "",
    shift: Any = 0.0,
) -> None:
    """Markers with 95% intervals, pale where an error rate rests on few blocks.

    `scale` maps values to the axis, as `db` does. `shift` moves the markers sideways, but neither their
    upper bounds nor their rows in the figure's table. `label` names them in that table.
    """
    x = np.atleast_1d(x).astype(float)
    mean, low, high = (np.atleast_1d(point[metric + end].values) for end in ("", "_low", "_high"))
    signed = metric.endswith("rate")  # confident wrong LLRs make a rate negative
    seen, bound = np.isfinite(mean) if signed else mean > 0, (mean == 0) & (high > 0) & (not signed)
    few = seen & (np.asarray(point.get("few_blocks", 0) if metric in ("ser", "ber") else 0) == 1)
    moderate = seen & (low > mean / 3) & (high < mean * 3)
    bottom = low if signed else np.maximum(low, mean * 1e-12)  # a logarithmic axis has no 0
    if scale:
        mean, low, high, bottom = map(scale, (mean, low, high, bottom))
    at, shown = x + shift, np.where(seen, mean, np.nan)

    linked = {"linewidth": 0.8} if joined and x.size >= FEWEST_JOINED else {"linestyle": ""}
    markers = Measured(at, shown, zorder=3, label=label, **style | linked | {"markevery": list(~few)})
    notes = np.where(bound, BOUND, np.where(few, FEW_BLOCKS, ""))
    markers.points = list(map(Point, x, mean, low, high, map(str, notes)))
    axes.add_line(markers)
    pale: dict[str, Any] = style | {"linestyle": "", "alpha": _PALE}
    axes.plot(at[few], shown[few], zorder=3, gid=DECORATION, **pale)
    for chosen, alpha in ((seen & ~few, 1), (few, _PALE)):
        bars = np.transpose([[at[chosen], bottom[chosen]], [at[chosen], high[chosen]]], (2, 0, 1))
        axes.add_collection(
            LineCollection(list(bars), colors=style["color"], linewidths=0.9, alpha=alpha), autolim=False
        )
    # Only moderate intervals set the axis limits, since others can reach down to 0.
    axes.update_datalim(np.column_stack([np.tile(at[moderate], 2), np.r_[low[moderate], high[moderate]]]))
    axes.update_datalim(np.column_stack([x[bound], high[bound]]))
    _draw_bounds(axes)


def _draw_bounds(axes: Axes) -> None:
    """Where no error was seen, an arrow hangs from the upper bound.

    A bound that lies above a measured point, its neighbour or one at the same x, would read as a higher
    error rate. It becomes a triangle on the lower edge, as does one whose place another arrow has taken.
    """
    for old in [artist for artist in (*axes.lines, *axes.texts) if artist.get_label() == f"_{BOUND}"]:
        old.remove()
    series = [line for line in axes.lines if isinstance(line, Measured)]
    measured = [[p for p in line.points if p.note != BOUND and p.y == p.y] for line in series]
    arrows: set[float | str] = set()
    triangles: list[float | str] = []
    for line, own in zip(series, measured, strict=True):
        look: dict[str, Any] = {"color": line.get_color(), "gid": DECORATION, "label": f"_{BOUND}"}
        for bound in (point for point in line.points if point.note == BOUND):
            x = float(bound.x)
            beside = [p for points in measured for p in points if p.x == x]
            nearest = sorted(own, key=lambda p: abs(float(p.x) - x))[:1]
            if x not in arrows and all(p.y > bound.high for p in (*beside, *nearest)):
                arrows.add(x)
                head = {"arrowstyle": "<|-", "shrinkA": 0, "shrinkB": 0, "mutation_scale": 7}
                axes.plot(x, bound.high, "_", markersize=5, **look)
                axes.annotate(
                    "", (x, bound.high), (0, -12), textcoords="offset points",
                    arrowprops=head | {"color": look["color"]}, **look,
                )  # fmt: skip
            else:
                rise = 3.5 + 5 * triangles.count(x)
                edge = offset_copy(axes.get_xaxis_transform(), axes.get_figure(), y=rise, units="points")  # type: ignore[arg-type]
                axes.add_artist(Line2D([x], [0], marker="v", markersize=3.5, transform=edge, **look))
                triangles.append(x)


def legend(figure: Figure, entries: Sequence[tuple[str, dict[str, Any]]], columns: int | None = None) -> None:
    """One legend above all panels, where it covers no data."""
    handles = [Line2D([], [], **style) for _, style in entries]
    figure.legend(
        handles, [name for name, _ in entries], loc="outside upper center", ncols=columns or len(entries)
    )


def footnote(figure: Figure, *sentences: str) -> None:
    """Give the figure its caption, which `save` writes: these sentences, and what any special marks mean."""
    lines = [line for axes in figure.axes for line in axes.lines]
    marks = {line.get_marker() for line in lines if line.get_label() == f"_{BOUND}"}
    notes = {point.note for line in lines if isinstance(line, Measured) for point in line.points}
    keys = (
        "An arrow hangs from the 95% upper bound of a point with no error." * ("_" in marks),
        "A triangle on the lower edge is a point with no error; the CSV has its bound." * ("v" in marks),
        "Pale markers have rough intervals, since a few blocks carry most errors." * (FEW_BLOCKS in notes),
    )
    figure.set_label(" ".join(filter(None, (*sentences, *keys))))


def system_note(dataset: xr.Dataset, *names: str) -> str:
    """The given parameters, as far as they have one value throughout the dataset."""
    symbols = {
        "users": "K",
        "antennas": "N",
        "pilots": "pilots",
        "data": "data",
        "step": "Δ",
        "snr_db": "SNR (dB)",
    }
    stated = []
    for name in names or ("users", "antennas", "pilots", "data", "step"):
        values = np.unique(dataset[name].values[dataset[name].notnull()])
        if values.size == 1:
            stated.append(f"{symbols.get(name, name)} = {values[0]:g}")
    return ", ".join(stated) + "." * bool(stated)


def theory_note(dataset: xr.Dataset) -> str:
    ratios = {"α": dataset.antennas, "β": dataset.pilots + dataset.data, "pilots per user": dataset.pilots}
    values = {name: np.unique(count / dataset.users) for name, count in ratios.items()}
    stated = ", ".join(f"{name} = {value[0]:g}" for name, value in values.items() if value.size == 1)
    return f"Large-system theory{'; ' * bool(stated)}{stated}."


def blocks_note(dataset: xr.Dataset) -> str:
    fewest, most = int(dataset.blocks.min()), int(dataset.blocks.max())
    count = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    note = f"Simulation: {count} blocks a point, with 95% intervals."
    counts = {"unconverged": "did not converge", "warned": "came with a warning"}
    flagged = [f"{n:,} {text}" for name, text in counts.items() if (n := int(np.sum(dataset.get(name, 0))))]
    if flagged:
        note += f" Of {int(dataset.blocks.sum()):,} runs, {' and '.join(flagged)}; all are counted."
    return note
