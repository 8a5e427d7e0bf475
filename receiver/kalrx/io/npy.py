"""NumPy's .npy files, read a block at a time."""

import io
import math
import tokenize
import warnings

import numpy as np
from numpy.lib import format as npy

from kalrx.io.samples import FORMATS
from kalrx.io.source import BLOCK_BYTES, Facts, Packed, RecordingError, Rows, Source
from kalrx.io.streams import File, Pieces, read_at, size_of

MAGIC = b"\x93NUMPY"


def open_npy(file: File) -> Source:
    shape, fortran, dtype, start = _header(file)
    sizes = [size for size in (shape[::-1] if fortran else shape) if size != 1] or [1]
    if dtype.kind not in "fciu" or len(sizes) > 2 or min(sizes) < 0:
        raise RecordingError(f"should hold a 1-D or 2-D array of numbers, not {len(shape)}-D {dtype!s:.40}")
    if min(sizes) == 0:
        raise RecordingError("holds no samples")
    parts = 2 if dtype.kind == "c" else 1
    stored = np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}") if parts == 2 else dtype
    component = f"{stored.kind}{8 * stored.itemsize}" + {"<": "_le", ">": "_be", "|": ""}[stored.str[0]]
    component = component if "r" + component in FORMATS else "f32_le"
    # Time runs along the longer axis.
    channels = min(sizes) if len(sizes) == 2 else 1
    facts = Facts("NumPy", component, channels * parts, "iq" if parts == 2 else "unknown")
    facts.reasons["format"] = f"NumPy header: {dtype.name}, shape {shape}"
    stated, room = math.prod(sizes) * dtype.itemsize, size_of(file) - start
    planar = len(sizes) == 2 and sizes[0] < sizes[1]
    if room < stated and planar:
        raise RecordingError(f"is cut short: its header says {stated} bytes of samples, but there are {room}")
    if room != stated:
        facts.warn(
            f"its header says {stated} bytes of samples, but {room} follow; {min(room, stated)} are read"
        )
    if not planar:
        return Packed(Pieces(file, start, min(room, stated)), facts, stored)
    size = stated // channels
    plane = Facts("NumPy", component, parts, "unknown")
    return _Planes(
        [Packed(Pieces(file, start + n * size, size), plane, stored) for n in range(channels)], facts
    )


def _header(file: File) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    head = io.BytesIO(read_at(file, 0, 2**16))
    try:
        with warnings.catch_warnings(action="ignore"):
            read = npy.read_array_header_1_0 if npy.read_magic(head)[0] == 1 else npy.read_array_header_2_0
            return *read(head), head.tell()
    except (
        ValueError,
        TypeError,
        LookupError,
        SyntaxError,
        RecursionError,
        MemoryError,
        tokenize.TokenError,
    ):
        raise RecordingError("its NumPy header is damaged") from None


class _Planes:
    """Channels stored one after another."""

    hops = True

    def __init__(self, planes: list[Packed], facts: Facts) -> None:
        self._planes = planes
        self.facts = facts
        self.length = planes[0].length

    def seek(self, row: int) -> None:
        for plane in self._planes:
            plane.seek(row)

    def read(self, count: int) -> Rows:
        count = min(count, BLOCK_BYTES // (16 * self.facts.columns))
        return np.hstack([plane.read(count) for plane in self._planes])
