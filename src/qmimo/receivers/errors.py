"""The wrong decisions on the scalar channel r = x + CN(0, noise), and the noise that LLRs claim."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from qmimo.model.constellation import Constellation
from qmimo.receivers.result import decisions

CAUTION = 1.3  # on a claimed noise, which is never quite Gaussian nor known exactly
_NOISES = np.geomspace(1e-4, 1e3, 57)
_LOG_NOISES = np.log(_NOISES)


def errors_at(alphabet: Constellation, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """E|decision − x|², and the share of wrong symbols; for Gaussian data, the former twice."""
    if not alphabet.discrete:
        return noise / (1 + noise), noise / (1 + noise)
    (_, power, rate), place = _table(alphabet), np.log(noise + 1e-30)
    return np.interp(place, _LOG_NOISES, power), np.interp(place, _LOG_NOISES, rate)


def claimed_noise(alphabet: Constellation, llr: np.ndarray) -> np.ndarray:
    """For each user, from the mean size of its LLRs, which hardly changes when r is off the alphabet."""
    size = abs(llr[..., 0]).sum(axis=1) / llr.shape[1] + 1e-30
    return CAUTION * np.exp(np.interp(-np.log(size), _table(alphabet)[0], _LOG_NOISES))


@lru_cache
def _table(alphabet: Constellation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At each of `_NOISES`: minus the log of the first LLR's mean size, and the errors' power and rate."""
    levels, deviation, precision = alphabet.levels, np.sqrt(_NOISES / 2)[:, None, None], 1 / _NOISES[:, None]
    seen = levels[:, None] + deviation * ndtri((np.arange(32) + 0.5) / 32)
    llr = decisions(alphabet, seen.reshape(len(seen), -1) * precision, precision)["llr"]
    edges = np.r_[-np.inf, (levels[1:] + levels[:-1]) / 2, np.inf]
    chance = np.diff(ndtr((edges - levels[:, None]) / deviation))  # (noise, sent, decided)
    power = 2 * (chance * (levels - levels[:, None]) ** 2).sum(axis=2).mean(axis=1)
    return -np.log(abs(llr[..., 0]).mean(axis=1)), power, 1 - np.einsum("nii->ni", chance).mean(axis=1) ** 2
