"""Checks of the arguments that these functions share."""

import numpy as np
from numpy.typing import ArrayLike

from kalrx.errors import ConfigError, SampleError
from kalrx.models.process import Matrix
from kalrx.validation import shorten


def series(name: str, values: ArrayLike, least: int = 1, most: int | None = None) -> Matrix:
    array = np.atleast_1d(values)
    if array.ndim != 1 or array.dtype.kind not in "fiu":
        raise SampleError(f"{name}: should be a 1-D array of real numbers, not {array.ndim}-D {array.dtype}")
    if len(array) < least or (most and len(array) > most):
        wanted = f"at least {least}" if len(array) < least else f"at most {most}"
        raise SampleError(f"{name}: should be {wanted} values, not {len(array)}")
    array = array.astype(float)
    if len(bad := np.flatnonzero(~(abs(array) < 1e100))):
        raise SampleError(f"{name}: value {bad[0]} is missing or infinite; take a part without gaps")
    return array


def whole(name: str, value: object, low: int, high: int) -> int:
    if not isinstance(value, int | np.integer) or not low <= value <= high:
        raise ConfigError(f"{name}: should be a whole number from {low} to {high}, not {shorten(value)}")
    return int(value)
