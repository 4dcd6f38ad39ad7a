"""The SNR at which an error rate falls to a target, and the gain of one curve over another.

The intervals come from a Bayesian bootstrap over blocks. All receivers at one SNR see the same blocks and
get the same weights, so the luck that they share cancels from a gain.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator, make_interp_spline
from scipy.special import ndtri, stdtrit

from qmimo.montecarlo.intervals import TAIL

REPLICATES = 2000
GROUPS = 128  # blocks are weighted in so many groups, which bounds the work
SUBDIVISIONS = 16  # of a step in SNR, between which the interpolant is taken as straight


def required_snr(snr_db: np.ndarray, curves: Sequence[Sequence[np.ndarray]], target: float) -> dict[str, Any]:
    """`curves` holds, for each receiver and each of the rising `snr_db`, the error rate of every block.

    Gives `required_snr_db` by receiver and `gain_db` by receiver and reference, with `_low` and `_high`,
    and a `reason` for each receiver whose result is missing or needs care.
    """
    means = np.array([[blocks.mean() for blocks in curve] for curve in curves])
    drawn = np.stack([_replicates(blocks, seed) for seed, blocks in enumerate(zip(*curves, strict=True))], 1)

    def crossings(rates: np.ndarray, *method: Any) -> np.ndarray:
        return np.array([_crossing(snr_db, curve, target, *method) for curve in rates])

    best, replicates = crossings(means[..., None]), crossings(drawn)
    best[np.isinf(best)] = np.nan
    others = ((np.log, PchipInterpolator), (_straightened, partial(make_interp_spline, k=1)))
    rivals = np.hstack([crossings(means[..., None], *method) for method in others])
    found = _interval("required_snr_db", best, rivals, replicates)
    with np.errstate(invalid="ignore"):
        found |= _interval("gain_db", *(x[None] - x[:, None] for x in (best, rivals, replicates)))
    own = np.diag_indices(len(curves))
    found["gain_db_low"][own] = found["gain_db_high"][own] = found["gain_db"][own]
    open_ended = np.isinf(found["required_snr_db_high"] - found["required_snr_db_low"])
    return found | {"reason": [_reason(snr_db, m, target, o) for m, o in zip(means, open_ended, strict=True)]}


def _replicates(receivers: Sequence[np.ndarray], seed: int) -> np.ndarray:
    """Error rates (receivers, REPLICATES) that one SNR's blocks leave plausible."""
    weights, found = np.random.default_rng(seed).standard_exponential((REPLICATES, GROUPS)), []
    for rates in receivers:
        if not (mean := rates.mean()):
            found.append(np.zeros(REPLICATES))
            continue
        groups = np.arange(rates.size) % GROUPS
        ratio = (weights @ np.bincount(groups, rates, GROUPS)) / (weights @ np.bincount(groups, None, GROUPS))
        # A bootstrap takes the spread that it sees for the true one. Widen it as Student's t does, by the
        # number of blocks that in effect carry the errors (Kish's).
        others = max(rates.size - 1, 1)
        freedom = min(others, rates.sum() ** 2 / (rates @ rates))
        widening = stdtrit(freedom, TAIL) / ndtri(TAIL) * np.sqrt((others + 2) / others)
        found.append(mean * (ratio / mean) ** widening)
    return np.array(found)


def _straightened(rate: np.ndarray) -> np.ndarray:
    """Against the SNR in dB, this makes nearly a line of a waterfall, exp(−c·SNR)."""
    return -np.log(-np.log(np.clip(rate, 1e-300, 1 - 1e-9)))


def _crossing(
    snr_db: np.ndarray, rates: np.ndarray, target: float, scale: Callable[..., Any] = _straightened,
    interpolant: Callable[..., Any] = PchipInterpolator,
) -> np.ndarray:  # fmt: skip
    """Where each column of `rates` first falls to the target; ∓∞ if outside the points that have errors."""
    usable = int(np.cumprod(rates[:, 0] > 0).sum())
    if usable < 2:
        return np.full(rates.shape[1], np.inf)
    x = np.interp(np.arange((usable - 1) * SUBDIVISIONS + 1) / SUBDIVISIONS, range(len(snr_db)), snr_db)
    excess = interpolant(snr_db[:usable], scale(rates[:usable]))(x) - scale(target)
    after, columns = (excess <= 0).argmax(axis=0), np.arange(rates.shape[1])
    above, below = excess[after - 1, columns], excess[after, columns]
    with np.errstate(divide="ignore", invalid="ignore"):
        inside = x[after] + (x[after] - x[after - 1]) * below / (above - below)
    return np.where(after > 0, inside, np.where(below <= 0, -np.inf, np.inf))


def _interval(name: str, best: np.ndarray, rivals: np.ndarray, replicates: np.ndarray) -> dict[str, Any]:
    """How far the `rivals`, other interpolations, lie from the best is the allowance for a coarse grid."""
    best, allowance, found = best[..., 0], abs(rivals - best).max(axis=-1), {}
    for end, side, share, outer in (("low", -1, TAIL, np.minimum), ("high", 1, 1 - TAIL, np.maximum)):
        known = np.where(np.isnan(replicates), side * np.inf, replicates)
        quantile = np.quantile(known, share, axis=-1, method="inverted_cdf")
        found[f"{name}_{end}"] = outer(quantile, best) + side * allowance
    return {name: best} | found


def _reason(snr_db: np.ndarray, means: np.ndarray, target: float, open_ended: bool) -> str:
    first = int((means <= target).argmax())
    if means[first] > target:
        return f"it stays above the target up to {snr_db[-1]:g} dB; its lowest rate is {means.min():.2g}"
    if first == 0:
        return f"it already meets the target at the lowest SNR, {snr_db[0]:g} dB"
    if not means[first]:
        span = f"{snr_db[first - 1]:g} and {snr_db[first]:g} dB"
        return f"it falls to no errors between {span}; add blocks, or SNRs between them"
    if (again := snr_db[first:][means[first:] > target]).size:
        return f"it is above the target again at {again[0]:g} dB"
    return "its interval reaches beyond the SNRs with errors; add blocks or SNRs" * bool(open_ended)
