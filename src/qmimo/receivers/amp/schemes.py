"""Algorithm 1 for the paper's three schemes, tuned for speed and guarded against divergence."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from qmimo import checks
from qmimo.receivers.amp.doubt import trust
from qmimo.receivers.amp.messages import Start, channel_scale
from qmimo.receivers.amp.pilot_channel import PilotEstimate, pilot_estimates
from qmimo.receivers.amp.safeguards import Progress, Rest, guarded_sweeps
from qmimo.receivers.problem import Problem
from qmimo.receivers.result import Estimate, decisions

PILOT_TOLERANCE = 1e-8  # for the first stage of pilot_only, unless a tolerance is given
NOISE_FLOOR = 1e-10  # of the signal's power: rounding in single precision stays well below this
Tolerance = float | Rest | None


def jcd(problem: Problem, tolerance: Tolerance = None, max_iterations: int = 100) -> Estimate:
    """Joint channel-and-data estimation, started from the linear estimate that the pilots give.

    By default it stops when the estimate has all but stopped moving, beside its own posterior uncertainty.
    A `tolerance` ε asks for the paper's test instead: Σ|ΔẐ|² < ε·Σ|Ẑ|², and the same for Ĥ and X̂.
    """
    if problem.system.data == 0:
        return pilot_only(problem, tolerance, max_iterations)
    tolerance, max_iterations = _checked(tolerance, max_iterations)
    progress, used = _run(_joint_start(problem), tolerance, max_iterations)
    result = _estimate(problem, progress.messages.channel(), progress, used)
    if problem.system.alphabet.discrete:
        result.llr[:] *= trust(progress.messages, problem.system)[:, None, None]
    return result


def pilot_only(problem: Problem, tolerance: Tolerance = None, max_iterations: int = 100) -> Estimate:
    """Example 5: estimate the channel from the pilots, then detect the data with its error as noise.

    The two stages share `max_iterations`; the first takes at most half of them if there is data.
    """
    tolerance, max_iterations = _checked(tolerance, max_iterations)
    system, estimates = problem.system, _pilot_estimates(problem)
    allowed = PILOT_TOLERANCE if isinstance(tolerance, Rest) else tolerance
    now, settled, used = next(estimates), False, 0
    while not settled and used < (max_iterations // 2 if system.data else max_iterations):
        before, now, used = now, next(estimates), used + 1
        scale = channel_scale(np.vdot(now.mean, now.mean).real, now.variance.sum())
        settled = bool(np.sum(abs(now.mean - before.mean) ** 2) < allowed * scale)
    channel = now.mean * system.users**0.5
    if system.data == 0:
        return _without_data(problem, channel, settled, used)
    start = _fixed_start(problem, now.mean, now.variance.sum(axis=1))
    progress, more = _run(start, tolerance, max_iterations - used)
    return _estimate(
        problem, channel, progress._replace(converged=settled and progress.converged), used + more
    )


def perfect_csir(problem: Problem, tolerance: Tolerance = None, max_iterations: int = 100) -> Estimate:
    """Example 4: detect the data through the known channel. The pilot columns are ignored."""
    tolerance, max_iterations = _checked(tolerance, max_iterations)
    system, channel = problem.system, problem.channel
    assert channel is not None
    if system.data == 0:
        return _without_data(problem, channel, True, 0)
    start = _fixed_start(problem, channel / system.users**0.5, np.zeros(system.antennas))
    return _estimate(problem, channel, *_run(start, tolerance, max_iterations))


def jcd_iterates(problem: Problem, iterations: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Ĥ and X̂ after each of `iterations` iterations on the path of `jcd`, which goes on past convergence."""
    for progress in islice(guarded_sweeps(_joint_start(problem), Rest()), iterations):
        yield progress.messages.channel(), progress.messages.data()


def _checked(tolerance: Tolerance, max_iterations: int) -> tuple[float | Rest, int]:
    if not isinstance(tolerance, Rest):
        tolerance = Rest() if tolerance is None else checks.within("tolerance", tolerance, 0, 1)
    return tolerance, checks.whole("max_iterations", max_iterations, 1)


def _pilot_estimates(problem: Problem) -> Iterator[PilotEstimate]:
    system = problem.system
    low, high = (np.ascontiguousarray(edge[:, : 2 * system.pilots]) for edge in problem.edges)
    noise = max(system.noise, NOISE_FLOOR * system.pilot_power)
    return pilot_estimates(low, high, problem.pilots, system.user_gains / system.users, noise)


def _joint_start(problem: Problem) -> Start:
    system, edges = problem.system, problem.edges
    noise = np.full(system.antennas, max(system.noise, NOISE_FLOOR * max(system.pilot_power, 1)))
    first = next(_pilot_estimates(problem))
    prior = system.user_gains / system.users
    return Start(*edges, noise, system.alphabet.levels, problem.pilots, *first, prior)


def _fixed_start(problem: Problem, mean: np.ndarray, error: np.ndarray) -> Start:
    """The data columns alone, through A = `mean`, whose `error` at each antenna adds to the noise."""
    system = problem.system
    low, high = (np.ascontiguousarray(edge[:, 2 * system.pilots :]) for edge in problem.edges)
    noise = max(system.noise, NOISE_FLOOR) + error
    return Start(
        low, high, noise, system.alphabet.levels, problem.pilots[:, :0],
        mean, variance=np.zeros(mean.shape), score=mean[:, :0], prior=None,
    )  # fmt: skip


def _run(start: Start, tolerance: float | Rest, max_iterations: int) -> tuple[Progress, int]:
    sweeps = guarded_sweeps(start, tolerance)
    progress, used = next(sweeps), 1
    while not progress.converged and used < max_iterations:
        progress, used = next(sweeps), used + 1
    return progress, used


def _estimate(problem: Problem, channel: np.ndarray, progress: Progress, iterations: int) -> Estimate:
    return Estimate(
        channel=channel,
        **decisions(problem.system.alphabet, *progress.messages.evidence()),
        converged=progress.converged,
        iterations=iterations,
        doubts={"stuck": None} if progress.stuck else {},
    )


def _without_data(problem: Problem, channel: np.ndarray, converged: bool, iterations: int) -> Estimate:
    nothing = np.zeros((problem.system.users, 0))
    beliefs = decisions(problem.system.alphabet, nothing, nothing)
    return Estimate(channel=channel, **beliefs, converged=converged, iterations=iterations)
