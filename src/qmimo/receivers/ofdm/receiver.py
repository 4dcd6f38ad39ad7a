"""The receivers for OFDM: which beliefs each one renews, and the answer that it gives."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from qmimo.model.system import System
from qmimo.receivers.ofdm.beliefs import Channel, Symbols
from qmimo.receivers.ofdm.misfit import assess
from qmimo.receivers.problem import Problem
from qmimo.receivers.residuals import limit
from qmimo.receivers.result import Estimate, decisions, decisions_from_levels, level_weights
from qmimo.receivers.robust.beliefs import mixed, normalized, scatter
from qmimo.receivers.robust.iteration import TOLERANCE, change

MAX_SWEEPS = 40
PROFILE_STEPS = 5  # in which `lmmse` learns the powers of the delays from the pilots
LINEAR_SHARE = 0.02  # of the linear receiver in the probabilities, which bounds an LLR that it doubts
DIVERGED = 2  # sweeps that do not settle, and have this many times the linear receiver's `_extra_noise`
NOISE_STEPS = 10  # of expectation maximization, for the noise on the symbols

Evidence = tuple[np.ndarray, np.ndarray]


def lmmse(problem: Problem) -> Estimate:
    """Bussgang's linear ADCs, a Wiener filter on the pilots, and LMMSE detection on each subcarrier."""
    channel, symbols = Channel(problem), Symbols(problem) if problem.system.data else None
    for _ in range(PROFILE_STEPS if problem.channel is None else 0):
        channel.regress()
    if symbols:
        symbols.hear(channel)
    doubts = assess(problem, channel, symbols, linear=True)
    if symbols and (users := problem.system.users) > problem.system.antennas:
        doubts["too_few_antennas"] = users, problem.system.antennas
    soft = _decide(problem.system, symbols.evidence if symbols else None)
    return Estimate(channel.response(), **soft, converged=True, iterations=0, doubts=doubts)


def pilot_only(problem: Problem) -> Estimate:
    """The best channel estimate that the pilots give, and then the best detection with it."""
    return _guarded(problem, joint=False)


def jcd_robust(problem: Problem) -> Estimate:
    """Joint channel-and-data estimation, or the best detection if the channel is known."""
    return _guarded(problem, joint=problem.channel is None and problem.system.data > 0)


def _guarded(problem: Problem, joint: bool) -> Estimate:
    try:
        with np.errstate(all="ignore"):
            return _propagate(problem, joint)
    except (np.linalg.LinAlgError, FloatingPointError):
        linear = lmmse(problem)
        return replace(linear, converged=False, doubts=linear.doubts | {"diverged": "lmmse"})


def _propagate(problem: Problem, joint: bool) -> Estimate:
    system, channel, runs = problem.system, Channel(problem), [(True, 0)]

    def train(*lesson: np.ndarray) -> None:
        channel.match_adcs()
        channel.regress(*lesson)

    def sweep() -> None:
        symbols.match_alphabet()
        symbols.match_adcs(channel)
        if joint:
            train(*symbols.lesson())
        symbols.hear(channel)

    if problem.channel is None:
        channel.regress()
        if not joint:
            runs.append(_settle(train, channel))
    if system.data:
        symbols = Symbols(problem)
        symbols.hear(channel)
        linear = symbols.evidence
        # Sweeps can fit any signs with a wrong channel, so sign detectors are tested before them too.
        signs = any(adc and adc.bits == 1 for adc, _ in system.adc_groups)
        doubts = assess(problem, channel, symbols, linear=True) if signs else {}
        runs.append(_settle(sweep, channel if joint else symbols))
        if not runs[-1][0]:
            own, usual = (_extra_noise(system, evidence).mean() for evidence in (symbols.evidence, linear))
            if own > DIVERGED * usual:
                raise FloatingPointError
        soft, doubts = _decide(system, symbols.evidence, linear), doubts or assess(problem, channel, symbols)
    else:
        soft, doubts = _decide(system, None), assess(problem, channel, None)
    settled, sweeps = zip(*runs, strict=True)
    return Estimate(channel.response(), **soft, converged=all(settled), iterations=sum(sweeps), doubts=doubts)


def _settle(sweep: Callable[[], None], watched: Channel | Symbols) -> tuple[bool, int]:
    """Sweep until the estimate moves by little of its own error. Returns whether it did, and the sweeps."""
    mean = watched.progress()[0]
    for sweeps in range(1, MAX_SWEEPS + 1):
        sweep()
        before, (mean, variance) = mean, watched.progress()
        if not 0 <= (moved := change(before, mean, variance)) < np.inf:
            raise FloatingPointError
        if sweeps > 1 and moved < TOLERANCE:
            return True, sweeps
    return False, MAX_SWEEPS


def _extra_noise(system: System, evidence: Evidence) -> np.ndarray:
    """The factor (K, 1) by which each user's symbols scatter more than is claimed, where that is clear.

    With few users and paths all antennas see nearly one signal, so their distortions do not average out.
    """
    factor = np.ones((system.users, 1), np.float32)
    for _ in range(NOISE_STEPS if system.alphabet.discrete else 0):
        field, precision = (part / factor for part in evidence)
        spread = scatter(system.alphabet, field.reshape(precision.size, -1), precision)
        spread = spread.reshape(-1, system.users, 1).mean(axis=0)
        if not (excess := spread > limit(system.symbols / system.users, system.users)).any():
            break
        factor[excess] *= spread[excess]
    return factor


def _decide(system: System, evidence: Evidence | None, linear: Evidence | None = None) -> dict[str, Any]:
    """`data`, `symbols` and `llr`, with a share of the `linear` receiver's caution."""
    alphabet, shape = system.alphabet, (system.users, system.data, *system.tone_shape)

    def by_user(pair: Evidence, noise: np.ndarray) -> list[np.ndarray]:
        parts = np.broadcast_arrays(*(part / noise for part in pair))
        return [np.moveaxis(part, 0, -1).reshape(system.users, -1) for part in parts]

    if evidence is None:
        soft = decisions(alphabet, np.zeros((system.users, 0)), np.zeros(1))
    elif linear is None or not alphabet.discrete:
        soft = decisions(alphabet, *by_user(evidence, _extra_noise(system, evidence)))
    else:
        # Wrong decisions can confirm each other and hide their scatter. The linear receiver's cannot.
        extra = _extra_noise(system, linear)
        own = level_weights(alphabet, *by_user(evidence, np.maximum(_extra_noise(system, evidence), extra)))
        cautious = level_weights(alphabet, *by_user(linear, extra))
        soft = decisions_from_levels(alphabet, mixed(normalized(own), cautious, LINEAR_SHARE))
    return {name: values.reshape(*shape, *values.shape[2:]) for name, values in soft.items()}
