"""The frame that a server sends and a client reads. docs/protocol.md gives the layout. No I/O here."""

import json
import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalrx.errors import KalrxError

__all__ = ["Frame", "FrameError", "decode", "encode"]

_LENGTH = struct.Struct("<I")
_JSON = json.JSONEncoder(allow_nan=False, separators=(",", ":"))
_TYPES: dict[str, np.dtype] = {"float32": np.dtype("<f4"), "int16": np.dtype("<i2")}


class FrameError(KalrxError, ValueError):
    """A binary message is not a frame."""


@dataclass(slots=True, eq=False)
class Frame:
    """Named arrays that begin at one sample, and the state of what made them."""

    start: int
    """Index of the first sample since the stream began."""
    rate: float
    """What `start` counts, per second."""
    arrays: dict[str, NDArray[Any]]
    """int16 arrays travel as they are, and all others as float32."""
    error_variance: float | None = None
    status: dict[str, Any] = field(default_factory=dict)

    def table(self, name: str) -> NDArray[Any] | None:
        """The arrays `name_0`, `name_1` and so on as rows, if there are any."""
        rows = [row for key, row in self.arrays.items() if key.startswith(f"{name}_")]
        return np.array(rows) if rows else None


def encode(frame: Frame) -> bytes:
    """One binary message."""
    listed: list[list[Any]] = []
    parts: list[bytes] = []
    for name, values in frame.arrays.items():
        kind = "int16" if values.dtype == np.int16 else "float32"
        listed.append([name, len(values)] if kind == "float32" else [name, len(values), kind])
        data = values.astype(_TYPES[kind], copy=False).tobytes()
        parts += data, bytes(-len(data) % 4)
    header = strict_json(
        {
            "start": frame.start,
            "rate": int(frame.rate) if frame.rate % 1 == 0 else frame.rate,
            "arrays": listed,
            "error_variance": frame.error_variance,
            "status": frame.status,
        }
    ).encode()
    header += b" " * (-len(header) % 4)
    return b"".join([_LENGTH.pack(len(header)), header, *parts])


def decode(message: bytes) -> Frame:
    """The frame in `message`. Its arrays are read-only views of it."""
    try:
        (length,) = _LENGTH.unpack_from(message)
        offset = _LENGTH.size + length
        if length % 4 or offset > len(message):
            raise ValueError(f"its header cannot be {length} bytes long")
        header = json.loads(message[_LENGTH.size : offset])
        arrays = {}
        for name, count, *kind in header["arrays"]:
            if count < 0:
                raise ValueError(f"an array cannot have {count} values")
            arrays[name] = values = np.frombuffer(
                message, _TYPES[kind[0] if kind else "float32"], count, offset
            )
            offset += values.nbytes + -values.nbytes % 4
        if offset != len(message):
            raise ValueError(f"it has {len(message)} bytes, but its header accounts for {offset}")
        start, rate = int(header["start"]), float(header["rate"])
        return Frame(start, rate, arrays, header.get("error_variance"), header.get("status", {}))
    except (struct.error, ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise FrameError(f"not a frame: {cause}") from None


def strict_json(value: Any) -> str:
    """JSON in ASCII that any parser takes: a number that is not finite becomes null."""
    try:
        return _JSON.encode(value)
    except (ValueError, TypeError):
        return _JSON.encode(_plain(value))


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
