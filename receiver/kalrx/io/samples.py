"""Bytes to samples and back, for every SigMF datatype.

Integers scale to ±1. Signed ones are divided by 2^(bits-1); unsigned ones have their zero in the
middle of their range, as an RTL-SDR's do (127.5 for bytes).
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kalrx.config.formats import COMPONENTS, FORMATS
from kalrx.errors import ConfigError, SampleError

__all__ = ["FORMATS", "SampleDecoder", "encode"]

Samples = NDArray[Any]
"""float32 or complex64."""


def component_type(format: str) -> np.dtype:
    """The type of one I, Q or real value."""
    if format not in FORMATS:
        raise ConfigError(
            f"format: should be a SigMF datatype such as cf32_le, ci16_le, cu8 or rf32_le, not {format!r:.40}"
        )
    return np.dtype(COMPONENTS[format[1:]])


def _zero_and_full_scale(dtype: np.dtype) -> tuple[float, float]:
    half = 2.0 ** (8 * dtype.itemsize - 1)
    return (half - 0.5, half - 0.5) if dtype.kind == "u" else (0.0, half)


def to_float(values: NDArray[Any]) -> NDArray[np.float32]:
    """A new float32 array of stored values, with integers scaled to ±1."""
    if values.dtype.kind == "f":
        with np.errstate(over="ignore", invalid="ignore"):  # The receiver counts such samples as missing.
            return values.astype(np.float32)
    zero, full_scale = _zero_and_full_scale(values.dtype)
    # Taking the zero from a wide unsigned value in float32 would round a weak signal away.
    scaled: NDArray[Any] = values.astype(np.float64 if zero > 2**23 else np.float32)
    if zero:
        scaled -= zero
    scaled *= 1 / full_scale
    return scaled.astype(np.float32, copy=False)


class SampleDecoder:
    """Turns a stream of bytes, cut anywhere, into float32 or complex64 samples."""

    def __init__(self, format: str) -> None:
        self._dtype = component_type(format)
        self._complex = format[0] == "c"
        self._held = b""
        self.format = format
        self.size: int = self._dtype.itemsize * (2 if self._complex else 1)
        """Bytes per sample."""

    @property
    def pending(self) -> int:
        """How many bytes of a split sample wait for the next call."""
        return len(self._held)

    def decode(self, data: bytes | bytearray | memoryview) -> Samples:
        """The samples that `data` completes, in an array that shares no memory with it."""
        octets = np.frombuffer(self._held + data if self._held else data, np.uint8)
        whole = len(octets) - len(octets) % self.size
        self._held = octets[whole:].tobytes()
        values = to_float(octets[:whole].view(self._dtype))
        return values.view(np.complex64) if self._complex else values


def encode(samples: ArrayLike, format: str) -> bytes:
    """`samples` as bytes. Integer formats round, clip at ±1 and store NaN as zero."""
    dtype = component_type(format)
    values = np.asarray(samples)
    if values.ndim != 1 or values.dtype.kind not in "fciu":
        raise SampleError(f"samples should be a 1-D array of numbers, not {values.ndim}-D {values.dtype}")
    if format[0] == "c":
        values = np.ascontiguousarray(values, np.result_type(values, np.complex64))
        values = values.view(values.real.dtype)
    elif values.dtype.kind == "c":
        raise SampleError(f"format {format} holds real samples, but these are complex; use c{format[1:]}")
    with np.errstate(over="ignore", invalid="ignore"):
        if dtype.kind != "f":
            zero, full_scale = _zero_and_full_scale(dtype)
            values = np.nan_to_num(values.astype(np.float64 if dtype.itemsize > 1 else np.float32))
            values = np.rint(values * full_scale + zero).clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
        return values.astype(dtype, copy=False).tobytes()
