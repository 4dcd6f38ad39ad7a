"""Fig. 5, and how well the theory describes the simulated receiver (Section V-A, Propositions 1 and 2)."""

import math

import xarray as xr

from qmimo.montecarlo.intervals import Interval
from qmimo.paper.claims.evidence import (
    Finding,
    Run,
    crossing,
    db,
    in_db,
    largest,
    percent,
    place,
    ratio,
    worst,
    worst_factor,
)

TARGET_SER = 1e-3  # the paper's operating point
LOW_SNR_SER = 0.05  # the paper does not say where low SNR ends; we end it at this predicted SER
ENOUGH_ERRORS = 100  # to quote a ratio without its interval


def _snr_for_target(run: Run, scheme: str, bits: float) -> float:
    curve = run["ser_theory"].theory_ser.sel(scheme=scheme, bits=bits)
    return crossing(curve.snr_db, db(curve), 10 * math.log10(TARGET_SER))


def snr_needed(run: Run, bits: float) -> Finding:
    joint, known = (_snr_for_target(run, scheme, bits) for scheme in ("jcd", "perfect_csir"))
    return Finding(
        f"JCD needs {joint:.2f} dB, and perfect CSIR {known:.2f} dB.",
        joint,
        known if math.isinf(bits) else None,
    )


def quantization_loss(run: Run, bits: int) -> Finding:
    needed = _snr_for_target(run, "jcd", bits)
    loss, mixed = (needed - _snr_for_target(run, scheme, math.inf) for scheme in ("jcd", "perfect_csir"))
    evidence = (
        f"The loss against unquantized JCD is {loss:.2f} dB. Against unquantized perfect CSIR it is "
        f"{mixed:.2f} dB."
    )
    return Finding(evidence, loss)


def csir_loss_qpsk(run: Run) -> Finding:
    one_bit, *others = (
        _snr_for_target(run, "jcd", b) - _snr_for_target(run, "perfect_csir", b) for b in (1, 2, 3, math.inf)
    )
    evidence = (
        f"At SER {TARGET_SER:g} the loss is {min(others):.2f} to {max(others):.2f} dB. At 1 bit it is "
        f"{one_bit:.2f} dB."
    )
    return Finding(evidence, max(others))


def _simulated(run: Run, scheme: str) -> xr.Dataset:
    return run["ser_simulated"].sel(scheme=scheme, receiver=scheme)


def ser_agreement(run: Run, scheme: str) -> Finding:
    data = _simulated(run, scheme)
    everywhere = ratio(data, "ser", data.theory_ser)
    ratios = everywhere.where((data.theory_ser >= TARGET_SER) & (data.theory_ser <= LOW_SNR_SER))
    factor, point = worst_factor(ratios)
    evidence = (
        f"Over the {ratios['mean'].count():d} points with a predicted SER from {TARGET_SER:g} to "
        f"{LOW_SNR_SER:g}, simulation "
        f"is {ratios['mean'].min():.2f} to {ratios['mean'].max():.2f} times the theory; the worst is "
        f"{place(point)}."
    )
    tail = everywhere["mean"].where((data.theory_ser < TARGET_SER) & (data.symbol_errors >= ENOUGH_ERRORS))
    if tail.notnull().any():
        most, where = largest(tail)
        evidence += f" At lower SERs, which we do not judge, it is up to {most:.2f} times ({where})."
    return Finding(evidence, corrected=factor)


def channel_agreement(run: Run) -> Finding:
    data = _simulated(run, "jcd")
    factor, point = worst_factor(
        ratio(data, "mse_h", data.theory_mse_h).where(data.theory_ser <= LOW_SNR_SER)
    )
    evidence = (
        f"Where the predicted SER is below {LOW_SNR_SER:g}, the worst point ({place(point)}) is "
        f"{point.ratio:.2f} times the theory."
    )
    return Finding(evidence, corrected=in_db(factor))


def low_snr_gap(run: Run) -> Finding:
    data = _simulated(run, "jcd")
    factor, point = worst(ratio(data, "ser", data.theory_ser).where(data.theory_ser > LOW_SNR_SER))
    return Finding(
        f"Its SER is up to {factor.mean:.2f} times the theory's ({place(point)}).", corrected=percent(factor)
    )


def large_system_limit(run: Run) -> Finding:
    data = run["finite_size"].sel(scheme="jcd", receiver="jcd").sortby("size")
    ratios = ratio(data, "ser", data.theory_ser)
    factor, _ = worst_factor(ratios.isel(size=-1))
    trend = ", ".join(
        f"{r:.2f} at K = {k}"
        for r, k in zip(ratios["mean"].max("case").values, data["size"].values, strict=True)
    )
    found = percent(factor)
    if data["size"].max() < 50:  # below the paper's size, a gap says nothing of the limit
        found = found._replace(low=0.0)
    return Finding(f"Simulation over theory is at most {trend}. We judge the largest K.", corrected=found)


def decoupling(run: Run, name: str) -> Finding:
    data = run["decoupling"].sel(receiver="decoupling")
    distance, point = worst(ratio(data, f"{name}_distance", xr.DataArray(1)))
    power = data[f"{name}_noise_power"]
    evidence = (
        f"The distribution function of the effective noise is within {distance.mean:.3f} of the predicted "
        "one (worst: "
        f"{place(point)}). Its power is {power.min():.2f} to {power.max():.2f} times the predicted."
    )
    return Finding(evidence, corrected=distance)


def algorithm_works(run: Run) -> Finding:
    data = run["convergence"].sel(case="high_snr", scheme="jcd")
    printed, damped, ours = (
        data.sel(receiver=name) for name in ("trace_printed", "trace_printed_damped", "trace")
    )
    evidence = (
        f"At {place(data)}, mse_X ends at {printed.mse_x:.2g} as printed, at {damped.mse_x:.2g} with "
        "damping and clipping "
        f"alone, and at {ours.mse_x:.2g} with all corrections; the theory gives {data.theory_mse_x:.2g}."
    )
    return Finding(
        evidence,
        *(Interval(float(p.mse_x), float(p.mse_x_low), float(p.mse_x_high)) for p in (printed, ours)),
    )


def iterations(run: Run) -> Finding:
    data = _simulated(run, "jcd")
    counts = data.iterations.where(data.theory_ser <= LOW_SNR_SER)
    most, where = largest(counts)
    evidence = (
        f"Away from low SNR, the mean count at Fig. 5b's points has a median of {counts.median():.0f}, "
        "and ranges "
        f"from {counts.min():.0f} to {most:.0f} ({where}). Our stop test is stricter than the paper's."
    )
    return Finding(evidence, corrected=float(counts.median()))


def more_iterations(run: Run) -> Finding:
    data = run["more_iterations"].sel(scheme="jcd")
    factor, point = worst(ratio(data.sel(receiver="limit_1000"), "ser", data.theory_ser))
    at = data.sel(snr_db=point.snr_db.item())
    short, long = (float(at.ser.sel(receiver=name)) for name in ("limit_100", "limit_1000"))
    evidence = (
        f"At {place(at)}, the SER is {short:.3f} with a limit of 100 and {long:.3f} with 1,000; the "
        f"theory gives {at.theory_ser:.3f}."
    )
    return Finding(evidence, corrected=percent(factor))
