"""The ADC's step: Figs. 6 and 7, Table II."""

from qmimo.paper.claims.evidence import Finding, NotApplicable, Run, largest


def one_bit_step(run: Run) -> Finding:
    data = run["one_bit_step"]
    if data.sizes["step"] < 2:
        raise NotApplicable("This run has only one step.")
    change = max(
        float(v.max() / v.min() - 1) for v in (data.theory_mse_h, data.theory_mse_x, data.mse_h, data.mse_x)
    )
    evidence = (
        f"From Δ = {data.step.min():g} to {data.step.max():g}, the predicted and the simulated errors "
        f"change by a share of {change:.1g}."
    )
    return Finding(evidence, change)


def least_distortion_step(run: Run) -> Finding:
    step = float(run["step_sweep"].least_distortion_step[0])
    return Finding(
        f"Direct minimisation gives {step * 2**0.5:.4f}/√2 = {step:.4f}. The paper quotes its figure from "
        "elsewhere.",
        step,
    )


def step_differs(run: Run) -> Finding:
    data = run["step_sweep"]
    below = 100 * (1 - data.best_step / data.least_distortion_step)
    most, where = largest(below)
    return Finding(
        f"Over Fig. 6's curves it is smaller by {below.min():.0f}% to {most:.0f}% ({where}); we give the "
        "median.",
        float(below.median()),
    )


def step_falls(run: Run) -> Finding:
    change, where = largest(run["optimal_step"].normalized_step.sortby("snr_db").diff("snr_db"))
    return Finding(f"The largest change from one SNR to the next is {change:+.4f} ({where}).", change)


def step_by_input(run: Run) -> Finding:
    steps = run["optimal_step"].sel(constellation=["qpsk", "16qam", "64qam", "gaussian"]).normalized_step
    deviation = 100 * abs(steps / steps.mean("constellation") - 1)
    most, where = largest(deviation)
    lower, _ = largest(deviation.where(steps.snr_db <= 15))
    return Finding(
        f"It departs from the inputs' mean by up to {most:.0f}% ({where}), and up to 15 dB by at most "
        f"{lower:.0f}%.",
        most,
    )


def step_by_ratio(run: Run, count: str) -> Finding:
    data = run["step_sensitivity"]
    reference = data.sel(case="reference").reset_coords()
    change = 100 * abs(data.normalized_step / reference.normalized_step - 1)
    change = change.where(data[count] != reference[count])
    (most, where), (lower, _) = largest(change), largest(change.where(data.snr_db <= 15))
    ratios = (data.antennas if count == "antennas" else data.pilots + data.data) / data.users
    evidence = (
        f"With the ratio from {ratios.min():g} to {ratios.max():g}, it changes by up to {most:.0f}% "
        f"({where}), "
        f"and up to 15 dB by at most {lower:.0f}%."
    )
    return Finding(evidence, most)


def fit_coefficient(run: Run, name: str, bits: int) -> Finding:
    data = run["optimal_step"].sel(bits=bits)
    evidence = (
        f"It is {data[name]:.4f}, fitted through {data.sizes['constellation']} inputs from "
        f"{data.snr_db.min():g} to "
        f"{data.snr_db.max():g} dB; the paper's window is not stated."
    )
    return Finding(evidence, float(data[name]))


def fit_loss(run: Run) -> Finding:
    loss = run["optimal_step"].fit_loss
    most, where = largest(loss)
    return Finding(
        f"With our fit the data's equivalent SNR is at most {most:.2f} dB below its best ({where}); the "
        f"median is {loss.median():.2f} dB.",
        most,
    )
