"""Moving numbers and the vectors of `lanes` to and from arrays, which are indexed as if flat."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fracplateau.kernels.compiled.lanes import DOUBLES, lanes_of, picked
from fracplateau.kernels.work import LANES

# A loop that streams through memory asks for its entries so far ahead. The processor's own guesses stop at
# the end of each page.
AHEAD = 2048
_FLOATS, _INTS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any, count: int = 1) -> Any:
    address = builder.gep(context.make_array(array_type)(context, builder, array).data, [index])
    vector = ir.VectorType(context.get_data_type(array_type.dtype), count)
    return address if count == 1 else builder.bitcast(address, vector.as_pointer())


@intrinsic
def at(_typing: Any, array: Any, index: Any) -> Any:
    """One entry, without Numba's test for a negative index."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values))

    return array.dtype(array, types.intp), generate


@intrinsic
def put(_typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Set one entry likewise."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]))

    return types.void(array, types.intp, array.dtype), generate


@intrinsic
def prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """Ask for an entry's line of memory, to be read soon. The index may lie beyond the array."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        address = builder.bitcast(_address(context, builder, array, *values), cgutils.voidptr_t)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        # For reading, into the second level of the cache, as data.
        builder.call(function, [address, word(0), word(2), word(1)])

    return types.void(array, types.intp), generate


def _vector_address(context: Any, builder: Any, array_type: Any, array: Any, number: Any) -> Any:
    width = lanes_of(array_type).width
    return _address(context, builder, array_type, array, builder.mul(number, number.type(width)), width)


@intrinsic
def load(_typing: Any, array: Any, number: Any) -> Any:
    """The array's vector of this number."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(_vector_address(context, builder, array, *values), align=1)

    return lanes_of(array)(array, types.intp), generate


@intrinsic
def store(_typing: Any, array: Any, number: Any, value: Any) -> Any:
    """Set it, and return it."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        builder.store(values[2], _vector_address(context, builder, array, *values[:2]), align=1)
        return values[2]

    return lanes_of(array)(array, types.intp, lanes_of(array)), generate


def _converted(builder: Any, part: Any, element: Any) -> Any:
    """Between doubles, floats and the leading halves of floats; or from bytes."""
    wanted = ir.VectorType(element, LANES)
    if part.type == wanted:
        return part
    if element == ir.IntType(16):
        bits = builder.bitcast(_converted(builder, part, ir.FloatType()), _INTS)
        return builder.trunc(
            builder.lshr(builder.add(bits, _INTS([0x8000] * LANES)), _INTS([16] * LANES)), wanted
        )
    if part.type.element == ir.IntType(16):
        floats = builder.bitcast(builder.shl(builder.zext(part, _INTS), _INTS([16] * LANES)), _FLOATS)
        return _converted(builder, floats, element)
    if part.type.element == ir.IntType(8):
        return builder.uitofp(part, wanted)
    return (builder.fpext if wanted == DOUBLES.vector else builder.fptrunc)(part, wanted)


def _joined(builder: Any, parts: list[Any], lanes: Any) -> Any:
    parts = [_converted(builder, part, lanes.vector.element) for part in parts[: lanes.width // LANES]]
    return parts[0] if len(parts) == 1 else picked(builder, parts[0], parts[1], range(lanes.width))


def _part_addresses(
    context: Any, builder: Any, array_type: Any, array: Any, first: Any, stride: Any
) -> list[Any]:
    return [
        _address(context, builder, array_type, array, k, LANES) for k in (first, builder.add(first, stride))
    ]


@intrinsic
def load_parts(_typing: Any, like: Any, array: Any, index: Any, stride: Any) -> Any:
    """A vector for the array `like`, from parts that lie so far apart in an array of any type."""
    lanes = lanes_of(like)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        addresses = _part_addresses(context, builder, array, *values[1:])[: lanes.width // LANES]
        return _joined(builder, [builder.load(each, align=1) for each in addresses], lanes)

    return lanes(like, array, types.intp, types.intp), generate


@intrinsic
def store_parts(_typing: Any, array: Any, index: Any, stride: Any, value: Any) -> Any:
    """The reverse. Returns the vector as it was stored."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        parts = []
        for first, address in zip(
            range(0, value.width, LANES), _part_addresses(context, builder, array, *values[:3]), strict=False
        ):
            part = picked(builder, values[3], values[3], range(first, first + LANES))
            parts.append(_converted(builder, part, context.get_data_type(array.dtype)))
            builder.store(parts[-1], address, align=1)
        return _joined(builder, parts, value)

    return value(array, types.intp, types.intp, value), generate


@intrinsic
def from_parts(_typing: Any, like: Any, first: Any, last: Any) -> Any:
    """A vector for this array from its first and last part, as doubles."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _joined(builder, list(values[1:]), lanes_of(like))

    return lanes_of(like)(like, DOUBLES, DOUBLES), generate


@intrinsic
def folded(_typing: Any, value: Any) -> Any:
    """The sum of a vector's parts, as doubles."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        parts = [
            _converted(builder, picked(builder, values[0], values[0], range(k, k + LANES)), ir.DoubleType())
            for k in range(0, value.width, LANES)
        ]
        return builder.fadd(*parts) if len(parts) > 1 else parts[0]

    return DOUBLES(value), generate


@intrinsic
def eight(_typing: Any, array: Any, index: Any) -> Any:
    """So many entries of any type, as doubles."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        loaded = builder.load(_address(context, builder, array, values[0], values[1], LANES), align=1)
        return _converted(builder, loaded, ir.DoubleType())

    return DOUBLES(array, types.intp), generate


@intrinsic
def put_eight(_typing: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        converted = _converted(builder, values[2], context.get_data_type(array.dtype))
        builder.store(converted, _address(context, builder, array, values[0], values[1], LANES), align=1)

    return types.void(array, types.intp, DOUBLES), generate
