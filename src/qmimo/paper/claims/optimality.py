"""The sampled optimum, of which only points whose chains all converged are quoted."""

import math
from itertools import product
from typing import Any

import xarray as xr

from qmimo.paper.claims.accuracy import LOW_SNR_SER
from qmimo.paper.claims.algorithm import LIMITS
from qmimo.paper.claims.evidence import (
    Measurement,
    NotApplicable,
    Run,
    listed,
    percent,
    place,
    too_small,
    worst,
)
from qmimo.paper.derived import has_chains, sampled_optimum

KINDS = {"QPSK": ("optimum_qpsk", "ser"), "Gaussian data": ("optimum_gaussian", "mse_x")}


def _sampled(run: Run, name: str, metric: str) -> tuple[xr.Dataset, xr.Dataset]:
    """The dataset, and its optimum, which is NaN where it is not trusted."""
    data = run[name].sel(scheme="jcd").sortby("size")
    if not has_chains(data):
        raise NotApplicable("This run does not sample the optimum.")
    best = sampled_optimum(data, metric)
    return data, best.where(best.trusted)


def theory_optimal_qpsk(run: Run) -> Measurement:
    """The lower bound does not cover QPSK, so here the sampler decides."""
    data, best = _sampled(run, *KINDS["QPSK"])
    low_snr = data.theory_ser > LOW_SNR_SER
    ratios = best / data.theory_ser.where(low_snr)
    top = ratios.isel(size=-1)
    if not top["mean"].count():
        raise NotApplicable("The sampler's chains did not converge and agree at any point of low SNR.")
    factor, point = worst(top)
    sizes = ratios["mean"].sel(bits=point.bits.item(), snr_db=point.snr_db.item()).dropna("size")
    text = f"Even the sampled optimum has up to {factor.mean:.1f} times the theory's SER ({place(point)})."
    evidence = (
        f"{text} With {listed(sizes['size'].values)} users that ratio is {listed(sizes.values, '.2f')}. "
        f"We use the {top['mean'].count():d} of {low_snr.isel(size=-1).sum():d} points at which all chains "
        "converged and agree."
    )
    return Measurement(evidence, percent(factor), brief=text, too_small=too_small(data))


def receivers_against_optimum(run: Run) -> str:
    """No check, since the paper concedes that Algorithm 1 is an approximation."""
    sentences, excess = [], -math.inf
    for kind, (name, metric) in KINDS.items():
        data, best = (each.isel(size=-1) for each in _sampled(run, name, metric))
        above = 100 * (data[metric] / best["mean"].where(best["mean"] > 0) - 1)
        if not above.count():
            raise NotApplicable("The sampler's chains did not converge and agree at any point.")
        sentences.append(f"{above.sel(receiver='jcd').max():.0f}% with {kind}")
        excess = max(excess, above.sel(receiver="jcd_robust").max().item())
    longer = run["more_iterations_cases"].sel(case="gaussian", size=data["size"].item())
    short, long = (longer.mse_x.sel(receiver=name) for name in LIMITS)
    return (
        f"At the points with {data['size'].item()} users where the chains converged, `jcd_robust` is at most "
        f"{excess:.0f}% above the optimum, and Algorithm 1 up to {listed(sentences)}. Part of that is the "
        f"paper's limit of 100 iterations: 1,000 lower its error from {short:.3f} to {long:.3f} at one "
        f"point ({place(longer)})."
    )


def table(run: Run) -> dict[str, Any]:
    """Every sampled point of the largest size."""
    rows = []
    for kind, (name, metric) in KINDS.items():
        data, best = _sampled(run, name, metric)
        for bits, snr_db in product((math.inf, 1), data.snr_db.values):
            sizes, optimum = (each.sel(bits=bits, snr_db=snr_db) for each in (data, best["mean"]))
            top, theory = sizes.isel(size=-1), sizes[f"theory_{metric}"]
            errors = (theory[-1], optimum[-1], *top[metric].sel(receiver=["jcd_robust", "jcd"]))
            rows.append(
                [
                    f"{kind}, {place(top.drop_vars('constellation'))}",
                    *(f"{error:.3f}".replace("nan", "–") for error in errors),
                    ", ".join(f"{ratio:.2f}".replace("nan", "–") for ratio in optimum / theory),
                ]
            )
    return {"users": data["size"].values[-1], "sizes": listed(data["size"].values), "rows": rows}
