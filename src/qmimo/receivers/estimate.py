"""The one way into every receiver: check the arguments, normalize the units, test the fit, and scale back."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qmimo import checks
from qmimo.model.constellation import relabeled
from qmimo.model.quantizer import Quantizer
from qmimo.model.system import System
from qmimo.receivers.misfit import assess, close_users, frozen_columns
from qmimo.receivers.problem import Problem
from qmimo.receivers.result import Estimate, decisions
from qmimo.receivers.table import RECEIVERS, TAKE_A_CHANNEL, require_wideband

DETECT_ONCE = ("lmmse", "zf", "mrc", "pilot_only")  # these do not seek the posterior, and own up to that


def receive(
    received: ArrayLike,
    pilots: ArrayLike,
    system: System,
    receiver: str = "jcd",
    *,
    channel: ArrayLike | None = None,
    rng: np.random.Generator | None = None,
    **options: Any,
) -> Estimate:
    """`qmimo.estimate` without its diagnosis: `doubts` holds what is amiss, and `warning` is not worded."""
    return denormalize(solve(normalize(received, pilots, system, channel, rng), receiver, options), system)


def solve(problem: Problem, receiver: str, options: dict[str, Any]) -> Estimate:
    """The named receiver's estimate, with a doubt for each check that it fails."""
    wideband, channel = problem.system.wideband, problem.channel
    receiver = checks.one_of("receiver", receiver, RECEIVERS)
    if wideband:
        require_wideband(receiver, options)
    if unknown := set(options) - set(allowed := RECEIVERS[receiver].options):
        raise ValueError(
            f"{receiver} has no option {min(unknown)!r}; it takes: {', '.join(allowed) or 'none'}"
        )
    if channel is None and RECEIVERS[receiver].channel == "required":
        raise ValueError(f"channel must be given for {receiver}, as an (antennas, users) matrix; got None")
    if channel is not None and receiver not in TAKE_A_CHANNEL:
        raise ValueError(f"channel was given to {receiver}; only {', '.join(TAKE_A_CHANNEL)} take one")
    if channel is None and not problem.pilots.any():
        return _prior(problem)
    result = RECEIVERS[receiver].load(wideband)(problem, **options)
    if channel is None and (unidentified := _unidentified(problem.pilots, result)):
        return unidentified
    if wideband:  # these receivers test their own time samples
        return result
    doubts: dict[str, Any] = {}
    with np.errstate(all="ignore"):
        if not (fit := assess(problem, result, receiver in DETECT_ONCE)).fits:
            doubts["misfit"] = fit
        elif (frozen := frozen_columns(problem)).size:
            doubts["frozen"] = frozen
        elif receiver == "jcd" and (close := close_users(problem, result)).size:
            doubts["close_users"] = close
    return replace(result, doubts=doubts | result.doubts) if doubts else result


def normalize(
    received: ArrayLike,
    pilots: ArrayLike,
    system: System,
    channel: ArrayLike | None = None,
    rng: np.random.Generator | None = None,
) -> Problem:
    """The checked block, in units in which the mean gain and the data power are 1."""
    System.require(system)
    if rng is not None and not isinstance(rng, np.random.Generator):
        raise ValueError(f"rng must be a numpy.random.Generator or None, got {rng!r}")
    n, k = system.antennas, system.users
    shape, axes = (n, system.pilots + system.data), "antennas, pilots + data"
    if system.wideband:
        y = checks.matrix("received", received, (*shape, system.subcarriers), f"{axes}, subcarriers")
    else:
        y = checks.matrix("received", received, shape, axes)
    unit_h, unit_x = units(system)
    x = system.checked("pilots", pilots, users=k, pilots=system.pilots) / unit_x
    h = None if channel is None else system.checked("channel", channel, antennas=n, users=k) / unit_h
    if unit_h * unit_x != 1:
        y = (y.view(np.float64) * (1 / (unit_h * unit_x))).view(np.complex128)
    return Problem(y, x, _normalized(system), h, rng or np.random.default_rng(0))


def denormalize(result: Estimate, system: System) -> Estimate:
    unit_h, unit_x = units(system)
    if unit_h == unit_x == 1 and system.labels == "gray":
        return result
    return replace(
        result,
        channel=result.channel * unit_h,
        data=result.data * unit_x,
        symbols=result.symbols * unit_x,
        llr=relabeled(result.llr, system.labels),
    )


@lru_cache(maxsize=16)
def units(system: System) -> tuple[float, float]:
    """The root mean square of a channel entry and of a data symbol."""
    return float(np.mean(system.user_gains)) ** 0.5, system.data_power**0.5


@lru_cache(maxsize=16)
def _normalized(system: System) -> System:
    unit_h, unit_x = units(system)
    return replace(
        system,
        snr_db=system.snr_db + 20 * np.log10(unit_h * unit_x),
        adc=changed_adcs(system, lambda adc: adc and adc.scaled(1 / (unit_h * unit_x))),
        gains=system.user_gains / unit_h**2,
        pilot_power=system.pilot_power / system.data_power,
        data_power=1.0,
        pilot_sequences="random",  # a receiver reads the pilots that it is given
        channels=None,  # and never the user's true channels
    )


def changed_adcs(system: System, change: Callable[[Quantizer | None], Quantizer | None]) -> list[Any]:
    """Each antenna's ADC after `change`."""
    adcs = np.empty(system.antennas, object)
    for adc, rows in system.adc_groups:
        adcs[rows] = change(adc)
    return list(adcs)


def _unidentified(pilots: np.ndarray, result: Estimate) -> Estimate | None:
    """`result` without confidence in users who, exchanged or turned, would fit as well; if there are any."""
    rows = pilots.reshape(len(pilots), -1)
    gram = abs(rows @ rows.conj().T)
    energy = gram.diagonal()
    parallel = gram**2 > (1 - 1e-6) * energy * energy[:, None]
    np.fill_diagonal(parallel, False)
    if energy.all() and not parallel.any():
        return None
    doubt = {"same_pilot": np.argwhere(parallel)[0]} if energy.all() else {"no_pilot": energy.argmin()}
    llr = result.llr.copy()
    llr[parallel.any(axis=1) | (energy == 0)] = 0
    return replace(result, llr=llr, converged=False, doubts=doubt | result.doubts)


def _prior(problem: Problem) -> Estimate:
    """Without pilots the posterior is symmetric, so its mean is that of the prior."""
    system, tones = problem.system, problem.system.tone_shape
    return Estimate(
        channel=np.zeros((system.antennas, system.users, *tones), complex),
        **decisions(system.alphabet, np.zeros((system.users, system.data, *tones)), np.zeros(1)),
        converged=False,
        iterations=0,
        doubts={"no_pilots": None},
    )
