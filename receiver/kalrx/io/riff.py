"""Finds the chunks of a WAV file whose stated lengths may be wrong.

A length is believed when the end of the file or another chunk lies where it points.
"""

import io
import re
import struct
from collections.abc import Callable, Iterator

from kalrx.io import limits
from kalrx.io.source import RecordingError
from kalrx.io.streams import File, Pipe, read_at, size_of

Warn = Callable[[str], None]

WRAP = 2**32
_METADATA = b"LIST|id3 |ID3 |auxi|JUNK|junk|PAD |FLLR|fact|cue |bext|iXML|axml|PEAK|smpl|_PMX|DISP|acid"
_STARTS = b"RIFF", b"RF64", b"BW64"
_KNOWN = {*_METADATA.split(b"|"), *_STARTS, b"fmt ", b"data", b"kiwi", b"ds64"}
_NAME = re.compile(rb"[A-Za-z0-9_][ -~]{3}")
_TAG = re.compile(rb"ID3[\2-\4]\0|APETAGEX")  # Taggers append these with no chunk around them.
_ID3V1_BYTES = 128
_TRAILER_BYTES = 2**20
_TRAILER_CHUNKS = 16


def is_wav(head: bytes) -> bool:
    return head[:4] in _STARTS and head[8:12] == b"WAVE"


def _header(octets: bytes) -> tuple[bytes, int]:
    """A chunk's name and stated length; the name is empty where the bytes are not a chunk's."""
    if len(octets) < 8 or not _NAME.match(octets):
        return b"", 0
    return octets[:4], int.from_bytes(octets[4:8], "little")


def _long_length(ds64: bytes) -> int:
    """The length of the samples, from RF64's `ds64` chunk (EBU Tech 3306)."""
    return struct.unpack_from("<Q", ds64.ljust(16, b"\0"), 8)[0]


def _without_trailer(tail: bytes) -> int:
    """How many bytes of `tail` come before a chain of metadata chunks that runs exactly to its end."""
    for found in re.finditer(_METADATA, tail):
        at = found.start()
        for _ in range(_TRAILER_CHUNKS):
            name, size = _header(tail[at : at + 8])
            if not name:
                break
            if at + 8 + size <= len(tail) <= at + 8 + size + size % 2:
                return found.start()
            at += 8 + size + size % 2
    return len(tail)


def _too_many() -> RecordingError:
    return RecordingError(f"has more than {limits.MAX_HEADER_CHUNKS} chunks in a row without samples")


class FileChunks:
    """Iterates over (name, offset, true length)."""

    def __init__(self, file: File, warn: Warn) -> None:
        self._file = file
        self._warn = warn
        self._end = size_of(file)
        self._stated_end = 8 + _header(read_at(file, 0, 8))[1]

    def __iter__(self) -> Iterator[tuple[bytes, int, int]]:
        at, idle, long_length, several = 12, 0, None, False
        while not self._over(at):
            name, size = _header(read_at(self._file, at, 8))
            if not name:
                if self._end - at >= 8:
                    self._warn(
                        f"is damaged at byte {at}; the {self._end - at} bytes from there on are left out"
                    )
                return
            at += 8
            if name in _STARTS:  # Files joined end to end.
                size, long_length, several = 4, None, False
            elif name == b"ds64":
                long_length = _long_length(read_at(self._file, at, 16))
            elif name == b"data":
                stated = long_length if size == WRAP - 1 and long_length is not None else size
                size = self._true_length(at, stated, several)
                several = several or size > 0
            idle = 0 if name == b"data" and size else idle + 1
            if idle > limits.MAX_HEADER_CHUNKS:
                raise _too_many()
            if name != b"data" and size > self._end - at:
                self._warn(f"ends within its {name.decode()!r} chunk, which begins at byte {at - 8}")
            yield name, at, min(size, self._end - at)
            at += size
            # Not every writer pads an odd chunk.
            if size % 2 and (self._chunk_at(at + 1) or not self._chunk_at(at)):
                at += 1

    def _over(self, at: int) -> bool:
        if at >= self._end:
            return True
        octets = read_at(self._file, at, 8)
        return bool(_TAG.match(octets)) or (octets[:3] == b"TAG" and self._end - at == _ID3V1_BYTES)

    def _chunk_at(self, at: int) -> bool:
        """Samples can spell a name, so an unknown one counts only if its length leads somewhere too."""
        for _ in range(_TRAILER_CHUNKS):
            if self._over(at):
                return at <= self._end
            name, size = _header(read_at(self._file, at, 8))
            if not name or name in _KNOWN:
                return bool(name)
            at += 8 + size
            if at in (self._end, self._stated_end, self._stated_end - size % 2):
                return True
            at += size % 2
        return False

    def _ends_at(self, start: int, size: int) -> bool:
        return self._chunk_at(start + size) or (size % 2 == 1 and self._chunk_at(start + size + 1))

    def _true_length(self, start: int, stated: int, several: bool) -> int:
        room = self._end - start
        if stated <= room and (several or self._ends_at(start, stated)):
            return stated
        wrapped = room - (room - stated) % WRAP
        if wrapped > stated and self._ends_at(start, wrapped):
            size = wrapped
        else:
            kept = max(room - _TRAILER_BYTES, 0)
            size = kept + _without_trailer(read_at(self._file, start + kept, _TRAILER_BYTES))
        self._warn(
            f"its header is wrong: it says {stated} bytes of samples, but there are {size}; all are read"
        )
        return size


class PipeChunks:
    """The samples of a WAV stream as they arrive. `headers` holds the chunks that came before them."""

    size: int | None = None

    def __init__(self, pipe: Pipe, warn: Warn) -> None:
        self._pipe = pipe
        self._warn = warn
        self.headers: dict[bytes, bytes] = {}
        self._left: int | None = 0
        """Bytes to come in this `data` chunk; None when they run to the end of the stream."""
        self._odd = False
        pipe.skip(12)
        self._next_data()

    def seek(self, position: int) -> None:
        self._pipe.seek(position)

    def read(self, count: int) -> bytes:
        while self._left == 0:
            self._skip_pad()
            ahead = self._pipe.peek(8)
            name, size = _header(ahead)
            if name in _KNOWN or (name.strip().isalnum() and size < _TRAILER_BYTES):
                self._next_data()
            elif len(ahead) < 8 or _TAG.match(ahead) or self._only_id3v1(ahead):
                return b""
            else:
                self._warn("its header is wrong: there are more samples than it says; all are read")
                self._left = None
        if self._left is None:
            data = self._pipe.read(count)
            # Holding bytes back would add delay, so a trailer is seen only if it arrives in one piece.
            kept = max(len(data) - 4096, 0)
            return data[: kept + _without_trailer(data[kept:])]
        data = self._pipe.read(min(count, self._left))
        self._left -= len(data)
        if not data:
            self._warn(f"its header is wrong: the samples end {self._left} bytes sooner than it says")
        return data

    def _only_id3v1(self, ahead: bytes) -> bool:
        return ahead[:3] == b"TAG" and len(self._pipe.peek(_ID3V1_BYTES + 1)) == _ID3V1_BYTES

    def _skip_pad(self) -> None:
        if self._odd and self._pipe.peek(4) not in _KNOWN:
            self._pipe.skip(1)
        self._odd = False

    def _next_data(self) -> None:
        for _ in range(limits.MAX_HEADER_CHUNKS):
            self._skip_pad()
            name, size = _header(self._pipe.peek(8))
            if not name:
                if len(self._pipe.peek(8)) == 8 and not _TAG.match(self._pipe.peek(8)):
                    self._warn("is damaged between two chunks; what follows is left out")
                self._pipe = Pipe(io.BytesIO())
                return
            self._pipe.skip(8)
            if name == b"data":
                if size == WRAP - 1 and b"ds64" in self.headers:
                    size = _long_length(self.headers[b"ds64"])
                # A writer that cannot go back states nothing, or nearly the most that 31 or 32 bits hold.
                unknown = size == 0 or 0 <= 2**31 - size <= 2**16 or 0 < WRAP - size <= 2**16
                self._left, self._odd = None if unknown else size, size % 2 == 1
                return
            size = 4 if name in _STARTS else size
            if name in (b"fmt ", b"auxi", b"ds64"):
                body = self._pipe.peek(min(size, 2**16))
                if name == b"fmt " and self.headers.get(name, body)[:16] != body[:16]:
                    raise RecordingError("changes its sample format midway")
                self.headers[name] = body
            self._pipe.skip(size)
            self._odd = size % 2 == 1
        raise _too_many()
