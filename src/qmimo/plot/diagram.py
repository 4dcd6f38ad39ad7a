"""Boxes and arrows for the paper's three diagrams. Coordinates are in inches."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyBboxPatch

from qmimo.plot.style import new_figure

Point = tuple[float, float]
BLUE, ORANGE, GREEN = "#dcebf5", "#fae5d6", "#d9f0e9"


def canvas(width: float, height: float) -> tuple[Figure, Axes]:
    figure, axes = new_figure(width, height)
    figure.set_layout_engine("none")
    axes.set(position=(0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
    axes.set_axis_off()
    return figure, axes


def text(axes: Axes, at: Point, words: str, **style: Any) -> None:
    axes.text(*at, words, ha="center", va="center", zorder=4, **style)


def box(
    axes: Axes, at: Point, size: Point, words: str = "", fill: str = "white", radius: float = 0.04
) -> None:
    """A box around its centre `at`."""
    corner = (at[0] - size[0] / 2, at[1] - size[1] / 2)
    style = f"round,pad=0,rounding_size={radius}"
    axes.add_patch(FancyBboxPatch(corner, *size, boxstyle=style, fc=fill, ec="black", lw=0.8, zorder=3))
    text(axes, at, words, linespacing=1.45)


def circle(axes: Axes, at: Point, radius: float, words: str, fill: str = "white") -> None:
    axes.add_patch(Circle(at, radius, fc=fill, ec="black", lw=0.8, zorder=3))
    text(axes, at, words)


def arrow(axes: Axes, *path: Point) -> None:
    """Straight segments through the points, with a head at the last."""
    axes.plot(*zip(*path[:-1], strict=True), color="black", lw=0.8)
    head = {"arrowstyle": "-|>", "color": "black", "lw": 0.8, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 8}
    axes.annotate("", path[-1], path[-2], arrowprops=head)
