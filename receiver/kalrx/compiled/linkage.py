"""How one compiled function calls another that was chosen at run time, and hands it its state.

Python writes a named tuple of arrays as a table of addresses and shapes. An `entry` is given the table's
address, and `unpack` makes the named tuple again. Nothing is compiled for a stage that no config uses.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from math import prod
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar, get_args, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from kalrx.compiled.cache import holds
from kalrx.compiled.jit import Inner, callback
from kalrx.compiled.record import Form, layout
from kalrx.compiled.span import WORD, Span, make

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}
ALIGN = 64
"""Bytes. Scratch starts on a line of the cache."""


class Port:
    """What a stage is called with. Its input is `rows` by `count` floats at the address `source`."""

    arena: int
    """The address of this thread's scratch."""
    report: int
    source: int
    rows: int
    count: int
    sink: int
    """Where to write, and then the shape that was written."""
    made_rows: int
    made: int
    used: int
    """The samples of the input that are not needed again."""
    frame: int
    """The table of the frame in hand, for the parts of an estimator."""
    lines: int
    """The address of a list of what the next channel will touch, and its length."""
    lines_left: int


@dataclass(frozen=True)
class Scratch:
    """In place of an array that holds nothing between calls. It is the thread's, so it stays in the cache."""

    shape: tuple[int, ...]


def scratch(*shape: int) -> Any:
    return Scratch(shape)


class Entry:
    """A function of its state's table and a port. It is compiled when its address is first asked for."""

    every: ClassVar[list["Entry"]] = []
    """In the modules that have been imported."""

    def __init__(self, function: Callable[[int, Port], None]) -> None:
        self.compiled, self._address = callback(function), 0
        self.name = function.__module__, function.__name__
        self.every.append(self)

    def compile(self) -> None:
        """Or load it from the cache."""
        arguments = types.int64, numba.from_dtype(layout(Port))
        self.compiled.compile(arguments)
        self._address = types.CompileResultWAP(self.compiled.overloads[arguments]).address

    @property
    def address(self) -> int:
        if not self._address:
            self.compile()
        return self._address

    @property
    def uncached(self) -> bool:
        """True if there is a cache, and this is not yet in it."""
        folder = None if self._address else self.compiled.stats.cache_path
        return bool(folder) and not holds(Path(folder or ""), self.compiled.py_func.__qualname__)

    @property
    def size(self) -> int:
        """Bytes of code in it and in all that it calls: a guess at the time that it takes to compile."""
        functions, waiting = set(), [self.compiled.py_func]
        while waiting:
            functions.add(function := waiting.pop())
            names = function.__code__.co_names
            named = [function.__globals__.get(name) for name in names]
            named += [
                vars(each).get(name) for each in named if isinstance(each, ModuleType) for name in names
            ]
            waiting += {each.dispatcher.py_func for each in named if isinstance(each, Inner)} - functions
        return sum(len(function.__code__.co_code) for function in functions)


def entry(function: Callable[[int, Port], None]) -> Entry:
    return Entry(function)


@cache
def _fields(kind: type) -> tuple[Any, ...]:
    """Each field of a named tuple, as a Form, a scalar's type, or another named tuple's class."""
    hints = get_type_hints(kind, include_extras=True).values()
    notes = [get_args(hint)[1] if hasattr(hint, "__metadata__") else None for hint in hints]
    return tuple(
        hint if note is None else note if isinstance(note, Form) else Form(layout(note), 1)
        for hint, note in zip(hints, notes, strict=True)
    )


def pack(state: Any, words: list[int], used: int = 0) -> int:
    """Add a named tuple to a table. `used` bytes of scratch are taken; gives how many are after it."""
    kind: type = type(state)
    for name, value, form in zip(getattr(state, "_fields", ()), state, _fields(kind), strict=True):
        if isinstance(value, Scratch):
            words += used, -1, *value.shape
            used += -(-prod(value.shape) * np.dtype(form.kind).itemsize // ALIGN) * ALIGN
        elif isinstance(form, Form):
            if (value.dtype, value.ndim, value.flags.c_contiguous) != (form.kind, form.axes, True):
                raise TypeError(f"{type(state).__name__}.{name} is not a contiguous array of {form}")
            words += address_of(value), 0, *value.shape
        elif form in _SCALARS:
            words.append(int(np.float64(value).view(np.int64)) if form is float else int(value))
        else:
            used = pack(value, words, used)
    return used


def address_of(array: Any) -> int:
    return int(array.__array_interface__["data"][0])


@cache
def _type(form: Any) -> Any:
    if isinstance(form, Form):
        return Span(numba.from_dtype(np.dtype(form.kind)), form.axes)
    return _SCALARS.get(form) or types.BaseTuple.from_types([_type(each) for each in _fields(form)], form)


@intrinsic
def unpack(typing: Any, kind: Any, table: Any, arena: Any) -> Any:
    """The named tuple of class `kind` that was packed at the address `table`."""
    whole = _type(kind.instance_class)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words, places = builder.inttoptr(arguments[1], WORD.as_pointer()), iter(range(1 << 20))

        def word() -> Any:
            return builder.load(builder.gep(words, [WORD(next(places))]))

        def read(each: Any) -> Any:
            if isinstance(each, Span):
                address = builder.add(word(), builder.and_(word(), arguments[2]))
                return make(context, builder, each, address, [word() for _ in range(each.ndim)])
            if isinstance(each, types.BaseTuple):
                return context.make_tuple(builder, each, [read(part) for part in each])
            if each == types.float64:
                return builder.bitcast(word(), ir.DoubleType())
            return context.cast(builder, word(), types.int64, each)

        return read(whole)

    return whole(kind, types.int64, types.int64), emit


def viewer(form: Form) -> Any:
    """A compiled function of an address and a shape, which gives the array that is there."""
    kind = _type(form)

    def typer(typing: Any, address: Any, shape: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            lengths = [builder.extract_value(arguments[1], axis) for axis in range(form.axes)]
            return make(context, builder, kind, arguments[0], lengths)

        return kind(types.int64, types.UniTuple(types.int64, form.axes)), emit

    return intrinsic(typer)


@intrinsic
def call(typing: Any, address: Any, table: Any, port: Any) -> Any:
    """Call the entry at an address."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [WORD, arguments[2].type])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.void(types.int64, types.int64, port), emit
