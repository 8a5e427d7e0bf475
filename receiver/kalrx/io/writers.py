"""Outputs that are written as they are made, in constant memory."""

import struct
import tempfile
import zipfile
from collections.abc import Mapping
from itertools import count, islice
from math import prod
from typing import IO, Any, cast

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from kalrx.io.destination import Destination
from kalrx.io.source import BLOCK_BYTES

NPZ_VERSION = 1
MAX_WAV_RATE = 2**31 - 1
"""The header holds the bytes a second in 32 bits."""
_UNKNOWN = 2**32 - 1
_DS64 = struct.Struct("<4sIQQQI")


def speakers(middle: NDArray[Any], side: NDArray[Any] | None, channels: int) -> NDArray[Any]:
    """[samples, channels]: the middle alone, or left and right. A file cannot change their number."""
    if channels == 1 or side is None:
        return np.stack([middle] * channels, axis=1)
    return np.stack([middle + side, middle - side], axis=1)


def wav_header(rate: int, size: int | None, roomy: bool, channels: int = 1) -> bytes:
    """For `size` bytes of 16-bit sound. A roomy header is as long in WAV as in RF64 (EBU Tech 3306)."""
    width = 2 * channels
    fmt = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, channels, rate, width * rate, width, 16)
    kind, spare = b"RIFF", _DS64.pack(b"JUNK", _DS64.size - 8, 0, 0, 0, 0) if roomy else b""
    total = 12 + len(spare) + len(fmt) + (size or 0)
    if size is not None and total >= _UNKNOWN:
        kind, spare, size = b"RF64", _DS64.pack(b"ds64", _DS64.size - 8, total, size, size // width, 0), None
    if size is None:
        total = size = _UNKNOWN
    return struct.pack("<4sI4s", kind, total, b"WAVE") + spare + fmt + struct.pack("<4sI", b"data", size)


class WavWriter:
    """16-bit sound. Until it is finished, and in a pipe for good, the header says "to the end"."""

    def __init__(self, destination: Destination, rate: int, channels: int = 1) -> None:
        self._destination, self._rate, self._channels = destination, rate, channels
        self._start = destination.write(wav_header(rate, None, destination.rewinds, channels))

    def write(self, samples: NDArray[np.int16]) -> None:
        self._destination.write(samples.astype("<i2", copy=False).tobytes())

    def finish(self) -> None:
        """This takes no more space, so it works on a full disk too."""
        if self._destination.rewinds:
            size = self._destination.size - self._start
            size -= size % (2 * self._channels)
            self._destination.amend(wav_header(self._rate, size, True, self._channels), self._start + size)


class NpzWriter:
    """float32 arrays of one length. They grow side by side in a nameless file, until they are zipped.

    After the `names` come the `tables`, each with its number of rows.
    """

    def __init__(
        self, destination: Destination, names: tuple[str, ...], tables: Mapping[str, int] | None = None
    ) -> None:
        self._destination, self._count = destination, 0
        self._shapes: dict[str, tuple[int, ...]] = dict.fromkeys(names, ())
        self._shapes |= {name: (rows,) for name, rows in (tables or {}).items()}
        # Beside the output, because the temporary folder is often small and in memory.
        folder = destination.draft.parent if destination.draft else None
        with destination.blamed():
            self._spool = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115

    def write(self, *arrays: NDArray[np.float32]) -> None:
        with self._destination.blamed():
            self._spool.write(np.stack(arrays, axis=1, dtype="<f4").tobytes())
        self._count += len(arrays[0])

    def finish(self, scalars: Mapping[str, Any]) -> None:
        width, columns = sum(map(prod, self._shapes.values())), count()
        with self._destination.blamed(), zipfile.ZipFile(cast(IO[bytes], self._destination), "w") as archive:
            for name, shape in self._shapes.items():
                header = {"descr": "<f4", "fortran_order": False, "shape": (*shape, self._count)}
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    npy.write_array_header_1_0(member, header)
                    for column in islice(columns, prod(shape)):
                        self._spool.seek(0)
                        while block := self._spool.read(BLOCK_BYTES // 4 * width):
                            member.write(np.frombuffer(block, "<f4")[column::width].tobytes())
            for name, value in {**scalars, "version": NPZ_VERSION}.items():
                with archive.open(f"{name}.npy", "w") as member:
                    npy.write_array(member, np.asarray(value), allow_pickle=False)

    def close(self) -> None:
        self._spool.close()
