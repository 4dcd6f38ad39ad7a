"""Random channels and pilots."""

import numpy as np

from qmimo.model.band import delay_responses
from qmimo.model.constellation import CONSTELLATIONS, complex_normal


def draw_channel(
    rng: np.random.Generator,
    antennas: int,
    gains: np.ndarray,
    correlation: float,
    rician: float,
    profile: np.ndarray,
) -> np.ndarray:
    """The taps (N, K, L) of a channel, whose powers are gains[k]·profile[l] without a line of sight.

    The scattered part has correlation ρ^|i−j| between antennas. The line of sight, with `rician` times
    its power, reaches a half-wavelength linear array from a uniform angle and with a uniform phase, in the
    first tap.
    """
    channel = complex_normal(rng, antennas, gains.size, profile.size)
    if correlation:
        for n in range(1, antennas):
            channel[n] = correlation * channel[n - 1] + np.sqrt(1 - correlation**2) * channel[n]
    channel *= np.sqrt(profile)
    if rician:
        angle, phase = rng.uniform(-np.pi, np.pi, (2, gains.size))
        sight = np.exp(1j * (np.pi * np.outer(np.arange(antennas), np.sin(angle)) + phase))
        channel[..., 0] += np.sqrt(rician) * sight
        channel /= np.sqrt(1 + rician)
    return channel * np.sqrt(gains)[:, None]


def pick_channel(
    rng: np.random.Generator, channels: np.ndarray, gains: np.ndarray, scaled: bool
) -> np.ndarray:
    """One of the (M, N, P, …) `channels`, and K of its columns if P > K.

    If `scaled`, column k is scaled to a mean |H|² of gains[k], and no column of zeros is picked.
    """
    matrix = channels[rng.integers(len(channels))]
    others = (0, *range(2, matrix.ndim))
    if matrix.shape[1] > gains.size:
        pool = np.flatnonzero(matrix.any(axis=others)) if scaled else np.arange(matrix.shape[1])
        matrix = matrix[:, rng.choice(pool, gains.size, replace=False)]
    if scaled:
        matrix = matrix * np.expand_dims(np.sqrt(gains / np.mean(abs(matrix) ** 2, axis=others)), others)
    return matrix.copy()


def draw_pilots(rng: np.random.Generator, kind: str, users: int, length: int) -> np.ndarray:
    """(K, T_t) pilots of unit modulus: the paper's independent QPSK, or rows of a Fourier matrix."""
    if kind == "random":
        return CONSTELLATIONS["qpsk"].draw(rng, users, length)
    return np.exp(-2j * np.pi * np.outer(np.arange(users), np.arange(length)) / length)


def draw_wide_pilots(
    rng: np.random.Generator, kind: str, users: int, length: int, tones: np.ndarray, subcarriers: int
) -> np.ndarray:
    """(K, T_t, A) pilots of unit modulus.

    Orthogonal users differ in their row of a Fourier matrix over the symbols, or else in a cyclic shift.
    They share one random sequence, without which a symbol would be a single pulse in time.
    """
    if kind == "random":
        return CONSTELLATIONS["qpsk"].draw(rng, users, length, tones.size)
    shifts = np.arange(users) // length
    shifted = delay_responses(shifts * (subcarriers // (shifts[-1] + 1)), tones, subcarriers)
    shared = CONSTELLATIONS["qpsk"].draw(rng, length, tones.size)
    return draw_pilots(rng, kind, users, length)[..., None] * shifted[:, None] * shared
