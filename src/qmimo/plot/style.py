"""One look for every figure: colours safe for colour-blind readers, dashes and markers for grey print."""

import os
import warnings
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from qmimo.files import atomic, write_text
from qmimo.plot.fonts import add_fallback_fonts
from qmimo.plot.points import points_csv

PAGE = 7.2  # inches across both columns of a journal
GREY = "#6b6b6b"
_COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#000000",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    GREY,
)  # Okabe and Ito
_MARKERS = "os^DvPX*"
_DASHES = (
    "-",
    (0, (5, 1.5)),
    (0, (5, 1.2, 1, 1.2)),
    (0, (1, 1.2)),
    (0, (8, 1.5, 1, 1.5, 1, 1.5)),
    (0, (2.5, 2.5)),
    (0, (9, 2)),
)
_SETTINGS: dict[Any, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 9.5,
    "axes.titlesize": 9.5,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e2e2e2",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    "lines.markeredgewidth": 0.9,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "legend.columnspacing": 1.3,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
    "svg.hashsalt": "qmimo",  # which also shows that the style is in force
}
LABELS = {
    "snr_db": "SNR (dB)",
    "ser": "Symbol error rate",
    "ber": "Bit error rate",
    "mse_x": r"$\mathrm{mse}_X$",
    "mse_h": r"$\mathrm{mse}_H$",
    "rate": "Rate (bits per data symbol)",
    "net_rate": "Net rate (bits per column)",
    "user_ser": "Symbol error rate of the user",
    "user_rate": "Rate of the user (bits per symbol)",
    "lower_bound": "Lower bound",
    "beta_t": r"Pilots per user, $\beta_t = T_t/K$",
    "normalized_step": r"Normalized step, $\Delta\,/\,(1+\sigma_w^2)^{1/2}$",
    "jcd": "JCD",
    "perfect_csir": "Perfect CSIR",
    "pilot_only": "Pilot-only",
    "qpsk": "QPSK",
    "16qam": "16QAM",
    "64qam": "64QAM",
    "256qam": "256QAM",
    "gaussian": "Gaussian",
}


def use_style() -> None:
    """Replace Matplotlib's settings, a matplotlibrc's too, by ours. What the program has set itself stays."""
    if mpl.rcParams["svg.hashsalt"] != _SETTINGS["svg.hashsalt"]:
        names = mpl.rcParams.keys() - {"backend"}  # reading that would choose one
        own = {name: mpl.rcParams[name] for name in names if mpl.rcParams[name] != mpl.rcParamsOrig[name]}
        mpl.rcdefaults()
        mpl.rcParams.update(_SETTINGS | own)


def new_figure(
    width: float, height: float, rows: int = 1, columns: int = 1, **layout: Any
) -> tuple[Figure, Any]:
    """A figure and its axes. This call, and no import, puts our style in force."""
    use_style()
    figure = Figure(figsize=(width, height), dpi=110, layout="constrained")
    return figure, figure.subplots(rows, columns, **layout)


def look(index: int) -> dict[str, Any]:
    """The colour, dashes and marker of the `index`-th curve."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markerfacecolor": "white",
    }


def line(index: int) -> dict[str, Any]:
    return look(index) | {"marker": ""}


def label(name: Any) -> str:
    return LABELS.get(str(name), plain(str(name)))


def bits_label(bits: float) -> str:
    return "Unquantized" if np.isinf(bits) else f"{bits:g} bit{'' if bits == 1 else 's'}"


def plain(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def db(values: Any) -> Any:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(values)


def save(figure: Figure, stem: str | os.PathLike[str]) -> Figure:
    """Write `stem`.pdf and .png, the points as .csv and the caption as .txt. Returns the figure to show."""
    if lacking := add_fallback_fonts(figure):
        warnings.warn(f"no installed font has {lacking!r}, so {stem} shows boxes; install one", stacklevel=2)
    if engine := figure.get_layout_engine():  # lay it out once, and not again for each copy
        engine.execute(figure)
        figure.set_layout_engine("none")
    write_text(f"{stem}.csv", points_csv(figure))
    write_text(f"{stem}.txt", f"{figure.get_label()}\n")
    for suffix, metadata in ((".pdf", {"CreationDate": None}), (".png", {})):
        with atomic(f"{stem}{suffix}") as partial:
            figure.savefig(partial, metadata=metadata)
    return figure
