"""A row of a small float64 matrix as one value, which LLVM keeps in vector registers.

Its length is part of its type, so a kernel that takes a `Size` is compiled for each size that it meets.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

Size = tuple[int, ...]
"""A number that the compiler knows: the tuple's length."""
_STACKED = 32
"""The largest size whose scratch matrices are on the stack."""


def _vector(length: int) -> Any:
    return ir.VectorType(ir.DoubleType(), length)


class _Row(types.Type):
    def __init__(self, length: int) -> None:
        self.length = length
        super().__init__(name=f"row{length}")


@register_model(_Row)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _vector(kind.length))


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any, length: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(
        builder.gep(data, [builder.mul(row, row.type(length))]), _vector(length).as_pointer()
    )


@intrinsic
def zeros(typing: Any, size: Any) -> Any:
    return _Row(len(size))(size), lambda *_: ir.Constant(_vector(len(size)), [0.0] * len(size))


@intrinsic
def load(typing: Any, size: Any, array: Any, row: Any) -> Any:
    """From a contiguous array, taken as rows of that size. Nothing is checked."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, arguments[1], arguments[2], len(size)), align=8)

    return _Row(len(size))(size, array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, arguments[0], arguments[1], value.length)
        builder.store(arguments[2], address, align=8)

    return types.void(array, types.intp, value), emit


@intrinsic
def add(typing: Any, total: Any, weight: Any, row: Any) -> Any:
    """total + weight · row."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        index, flags = ir.IntType(32), ("contract", "nsz")
        first = builder.insert_element(arguments[2], arguments[1], index(0))
        weights = builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(index, row.length), None))
        return builder.fadd(arguments[0], builder.fmul(weights, arguments[2], flags=flags), flags=flags)

    return row(total, types.float64, row), emit


@intrinsic
def scratch(typing: Any, size: Any, spare: Any) -> Any:
    """A matrix of 2n + 1 rows of n. A small one is on the stack, and a large one is in `spare`'s memory."""
    kind, n = types.Array(types.float64, 2, "C"), len(size)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if n <= _STACKED:
            data = cgutils.alloca_once(builder, ir.DoubleType(), size=(2 * n + 1) * n)
            data.align = 64
        else:
            data = context.make_array(spare)(context, builder, arguments[1]).data
        array, whole = context.make_array(kind)(context, builder), cgutils.intp_t
        shape, strides = [whole(2 * n + 1), whole(n)], [whole(8 * n), whole(8)]
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=whole(8), meminfo=None
        )
        return array._getvalue()

    return kind(size, spare), emit
