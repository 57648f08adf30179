"""Products of rows that are rounded to bytes, at two to four times the speed of float32.

Both sides are scaled to a length of at most `LENGTH`, so by Cauchy–Schwarz a product fits 16
bits, and sums that wrap around on the way still end right. Its error is then about 1/400 of the
two lengths' product, whatever the width. Integers give the same result on every machine.

Rows whose values are alike, as a plain image's are, all round one way. So the step that is reported
is the one that leaves no error along the row itself.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from .compiled import inlined, kernel
from .simd import has_feature, intrinsic

LENGTH = 181
BLOCK_ROWS, BLOCK_CENTERS = 6, 32  # twelve vectors of sums, which AVX2 has the registers for
QUAD = 4  # the processor multiplies so many neighbouring bytes into one 32-bit lane
BIAS = 128  # the processor multiplies an unsigned byte, the row's, by a signed one
ROW_LIMIT, CENTER_LIMIT = 127, 63  # it also adds two such products, and must not saturate


@kernel
def pack_centers(centers: np.ndarray, places: np.ndarray, panels: np.ndarray) -> np.ndarray:
    """Rounds the centers into their `places` in `panels`, which has d + 4 bytes for each place.

    A panel holds a block of centers. It has a line for each four columns, and then a line that
    undoes the bias. Returns the steps.
    """
    width, steps = centers.shape[1], np.empty(len(centers))
    lines = panels.reshape(-1).view(np.int32).reshape(-1, width // QUAD + 1, BLOCK_CENTERS)
    codes = np.empty(width, np.int8)
    quads = codes.view(np.int32)
    for i, place in enumerate(places):
        square = along = np.float32(0)
        for column in range(width):
            square += centers[i, column] * centers[i, column]
        scale, total = np.float32(1 / _step(centers, i, square, CENTER_LIMIT)), 0
        for column in range(width):
            code = np.rint(centers[i, column] * scale)
            along += centers[i, column] * code
            codes[column] = np.int8(np.int32(code))
            total += int(code)
        panel, slot = divmod(place, BLOCK_CENTERS)
        for line in range(len(quads)):
            lines[panel, line, slot] = quads[line]
        lines[panel, len(quads), slot] = (-BIAS * total) & 0xFFFF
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
    """Rounds values[0], of this squared length, into the bytes tile[row]. Returns the step."""
    step = _step(values, 0, square, ROW_LIMIT)
    if not square < 1e30:
        return np.nan
    scale, along = np.float32(1 / step), np.float32(0)
    for column in range(tile.shape[1]):
        code = np.rint(values[0, column] * scale)
        along += values[0, column] * code
        tile[row, column] = np.uint8(np.int32(code) + BIAS)
    return square / np.float64(along) if along > 0 else 0.0


@inlined
def multiply(
    tile: np.ndarray, members: np.ndarray, panels: np.ndarray, start: int, stop: int, out: Any
) -> None:
    """out[i, c − start] = tile[members[i]] · center c. `members` come in whole blocks."""
    for center in range(start, stop, BLOCK_CENTERS):
        for i in range(0, len(members), BLOCK_ROWS):
            _block(tile, members, i, panels, center, out, center - start)


class _Instructions:
    """Emits the widest products that the processor has. All give the same low 16 bits.

    A vector of sums has a 32-bit lane for each center. With VNNI a lane is one sum. Without, it
    is two sums of 16 bits, which `finished` adds together.
    """

    def __init__(self, context: Any, builder: Any) -> None:
        self.builder = builder
        self.is_wide = has_feature(context, "avx512bw")
        self.has_vnni = self.is_wide and has_feature(context, "avx512vnni")
        self.is_x86 = self.is_wide or has_feature(context, "avx2")
        self.lanes = 16 if self.is_wide else 8
        self.sums = ir.VectorType(ir.IntType(32), self.lanes)
        self.words = ir.VectorType(ir.IntType(16), 2 * self.lanes)
        self.bytes = ir.VectorType(ir.IntType(8), QUAD * self.lanes)

    def added(self, sums: Any, unsigned: Any, signed: Any) -> Any:
        """The sums, plus the products of the four bytes in each lane."""
        builder = self.builder
        if self.has_vnni:
            # LLVM has taken the bytes as bytes since its version 22, and as lanes before.
            kind = self.bytes if binding.llvm_version_info[0] >= 22 else self.sums
            operands = [builder.bitcast(vector, kind) for vector in (unsigned, signed)]
            return self._call("llvm.x86.avx512.vpdpbusd.512", self.sums, sums, *operands)
        total = builder.add(builder.bitcast(sums, self.words), self._pairs(unsigned, signed))
        return builder.bitcast(total, self.sums)

    def finished(self, sums: Any) -> Any:
        if not self.has_vnni:
            sums = self.builder.add(sums, self.builder.lshr(sums, self.sums([16] * self.lanes)))
        return self.builder.trunc(sums, ir.VectorType(ir.IntType(16), self.lanes))

    def _pairs(self, unsigned: Any, signed: Any) -> Any:
        """For each two neighbouring bytes, the sum of their products."""
        builder = self.builder
        if self.is_x86:
            name = "avx512.pmaddubs.w.512" if self.is_wide else "avx2.pmadd.ub.sw"
            operands = [builder.bitcast(vector, self.bytes) for vector in (unsigned, signed)]
            return self._call(f"llvm.x86.{name}", self.words, *operands)
        unsigned, signed = (builder.bitcast(vector, self.words) for vector in (unsigned, signed))
        eight, low_byte = (self.words([number] * self.words.count) for number in (8, 255))
        low = builder.mul(
            builder.and_(unsigned, low_byte), builder.ashr(builder.shl(signed, eight), eight)
        )
        high = builder.mul(builder.lshr(unsigned, eight), builder.ashr(signed, eight))
        return builder.add(low, high)

    def _call(self, name: str, result: Any, *operands: Any) -> Any:
        kind = ir.FunctionType(result, [operand.type for operand in operands])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, operands)


@intrinsic
def _block(
    typing: Any, tile: Any, members: Any, first: Any, panels: Any, center: Any, out: Any, at: Any
) -> Any:
    """The products of one block of members with one block of centers."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        emit, number = _Instructions(context, builder), cgutils.intp_t

        def address(array: int, *index: Any) -> Any:
            kind = signature.args[array]
            made = context.make_array(kind)(context, builder, arguments[array])
            return cgutils.get_item_pointer(context, builder, kind, made, list(index))

        def element(pointer: Any, kind: Any, index: Any) -> Any:
            return builder.gep(
                builder.bitcast(pointer, kind.as_pointer()), [index], source_etype=kind
            )

        def load(pointer: Any, kind: Any, index: Any) -> Any:
            return builder.load(element(pointer, kind, index), align=1, typ=kind)

        def centers_on(line: Any, parts: tuple[int, int]) -> list[Any]:
            start = builder.mul(line, number(BLOCK_CENTERS // emit.lanes))
            return [load(panel, emit.sums, builder.add(start, number(part))) for part in parts]

        places = [builder.add(arguments[2], number(i)) for i in range(BLOCK_ROWS)]
        rows = [address(0, builder.load(address(1, place)), number(0)) for place in places]
        panel = address(3, arguments[4], number(0))
        shape = context.make_array(signature.args[0])(context, builder, arguments[0]).shape
        lines = builder.udiv(builder.extract_value(shape, 1), number(QUAD))
        # Two vectors of centers at a time: the whole block if they are wide, and else half of it.
        for part in range(0, BLOCK_CENTERS // emit.lanes, 2):
            parts = part, part + 1
            biases = centers_on(lines, parts)
            sums = [[cgutils.alloca_once_value(builder, bias) for bias in biases] for _ in rows]
            with cgutils.for_range(builder, lines) as loop:
                centers = centers_on(loop.index, parts)
                for row, totals in zip(rows, sums, strict=True):
                    quad = load(row, emit.sums.element, loop.index)
                    one = builder.insert_element(emit.sums(None), quad, number(0))
                    spread = builder.shuffle_vector(one, one, emit.sums(None))
                    for total, some in zip(totals, centers, strict=True):
                        builder.store(emit.added(builder.load(total), spread, some), total)
            for place, totals in zip(places, sums, strict=True):
                for own, total in zip(parts, totals, strict=True):
                    products = emit.finished(builder.load(total))
                    target = element(address(5, place, arguments[6]), products.type, number(own))
                    builder.store(products, target, 1)

    return types.void(tile, members, types.intp, panels, types.intp, out, types.intp), build
