"""Turns separate columns into a matrix of rows, faster than `np.column_stack` does.

The matrix is filled in squares of 8 by 8 values, each transposed in the processor's registers.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from llvmlite import ir
from numba import extending, types

from ...coresets.kernels.compiled import kernel

# The side of a square: eight values fill one vector register.
SIDE = 8
# So many bytes of rows stay in the first-level cache until all their columns are filled.
TILE_BYTES = 2**15
# A tile is at least this many squares high, however wide the rows are.
MIN_TILE_SQUARES = 8

intrinsic: Any = extending.intrinsic  # callers leave out the first argument, which mypy cannot know


def interleave(columns: Sequence[np.ndarray]) -> np.ndarray:
    """`np.column_stack` for at least `SIDE` columns of floats, at least `SIDE` long."""
    dtype = np.result_type(*{column.dtype for column in columns})
    columns = [np.ascontiguousarray(column, dtype) for column in columns]
    # Arrow's pool reuses the memory of earlier blocks, so the system need not zero new pages.
    memory = pa.allocate_buffer(len(columns) * columns[0].nbytes)
    rows = np.frombuffer(memory, dtype).reshape(-1, len(columns))
    tile = max(TILE_BYTES // rows[0].nbytes // SIDE, MIN_TILE_SQUARES) * SIDE
    _fill(rows, np.array([column.ctypes.data for column in columns], np.uintp), tile)
    return rows


@kernel
def _fill(rows: np.ndarray, addresses: np.ndarray, tile: int) -> None:
    """Copies the columns that start at `addresses` into `rows`, `tile` rows at a time.

    A square that would reach past the last row or column is moved back to overlap its neighbour,
    so the edges need no code of their own.
    """
    count, width = rows.shape
    for top in range(0, count, tile):
        for column in range(0, width, SIDE):
            for row in range(top, min(top + tile, count), SIDE):
                _square(rows, addresses, min(row, count - SIDE), min(column, width - SIDE))


@intrinsic
def _square(typing: Any, rows: Any, addresses: Any, row: Any, column: Any) -> Any:
    """Fills rows[row : row + SIDE, column : column + SIDE]."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        matrix, starts = (
            context.make_array(signature.args[at])(context, builder, arguments[at]) for at in (0, 1)
        )
        top, left = arguments[2:]
        width, item = builder.extract_value(matrix.shape, 1), context.get_value_type(rows.dtype)
        vector = ir.VectorType(item, SIDE)

        def at(start: Any, index: Any) -> Any:
            return builder.bitcast(builder.gep(start, [index]), vector.as_pointer())

        lines = []
        for step in range(SIDE):
            start = builder.load(builder.gep(starts.data, [builder.add(left, left.type(step))]))
            pointer = at(builder.inttoptr(start, item.as_pointer()), top)
            lines.append(builder.load(pointer, align=1, typ=vector))
        for bit in (1, 2, 4):  # swap the blocks of this size that lie across the diagonal
            upper = [SIDE + lane - bit if lane & bit else lane for lane in range(SIDE)]
            lower = [SIDE + lane if lane & bit else lane + bit for lane in range(SIDE)]
            upper_mask = ir.Constant(ir.VectorType(ir.IntType(32), SIDE), upper)
            lower_mask = ir.Constant(ir.VectorType(ir.IntType(32), SIDE), lower)
            lines = [
                builder.shuffle_vector(
                    lines[i & ~bit], lines[i | bit], lower_mask if i & bit else upper_mask
                )
                for i in range(SIDE)
            ]
        for step, line in enumerate(lines):
            index = builder.add(builder.mul(builder.add(top, top.type(step)), width), left)
            builder.store(line, at(matrix.data, index), align=1)
        return context.get_dummy_value()

    return types.void(rows, addresses, types.intp, types.intp), build
