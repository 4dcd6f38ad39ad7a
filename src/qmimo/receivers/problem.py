"""What every receiver is given, in normalized units."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from qmimo.jit import kernel
from qmimo.model.system import System


@dataclass(frozen=True, eq=False)
class Problem:
    """One block, scaled so that the mean gain and the data power are 1. Arrays are C-ordered complex128."""

    received: np.ndarray  # (N, T), pilot columns first
    pilots: np.ndarray  # (K, T_t)
    system: System
    channel: np.ndarray | None  # (N, K), only where knowing it is the receiver's premise
    rng: np.random.Generator
    tested: dict[Any, Any] = field(default_factory=dict, init=False)  # what the test of fit has found so far

    @cached_property
    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        """`bin_edges` in single precision, shared by a receiver and the test of fit: do not write to them."""
        return self.bin_edges(np.float32)

    def bin_edges(self, dtype: type = np.float64) -> tuple[np.ndarray, np.ndarray]:
        """The bin (low, high] of each real sample. The last axis has the two parts interleaved: (N, 2T).

        Outer bins reach ±∞. At an unquantized antenna both edges are the sample itself.
        """
        parts = self.received.reshape(len(self.received), -1).view(np.float64)
        both: np.ndarray = np.empty((2, *parts.shape), dtype)
        low, high = both
        for adc, rows in self.system.adc_groups:
            if adc is None:
                low[rows] = high[rows] = parts[rows]
            else:
                antennas = np.arange(len(parts))[rows]
                _look_up(adc.bins(parts[rows]), adc.edges.astype(low.dtype), antennas, low, high)
        shape = self.received.view(np.float64).shape
        return low.reshape(shape), high.reshape(shape)


@kernel()
def _look_up(
    bins: np.ndarray, edges: np.ndarray, rows: np.ndarray, low: np.ndarray, high: np.ndarray
) -> None:
    """`take` for both edges, without its temporary arrays."""
    for i, row in enumerate(rows):
        for j in range(bins.shape[1]):
            low[row, j], high[row, j] = edges[bins[i, j]], edges[bins[i, j] + 1]
