"""One real analog-to-digital converter (Section II)."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qmimo import checks
from qmimo.jit import kernel

MAX_BITS = 12


@dataclass(frozen=True, init=False)
class Quantizer:
    """An ADC with the given increasing thresholds. Bin b is `(edges[b], edges[b + 1]]`.

    >>> Quantizer.uniform(bits=2, step=0.5)([-3.0, 0.0, 0.1])
    array([-0.75, -0.25,  0.25])
    """

    thresholds: tuple[float, ...]
    step: float | None = field(default=None)  # Δ, if made by `uniform`
    rounding_step: float | None = field(default=None, compare=False)  # Δ, if made by `rounding`

    def __init__(self, thresholds: ArrayLike) -> None:
        values = np.atleast_1d(thresholds)
        if (
            values.dtype.kind not in "iuf"
            or values.ndim != 1
            or not 0 < values.size < 2**MAX_BITS
            or not np.isfinite(values).all()
            or (values[1:] <= values[:-1]).any()
        ):
            raise ValueError(
                f"thresholds must be 1 to {2**MAX_BITS - 1} finite, strictly increasing numbers, "
                f"got {thresholds!r}"
            )
        object.__setattr__(self, "thresholds", tuple(values.astype(float).tolist()))

    @classmethod
    def uniform(cls, bits: int, step: float) -> "Quantizer":
        """The paper's ADC: thresholds r_b = (b − 2^(B−1))·Δ for b = 1 … 2^B − 1."""
        half = 2 ** (checks.whole("bits", bits, 1, MAX_BITS) - 1)
        step = checks.positive("step", step)
        quantizer = cls(np.arange(1 - half, half) * step)
        object.__setattr__(quantizer, "step", step)
        return quantizer

    @classmethod
    def rounding(cls, bits: int, step: float) -> "Quantizer":
        """A mid-tread ADC, which rounds to the nearest level c·Δ for c = −2^(B−1) … 2^(B−1) − 1.

        >>> Quantizer.rounding(bits=2, step=0.5)([-3.0, 0.1, 0.3, 3.0])
        array([-1. ,  0. ,  0.5,  0.5])
        """
        half = 2 ** (checks.whole("bits", bits, 2, MAX_BITS) - 1)
        step = checks.positive("step", step)
        quantizer = cls((np.arange(-half, half - 1) + 0.5) * step)
        object.__setattr__(quantizer, "rounding_step", step)
        return quantizer

    @property
    def bits(self) -> int:
        """The bits needed to number the bins."""
        return len(self.thresholds).bit_length()

    @property
    def spacing(self) -> float:
        """Δ, whether or not the ADC rounds; 0 if it is not uniform."""
        return self.step or self.rounding_step or 0.0

    @cached_property
    def edges(self) -> np.ndarray:
        """The thresholds between −∞ and +∞."""
        edges = np.array([-np.inf, *self.thresholds, np.inf])
        edges.flags.writeable = False
        return edges

    @cached_property
    def levels(self) -> np.ndarray:
        """The output for each bin: its middle, with the outer bins as wide as their neighbours."""
        inner = self.edges[1:-1]
        widths = np.diff(inner) if inner.size > 1 else [self.step or abs(inner[0]) or 1.0]
        closed = np.r_[inner[0] - widths[0], inner, inner[-1] + widths[-1]]
        levels = (closed[:-1] + closed[1:]) / 2
        levels.flags.writeable = False
        return levels

    def scaled(self, factor: float) -> "Quantizer":
        """The same ADC for a signal `factor` times as large."""
        if self.step is not None:
            return Quantizer.uniform(self.bits, self.step * factor)
        if self.rounding_step is not None:
            return Quantizer.rounding(self.bits, self.rounding_step * factor)
        return Quantizer(self.edges[1:-1] * factor)

    def bins(self, values: ArrayLike) -> np.ndarray:
        """The bin number (uint16, from 0) of each real value."""
        values = np.asarray(values, dtype=np.float64, order="C")
        if len(self.thresholds) > 64:
            return np.searchsorted(self.edges[1:-1], values).astype(np.uint16)
        return _count_below(values.ravel(), self.edges[1:-1]).reshape(values.shape)

    def __call__(self, values: ArrayLike) -> Any:
        """Quantize real values, or the two parts of complex ones."""
        values = np.asarray(values)
        if np.isnan(values).any():
            raise ValueError("values must be numbers, got NaN")
        if values.dtype.kind != "c":
            return self.levels.take(self.bins(values))
        parts = np.ascontiguousarray(values, dtype=np.complex128).view(np.float64)
        return self.levels.take(self.bins(parts)).view(np.complex128).reshape(values.shape)

    def __repr__(self) -> str:
        if self.rounding_step is not None:
            return f"Quantizer.rounding(bits={self.bits}, step={self.rounding_step!r})"
        if self.step is None:
            return f"Quantizer({list(self.thresholds)})"
        return f"Quantizer.uniform(bits={self.bits}, step={self.step!r})"


@kernel()
def _count_below(values: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """`searchsorted` without branches, which is several times as fast for few thresholds."""
    counts = np.zeros(values.size, np.uint16)
    for threshold in thresholds:
        for i in range(values.size):
            counts[i] += values[i] > threshold
    return counts
