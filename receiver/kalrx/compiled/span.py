"""What an array is inside a stage: an address and a shape, always contiguous.

It is indexed and sliced as NumPy's is, but does nothing else. numba's own array carries strides and owners
through every index and call, which doubles the time that a kernel takes to compile.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_builtin, lower_getattr, models, register_model, type_callable

WORD = ir.IntType(64)


class Span(types.Type):
    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(name=f"span({dtype}, {ndim})")

    @property
    def mangling_args(self) -> tuple[str, list[Any]]:
        return "span", [self.dtype, self.ndim]


@register_model(Span)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Span) -> None:
        item = manager.lookup(kind.dtype).get_data_type()
        super().__init__(manager, kind, ir.LiteralStructType([item.as_pointer(), *[WORD] * kind.ndim]))


def make(context: Any, builder: Any, kind: Span, data: Any, shape: list[Any]) -> Any:
    """`data` is a pointer, or an address."""
    value = ir.Constant(context.get_value_type(kind), ir.Undefined)
    data = builder.inttoptr(data, value.type.elements[0]) if data.type == WORD else data
    for place, part in enumerate([data, *shape]):
        value = builder.insert_value(value, part, place)
    return value


def _indexed(span: Any, index: Any) -> Any:
    """The type of span[index], where only the last of the indices may be a slice."""
    parts = list(index) if isinstance(index, types.BaseTuple) else [index]
    whole = sum(isinstance(part, types.Integer | types.Boolean) for part in parts)
    sliced = isinstance(parts[-1], types.SliceType) and not parts[-1].has_step
    if not isinstance(span, Span) or whole + sliced != len(parts) or len(parts) > span.ndim:
        return None
    return span.dtype if whole == span.ndim else Span(span.dtype, span.ndim - whole)


def _locate(context: Any, builder: Any, kinds: Any, values: Any) -> tuple[Any, list[Any]]:
    """The pointer to, and the shape of, span[index]."""
    (span, index), shape = (
        kinds[:2],
        [builder.extract_value(values[0], 1 + axis) for axis in range(kinds[0].ndim)],
    )
    parts = [(index, values[1])]
    if isinstance(index, types.BaseTuple):
        parts = [(kind, builder.extract_value(values[1], place)) for place, kind in enumerate(index)]

    def wrapped(at: Any, length: Any) -> Any:
        return builder.select(builder.icmp_signed("<", at, WORD(0)), builder.add(at, length), at)

    def within(at: Any, least: Any, most: Any) -> Any:
        at = builder.select(builder.icmp_signed("<", at, least), least, at)
        return builder.select(builder.icmp_signed(">", at, most), most, at)

    offset, left = None, []
    for axis in range(span.ndim):
        (kind, at), length = parts[axis] if axis < len(parts) else (None, WORD(0)), shape[axis]
        if isinstance(kind, types.SliceType):
            start, stop = (wrapped(builder.extract_value(at, field), length) for field in (0, 1))
            at = within(start, WORD(0), length)
            left.append(builder.sub(within(stop, at, length), at))
        elif kind is None:
            left.append(length)
        else:
            at = context.cast(builder, at, kind, types.int64)
            at = wrapped(at, length) if getattr(kind, "signed", False) else at
        offset = at if offset is None else builder.add(builder.mul(offset, length), at)
    return builder.gep(builder.extract_value(values[0], 0), [offset], inbounds=True), left


@type_callable(operator.getitem)
def _type_get(typing: Any) -> Any:
    return lambda span, index: _indexed(span, index) if isinstance(span, Span) else None


@type_callable(operator.setitem)
def _type_set(typing: Any) -> Any:
    return lambda span, index, value: (
        types.none if isinstance(span, Span) and _indexed(span, index) == span.dtype else None
    )


@type_callable(len)
def _type_len(typing: Any) -> Any:
    return lambda span: types.int64 if isinstance(span, Span) else None


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Span

    def resolve_shape(self, span: Span) -> Any:
        return types.UniTuple(types.int64, span.ndim)


@lower_builtin(operator.getitem, Span, types.Any)
def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (data, shape), kind = _locate(context, builder, signature.args, values), signature.return_type
    return make(context, builder, kind, data, shape) if shape else context.unpack_value(builder, kind, data)


@lower_builtin(operator.setitem, Span, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    item, (data, _) = signature.args[0].dtype, _locate(context, builder, signature.args, values)
    context.pack_value(builder, item, context.cast(builder, values[2], signature.args[2], item), data)
    return context.get_dummy_value()


@lower_builtin(len, Span)
def _len(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_value(values[0], 1)


@lower_getattr(Span, "shape")
def _shape(context: Any, builder: Any, kind: Span, value: Any) -> Any:
    lengths = [builder.extract_value(value, 1 + axis) for axis in range(kind.ndim)]
    return context.make_tuple(builder, types.UniTuple(types.int64, kind.ndim), lengths)
