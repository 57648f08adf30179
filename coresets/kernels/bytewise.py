"""Products of rows that are rounded to bytes, at four times the speed of float32.

Both sides are scaled to a length of at most `LENGTH`, so by Cauchy–Schwarz a product fits 16
bits, and sums that wrap around on the way still end right. Its error is then about 1/400 of the
two lengths' product, whatever the width. Integers give the same result on every machine.

Rows whose values are alike, as a plain image's are, all round one way. So the step that is reported
is the one that leaves no error along the row itself.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .compiled import inlined, kernel
from .simd import has_feature, intrinsic

LENGTH = 181
BLOCK_ROWS, BLOCK_CENTERS = 6, 32  # twelve vectors of sums, which leaves four registers
BIAS = 128  # the processor multiplies an unsigned byte, the row's, by a signed one
ROW_LIMIT, CENTER_LIMIT = 127, 63  # it also adds two such products, and must not saturate


@kernel
def pack_centers(centers: np.ndarray, places: np.ndarray, panels: np.ndarray) -> np.ndarray:
    """Rounds the centers into their `places` in `panels`, which has d + 2 bytes for each place.

    A panel has a line for each pair of columns, j and j + d/2, then one that undoes the bias.
    Returns the steps.
    """
    half, steps = centers.shape[1] // 2, np.empty(len(centers))
    lines = panels.reshape(-1).view(np.int16).reshape(-1, half + 1, BLOCK_CENTERS)
    codes = np.empty(2 * half, np.int32)
    for i, place in enumerate(places):
        square = along = np.float32(0)
        for column in range(2 * half):
            square += centers[i, column] * centers[i, column]
        scale, total = np.float32(1 / _step(centers, i, square, CENTER_LIMIT)), 0
        for column in range(2 * half):
            code = np.rint(centers[i, column] * scale)
            along += centers[i, column] * code
            codes[column] = np.int32(code)
            total += codes[column]
        panel, slot = divmod(place, BLOCK_CENTERS)
        for column in range(half):
            lines[panel, column, slot] = (codes[column] & 255) + (codes[half + column] << 8)
        lines[panel, half, slot] = -BIAS * total
        steps[i] = square / np.float64(along) if along > 0 else 0.0
    return steps


@inlined
def _step(values: np.ndarray, row: int, square: float, limit: int) -> float:
    """The least for which the rounded row is no longer than `LENGTH`, and no code over `limit`."""
    bits, top = values.view(np.int32), np.int32(0)
    for column in range(values.shape[1]):
        top = max(top, np.int32(bits[row, column] & np.int32(0x7FFFFFFF)))
    largest: Any = np.int32(top).view(np.float32)
    longest = LENGTH - np.sqrt(values.shape[1]) / 2
    return max(np.sqrt(square) / longest, largest / limit, 1e-30)


@inlined
def pack_row(values: np.ndarray, square: float, tile: np.ndarray, row: int) -> float:
    """Rounds values[0], of this squared length, into tile[row]. Returns the step.

    Each pair of bytes is written twice, because four bytes can be broadcast by a load alone.
    """
    half, step = tile.shape[1], _step(values, 0, square, ROW_LIMIT)
    if not square < 1e30:
        return np.nan
    scale, along = np.float32(1 / step), np.float32(0)
    for column in range(half):
        one, other = values[0, column], values[0, np.uint64(half + column)]
        low, high = np.rint(one * scale), np.rint(other * scale)
        along += one * low + other * high
        pair = np.int32(np.int32(low) + (np.int32(high) << 8) + BIAS * 257)
        tile[row, column] = pair * np.int32(0x10001)
    return square / np.float64(along) if along > 0 else 0.0


@inlined
def multiply(
    tile: np.ndarray, members: np.ndarray, panels: np.ndarray, start: int, stop: int, out: Any
) -> None:
    """out[i, c − start] = tile[members[i]] · center c. `members` come in whole blocks."""
    for center in range(start, stop, BLOCK_CENTERS):
        for i in range(0, len(members), BLOCK_ROWS):
            _block(tile, members, i, panels, center, out, center - start)


_WORDS, _BYTES = ir.VectorType(ir.IntType(16), 16), ir.VectorType(ir.IntType(8), 32)
_QUADS = ir.VectorType(ir.IntType(32), 8)


def _pair_products(context: Any, builder: Any, unsigned: Any, signed: Any) -> Any:
    """For each two neighbouring bytes, the sum of their products."""
    if has_feature(context, "avx2"):
        kind = ir.FunctionType(_WORDS, [_BYTES, _BYTES])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx2.pmadd.ub.sw")
        return builder.call(function, [builder.bitcast(v, _BYTES) for v in (unsigned, signed)])
    eight = ir.Constant(_WORDS, [8] * 16)
    low = builder.mul(
        builder.and_(unsigned, ir.Constant(_WORDS, [255] * 16)),
        builder.ashr(builder.shl(signed, eight), eight),
    )
    return builder.add(low, builder.mul(builder.lshr(unsigned, eight), builder.ashr(signed, eight)))


@intrinsic
def _block(
    typing: Any, tile: Any, members: Any, first: Any, panels: Any, center: Any, out: Any, at: Any
) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def address(array: int, *index: Any) -> Any:
            kind = signature.args[array]
            made = context.make_array(kind)(context, builder, arguments[array])
            return cgutils.get_item_pointer(context, builder, kind, made, list(index))

        def words(pointer: Any, index: Any) -> Any:
            vectors = builder.bitcast(pointer, _WORDS.as_pointer())
            return builder.gep(vectors, [index], source_etype=_WORDS)

        def line(pair: Any) -> list[Any]:
            halves = (builder.add(builder.add(pair, pair), number(half)) for half in range(2))
            return [builder.load(words(panel, half), align=1, typ=_WORDS) for half in halves]

        number = cgutils.intp_t
        places = [builder.add(arguments[2], number(i)) for i in range(BLOCK_ROWS)]
        rows = [builder.load(address(1, place)) for place in places]
        panel = address(3, arguments[4], number(0))
        shape = context.make_array(signature.args[0])(context, builder, arguments[0]).shape
        pairs = builder.extract_value(shape, 1)
        sums = [[cgutils.alloca_once_value(builder, v) for v in line(pairs)] for _ in rows]
        with cgutils.for_range(builder, pairs) as loop:
            centers = line(loop.index)
            for row, totals in zip(rows, sums, strict=True):
                quad = builder.load(address(0, row, loop.index))
                one = builder.insert_element(ir.Constant(_QUADS, None), quad, number(0))
                spread = builder.shuffle_vector(one, one, ir.Constant(_QUADS, None))
                for total, some in zip(totals, centers, strict=True):
                    term = _pair_products(context, builder, builder.bitcast(spread, _WORDS), some)
                    builder.store(builder.add(builder.load(total), term), total)
        for place, totals in zip(places, sums, strict=True):
            for half, total in enumerate(totals):
                target = words(address(5, place, arguments[6]), number(half))
                builder.store(builder.load(total), target, 1)

    return types.void(tile, members, types.intp, panels, types.intp, out, types.intp), build
