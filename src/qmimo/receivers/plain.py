"""Algorithm 1 in plain float64 NumPy, to be read beside the paper.

It keeps a variance for every element, damps by a fixed amount and stops by the paper's test. It is the
reference for the tuned receivers in `amp`, and the baseline of the benchmark.

The algorithm runs on A = H/√K. Lines 11–14 are multiplied through by their precisions 1/v^r and 1/v^q,
which are 0 at the paper's start.
"""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, softmax

from qmimo.model.constellation import Constellation
from qmimo.receivers.problem import Problem
from qmimo.receivers.result import Estimate, decisions

FAR = 1e3  # stands for an infinite edge; the signal has about unit power


class Iterate(NamedTuple):
    channel: np.ndarray  # Ĥ, (N, K)
    data: np.ndarray  # X̂, (K, T_d)
    field: np.ndarray  # r̂/v^r, (K, T_d)
    precision: np.ndarray  # 1/v^r, (K, T_d)
    z: np.ndarray  # Ẑ, (N, T)


def bin_score(
    p: np.ndarray, variance: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The slope and minus the curvature in p of log P(low < N(p, variance) ≤ high), for finite edges."""
    deviation = np.sqrt(variance)
    to_low, to_high = (p - low) / deviation, (high - p) / deviation
    # Mirror the bin so that most of it lies below p, where its probabilities do not round to 1.
    upper, lower = np.minimum(to_low, to_high), -np.maximum(to_low, to_high)
    log_mass = log_ndtr(upper)
    log_mass += np.log1p(-np.exp(log_ndtr(lower) - log_mass)) + np.log(2 * np.pi) / 2
    at_upper, at_lower = np.exp(-0.5 * upper**2 - log_mass), np.exp(-0.5 * lower**2 - log_mass)
    pull = at_upper - at_lower
    bend = (pull**2 + upper * at_upper - lower * at_lower) / variance
    return np.copysign(pull, to_high - to_low) / deviation, bend


def output_step(
    p: np.ndarray, variance: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Lines 7–10: ŝ and v^s, given p̂, v^p + σ²_w and the complex corners of each sample's bin."""
    exact = low[:, 0] == high[:, 0]
    if exact.all():
        return (low - p) / variance, 1 / variance
    if exact.any():  # mixed ADCs: each kind of antenna on its own
        s, vs = np.empty_like(p), np.empty_like(variance)
        for rows in exact, ~exact:
            s[rows], vs[rows] = output_step(p[rows], variance[rows], low[rows], high[rows])
        return s, vs
    half = variance / 2
    s_real, vs_real = bin_score(p.real, half, low.real, high.real)
    s_imag, vs_imag = bin_score(p.imag, half, low.imag, high.imag)
    return 0.5 * s_real + 0.5j * s_imag, (vs_real + vs_imag) / 4


def denoise(
    alphabet: Constellation, field: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Lines 15–16: the posterior mean and variance of a symbol, given r̂/v^r and 1/v^r."""
    if not alphabet.discrete:
        return field / (1 + precision), 1 / (1 + precision)
    if alphabet.bits == 2:
        mean = (np.tanh(2**0.5 * np.ascontiguousarray(field, complex).view(float)) / 2**0.5).view(complex)
        return mean, np.maximum(1 - abs(mean) ** 2, 0)
    levels, parts = alphabet.levels, np.stack([field.real, field.imag])
    weights = softmax(2 * parts[..., None] * levels - precision[..., None] * levels**2, axis=-1)
    means = weights @ levels
    return means[0] + 1j * means[1], (weights * (levels - means[..., None]) ** 2).sum(axis=(0, -1))


def iterates(problem: Problem, damping: float, clip: bool, data_in_line_13: bool) -> Iterator[Iterate]:
    """Algorithm 1 without end. `damping` is the weight of each new value: 1 is no damping."""
    system = problem.system
    users, pilots = problem.pilots.shape
    low, high = (np.clip(edge, -FAR, FAR).view(complex) for edge in problem.bin_edges())
    prior = system.user_gains / users
    a, va = np.zeros((system.antennas, users), complex), np.tile(prior, (system.antennas, 1))
    x = np.hstack([problem.pilots, np.zeros((users, system.data))])
    vx = np.hstack([np.zeros((users, pilots)), np.ones((users, system.data))])
    a_bar, x_bar = a.copy(), x.copy()
    s = vs = vp = vp_bar = np.zeros(1)
    line_13 = slice(None) if data_in_line_13 else slice(pilots)

    def damp(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        return step * (new - old) + old

    for iteration in count():
        step = damping if iteration else 1.0
        # Lines 1–6; v^x = 0 in the pilot columns turns lines 3–6 into lines 1–2.
        spread = abs(a) ** 2 @ vx + va @ abs(x) ** 2
        vp_bar, vp = damp(vp_bar, spread), damp(vp, spread + va @ vx)
        p = a @ x - s * vp_bar
        # Lines 7–10.
        new_s, new_vs = output_step(p, vp + system.noise, low, high)
        z = p + vp * new_s
        s, vs, a_bar, x_bar = damp(s, new_s), damp(vs, new_vs), damp(a_bar, a), damp(x_bar, x)
        # Lines 11–14.
        precision_x = abs(a_bar.T) ** 2 @ vs[:, pilots:]
        precision_a = vs[:, line_13] @ abs(x_bar.T[line_13]) ** 2
        gain_x, gain_a = precision_x - va.T @ vs[:, pilots:], precision_a - vs @ vx.T
        if clip:
            gain_x, gain_a = np.maximum(gain_x, 0), np.maximum(gain_a, 0)
        field_x = x_bar[:, pilots:] * gain_x + a_bar.conj().T @ s[:, pilots:]
        field_a = a_bar * gain_a + s @ x_bar.conj().T
        # Lines 15–18.
        data, vx[:, pilots:] = denoise(system.alphabet, field_x, precision_x)
        x[:, pilots:] = data
        va = 1 / (1 / prior + precision_a)
        a = va * field_a
        yield Iterate(a * users**0.5, data, field_x, precision_x, z)


def jcd(
    problem: Problem, tolerance: float = 1e-8, max_iterations: int = 100, damping: float = 0.5
) -> Estimate:
    """The corrected algorithm with no safeguard but damping and clipping.

    It can diverge, and at high SNR the paper's stop test can fire long before Ĥ and X̂ have settled.
    """
    steps = iterates(problem, damping, clip=True, data_in_line_13=True)
    now, used, converged = next(steps), 1, False
    while used < max_iterations and not converged:
        before, now, used = now, next(steps), used + 1
        converged = used > 2 and np.sum(abs(now.z - before.z) ** 2) < tolerance * np.sum(abs(before.z) ** 2)
    beliefs = decisions(problem.system.alphabet, now.field, now.precision)
    return Estimate(channel=now.channel, **beliefs, converged=bool(converged), iterations=used)


def printed_iterates(
    problem: Problem,
    iterations: int,
    *,
    damping: float = 1.0,
    clip: bool = False,
    data_in_line_13: bool = False,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Ĥ and X̂ after each iteration of Algorithm 1 as printed; they may overflow to NaN, silently.

    Only the 1/√K and the start are mended. Each switch adds one of the other corrections.
    """
    steps = iterates(problem, damping, clip, data_in_line_13)
    for _ in range(iterations):
        with np.errstate(all="ignore"):
            now = next(steps)
        yield now.channel, now.data
