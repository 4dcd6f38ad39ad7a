"""The N×T samples, cut into patches that each stay in the cache through all three products of a sweep."""

import math
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from qmimo.receivers.amp.products import LANES

ROWS, COLUMNS = 100, 512  # at most


class Patch(NamedTuple):
    """The float32 arrays have a row for each antenna, with the two parts of each sample interleaved."""

    rows: slice
    columns: slice
    low: np.ndarray  # the bins' edges
    high: np.ndarray
    damped_s: np.ndarray
    z: np.ndarray
    planes: np.ndarray  # (3, rows, columns) scratch space, which all patches share


def cut(low: np.ndarray, high: np.ndarray, score: np.ndarray) -> list[Patch]:
    """Patches of the edges (N, 2T), whose ŝ starts as `score` (N, T_t) in the first columns."""
    areas = list(product(_spans(len(low), ROWS), _spans(low.shape[1] // 2, COLUMNS)))
    shapes = [(rows.stop - rows.start, columns.stop - columns.start) for rows, columns in areas]
    scratch, *states = allocate((3 * max(map(math.prod, shapes)),), *((2, n, 2 * t) for n, t in shapes))
    patches = []
    for (rows, columns), shape, (damped_s, z) in zip(areas, shapes, states, strict=True):
        known = score[rows, columns]
        damped_s.view(np.complex64)[:, : known.shape[1]] = known
        edges = (
            np.ascontiguousarray(edge[rows, 2 * columns.start : 2 * columns.stop]) for edge in (low, high)
        )
        planes = scratch[: 3 * math.prod(shape)].reshape(3, *shape)
        patches.append(Patch(rows, columns, next(edges), next(edges), damped_s, z, planes))
    return patches


def _spans(length: int, most: int) -> list[slice]:
    count = math.ceil(length / most)
    return [slice(a, b) for a, b in pairwise(length * i // count for i in range(count + 1))]


def allocate(*shapes: tuple[int, ...]) -> list[np.ndarray]:
    """Float32 zeros of each shape, starting on cache lines, from one allocation."""
    sizes = [math.prod(shape) for shape in shapes]
    pool = np.zeros(sum(sizes) + LANES * len(sizes), np.float32)
    arrays = []
    for shape, size in zip(shapes, sizes, strict=True):
        pool = pool[-(pool.ctypes.data // pool.itemsize) % LANES :]
        arrays.append(pool[:size].reshape(shape))
        pool = pool[size:]
    return arrays
