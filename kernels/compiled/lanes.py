"""Numba types for eight doubles and for sixteen floats, which LLVM maps to the processor's vector registers.

With them the loops are vectorised by construction, and no sum is reordered behind their back. One source
serves both precisions: a loop takes its own from its work arrays. A vector has *parts* of `LANES` numbers, so
one of floats has two. Arithmetic works with scalars too. Arrays are indexed as if flat, and nothing checks
the bounds.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from fracplateau.kernels.work import LANES


class Lanes(types.Type):
    def __init__(self, scalar: Any) -> None:
        super().__init__(name=f"Lanes({scalar})")
        self.scalar, self.width = scalar, 64 * LANES // scalar.bitwidth

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.DoubleType() if self.width == LANES else ir.FloatType(), self.width)


DOUBLES, SINGLES = Lanes(types.float64), Lanes(types.float32)


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


def lanes_of(array: Any) -> Lanes:
    """The type of the vectors in an array of this type."""
    return {types.float64: DOUBLES, types.float32: SINGLES}[array.dtype]


def picked(builder: Any, first: Any, second: Any, places: Any) -> Any:
    """Some lanes of two vectors that are laid end to end."""
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(places))(list(places)))


def _spread(context: Any, builder: Any, value: Any, numba_type: Any, lanes: Lanes) -> Any:
    if numba_type == lanes:
        return value
    scalar = context.cast(builder, value, numba_type, lanes.scalar)
    one = builder.insert_element(ir.Constant(lanes.vector, ir.Undefined), scalar, ir.IntType(32)(0))
    return picked(builder, one, one, [0] * lanes.width)


def _on_lanes(build: Callable[..., Any], *arguments: Any, result: Any = None) -> tuple[Any, Any]:
    """The signature and the code of an intrinsic whose arguments are all spread over the lanes."""
    lanes = SINGLES if SINGLES in arguments else DOUBLES

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return build(
            builder,
            *(_spread(context, builder, *each, lanes) for each in zip(values, arguments, strict=True)),
        )

    return (result or lanes)(*arguments), generate


def _define(symbols: tuple[Any, Any], instruction: str) -> None:
    @intrinsic
    def apply(_typing: Any, a: Any, b: Any) -> Any:
        return _on_lanes(lambda builder, x, y: getattr(builder, instruction)(x, y, flags=["contract"]), a, b)

    for symbol in symbols:
        overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if {a, b} & {DOUBLES, SINGLES} else None)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv, operator.itruediv), "fdiv")


def _call(builder: Any, name: str, *values: Any) -> Any:
    vector = values[0].type
    name = f"llvm.{name}.v{vector.count}f{64 * LANES // vector.count}"
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(vector, [vector] * len(values)), name
    )
    return builder.call(function, values)


@intrinsic
def width_of(_typing: Any, array: Any) -> Any:
    """The lanes of the array's vectors, as a constant."""
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, lanes_of(array).width)


@intrinsic
def spread(_typing: Any, like: Any, value: Any) -> Any:
    """A number in every lane of a vector for this array."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _spread(context, builder, values[1], value, lanes_of(like))

    return lanes_of(like)(like, value), generate


@intrinsic
def sqrt(_typing: Any, value: Any) -> Any:
    return _on_lanes(lambda builder, x: _call(builder, "sqrt", x), value)


@intrinsic
def copysign(_typing: Any, value: Any, sign: Any) -> Any:
    return _on_lanes(lambda builder, x, y: _call(builder, "copysign", x, y), value, sign)


@intrinsic
def where_less(_typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def build(builder: Any, a: Any, b: Any, x: Any, y: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), x, y)

    return _on_lanes(build, left, right, then, otherwise)


@intrinsic
def any_less(_typing: Any, left: Any, right: Any) -> Any:
    def build(builder: Any, a: Any, b: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(a.type.count))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return _on_lanes(build, left, right, result=types.boolean)


@intrinsic
def part_totals(_typing: Any, value: Any) -> Any:
    """In each lane, the sum of its part."""

    def build(builder: Any, x: Any) -> Any:
        for half in (LANES // 2, LANES // 4, LANES // 8):
            x = builder.fadd(x, picked(builder, x, x, [k ^ half for k in range(value.width)]))
        return x

    return _on_lanes(build, value)


@intrinsic
def lane(_typing: Any, value: Any, index: Any) -> Any:
    return value.scalar(value, types.intp), lambda _c, builder, _s, values: builder.extract_element(*values)


class _Bits:
    """A vector as integers. Adding `shift` to a small integer leaves it, biased, in the last bits."""

    def __init__(self, builder: Any, lanes: Lanes) -> None:
        self.builder, self._floats = builder, lanes.vector
        self._words = ir.VectorType(ir.IntType(lanes.scalar.bitwidth), lanes.width)
        self._format = np.finfo(lanes.scalar.name)
        self.digits, self.bias = self._format.nmant, self._format.maxexp - 1
        self.shift = self.number(2**self.digits + self.bias)

    def number(self, value: float) -> Any:
        return self._floats([float(value)] * self._floats.count)

    def word(self, value: int) -> Any:
        return self._words([value] * self._words.count)

    def pattern(self, value: float) -> int:
        return int(np.array(value, self._format.dtype).view(f"i{self._format.bits // 8}"))

    def of(self, x: Any) -> Any:
        return self.builder.bitcast(x, self._words)

    def back(self, words: Any) -> Any:
        return self.builder.bitcast(words, self._floats)


@intrinsic
def split(_typing: Any, value: Any) -> Any:
    """m and e, where x = m·2^e and √½ <= m < √2."""
    result = types.UniTuple(value, 2)

    def generate(context: Any, b: Any, _signature: Any, values: Any) -> Any:
        bits = _Bits(b, value)
        root = bits.pattern(0.5**0.5)
        moved = b.add(bits.of(values[0]), bits.word(bits.pattern(1) - root))
        mantissa = b.add(b.and_(moved, bits.word(2**bits.digits - 1)), bits.word(root))
        shifted = b.or_(b.lshr(moved, bits.word(bits.digits)), bits.word(bits.pattern(2.0**bits.digits)))
        return context.make_tuple(b, result, [bits.back(mantissa), b.fsub(bits.back(shifted), bits.shift)])

    return result(value), generate


@intrinsic
def whole_power(_typing: Any, value: Any) -> Any:
    """2^e and x - e, for the integer e nearest to x. The power ends at zero and at infinity."""
    result = types.UniTuple(value, 2)

    def generate(context: Any, b: Any, _signature: Any, values: Any) -> Any:
        bits, x = _Bits(b, value), values[0]
        for test, end in (("<", bits.number(bits.bias + 1)), (">", bits.number(-bits.bias))):
            x = b.select(b.fcmp_ordered(test, x, end), x, end)
        shifted = b.fadd(x, bits.shift)
        power = bits.back(b.shl(bits.of(shifted), bits.word(bits.digits)))
        return context.make_tuple(b, result, [power, b.fsub(x, b.fsub(shifted, bits.shift))])

    return result(value), generate
