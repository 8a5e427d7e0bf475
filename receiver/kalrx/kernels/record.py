"""A kernel's state as a numpy record, whose fields have names in Python and in compiled code alike."""

from functools import cache
from typing import Any, get_type_hints

import numpy as np

Records = Any
"""An array of records. numba takes one in a third of the time that it takes a lone record."""
_KINDS = {float: np.float64, int: np.int64, bool: np.bool_}


@cache
def _layout(kind: type) -> np.dtype:
    fields = [(name, _KINDS[hint]) for name, hint in get_type_hints(kind).items()]
    return np.dtype((np.record, np.dtype(fields, align=True)))


def records(kind: type, shape: int | tuple[int, ...] = 1, **first: Any) -> Records:
    """An array of the class's annotated fields: float, int or bool. They are zero, but for `first`."""
    array = np.zeros(shape, _layout(kind))
    for name, value in first.items():
        array[name] = value
    return array
