"""Fig. 5, and how well the theory describes the simulated receiver (Section V-A, Propositions 1, 2 and 4)."""

import math

import numpy as np
import xarray as xr

from qmimo.montecarlo.intervals import Interval
from qmimo.paper.claims.evidence import (
    Measurement,
    NotApplicable,
    Run,
    crossing,
    db,
    difference_db,
    in_db,
    interval,
    listed,
    percent,
    place,
    ratio,
    too_small,
    worst,
    worst_factor,
)

TARGET_SER = 1e-3  # the paper's operating point
LOW_SNR_SER = 0.05  # the paper does not say where low SNR ends; we end it at this predicted SER
ENOUGH_ERRORS = 100  # to call an SER measured
SCHEMES = {"jcd": "JCD", "perfect_csir": "channel known"}


def _snr_for_target(run: Run, scheme: str, bits: float) -> float:
    curve = run["ser_theory"].theory_ser.sel(scheme=scheme, bits=bits)
    return crossing(curve.snr_db, db(curve), 10 * math.log10(TARGET_SER))


def _read_off(run: Run, scheme: str, bits: float) -> str:
    """What a reader of a plot gets: a straight line in log SER between whole dB."""
    curve = run["ser_theory"].theory_ser.sel(scheme=scheme, bits=bits).sortby("snr_db", ascending=False)
    curve = curve.where((curve.snr_db % 1 == 0) & (curve > 0), drop=True)
    if curve.size < 2 or (np.diff(curve.snr_db) != -1).any():
        return ""
    snr_db = np.interp(math.log(TARGET_SER), np.log(curve), curve.snr_db)
    return f" Interpolating between whole dB gives {snr_db:.2f} dB."


def snr_needed(run: Run, bits: float) -> Measurement:
    joint, known = (_snr_for_target(run, scheme, bits) for scheme in SCHEMES)
    if math.isfinite(bits):
        return Measurement(f"JCD needs {joint:.2f} dB.{_read_off(run, 'jcd', bits)}", joint)
    three, two = (_snr_for_target(run, "jcd", coarse) for coarse in (3, 2))
    return Measurement(
        f"JCD needs {joint:.2f} dB. With the channel known it is {known:.2f} dB."
        + _read_off(run, "perfect_csir", bits),
        joint,
        known,
        brief=f"JCD needs {joint:.2f}, {three:.2f} and {two:.2f} dB, so 3 and 2 bits cost "
        f"{three - joint:.2f} and {two - joint:.2f} dB. With the channel known, the first is {known:.2f} dB.",
    )


def csir_loss_qpsk(run: Run) -> Measurement:
    one_bit, *others = (
        _snr_for_target(run, "jcd", b) - _snr_for_target(run, "perfect_csir", b) for b in (1, 2, 3, math.inf)
    )
    evidence = (
        f"With QPSK at an SER of {TARGET_SER:g}, the theory's loss to a known channel is {min(others):.1f} "
        f"to {max(others):.1f} dB from 2 bits on. At 1 bit it is {one_bit:.1f} dB; the paper concedes a "
        "large gap there, so we do not count it."
    )
    return Measurement(evidence, max(others))


def _simulated(run: Run, scheme: str) -> xr.Dataset:
    return run["ser_simulated"].sel(scheme=scheme, receiver=scheme, drop=True)


def ser_agreement(run: Run, scheme: str) -> Measurement:
    data = _simulated(run, scheme)
    judged = (data.theory_ser >= TARGET_SER) & (data.theory_ser <= LOW_SNR_SER)
    ratios = ratio(data, "ser", data.theory_ser).where(judged)
    factor, point = worst_factor(ratios)
    text = (
        f"At predicted SERs from {TARGET_SER:g} to {LOW_SNR_SER:g}, simulation is {ratios['mean'].min():.2f} "
        f"to {ratios['mean'].max():.2f} times the theory."
    )
    evidence = f"{text} The worst of these {judged.sum():d} points is {place(point)}."
    return Measurement(evidence, factor, brief=text * (scheme == "jcd"))


def general_agreement(run: Run, factor: float) -> Measurement:
    data = xr.concat([_simulated(run, scheme) for scheme in SCHEMES], "scheme")
    measured = (data.theory_ser <= LOW_SNR_SER) & (data.symbol_errors >= ENOUGH_ERRORS)
    ratios = ratio(data, "ser", data.theory_ser).where(measured).assign_coords(scheme=list(SCHEMES.values()))
    _, point = worst_factor(ratios)
    agreeing = int(((ratios["mean"] >= 1 / factor) & (ratios["mean"] <= factor)).sum())
    extreme = f"{point.ratio:.1f} times ({point.scheme.item()}, {place(point)})"
    return Measurement(
        f"Of the {measured.sum():d} points away from low SNR that have {ENOUGH_ERRORS} errors or more, "
        f"{agreeing} are within {factor:g} times the theory. The worst is {extreme}.",
        100 * agreeing / int(measured.sum()),
        brief=f"Including lower SERs with {ENOUGH_ERRORS} errors or more, it is up to {extreme}.",
    )


def channel_agreement(run: Run) -> Measurement:
    data = _simulated(run, "jcd")
    ratios = ratio(data, "mse_h", data.theory_mse_h).where(data.theory_ser <= LOW_SNR_SER)
    factor, point = worst_factor(ratios)
    evidence = (
        f"Where the predicted SER is below {LOW_SNR_SER:g}, the worst point ({place(point)}) is "
        f"{point.ratio:.2f} times the theory."
    )
    return Measurement(evidence, in_db(factor))


def low_snr_gap(run: Run) -> Measurement:
    data = _simulated(run, "jcd")
    factor, point = worst(ratio(data, "ser", data.theory_ser).where(data.theory_ser > LOW_SNR_SER))
    return Measurement(
        f"Its SER is up to {factor.mean:.2f} times the theory's ({place(point)}).", percent(factor)
    )


def large_system_limit(run: Run) -> Measurement:
    """The intercept of a + b/K, by weighted least squares. A poor fit widens its interval."""
    data = run["finite_size"].sel(scheme="jcd", receiver="jcd").sortby("size")
    ratios, fits = ratio(data, "ser", data.theory_ser), []
    if data.sizes["size"] < 3 or not (ratios["mean"] > 0).all():
        raise NotApplicable("The fit needs three sizes, with errors at each.")
    for case in data.case.values:
        mean, low, high = ratios.sel(case=case).to_dataarray().values
        x, weights = 1 / data["size"].values, 2 * 1.96 / (high - low)
        line, covariance = np.polyfit(x, mean, 1, w=weights, cov="unscaled")
        misfit = np.sum((weights * (mean - np.polyval(line, x))) ** 2) / (x.size - 2)
        fits.append((line[1], 1.96 * math.sqrt(covariance[1, 1] * max(misfit, 1))))
    limit, reach = max(fits, key=lambda fit: abs(fit[0] - 1))
    trend = ratios["mean"].max("case").values
    fitted = f"A fit of a + b/K tends to {limit:.3f} ± {reach:.3f}."
    off = abs(limit - 1)
    if off > reach:
        fitted += " That is not quite 1, but it is an extrapolation, and Algorithm 1 is not the optimum."
    return Measurement(
        f"With {listed(data['size'].values)} users, simulation is at most {listed(trend, '.2f')} times the "
        f"theory. {fitted}",
        Interval(100 * off, 100 * max(off - reach, 0), 100 * (off + reach)),
        brief=f"Simulated over predicted SER goes from {trend[0]:.2f} with {data['size'][0]:d} users to "
        f"{trend[-1]:.2f} with {data['size'][-1]:d}. {fitted}",
        too_small=too_small(data),
    )


def decoupling(run: Run, name: str) -> Measurement:
    data = run["decoupling"].sel(receiver="decoupling")
    distance, point = worst(ratio(data, f"{name}_distance"))
    power = data[f"{name}_noise_power"]
    span = f"{power.min():.2f} to {power.max():.2f}"
    text = f"The effective noise on the {name} has {span} times the predicted power."
    evidence = (
        f"{text} Its distribution function is within {distance.mean:.3f} of the predicted Gaussian one; the "
        f"worst point is {place(point)}."
    )
    return Measurement(evidence, distance)


def unequal_gains(run: Run) -> Measurement:
    data = run["unequal_gains"].sel(case=["unequal"], scheme="jcd", receiver="jcd")
    factor, point = worst_factor(ratio(data, "ser", data.theory_ser))
    evidence = (
        f"With users of unequal strength ({place(point)}), the simulated SER is {data.ser.item():.2g}, "
        f"and the predicted one {data.theory_ser.item():.2g}."
    )
    return Measurement(evidence, factor)


def jcd_gain_qpsk(run: Run) -> Measurement:
    data = run["unequal_gains"].sel(case="equal", scheme="jcd")
    alone, joint = (ratio(data.sel(receiver=name, drop=True), "ser") for name in ("pilot_only", "jcd"))
    if not joint["mean"] > 0:
        raise NotApplicable("JCD made no error, so there is no ratio.")
    text = f"With QPSK ({place(data)}), JCD lowers the SER from {alone['mean']:.2g} to {joint['mean']:.2g}."
    return Measurement(text, interval(10 ** (difference_db(alone, joint) / 10)), brief=text)
