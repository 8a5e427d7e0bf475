"""Sixteen floats as one value, for the few loops that must keep several sums in registers.

LLVM's own vectoriser handles one loop at a time, and cannot do that. It splits these values into
whatever registers the CPU has.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from kalrx.compiled.span import Span

WIDTH = 16
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    spans = isinstance(kind, Span)
    data = (
        builder.extract_value(array, 0) if spans else context.make_array(kind)(context, builder, array).data
    )
    return builder.bitcast(builder.gep(data, [at]), _VECTOR.as_pointer())


def _shuffled(builder: Any, value: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_INDEX, WIDTH), order))


def _fused(builder: Any, *values: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.v16f32"), values)


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    """From element `at` of a contiguous float32 array, counted as if it were flat. Nothing is checked."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=4)

    return _LANES(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, at: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=4)

    return types.void(array, types.intp, _LANES), emit


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """One number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), arguments[0], _INDEX(0))
        return _shuffled(builder, first, [0] * WIDTH)

    return _LANES(types.float32), emit


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a · b + c."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _fused(builder, *arguments)

    return _LANES(_LANES, _LANES, _LANES), emit


@intrinsic
def fnma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """c − a · b."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _fused(builder, builder.fneg(arguments[0]), *arguments[1:])

    return _LANES(_LANES, _LANES, _LANES), emit


@intrinsic
def larger(typing: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return _LANES(_LANES, _LANES), emit


@intrinsic
def totals(typing: Any, a: Any, b: Any) -> Any:
    """The sum of the lanes of each of two values."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def lanes(x: Any, y: Any, order: list[int]) -> Any:
            return builder.shuffle_vector(x, y, ir.Constant(ir.VectorType(_INDEX, len(order)), order))

        value, other, width = arguments[0], arguments[1], WIDTH
        while width > 1:  # Halve both at once.
            width //= 2
            low = [*range(width), *range(2 * width, 3 * width)]
            value = other = builder.fadd(
                lanes(value, other, low), lanes(value, other, [k + width for k in low])
            )
        sums = [builder.extract_element(value, _INDEX(k)) for k in range(2)]
        return context.make_tuple(builder, signature.return_type, sums)

    return types.UniTuple(types.float32, 2)(_LANES, _LANES), emit


@intrinsic
def add(typing: Any, a: Any, b: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda context, builder, signature, arguments: builder.fadd(*arguments)


def padded(count: int) -> int:
    """The next whole number of values' worth."""
    return -(-count // WIDTH) * WIDTH
