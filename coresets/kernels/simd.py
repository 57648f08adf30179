"""SIMD inside kernels: vectors of eight floats.

LLVM vectorises long loops well, but a row of 32 columns is over before such a loop has started.
These few operations let a kernel say it outright. They compile to the machine's own vector
instructions, and `+`, `-` and `*` take vectors or scalars and widen float32 as NumPy does.
Int16 loads as float32, and so does uint16, which stands for the float16 that numba lacks.

Each operation is a numba intrinsic: a function of the arguments' types, which returns the signature
and a function that emits LLVM's instructions. Callers leave out its first argument, `typing`.
"""

import operator
from functools import partial
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

intrinsic: Any = extending.intrinsic  # callers leave out the first argument, which mypy cannot know

VECTOR_SIZE = 8
_INDEX = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, values: Vector) -> None:
        element = manager.lookup(values.dtype).get_value_type()
        super().__init__(manager, values, ir.VectorType(element, VECTOR_SIZE))


def has_feature(context: Any, name: str) -> bool:
    """Whether the processor that is compiled for has these instructions."""
    return f"+{name}" in context.codegen().magic_tuple()[2].split(",")


def _loaded_type(dtype: Any) -> Vector:
    return Vector(dtype if isinstance(dtype, types.Float) else types.float32)


def _as_floats(context: Any, builder: Any, value: Any, dtype: Any) -> Any:
    floats, words = ir.VectorType(ir.FloatType(), VECTOR_SIZE), ir.VectorType(_INDEX, VECTOR_SIZE)
    if dtype == types.int16:
        return builder.sitofp(value, floats)
    if dtype != types.uint16:
        return value
    if has_feature(context, "f16c"):
        return builder.fpext(
            builder.bitcast(value, ir.VectorType(ir.HalfType(), VECTOR_SIZE)), floats
        )

    def each(number: int) -> Any:
        return ir.Constant(words, [number] * VECTOR_SIZE)

    # The sign, exponent and fraction move to float32's places, and a product mends the bias.
    bits = builder.and_(builder.shl(builder.sext(value, words), each(13)), each(~0x70000000))
    top = builder.icmp_signed("==", builder.and_(bits, each(0x0F800000)), each(0x0F800000))
    bits = builder.select(top, builder.or_(bits, each(0x70000000)), bits)
    return builder.fmul(
        builder.bitcast(bits, floats), ir.Constant(floats, [2.0**112] * VECTOR_SIZE)
    )


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any, Any]:
    """For the arguments (matrix, row, column): a pointer there, its vector type, columns left."""
    kind = signature.args[0]
    matrix = context.make_array(kind)(context, builder, arguments[0])
    at = [context.cast(builder, arguments[n], signature.args[n], types.intp) for n in (1, 2)]
    vector = context.get_value_type(Vector(kind.dtype))
    pointer = cgutils.get_item_pointer(context, builder, kind, matrix, at)
    left = builder.sub(builder.extract_value(matrix.shape, 1), at[1])
    return builder.bitcast(pointer, vector.as_pointer()), vector, builder.trunc(left, _INDEX)


def _splat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, VECTOR_SIZE), None)
    first = builder.insert_element(empty, scalar, _INDEX(0))
    return builder.shuffle_vector(
        first, empty, ir.Constant(ir.VectorType(_INDEX, VECTOR_SIZE), None)
    )


def _first(builder: Any, count: Any) -> Any:
    """A mask of a vector's first `count` elements."""
    places = ir.Constant(ir.VectorType(_INDEX, VECTOR_SIZE), list(range(VECTOR_SIZE)))
    return builder.icmp_signed("<", places, _splat(builder, count))


def _call(builder: Any, name: str, vector: Any, result: Any, *arguments: Any) -> Any:
    """Calls one of LLVM's functions. The braces in its name stand for the vector's type."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    full_name = "llvm." + name.format(f"v{VECTOR_SIZE}{vector.element.intrinsic_name}")
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), arguments)


@intrinsic
def load(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column : column + 8], all of which must exist."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, vector, _ = _address(context, builder, signature, arguments)
        loaded = builder.load(pointer, align=1, typ=vector)
        return _as_floats(context, builder, loaded, matrix.dtype)

    return _loaded_type(matrix.dtype)(matrix, row, column), build


@intrinsic
def load_end(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column:], padded with zeros."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, vector, left = _address(context, builder, signature, arguments)
        mask, zeros = _first(builder, left), ir.Constant(vector, None)
        some = _call(builder, "masked.load.{}.p0", vector, vector, pointer, _INDEX(1), mask, zeros)
        return _as_floats(context, builder, some, matrix.dtype)

    return _loaded_type(matrix.dtype)(matrix, row, column), build


@intrinsic
def store(typing: Any, matrix: Any, row: Any, column: Any, values: Any) -> Any:
    """Sets matrix[row, column : column + 8], all of which must exist."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _address(context, builder, signature, arguments)[0]
        builder.store(_coerced(context, builder, arguments[3], values, matrix.dtype), pointer, 1)

    return types.void(matrix, row, column, values), build


@intrinsic
def store_end(typing: Any, matrix: Any, row: Any, column: Any, values: Any) -> Any:
    """Sets matrix[row, column:], or the first eight of those."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, vector, left = _address(context, builder, signature, arguments)
        value = _coerced(context, builder, arguments[3], values, matrix.dtype)
        operands = value, pointer, _INDEX(1), _first(builder, left)
        _call(builder, "masked.store.{}.p0", vector, ir.VoidType(), *operands)

    return types.void(matrix, row, column, values), build


@intrinsic
def prefetch(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Asks for the cache line of matrix[row, column], which need not exist."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, vector, _ = _address(context, builder, signature, arguments)
        read_into_any_cache = _INDEX(0), _INDEX(2), _INDEX(1)
        pointer = builder.bitcast(pointer, cgutils.voidptr_t)
        _call(builder, "prefetch.p0", vector, ir.VoidType(), pointer, *read_into_any_cache)

    return types.void(matrix, row, column), build


@intrinsic
def splat(typing: Any, scalar: Any) -> Any:
    """A vector with this value in every element."""
    return Vector(scalar)(scalar), lambda _, builder, __, arguments: _splat(builder, arguments[0])


@intrinsic
def floor(typing: Any, values: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "floor.{}", arguments[0].type, arguments[0].type, arguments[0])

    return values(values), build


def _by_halves(builder: Any, value: Any, join: Any) -> Any:
    while (half := value.type.count // 2) > 0:
        picks = ir.VectorType(_INDEX, half)
        low, high = (ir.Constant(picks, list(range(n, n + half))) for n in (0, half))
        value = join(*(builder.shuffle_vector(value, value, at) for at in (low, high)))
    return builder.extract_element(value, _INDEX(0))


def _chosen(builder: Any, order: str, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(order, one, other), one, other)


@intrinsic
def total(typing: Any, values: Any) -> Any:
    """The sum of the elements, by halves, so that it is the same wherever it is compiled."""
    return values.dtype(values), lambda _, builder, __, of: _by_halves(builder, of[0], builder.fadd)


@intrinsic
def lowest(typing: Any, values: Any) -> Any:
    """The least of the elements."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _by_halves(builder, arguments[0], partial(_chosen, builder, "<"))

    return values.dtype(values), build


@intrinsic
def least(typing: Any, one: Any, other: Any) -> Any:
    """The lesser of two vectors, element by element. Where either is NaN it is `other`."""
    return one(one, other), lambda _, builder, __, pair: _chosen(builder, "<", *pair)


@intrinsic
def greatest(typing: Any, one: Any, other: Any) -> Any:
    return one(one, other), lambda _, builder, __, pair: _chosen(builder, ">", *pair)


@intrinsic
def first_at_most(typing: Any, values: Any, limit: Any) -> Any:
    """The first element that is not above the limit, as NaN is not; 8 if there is none."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        found = builder.fcmp_unordered("<=", arguments[0], _splat(builder, arguments[1]))
        place = builder.cttz(builder.bitcast(found, ir.IntType(VECTOR_SIZE)), cgutils.false_bit)
        return builder.zext(place, cgutils.intp_t)

    return types.intp(values, limit), build


def _coerced(context: Any, builder: Any, value: Any, kind: Any, dtype: Any) -> Any:
    if not isinstance(kind, Vector):
        return _splat(builder, context.cast(builder, value, kind, dtype))
    convert = builder.fpext if dtype.bitwidth > kind.dtype.bitwidth else builder.fptrunc
    return value if kind.dtype == dtype else convert(value, context.get_value_type(Vector(dtype)))


def _define(instruction: str, *operators: Any) -> None:
    """Gives the operators their meaning for vectors.

    numba's `overload` would do that in fewer lines, but compiles a function for each pair of types.
    """

    def result_type(left: Any, right: Any) -> Vector | None:
        if not isinstance(left, Vector) and not isinstance(right, Vector):
            return None
        dtypes = [getattr(kind, "dtype", kind) for kind in (left, right)]
        return Vector(max(dtypes, key=lambda dtype: dtype.bitwidth))

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        dtype, pairs = signature.return_type.dtype, zip(arguments, signature.args, strict=True)
        operands = [_coerced(context, builder, value, kind, dtype) for value, kind in pairs]
        return getattr(builder, instruction)(*operands, flags=("contract",))

    for symbol in operators:
        type_callable(symbol)(lambda _: result_type)
        for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            lower_builtin(symbol, *kinds)(build)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub)
_define("fmul", operator.mul)
