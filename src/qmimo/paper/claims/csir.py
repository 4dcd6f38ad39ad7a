"""Figs. 8 and 9: what a receiver can attain with Gaussian data. Gains and gaps are in dB of mse_X.

The optimum lies between the proven lower bound and the error of `jcd_robust`, so no check needs a sampler.
"""

import math
from itertools import pairwise, product

import xarray as xr

from qmimo.paper.claims.evidence import (
    Measurement,
    NotApplicable,
    Run,
    db,
    difference_db,
    least,
    listed,
    minus,
    percent,
    place,
    ratio,
    worst,
)

ADCS = [math.inf, 1]
BRACKET = "The interval reaches from what the bound proves to what jcd_robust attains."


def _case(data: xr.Dataset, beta_t: float = 1, beta_d: float = 9) -> xr.Dataset:
    """The first case with a block of these proportions; by default the paper's."""
    for name in data.case.values:
        case = data.sel(case=name).drop_vars("case")
        if case.pilots == beta_t * case.users and case.data == beta_d * case.users:
            return case
    raise NotApplicable(f"This run has no case with β_t = {beta_t} and β_d = {beta_d}.")


def _attained(case: xr.Dataset, receiver: str = "jcd_robust") -> xr.Dataset:
    return ratio(case.sel(receiver=receiver, drop=True), "mse_x")


def _optimum(case: xr.Dataset) -> xr.Dataset:
    """Quoted at the bound, which favours the paper."""
    bound = case.theory_mse_x.sel(scheme="lower_bound", drop=True)
    return _attained(case).assign(mean=bound, low=bound)


def _above(upper: xr.Dataset, lower: xr.Dataset) -> xr.Dataset:
    """In dB, with the least and the most that the two intervals allow."""
    return (upper / lower.rename(low="high", high="low")).map(db)


def _gap(case: xr.Dataset) -> xr.Dataset:
    return difference_db(_attained(case), _attained(case, "perfect_csir"))


def _theory(run: Run, *block: float) -> xr.Dataset:
    """Each scheme's curve, and the bound."""
    return _case(run["error_bound"], *block).theory_mse_x.reset_coords(drop=True).to_dataset("scheme")


def _at(point: xr.Dataset) -> dict[str, float]:
    return {"bits": point.bits.item(), "snr_db": point.snr_db.item()}


def _where(point: xr.Dataset) -> str:
    return place(point.drop_vars("constellation"))


def theory_optimal_gaussian(run: Run) -> Measurement:
    theory = _theory(run)
    factor, point = worst(_optimum(_case(run["pilot_design"])) / theory.jcd)
    there = theory.sel(_at(point))
    text = (
        f"We prove that every receiver has a mean mse_X of at least {there.lower_bound:.3f} where the theory "
        f"gives {there.jcd:.3f} ({_where(point)})."
    )
    sentences = [text]
    for bits in ADCS:
        curves = theory.sel(bits=bits)
        if (inside := curves.snr_db[curves.jcd < curves.lower_bound]).size:
            span = f"from {inside.min():g} to {inside.max():g} dB"
            sentences.append(f"The theory is below the bound {span} ({place(curves.bits)}).")
    sizes = run["error_bound"].theory_mse_x.sel(scheme="lower_bound", **_at(point))
    if "large" in sizes.case:
        large = sizes.sel(case="large")
        sentences.append(f"With {large.users.item()} users the bound is {large:.3f}.")
    return Measurement(" ".join([*sentences, BRACKET]), percent(factor), brief=text)


def gap_unquantized(run: Run) -> Measurement:
    data = run["pilot_design"].sortby("snr_db")
    square, orthogonal = _case(data), data.sel(case="orthogonal")
    gap = _above(_optimum(square), _attained(square, "perfect_csir")).sel(bits=math.inf)
    theory = db(_theory(run).jcd / _theory(run).perfect_csir).sel(bits=math.inf, snr_db=gap.snr_db)
    ours, better = (_gap(case)["mean"].sel(bits=ADCS).isel(snr_db=-1).values for case in (square, orthogonal))
    brief = (
        f"Unquantized at {gap.snr_db[-1]:g} dB, every receiver trails a known channel by at least "
        f"{gap['mean'][-1]:.1f} dB, where the theory has {theory[-1]:.1f} dB. Ours trails by "
        f"{ours[0]:.1f} dB with the paper's random pilots, but by {better[0]:.1f} dB with orthogonal ones; "
        f"at 1 bit, by {ours[1]:.1f} and {better[1]:.1f} dB."
    )
    evidence = (
        f"At {listed(gap.snr_db.values, 'g')} dB, the gap is at least {listed(gap['mean'].values, '.1f')} "
        f"dB. The theory has {listed(theory.values, '.1f')} dB. {BRACKET}"
    )
    return Measurement(evidence, least(gap)[0], brief=brief)


def gap_order(run: Run, in_db: bool) -> Measurement:
    """Of our receiver, since the bound is too loose to order the gaps."""
    case = _case(run["pilot_design"]).sortby(["bits", "snr_db"])
    if case.sizes["bits"] < 2:
        raise NotApplicable("This run has one ADC only.")
    gap = _gap(case) if in_db else minus(_attained(case), _attained(case, "perfect_csir"))
    adcs = [gap.sel(bits=bits).reset_coords(drop=True) for bits in gap.bits]
    falls = xr.concat([minus(coarse, fine) for coarse, fine in pairwise(adcs)], "pair")
    top = gap["mean"].isel(snr_db=-1)
    where = f"At {top.snr_db:g} dB ({listed(map(place, case.bits.reset_coords(drop=True)))})"
    values = f"{listed(top.values, '.1f')} dB" if in_db else listed(top.values, ".2f")
    text = f"{where}, our receiver's mse_X exceeds a known channel's by {values}."
    return Measurement(text, least(falls)[0], brief=f"That is {values}." if in_db else text)


def _alone(run: Run) -> xr.Dataset:
    return _attained(run["pilot_only_data"].sel(bits=ADCS), "pilot_only")


def jcd_gain_gaussian(run: Run) -> Measurement:
    case = _case(run["pilot_design"])
    gain = difference_db(_alone(run), _attained(case)).assign(high=_above(_alone(run), _optimum(case)).high)
    top = gain.sortby("snr_db").isel(snr_db=-1).sel(bits=ADCS)
    fine, coarse = top["mean"].values
    text = (
        f"With Gaussian data at {top.snr_db:g} dB, our receiver gains {fine:.1f} dB unquantized and "
        f"{coarse:.1f} dB at 1 bit."
    )
    return Measurement(f"{text} {BRACKET}", least(top)[0], brief=text)


def jcd_gain_as_drawn(run: Run) -> Measurement:
    gain, theory = _above(_alone(run), _optimum(_case(run["pilot_design"]))), _theory(run)
    predicted = db(theory.pilot_only / theory.jcd)
    shortfall, point = worst((predicted - gain).rename(low="high", high="low"))
    text = (
        f"No receiver can gain more than {gain['mean'].sel(_at(point)):.1f} dB where the theory has "
        f"{predicted.sel(_at(point)):.1f} dB ({_where(point)})."
    )
    return Measurement(f"{text} {BRACKET}", shortfall, brief=text)


def more_pilots(run: Run, beta_t: float, beta_d: float) -> Measurement:
    few, many = (_case(run["pilot_design"], *block).sel(bits=[1]) for block in ((), (beta_t, beta_d)))
    gain, point = worst(_above(_optimum(few), _attained(many).assign(low=_optimum(many).low)))
    theory = db(_theory(run).jcd / _theory(run, beta_t, beta_d).jcd).sel(_at(point))
    ours = db(_attained(few)["mean"] / _attained(many)["mean"]).sel(_at(point))
    text = (
        f"At {point.snr_db:g} dB, {beta_t:g} times the pilots gain the best receiver at least "
        f"{gain.mean:.1f} dB, and ours {ours:.1f} dB, where the theory has {theory:.1f} dB."
    )
    return Measurement(f"{text} {BRACKET}", gain, brief=text)


def long_block(run: Run, beta_t: float, beta_d: float) -> Measurement:
    """The bound holds at any block length, and more data can only help, so the short block serves."""
    case, theory = _case(run["pilot_design"], beta_t).sel(bits=[1]), _theory(run, beta_t, beta_d)
    gap, point = worst(_above(_optimum(case), _attained(case, "perfect_csir")))
    text = (
        f"At {point.snr_db:g} dB, a block of any length leaves a gap of at least {gap.mean:.1f} dB, where "
        f"the theory has {db(theory.jcd / theory.perfect_csir).sel(_at(point)):.1f} dB."
    )
    return Measurement(f"{text} {BRACKET}", gap, brief=text)


def table(run: Run) -> list[list[str]]:
    """The rows under the corrected Fig. 8."""
    data, theory, rows = run["pilot_design"], _theory(run).jcd, []
    square, orthogonal = _case(data), data.sel(case="orthogonal")
    columns = (_attained(square, "perfect_csir"), _optimum(square), _attained(square), _attained(orthogonal))
    for bits, snr_db in product(ADCS, data.snr_db.values):
        known, *joint = (column["mean"].sel(bits=bits, snr_db=snr_db) for column in columns)
        predicted = theory.sel(bits=bits, snr_db=snr_db)
        rows.append([place(predicted), *(f"{error:.3f}" for error in (known, predicted, *joint))])
    return rows
