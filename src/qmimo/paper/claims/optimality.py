"""Is the theory the Bayes optimum, and does Algorithm 1 reach it? The sampled posterior decides."""

import math

import numpy as np
import xarray as xr

from qmimo.montecarlo.intervals import Interval
from qmimo.paper.claims.evidence import Finding, Run, percent, place, ratio, worst
from qmimo.paper.derived import CHAINS, over_blocks
from qmimo.paper.published import published


def _metric(name: str) -> str:
    return "ser" if name == "optimum_qpsk" else "mse_x"


def _if_large_enough(found: Interval, data: xr.Dataset) -> Interval:
    """Systems smaller than the paper's cannot tell a wrong claim from a finite-size effect."""
    return (
        found
        if data["size"].max() >= published()["system"]["users"]
        else Interval(found.mean, -math.inf, math.inf)
    )


def _theory_against_optimum(run: Run, name: str) -> Finding:
    data, metric = run[name].sel(scheme="jcd").sortby("size"), _metric(name)
    theory = data[f"theory_{metric}"]
    own, truth = (ratio(data.sel(receiver=chain, drop=True), metric, theory) for chain in CHAINS)
    # Where the chains did not meet, they bracket the optimum. We report the lower, which favours the paper.
    bracket = truth.where(truth < own, own).assign(high=np.maximum(own.high, truth.high))
    ratios = ratio(data, "optimum", theory).where(data.settled == 1, bracket)
    if metric == "mse_x":  # a finite chain's own noise must not count against the theory
        ratios["low"] = np.minimum(
            ratios.low, data.debiased_mse_x_low.sel(receiver=CHAINS[1], drop=True) / theory
        )
    factor, point = worst(ratios.isel(size=-1))
    at = {"bits": point.bits.item(), "snr_db": point.snr_db.item()}
    trend = ", ".join(
        f"{r:.2f} at K = {k}" for r, k in zip(ratios["mean"].sel(at).values, data["size"].values, strict=True)
    )
    unsettled = "" if data.settled.sel(at).isel(size=-1) else " The two chains did not settle there."
    evidence = (
        f"At {place(point.drop_vars('size'))}, the exact posterior's error over the theory's is "
        f"{trend}.{unsettled}"
    )
    return Finding(evidence, _if_large_enough(percent(factor), data))


def gap_is_algorithmic(run: Run) -> Finding:
    return _theory_against_optimum(run, "optimum_qpsk")


def theory_optimal_gaussian(run: Run) -> Finding:
    return _theory_against_optimum(run, "optimum_gaussian")


def algorithm_optimal(run: Run, name: str) -> Finding:
    """Paired on the same blocks. The chain from its own start is a receiver, and the other one bounds all."""
    data, metric = run[name].sortby("size").isel(size=-1), _metric(name)
    errors = data["block_symbol_errors" if metric == "ser" else "block_mse_x"]
    jcd, own, truth = (errors.sel(receiver=receiver, drop=True) for receiver in ("jcd", *CHAINS))
    mean, low, _ = (1 + end / own.mean("block") for end in over_blocks(jcd - own))
    high = 1 + over_blocks(jcd - truth)[2] / truth.mean("block")
    factor, point = worst(xr.Dataset({"mean": mean, "low": low, "high": np.maximum(high, mean)}))
    at = data[metric].sel(bits=point.bits.item(), snr_db=point.snr_db.item())
    evidence = (
        f"At {place(point)}, its error is {at.sel(receiver='jcd'):.3f} against "
        f"{at.sel(receiver='posterior'):.3f} "
        f"for the sampled posterior; jcd_robust has {at.sel(receiver='jcd_robust'):.3f}."
    )
    return Finding(evidence, corrected=_if_large_enough(percent(factor), data))
