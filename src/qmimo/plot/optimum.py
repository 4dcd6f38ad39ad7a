"""Theory, receivers and the sampled optimum side by side, for either kind of data."""

import xarray as xr
from matplotlib.figure import Figure

from qmimo.plot.marks import blocks_note, curve, curve_style, footnote, legend, simulated
from qmimo.plot.style import PAGE, bits_label, db, label, line, look, new_figure

THEORY, OPTIMUM = "The paper's theory", "Sampled optimum"
SAMPLED = look(2) | {"markerfacecolor": look(2)["color"], "marker": "D", "markersize": 3.8, "linestyle": ""}
_RECEIVERS = {  # the name, the look, and the shift that keeps equal values apart
    "jcd": ("Algorithm 1, 100 iterations", look(0), -1),
    "jcd_robust": ("Our receiver, jcd_robust", look(1), 1),
    "posterior": ("Unsettled chain, own start", look(2), 0),
    "posterior_from_truth": ("Unsettled chain, from the truth", look(4), 0),
}


def converged(dataset: xr.Dataset) -> xr.DataArray:
    """Where the two chains agree and every one of them converged. Only there is their mean the optimum."""
    chains = dataset.unconverged.sel(receiver=["posterior", "posterior_from_truth"])
    return (dataset.settled == 1) & (chains.sum("receiver") == 0)


def draw_optimum(dataset: xr.Dataset, metric: str) -> Figure:
    """A row for each ADC and a column for each size K."""
    rows, columns = dataset.sizes["bits"], dataset.sizes["size"]
    figure, axes = new_figure(PAGE, 0.8 + 2 * rows, rows, columns, sharex=True, sharey="row", squeeze=False)
    scale, sampled = db if metric == "mse_x" else None, "optimum" in dataset
    receivers = {key: value for key, value in _RECEIVERS.items() if key in dataset.receiver}
    nudge = float(dataset.snr_db.max() - dataset.snr_db.min()) / 30
    for row, bits in zip(axes, dataset.bits.values, strict=True):
        for ax, size in zip(row, dataset["size"].values, strict=True):
            panel = dataset.sel(bits=bits, size=size)
            x, theory = panel.snr_db, panel[f"theory_{metric}"].sel(scheme="jcd")
            curve(ax, x, scale(theory) if scale else theory, line(3), THEORY)
            for receiver, (name, style, side) in receivers.items():
                point = panel.sel(receiver=receiver)
                point = point.where(~converged(panel)) if sampled and "posterior" in receiver else point
                simulated(ax, x, point, metric, style, scale=scale, label=name, shift=side * nudge)
            if sampled:
                best = panel.where(converged(panel))
                simulated(ax, x, best, "optimum", SAMPLED, scale=scale, label=OPTIMUM)
            ax.set(title=f"{bits_label(bits)}, $K$ = {size}", xticks=x)
            ax.margins(x=0.12)
        row[0].set_ylabel(label(metric) + " (dB)" * (metric == "mse_x"))
    for ax in axes[-1]:
        ax.set_xlabel(label("snr_db"))
    markers = [(OPTIMUM, SAMPLED)] * sampled + [(name, style) for name, style, _ in receivers.values()]
    entries = [(name, style | {"linestyle": ""}) for name, style in markers]
    legend(figure, [(THEORY, curve_style(line(3), dataset.sizes["snr_db"])), *entries], 3)
    footnote(
        figure,
        "This run does not sample the optimum; the preset “precise” does." * (not sampled),
        blocks_note(dataset),
        "The receivers' markers are shifted sideways a little.",
    )
    return figure
