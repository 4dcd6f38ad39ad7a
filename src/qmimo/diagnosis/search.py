"""`qmimo.estimate`: a receiver's estimate, and the search for a cause if it does not fit."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qmimo.diagnosis import wording
from qmimo.diagnosis.causes import CAUSES, Cause, Repair, absent_users, bad_antennas
from qmimo.diagnosis.decoder import SURE, Decoded, decode, linear_view
from qmimo.model.system import System
from qmimo.receivers.estimate import denormalize, normalize, solve
from qmimo.receivers.problem import Problem
from qmimo.receivers.residuals import Fit, limit
from qmimo.receivers.result import Estimate

BETTER = 1.25  # a repair must lower the test's excess by this factor, so no borderline block gets a cause
SPARE = 3  # columns for each user; with fewer, some channel fits any decisions
WIDEBAND_CAUSES = "Is the channel longer than `taps`, the FFT window shifted, or `snr_db` too high?"


def estimate(
    received: ArrayLike,
    pilots: ArrayLike,
    system: System,
    receiver: str = "jcd",
    *,
    channel: ArrayLike | None = None,
    rng: np.random.Generator | None = None,
    **options: Any,
) -> Estimate:
    """Estimate the channel and the data of one block. `warning` says if the estimate does not explain it.

    Args:
        received: (N, T) ADC outputs, pilot columns first; any value inside a bin stands for that bin.
            With OFDM it is (N, T, W), in time and without the prefix.
        pilots: (K, T_t), as they were sent. With OFDM this and `channel` have a last axis of subcarriers.
        receiver: a name such as jcd, jcd_robust or lmmse; `qmimo estimate --help` lists them all.
        channel: the known (N, K) channel, which perfect_csir needs and jcd_robust and the linear ones take.
        rng: for receivers that sample; by default a fixed seed, so that a call can be repeated.
        options: the receiver's own, such as `tolerance` and `max_iterations` for jcd or `sweeps` for gibbs.
    """
    problem = normalize(received, pilots, system, channel, rng)
    return denormalize(diagnosed(problem, solve(problem, receiver, options)), system)


def diagnosed(problem: Problem, result: Estimate) -> Estimate:
    """`result` with its warning in words, and without confidence in symbols that were not there."""
    system, doubts, texts, void = problem.system, result.doubts, {}, None
    if "frozen" in doubts:
        void = np.s_[:, doubts["frozen"] - system.pilots]
    elif "misfit" in doubts and system.wideband:
        texts["misfit"] = f"{wording.misfit(doubts['misfit'])}. {WIDEBAND_CAUSES}"
    elif "misfit" in doubts:
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):  # samples can overflow
            texts["misfit"], void = _explained(problem, result)
        linear_view.cache_clear()
    if void is not None:
        data, llr = result.data.copy(), result.llr.copy()
        data[void] = llr[void] = 0
        result = replace(result, data=data, symbols=result.symbols if llr.size else data, llr=llr)
    return wording.worded(result, **texts)


def first_repair(block: Decoded, excess: float, causes: Iterable[Cause]) -> Repair | None:
    """The first that makes the block decodable, and pass the test by far more than the `excess` before it."""
    for cause in causes:
        with suppress(ValueError):  # a trial with a singular matrix or impossible settings explains nothing
            for repair in cause(block):
                trial, system = repair.trial, repair.trial.problem.system
                spare = system.pilots + system.data >= SPARE * system.users
                if spare and trial.error_rate < repair.errors and trial.fit.excess < min(excess / BETTER, 1):
                    return repair
    return None


def _explained(problem: Problem, result: Estimate) -> tuple[str, Any]:
    """The cause or else the size of the misfit, and the index of any symbols that are invented."""
    # Wrong decisions leave a residual too, so look for better ones before the samples are blamed.
    block = min(decode(problem), decode(problem, start=result.data), key=lambda block: block.fit.excess)
    fit = result.doubts["misfit"]
    if not block.fit.fits:
        repair = first_repair(block, block.fit.excess, CAUSES)
    elif fit.weak:  # better decisions may only have made up for a signal that is missing
        repair = first_repair(block, fit.excess, (absent_users, bad_antennas))
    elif block.error_rate < SURE:
        return f"{wording.misfit(fit)}. Other decisions fit the samples, so try another receiver", None
    else:
        repair = None
    if repair is None:
        text = wording.misfit(fit) + _place(block.fit) * (not fit.weak)
        return f"{text}. No single cause stands out; do not trust this estimate", None
    return repair.text, repair.void


def _place(fit: Fit) -> str:
    """The antennas or the columns that hold most of the misfit, if they are a minority."""
    for axis, kind in ((1, "antenna"), (0, "column")):
        expected = fit.information.sum(axis=axis) + 1
        ratios = (np.sum(abs(fit.residual) ** 2, axis=axis) + 1) / expected
        usual = max(np.median(ratios), 1)
        members = np.flatnonzero(ratios > BETTER * usual * limit(expected, ratios.size))
        if np.sum(ratios[members] - 1) > np.sum(np.maximum(ratios - 1, 0)) / 2:
            return f", mostly at {wording.listed(kind, members)}"
    return ""
