"""A plain receiver that trusts the stated system little, to try out repairs of a block.

It alternates LMMSE detection with a least-squares channel on Bussgang's linear view of the samples, and
measures the noise as it goes.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from qmimo.diagnosis.adc import input_power
from qmimo.receivers.bussgang import equivalent
from qmimo.receivers.errors import errors_at
from qmimo.receivers.misfit import SIGNAL_SHARE, assess
from qmimo.receivers.problem import Problem
from qmimo.receivers.residuals import Fit
from qmimo.receivers.result import Estimate, decisions

SWEEPS = 8
SURE = 0.15  # with more wrong symbols than this, the decisions follow the noise and a fit says little
LOUD = 8  # an antenna with this many times the median power is distrusted from the start


@dataclass(frozen=True, eq=False)
class Decoded:
    problem: Problem
    samples: np.ndarray  # (N, T), Bussgang's view
    channel: np.ndarray  # A = H/√K
    equalized: np.ndarray  # (K, T_d), each symbol plus noise
    means: np.ndarray  # (K, T_d)
    sent: np.ndarray  # (K, T), the pilots and the hard decisions
    noise: np.ndarray  # (K,) on `equalized`, if the stated noise is right

    @property
    def error_rate(self) -> float:
        return float(errors_at(self.problem.system.alphabet, self.noise)[1].mean())

    @cached_property
    def fit(self) -> Fit:
        system, precision = self.problem.system, 1 / self.noise[:, None]
        pilots, symbols = np.hsplit(self.sent, [system.pilots])
        llr = decisions(system.alphabet, self.equalized * precision, precision)["llr"]
        result = Estimate(self.channel * system.users**0.5, self.means, symbols, llr, True, 0)
        return assess(replace(self.problem, pilots=pilots), result, whole=True)


def decode(
    problem: Problem,
    turn: Any = 1,
    start: np.ndarray | None = None,
    sweeps: int = SWEEPS,
    steady: bool = False,
) -> Decoded:
    """From the data's means `start`, or else from the pilots.

    `turn` (K, T) multiplies what was sent. If `steady`, the last user is known to send 1 throughout.
    """
    system, users, count = problem.system, problem.system.users, problem.system.pilots
    y, distortion = linear_view(problem)
    stated, power = system.noise + SIGNAL_SHARE + distortion, np.mean(abs(y) ** 2, axis=1)
    turn = np.broadcast_to(turn, (users, y.shape[1]))
    pilots, turn = problem.pilots * turn[:, :count], turn[:, count:]
    ridge = np.diag(min(stated.mean() / (power.mean() + 1e-300), 1) * users / system.user_gains)
    means = np.zeros((users, system.data), complex) if start is None else start
    noise, hard = stated + np.maximum(power - LOUD * np.median(power), 0), means
    for _ in range(sweeps):
        sent = np.hstack([pilots, means * turn])
        if problem.channel is None:
            channel = y @ sent.conj().T @ np.linalg.inv(sent @ sent.conj().T + ridge)
        else:
            channel = problem.channel / users**0.5
        equalized, doubt = _equalize(y[:, count:], channel, noise)
        equalized = np.divide(equalized, turn, out=np.zeros_like(equalized), where=turn != 0)
        if system.data:
            doubt = np.maximum(
                doubt, np.mean(abs(equalized - system.alphabet.decide(equalized)) ** 2, axis=1)
            )
        soft = decisions(system.alphabet, equalized / doubt[:, None], 1 / doubt[:, None])
        before, means, hard = hard, soft["data"], soft["symbols"]
        if steady:
            means[-1] = hard[-1] = 1
        sent = np.hstack([pilots, hard * turn])
        if np.allclose(hard, before, atol=1e-3):
            break
        # An antenna that stands out loses its weight. What all have in common is mostly wrong decisions.
        left = np.mean(abs(y - channel @ sent) ** 2, axis=1) / stated
        noise = stated * np.maximum(left / (2 * max(np.median(left), 1)), 1)
    return Decoded(problem, y, channel, equalized, means, sent, _equalize(y[:, :0], channel, stated)[1])


@lru_cache(maxsize=2)
def linear_view(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Bussgang's view of the samples at the power that they show, and each antenna's distortion."""
    return equivalent(problem.received, problem.system.adc_groups, shown_power(problem))


def shown_power(problem: Problem) -> float:
    """The mean power at the ADCs' inputs; as stated, if all are sign detectors."""
    system, power = problem.system, np.empty(problem.system.antennas)
    for adc, rows in system.adc_groups:
        power[rows] = input_power(problem.received[rows], adc)
    return signal_power(problem) + system.noise if np.isnan(power).all() else float(np.nanmean(power))


def signal_power(problem: Problem) -> float:
    """As stated, over the whole block."""
    system = problem.system
    return (system.pilots * system.pilot_power + system.data) / (system.pilots + system.data)


def changed(problem: Problem, **changes: Any) -> Problem:
    """The problem with another `received`, `pilots` or `channel`, of any size, or other settings."""
    arrays = {name: changes.pop(name, getattr(problem, name)) for name in ("received", "pilots", "channel")}
    arrays = {name: array if array is None else np.ascontiguousarray(array) for name, array in arrays.items()}
    (users, count), (antennas, columns) = arrays["pilots"].shape, arrays["received"].shape
    sizes = {"users": users, "antennas": antennas, "pilots": count, "data": columns - count}
    changes = {"gains": 1.0} | changes if users != problem.system.users else changes
    return replace(problem, **arrays, system=replace(problem.system, **sizes, **changes))


def _equalize(y: np.ndarray, channel: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unbiased LMMSE estimate of the symbols, and the variance of its error for each user."""
    matched = channel.conj().T / noise
    gram = matched @ channel
    error = np.linalg.inv(gram + np.eye(len(gram)) * (1 + 1e-12 * gram.diagonal().real.max()))
    missed = np.clip(error.diagonal().real, 1e-12, 1 - 1e-9)
    return (error @ matched / (1 - missed[:, None])) @ y, missed / (1 - missed)
