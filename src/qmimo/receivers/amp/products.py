"""Stacks of float32 matrix products, at the sizes that Algorithm 1 needs.

BLAS first copies its operands into its own layout, which matrices this thin do not repay, and some builds
leave the widest registers unused. Where the processor has 32 vector registers of 16 lanes, the tiles below
hold their sums in those and read the operands in place. Everywhere else, and for small shapes, BLAS is used.
The tiles are LLVM's generic vector code: correct on any processor, but slow on narrower ones.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from qmimo.jit import kernel

LANES = 16
ROWS, COLUMNS = 10, 2 * LANES  # the tile of `multiply`: 20 vectors of sums
SIDE = 5  # the square tile of `multiply_transposed`: 25 vectors of sums
LARGEST = 1024  # the longest sum in `multiply`; beyond it the operands leave the cache, and BLAS wins
VECTOR, INDICES = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)


def _has_wide_registers() -> bool:
    config: Any = numba.config
    if config.DISABLE_JIT or config.CPU_NAME is not None:  # Numba is not compiling for this processor
        return False
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot list the features of every processor
        return False


WIDE = _has_wide_registers()


def multiply(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """out = a @ b for stacks of matrices. The last axes of `b` and `out` must be contiguous."""
    if WIDE and out.shape[1] >= ROWS and out.shape[2] >= COLUMNS and b.shape[1] <= LARGEST:
        _multiply(a, b, out)
    else:
        np.matmul(a, b, out=out)


def multiply_transposed(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """out = a @ bᵀ for stacks of matrices. The last axes of `a` and `b` must be contiguous."""
    if WIDE and min(out.shape[1:]) >= SIDE and LANES <= a.shape[2] <= 4 * LARGEST:
        _multiply_transposed(a, b, out)
    else:
        np.matmul(a, b.transpose(0, 2, 1), out=out)


# A tile that would cross the edge of `out` is moved back, and writes some entries a second time.


@kernel()
def _multiply(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    planes, rows, columns = out.shape
    # A band of columns of `b` stays in the cache while every row of `a` passes over it.
    band = COLUMNS * max(1, 1024 // b.shape[1])
    for plane in range(planes):
        for first in range(0, columns, band):
            for i in range(0, rows, ROWS):
                for j in range(first, min(first + band, columns), COLUMNS):
                    _tile(a, b, out, plane, min(i, rows - ROWS), min(j, columns - COLUMNS))


@kernel()
def _multiply_transposed(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    planes, rows, columns = out.shape
    for plane in range(planes):
        for j in range(0, columns, SIDE):
            for i in range(0, rows, SIDE):
                _transposed_tile(a, b, out, plane, min(i, rows - SIDE), min(j, columns - SIDE))


class _Emitter:
    """Writes the LLVM code of one tile, whose arguments are (a, b, out, plane, first row, first column)."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.context, self.builder, self.types = context, builder, signature.args[:3]
        self.arrays = [
            context.make_array(t)(context, builder, v) for t, v in zip(self.types, arguments, strict=False)
        ]
        self.plane, self.row, self.column = arguments[3:]
        self.depth = builder.extract_value(self.arrays[0].shape, 2)

    def plus(self, index: Any, offset: int) -> Any:
        return self.builder.add(index, index.type(offset))

    def entry(self, operand: int, row: Any, column: Any) -> Any:
        kind, array = self.types[operand], self.arrays[operand]
        return cgutils.get_item_pointer(self.context, self.builder, kind, array, [self.plane, row, column])

    def lanes(self, operand: int, row: Any, column: Any) -> Any:
        return self.builder.bitcast(self.entry(operand, row, column), VECTOR.as_pointer())

    def shuffle(self, left: Any, right: Any, lanes: Any) -> Any:
        return self.builder.shuffle_vector(left, right, INDICES([int(lane) for lane in lanes]))

    def repeat(self, scalar: Any, kind: Any) -> Any:
        single = self.builder.insert_element(kind(None), scalar, ir.IntType(32)(0))
        return self.shuffle(single, single, [0] * LANES)

    def sums(self, rows: int, columns: int) -> list[list[Any]]:
        return [
            [cgutils.alloca_once_value(self.builder, VECTOR(None)) for _ in range(columns)]
            for _ in range(rows)
        ]

    def accumulate(self, totals: list[Any], left: Any, rights: list[Any]) -> None:
        builder = self.builder
        for total, right in zip(totals, rights, strict=True):
            product = builder.fmul(left, right, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)


def _tile_code(write: Callable[[_Emitter, Any], None]) -> Any:
    """Make `write` callable from a kernel."""

    def typer(context: Any, a: Any, b: Any, out: Any, plane: Any, row: Any, column: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            write(_Emitter(context, builder, signature, arguments), builder)

        if all(array.dtype == types.float32 for array in (a, b, out)):
            return types.void(a, b, out, types.intp, types.intp, types.intp), generate
        return None

    return intrinsic(typer)


@_tile_code
def _tile(code: _Emitter, builder: Any) -> None:
    rows = [code.plus(code.row, i) for i in range(ROWS)]
    columns = [code.plus(code.column, j) for j in range(0, COLUMNS, LANES)]
    sums = code.sums(len(rows), len(columns))
    with cgutils.for_range(builder, code.depth) as loop:
        rights = [builder.load(code.lanes(1, loop.index, column), align=4) for column in columns]
        for row, totals in zip(rows, sums, strict=True):
            code.accumulate(totals, code.repeat(builder.load(code.entry(0, row, loop.index)), VECTOR), rights)
    for row, totals in zip(rows, sums, strict=True):
        for column, total in zip(columns, totals, strict=True):
            builder.store(builder.load(total), code.lanes(2, row, column), align=4)


@_tile_code
def _transposed_tile(code: _Emitter, builder: Any) -> None:
    rows, columns = ([code.plus(first, i) for i in range(SIDE)] for first in (code.row, code.column))
    sums = code.sums(SIDE, SIDE)

    def add(first: Any, wanted: Any = None) -> None:
        rights = [builder.load(code.lanes(1, column, first), align=4) for column in columns]
        if wanted is not None:
            rights = [builder.select(wanted, right, VECTOR(None)) for right in rights]
        for row, totals in zip(rows, sums, strict=True):
            code.accumulate(totals, builder.load(code.lanes(0, row, first), align=4), rights)

    lanes = code.depth.type(LANES)
    with cgutils.for_range(builder, builder.udiv(code.depth, lanes)) as loop:
        add(builder.mul(loop.index, lanes))
    # The last vector overlaps those before it, and counts only the lanes that they left.
    left_over = code.repeat(builder.trunc(builder.urem(code.depth, lanes), ir.IntType(32)), INDICES)
    add(code.plus(code.depth, -LANES), builder.icmp_signed("<", INDICES(list(range(LANES))[::-1]), left_over))

    # Add neighbouring lanes of two vectors at a time, until each sum is a single lane.
    vectors = [builder.load(total) for totals in sums for total in totals]
    for _ in range(LANES.bit_length() - 1):
        pairs = zip(vectors[::2], [*vectors[1::2], VECTOR(None)], strict=False)
        vectors = [
            builder.fadd(*(code.shuffle(*pair, range(first, 2 * LANES, 2)) for first in (0, 1)))
            for pair in pairs
        ]
    for index in range(SIDE * SIDE):
        total = builder.extract_element(vectors[index // LANES], ir.IntType(32)(index % LANES))
        builder.store(total, code.entry(2, rows[index // SIDE], columns[index % SIDE]))
