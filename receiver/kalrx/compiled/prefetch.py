"""Asking for the next channel's state while this one computes.

A bank's state outgrows the caches, and a live chunk uses each part of it only two or three times.
A processor has room for few such requests at once, so they are spread between the long loops.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from kalrx.compiled.jit import kernel
from kalrx.compiled.linkage import ALIGN, Port, address_of, viewer
from kalrx.compiled.record import Form, Integers

_LARGEST = 1 << 14
"""Bytes. A larger array is a history, of which a chunk touches little."""
_AT_ONCE = 24
_words_at = viewer(Form(np.int64, 1))


def lines(arrays: Iterable[Any]) -> Integers:
    """The address of each line of the cache that is worth asking for."""
    spans = [(address_of(each), each.nbytes) for each in arrays if 0 < each.nbytes <= _LARGEST]
    return np.concatenate([np.arange(at - at % ALIGN, at + size, ALIGN) for at, size in spans])


@intrinsic
def _fetch(typing: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, flag = builder.inttoptr(arguments[0], cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, flag(0), flag(2), flag(1)])  # To read, into the second cache, data.

    return types.void(types.int64), emit


@kernel
def prefetch(port: Port) -> None:
    """A few more of the port's lines."""
    words = _words_at(port.lines, (min(port.lines_left, _AT_ONCE),))
    for k in range(len(words)):
        _fetch(words[k])
    port.lines, port.lines_left = port.lines + 8 * len(words), port.lines_left - len(words)
