"""The subcarriers of OFDM: which are active, what a delay does to them, and their samples in time."""

from typing import Any

import numpy as np

from qmimo import checks

MAX_SUBCARRIERS = 2**16


def centred(count: int) -> np.ndarray:
    """The signed indices of `count` adjacent subcarriers around the carrier.

    >>> centred(4)
    array([-2, -1,  0,  1])
    """
    return np.arange(count) - count // 2


def checked_active(active: Any, subcarriers: int) -> int | tuple[int, ...] | None:
    """`active` in its shortest form, so that equal bands make equal systems."""
    if active is None:
        return None
    if np.ndim(active):
        low, high = centred(subcarriers)[[0, -1]]
        tones = sorted(checks.whole("an index in active", tone, low, high) for tone in active)
        if not tones or len(set(tones)) < len(tones):
            raise ValueError(f"active must name at least one subcarrier, and none twice; got {active!r}")
        if not np.array_equal(tones, centred(len(tones))):
            return tuple(tones)
        active = len(tones)
    count = checks.whole(f"active, with subcarriers = {subcarriers},", active, 1, subcarriers)
    return None if count == subcarriers else count


def checked_taps(taps: Any, subcarriers: int) -> int | tuple[float, ...]:
    """`taps` as a count if their powers are equal, and otherwise as those powers."""
    name = f"the number of taps, with subcarriers = {subcarriers},"
    if not np.ndim(taps):
        return checks.whole(name, taps, 1, subcarriers)
    powers = tuple(checks.within("a power in taps", power, 0, 1e300) for power in taps)
    count = checks.whole(name, len(powers), 1, subcarriers)
    if not any(powers):
        raise ValueError(f"taps must hold a power above 0, got {taps!r}")
    return count if len(set(powers)) == 1 else powers


def delay_responses(delays: np.ndarray, tones: np.ndarray, subcarriers: int) -> np.ndarray:
    """The frequency response (delays, tones) of a path with each delay, in samples."""
    return np.exp(-2j * np.pi / subcarriers * np.outer(delays, tones))


def in_time(symbols: np.ndarray, tones: np.ndarray, subcarriers: int) -> np.ndarray:
    """The samples (…, W) of the OFDM symbols (…, A), at the same mean power."""
    grid = np.zeros((*symbols.shape[:-1], subcarriers), symbols.dtype)
    grid[..., tones] = symbols * (subcarriers / tones.size) ** 0.5
    return np.fft.ifft(grid, norm="ortho")
