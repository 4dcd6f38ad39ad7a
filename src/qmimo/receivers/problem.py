"""What every receiver is given, in normalized units."""

from dataclasses import dataclass

import numpy as np

from qmimo.model.system import System


@dataclass(frozen=True, eq=False)
class Problem:
    """One block, scaled so that the mean gain and the data power are 1. Arrays are C-ordered complex128."""

    received: np.ndarray  # (N, T), pilot columns first
    pilots: np.ndarray  # (K, T_t)
    system: System
    channel: np.ndarray | None  # (N, K), only where knowing it is the receiver's premise
    rng: np.random.Generator

    def bin_edges(self, dtype: type = np.float64) -> tuple[np.ndarray, np.ndarray]:
        """The bin (low, high] of each real sample, shape (N, 2T) with the two parts interleaved.

        Outer bins reach ±∞. At an unquantized antenna both edges are the sample itself.
        """
        parts = self.received.view(np.float64)
        low: np.ndarray = np.empty(parts.shape, dtype)
        high = np.empty_like(low)
        for adc, rows in self.system.adc_groups:
            if adc is None:
                low[rows] = high[rows] = parts[rows]
            else:
                bins, edges = adc.bins(parts[rows]), adc.edges.astype(low.dtype)
                low[rows], high[rows] = edges[:-1].take(bins), edges[1:].take(bins)
        return low, high
