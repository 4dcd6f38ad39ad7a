"""Simulated points with their intervals, legends, and the footnote that says what was run."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from qmimo.plot.style import GREY


def simulated(
    axes: Axes,
    x: Any,
    point: xr.Dataset,
    metric: str,
    style: dict[str, Any],
    *,
    scale: Any = None,
    joined: bool = False,
) -> None:
    """Markers with 95% intervals. Where no error was seen, an arrow hangs from the upper bound.

    Of a run of such points only the first is drawn. `scale` maps values to the axis, as `db` does.
    """
    x = np.asarray(x)
    mean, low, high = (point[metric + end].values for end in ("", "_low", "_high"))
    seen, bound = mean > 0, (mean == 0) & (high > 0)
    bound[1:] &= mean[:-1] != 0
    low = np.maximum(low, mean * 1e-12)  # a logarithmic axis has no 0
    moderate = seen & (low > mean / 3) & (high < mean * 3)
    if scale:
        mean, low, high = scale(mean), scale(low), scale(high)
    linked = {"linewidth": 0.8} if joined else {"linestyle": ""}
    axes.plot(x, np.where(seen, mean, np.nan), zorder=3, **style | linked)
    bars = np.transpose([[x[seen], low[seen]], [x[seen], high[seen]]], (2, 0, 1))
    # Only moderate intervals set the axis limits, since others can reach down to 0.
    axes.update_datalim(np.column_stack([np.tile(x[moderate], 2), np.r_[low[moderate], high[moderate]]]))
    axes.add_collection(LineCollection(list(bars), colors=style["color"], linewidths=0.9), autolim=False)
    for position in zip(x[bound], high[bound], strict=True):
        taken = _marks_near(axes, *position)  # the arrow stands beside them
        beside = axes.transData + ScaledTranslation(0.085 * taken, 0, axes.figure.dpi_scale_trans)
        arrow = {
            "arrowstyle": "<|-",
            "color": style["color"],
            "shrinkA": 0,
            "shrinkB": 0,
            "mutation_scale": 7,
        }
        axes.plot(*position, "_", color=style["color"], markersize=5, transform=beside)
        axes.update_datalim([position])
        axes.annotate("", position, (0, -12), xycoords=beside, textcoords="offset points", arrowprops=arrow)


def _marks_near(axes: Axes, x: float, y: float) -> int:
    """How many markers and arrows an arrow that hangs from (x, y) would cover."""
    marked = (line.get_xydata() for line in axes.lines if line.get_marker() not in ("", "None"))
    return sum(at == x and y / 3 <= level <= y * 1.2 for points in marked for at, level in np.asarray(points))


def legend(figure: Figure, entries: Sequence[tuple[str, dict[str, Any]]], columns: int | None = None) -> None:
    """One legend above all panels, where it covers no data."""
    handles = [Line2D([], [], **style) for _, style in entries]
    figure.legend(
        handles, [name for name, _ in entries], loc="outside upper center", ncols=columns or len(entries)
    )


def footnote(figure: Figure, *sentences: str) -> None:
    text = textwrap.fill(" ".join(filter(None, sentences)), int(figure.get_figwidth() * 20.5))
    figure.supxlabel(text, fontsize=7.5, color=GREY, x=0.01, ha="left", parse_math=False)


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
    if (dataset.ser == 0).any():
        note += " An arrow is the upper bound from where on no error was seen; crowded ones are moved aside."
    if unconverged := int(dataset.unconverged.sum()):
        note += f" {unconverged:,} of {int(dataset.blocks.sum()):,} runs did not converge; all are counted."
    return note
