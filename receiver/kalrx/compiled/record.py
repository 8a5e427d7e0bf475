"""A kernel's state by name: numpy records for numbers, and named tuples for arrays."""

from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, get_type_hints

import numpy as np
from numpy.typing import NDArray

Records = Any
"""An array of records. As a stage's field it is `Annotated[Records, Kind]`."""
_KINDS = {float: np.float64, int: np.int64, bool: np.bool_}


@dataclass(frozen=True)
class Form:
    """What a compiled stage is to expect of an array."""

    kind: Any
    axes: int


Row = Annotated[NDArray[np.float32], Form(np.float32, 1)]
Rows = Annotated[NDArray[np.float32], Form(np.float32, 2)]
"""Signals side by side, one to a row. A complex signal is two rows, I and Q."""
Cube = Annotated[NDArray[np.float32], Form(np.float32, 3)]
Row64 = Annotated[NDArray[np.float64], Form(np.float64, 1)]
Rows64 = Annotated[NDArray[np.float64], Form(np.float64, 2)]
Bins = Annotated[NDArray[np.complex64], Form(np.complex64, 1)]
BinRows = Annotated[NDArray[np.complex64], Form(np.complex64, 2)]
Integers = Annotated[NDArray[np.int64], Form(np.int64, 1)]


@cache
def layout(kind: type) -> np.dtype:
    fields = [(name, _KINDS[hint]) for name, hint in get_type_hints(kind).items()]
    return np.dtype((np.record, np.dtype(fields, align=True)))


def records(kind: type, shape: int | tuple[int, ...] = 1, **first: Any) -> Records:
    """An array of the class's annotated fields: float, int or bool. They are zero, but for `first`."""
    array = np.zeros(shape, layout(kind))
    for name, value in first.items():
        array[name] = value
    return array


def fixed(array: Any, kind: Any = np.float32) -> Any:
    """A table that no kernel changes, so that stages can share it and a restart leaves it alone."""
    table = np.ascontiguousarray(array, kind).view()
    table.flags.writeable = False
    return table
