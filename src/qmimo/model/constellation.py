"""The data alphabets at unit power: square QAM (Section III-C) and Gaussian symbols."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qmimo.jit import kernel


def complex_normal(rng: np.random.Generator, *shape: int, variance: float = 1.0) -> np.ndarray:
    """Independent CN(0, variance) entries."""
    values = np.empty(shape, np.complex128)
    fill_normal(rng, (variance / 2) ** 0.5, values.reshape(-1).view(np.float64))
    return values


@kernel()
def fill_normal(rng: np.random.Generator, deviation: float, out: np.ndarray) -> None:
    """The numbers of `rng.standard_normal`, three times as fast."""
    for i in range(out.size):
        out[i] = deviation * rng.standard_normal()


@dataclass(frozen=True)
class Constellation:
    """Each part of a symbol is one of `levels`; Gaussian data has none, and carries no bits."""

    bits: int  # per complex symbol

    @property
    def discrete(self) -> bool:
        return self.bits > 0

    @cached_property
    def levels(self) -> np.ndarray:
        """The increasing amplitudes ±ζ, ±3ζ, … of one part."""
        if not self.discrete:
            return np.empty(0)
        count = 2 ** (self.bits // 2)
        return np.arange(1 - count, count, 2) / np.sqrt(2 * (count**2 - 1) / 3)

    @cached_property
    def labels(self) -> np.ndarray:
        """Gray labels (levels, bits/2), counted from the top level: a first bit of 0 is positive."""
        rank = np.arange(self.levels.size)[::-1]
        return ((rank ^ (rank >> 1))[:, None] >> np.arange(self.bits // 2)[::-1]) & 1

    def draw(self, rng: np.random.Generator, *shape: int) -> np.ndarray:
        if not self.discrete:
            return complex_normal(rng, *shape)
        return self.levels.take(rng.integers(self.levels.size, size=(*shape, 2))).view(np.complex128)[..., 0]

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """The index of the level nearest to each part of complex `values`, shape (…, 2)."""
        parts = np.ascontiguousarray(values, dtype=np.complex128)[..., None].view(np.float64)
        position = (parts - self.levels[0]) * (1 / (self.levels[1] - self.levels[0]))
        return np.rint(np.clip(position, 0, self.levels.size - 1)).astype(np.intp)

    def decide(self, values: np.ndarray) -> np.ndarray:
        """The nearest symbols; Gaussian data is its own decision."""
        if not self.discrete:
            return values
        return self.levels.take(self.nearest(values)).view(np.complex128)[..., 0]


def relabeled(llr: np.ndarray, labels: str) -> np.ndarray:
    """LLRs (…, bits) for `Constellation.labels`, the real part's first, as those for the named `labels`.

    Section 5.1 of TS 38.211 takes the two parts' bits in turn, and inverts all but the first of each.
    """
    if labels == "gray":
        return llr
    bit = np.arange(llr.shape[-1])
    return llr[..., bit // 2 + bit % 2 * (bit.size // 2)] * np.where(bit < 2, 1, -1)


LABELS = ("gray", "3gpp")
CONSTELLATIONS = {
    "qpsk": Constellation(2),
    "16qam": Constellation(4),
    "64qam": Constellation(6),
    "256qam": Constellation(8),
    "gaussian": Constellation(0),
}
