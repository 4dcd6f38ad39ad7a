"""Theory, receivers and the sampled optimum side by side, for either kind of data."""

import xarray as xr
from matplotlib.figure import Figure

from qmimo.plot.marks import blocks_note, footnote, legend, simulated
from qmimo.plot.style import PAGE, bits_label, db, label, line, look, new_figure


def draw_optimum(dataset: xr.Dataset, metric: str) -> Figure:
    """A row for each ADC and a column for each size K."""
    rows, columns = dataset.sizes["bits"], dataset.sizes["size"]
    figure, axes = new_figure(PAGE, 1.1 + 2 * rows, rows, columns, sharex=True, sharey="row", squeeze=False)
    scale = db if metric == "mse_x" else None
    met = look(2) | {"markerfacecolor": look(2)["color"], "marker": "D", "markersize": 3.8}
    styles = {"jcd": look(0), "jcd_robust": look(1), "posterior": look(2), "posterior_from_truth": look(4)}
    nudge = float(dataset.snr_db.max() - dataset.snr_db.min()) / 45  # so that equal values stay apart
    for row, bits in zip(axes, dataset.bits.values, strict=True):
        for ax, size in zip(row, dataset["size"].values, strict=True):
            panel = dataset.sel(bits=bits, size=size)
            theory = panel[f"theory_{metric}"].sel(scheme="jcd")
            ax.plot(panel.snr_db, scale(theory) if scale else theory, **line(3))
            for offset, (name, style) in zip((-1, 1, 0, 0), styles.items(), strict=True):
                point = panel.sel(receiver=name)
                point = point.where(panel.settled == 0) if name.startswith("posterior") else point
                simulated(ax, panel.snr_db + offset * nudge, point, metric, style, scale=scale)
            simulated(ax, panel.snr_db, panel.where(panel.settled == 1), "optimum", met, scale=scale)
            ax.set(title=f"{bits_label(bits)}, $K$ = {size}")
        row[0].set_ylabel(label(metric) + " (dB)" * (metric == "mse_x"))
    for ax in axes[-1]:
        ax.set_xlabel(label("snr_db"))
    names = (
        "Algorithm 1 (jcd)",
        "jcd_robust",
        "Unsettled: chain from own start",
        "Unsettled: chain from the truth",
    )
    entries = [*zip(names, styles.values(), strict=True), ("Sampled optimum", met)]
    legend(
        figure,
        [("Replica theory", line(3))] + [(name, style | {"linestyle": ""}) for name, style in entries],
        3,
    )
    footnote(figure, blocks_note(dataset), "The receivers' markers are shifted sideways a little.")
    return figure
