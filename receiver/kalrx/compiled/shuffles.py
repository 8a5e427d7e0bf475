"""What a fast Fourier transform needs of `lanes`, beyond what a filter does."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from kalrx.compiled.lanes import WIDTH


@intrinsic
def subtract(typing: Any, a: Any, b: Any) -> Any:
    return a(a, b), lambda context, builder, signature, arguments: builder.fsub(*arguments)


@intrinsic
def multiply(typing: Any, a: Any, b: Any) -> Any:
    return a(a, b), lambda context, builder, signature, arguments: builder.fmul(*arguments)


def _shuffle(order: list[int]) -> Any:
    """Two values to two, whose lanes end to end are theirs in that order."""
    masks = [ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order[at : at + WIDTH]) for at in (0, WIDTH)]

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        halves = [builder.shuffle_vector(*arguments, mask) for mask in masks]
        return context.make_tuple(builder, signature.return_type, halves)

    return intrinsic(lambda typing, a, b: (types.UniTuple(a, 2)(a, b), emit))


zipped = _shuffle([k // 2 + k % 2 * WIDTH for k in range(2 * WIDTH)])
unzipped = _shuffle([*range(0, 2 * WIDTH, 2), *range(1, 2 * WIDTH, 2)])
