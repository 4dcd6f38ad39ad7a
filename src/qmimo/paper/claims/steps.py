"""The ADC's step: Figs. 6 and 7, Table II. The paper's text does not say which SNRs these span."""

import xarray as xr

from qmimo.montecarlo.intervals import Interval
from qmimo.paper.claims.evidence import Measurement, NotApplicable, Run, largest, listed, place, ratio, worst

SHORT_WINDOW_DB = 15  # the other reading of the range: up to about twice the SNRs that the paper quotes
UNSTATED = "its range of SNRs"


def step_differs(run: Run, quoted: float) -> Measurement:
    data = run["step_sweep"]
    below = 100 * (1 - data.best_step / data.least_distortion_step)
    most, where = largest(below)
    text = f"On the curves of Fig. 6, the best step is {below.min():.0f}% to {most:.0f}% smaller"
    evidence = (
        f"{text}, most for {where}. We find the least distortion at {data.least_distortion_step[0]:.4f}; the "
        f"paper quotes {quoted} from another source."
    )
    return Measurement(evidence, float(below.median()), brief=f"{text}.")


def step_simulated(run: Run) -> Measurement:
    """At the simulated steps that lie nearest to the theory's best and to that of least distortion."""
    data, theory = run["step_sweep_simulated"].sel(receiver="jcd_robust"), run["step_sweep"]
    best, usual = (
        ratio(data.sel(normalized_step=step.sel(case=data.case), method="nearest"), "ser").drop_vars(
            "normalized_step"
        )
        for step in (theory.best_step, theory.least_distortion_step)
    )
    factor, point = worst(usual / best.rename(low="high", high="low"))
    near, far = (errors["mean"].sel(case=point.case.item()) for errors in (best, usual))
    text = (
        f"Simulated ({place(point)}), the SER is {near:.2g} near the best step and {far:.2g} near that of "
        "least distortion."
    )
    return Measurement(text, factor, brief=text)


def step_falls(run: Run) -> Measurement:
    changes = run["optimal_step"].normalized_step.sortby("snr_db").diff("snr_db")
    change, _ = largest(changes)
    text = f"In Fig. 7 it falls at {(changes < 0).sum():d} of {changes.count():d} moves to the next SNR."
    return Measurement(text, change, brief=text)


def _in_both_windows(values: xr.DataArray, lead: str, unit: str, spec: str = ".0f") -> Measurement:
    """The largest value up to a moderate SNR and over our whole sweep: the paper may mean either."""
    (short, _), (most, where) = largest(values.where(values.snr_db <= SHORT_WINDOW_DB)), largest(values)
    evidence = (
        f"{lead} by at most {short:{spec}}{unit} up to {SHORT_WINDOW_DB} dB, and by at most "
        f"{most:{spec}}{unit} up to {values.snr_db.max():g} dB ({where})."
    )
    return Measurement(evidence, Interval(most, short, most), unstated=UNSTATED)


def step_by_input(run: Run) -> Measurement:
    steps = run["optimal_step"].sel(constellation=["qpsk", "16qam", "64qam", "gaussian"]).normalized_step
    departure = 100 * abs(steps / steps.mean("constellation") - 1)
    return _in_both_windows(departure, "A constellation's step departs from their mean", "%")


def step_by_ratio(run: Run, count: str) -> Measurement:
    data = run["step_sensitivity"]
    reference = data.sel(case="reference").reset_coords()
    change = 100 * abs(data.normalized_step / reference.normalized_step - 1)
    ratios = (data.antennas if count == "antennas" else data.pilots + data.data) / data.users
    lead = f"With that ratio from {ratios.min():g} to {ratios.max():g}, the step changes"
    return _in_both_windows(change.where(data[count] != reference[count]), lead, "%")


def fit_loss(run: Run) -> Measurement:
    return _in_both_windows(
        run["optimal_step"].fit_loss, "Our line lowers the data's equivalent SNR", " dB", ".2f"
    )


def fit_coefficients(run: Run, table: dict[int, dict[str, float]]) -> Measurement:
    """Whatever its window, a least-squares line meets the curve that it fits. One that does not is wrong."""
    data = run["optimal_step"].sel(bits=list(table)).sortby("snr_db")
    a0, a1 = (xr.DataArray([row[name] for row in table.values()], dims="bits") for name in ("a0", "a1"))
    off = 100 * max(float(abs(data[name] / theirs - 1).max()) for name, theirs in (("a0", a0), ("a1", a1)))
    steps = data.normalized_step.mean("constellation")
    miss = 100 * ((a0 + a1 * data.snr_db) / steps - 1)
    nearest = abs(miss).min("snr_db").where(miss.min("snr_db") * miss.max("snr_db") > 0, 0).max().item()
    short = steps.where(data.snr_db <= SHORT_WINDOW_DB, drop=True).reset_coords(drop=True)
    if short.sizes["snr_db"] < 2:
        raise NotApplicable(f"This run has fewer than two SNRs up to {SHORT_WINDOW_DB} dB.")
    slopes = short.polyfit("snr_db", 1).polyfit_coefficients.sel(degree=1)
    text = (
        f"Fitted from {data.snr_db[0]:g} to {data.snr_db[-1]:g} dB, our slopes for {listed(table)} bits are "
        f"{listed(data.a1.values, '.4f')}; the paper has {listed(a1.values, '.4f')}."
    )
    evidence = f"{text} A fit that ends at {SHORT_WINDOW_DB} dB gives {listed(slopes.values, '.4f')}."
    return Measurement(evidence, Interval(off, min(nearest, off), off), brief=text, unstated=UNSTATED)
