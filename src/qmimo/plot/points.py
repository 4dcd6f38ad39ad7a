"""The points of a figure as a table in long form, read back from what was drawn."""

import csv
import io
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import StepPatch
from matplotlib.ticker import FixedFormatter

from qmimo.plot.tables import spreadsheet_text

DECORATION = "decoration"  # the `gid` of an artist that shows no point of its own
COLUMNS = ("panel", "series", "x_axis", "y_axis", "x", "y", "low", "high", "note")
_SYMBOLS = {
    "alpha": "α",
    "beta": "β",
    "Delta": "Δ",
    "sigma": "σ",
    "vdots": "⋮",
    "mid": "|",
    "times": "×",
    "sqrt": "√",
}


class Point(NamedTuple):
    x: float | str
    y: float
    low: float = math.nan  # the ends of its 95% interval
    high: float = math.nan
    note: str = ""


class Measured(Line2D):
    """Markers that know more than they show: their intervals, upper bounds and unshifted positions."""

    points: list[Point]


class _Names(FixedFormatter):
    pass


def name_ticks(axes: Axes, names: list[str]) -> None:
    """Let x = 0, 1, 2… stand for these names, on the axis and in the table."""
    axes.set(xticks=range(len(names)), xlim=(-0.5, len(names) - 0.5))
    axes.xaxis.set_major_formatter(_Names(names))


def points_csv(figure: Figure) -> str:
    """One row for each point, in the units of the axes. A diagram gives its labels and their positions."""
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(COLUMNS)
    panels: list[Any] = [panel for axes in figure.axes for panel in (axes, *axes.child_axes)]
    for number, axes in enumerate(panels, 1):
        title = _shared(axes, "x", Axes.get_title) or str(axes.get_label()) or f"panel {number}"
        names = _shared(axes, "x", Axes.get_xlabel), _shared(axes, "y", Axes.get_ylabel)
        for series, points in _series(axes):
            texts = [_cell(_without_tex(name)) for name in (title, series, *names)]
            table.writerows([*texts, *map(_cell, point)] for point in points)
    return text.getvalue()


def _shared(axes: Axes, axis: str, read: Any) -> str:
    """A panel's title or label, or else that of the nearest panel in its column (x) or row (y)."""
    if (own := read(axes)) or (place := axes.get_subplotspec()) is None:
        return own
    span = "colspan" if axis == "x" else "rowspan"
    others = (other for other in axes.figure.axes if other.get_subplotspec())
    in_line = (other for other in others if getattr(other.get_subplotspec(), span) == getattr(place, span))
    return next(filter(None, map(read, in_line)), "")


def _series(axes: Axes) -> Iterator[tuple[str, list[Point]]]:
    if not axes.axison:
        labels = (text for text in axes.texts if text.get_text())
        yield from ((text.get_text(), [Point(*text.get_position(), note="label")]) for text in labels)
        return
    drawn = [artist for artist in axes.get_children() if artist.get_gid() != DECORATION]
    found = [(str(artist.get_label()), points) for artist in drawn if (points := _points(artist, axes))]
    for number, (name, points) in enumerate(found, 1):
        unnamed = not name or re.fullmatch(r"_child\d+|_nolegend_", name)
        yield f"series {number}" if unnamed else name, points


def _points(artist: Any, axes: Axes) -> list[Point]:
    if isinstance(artist, Measured):
        points = artist.points
    elif isinstance(artist, Line2D) and artist.get_transform() == axes.transData:
        points = [Point(x, y) for x, y in np.asarray(artist.get_xydata())]
    elif isinstance(artist, PathCollection):
        points = [Point(x, y) for x, y in np.ma.filled(artist.get_offsets(), np.nan)]
    elif isinstance(artist, StepPatch):
        levels, edges, _ = artist.get_data()
        points = [Point(x, y, note="start of a step") for x, y in zip(edges, levels, strict=False)]
    else:
        return []
    ticks = axes.xaxis.get_major_formatter()
    names: dict[Any, str] = dict(enumerate(map(_without_tex, ticks.seq))) if isinstance(ticks, _Names) else {}
    kept = (point for point in points if not (math.isnan(point.y) and math.isnan(point.high)))
    return [point._replace(x=names.get(point.x, point.x)) for point in kept]


def _without_tex(text: str) -> str:
    def plain(formula: re.Match[str]) -> str:
        named = re.sub(r"\\([A-Za-z]+)", lambda word: _SYMBOLS.get(word[1], ""), formula[1])
        return re.sub(r"\\,|[{}\\]", "", re.sub(r"\^\{(.*?)\}", r"^(\1)", named))

    return " ".join(re.sub(r"(?<!\\)\$(.*?)(?<!\\)\$", plain, text).replace(r"\$", "$").split())


def _cell(value: float | str) -> str:
    if isinstance(value, str):
        return spreadsheet_text(value)
    return "" if math.isnan(value) else f"{value:.8g}"
