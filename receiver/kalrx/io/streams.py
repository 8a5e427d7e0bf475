"""The two ways to get bytes: from pieces of a file, or from a pipe as they arrive."""

import os
import select
import sys
import time
from bisect import bisect_right
from dataclasses import dataclass
from typing import IO

from kalrx.io import limits
from kalrx.io.source import BLOCK_BYTES, RecordingError

File = IO[bytes]


def wait_for(pipe: File, writing: bool = False) -> None:
    """Some parents, such as Node, leave a pipe non-blocking."""
    if sys.platform == "win32":  # There, select takes only sockets.
        time.sleep(0.002)
    else:
        select.select([] if writing else [pipe], [pipe] if writing else [], [])


def size_of(file: File) -> int:
    return file.seek(0, os.SEEK_END)


def read_at(file: File, offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(count)


@dataclass(slots=True)
class _Run:
    """`count` pieces of `size` bytes, `stride` apart from `offset` on, that hold bytes `start` onward."""

    start: int
    offset: int
    size: int
    stride: int = 0
    count: int = 1


class Pieces:
    """Pieces of a file, read as if they were joined."""

    def __init__(self, file: File, offset: int = 0, size: int = 0) -> None:
        self._file = file
        self._runs: list[_Run] = []
        self._position = 0
        self._total = 0
        self.size: int | None = 0
        self.add(offset, size)

    def add(self, offset: int, size: int) -> None:
        if size <= 0:
            return
        last = self._runs[-1] if self._runs else None
        if last and last.size == size and last.count == 1:
            last.stride = offset - last.offset
        if last and last.size == size and offset == last.offset + last.count * last.stride:
            last.count += 1
        elif len(self._runs) < limits.MAX_PIECES:
            self._runs.append(_Run(self._total, offset, size))
        else:
            raise RecordingError(f"its samples lie in more than {limits.MAX_PIECES} uneven pieces")
        self.size = self._total = self._total + size

    def seek(self, position: int) -> None:
        self._position = position

    def read(self, count: int) -> bytes:
        parts = []
        end = min(self._position + count, self._total)
        while self._position < end:
            run = self._runs[bisect_right(self._runs, self._position, key=lambda run: run.start) - 1]
            piece, within = divmod(self._position - run.start, run.size)
            wanted = min(run.size - within, end - self._position)
            parts.append(read_at(self._file, run.offset + piece * run.stride + within, wanted))
            if len(parts[-1]) < wanted:
                raise RecordingError("became shorter while it was being read")
            self._position += wanted
        return b"".join(parts)


class Pipe:
    """A stream that can only be read in order."""

    size: int | None = None

    def __init__(self, stream: File) -> None:
        self._stream = stream
        self._read = getattr(stream, "read1", stream.read)
        self._ahead = b""

    def seek(self, position: int) -> None:
        raise RecordingError("is a pipe, which cannot go back")

    def read(self, count: int) -> bytes:
        """What has arrived, up to `count` bytes. It waits only while there is nothing."""
        if not self._ahead:
            return self._receive(count)
        data, self._ahead = self._ahead[:count], self._ahead[count:]
        return data

    def peek(self, count: int) -> bytes:
        """The next `count` bytes, or fewer at the end. They are left to be read."""
        while len(self._ahead) < count and (more := self._receive(count - len(self._ahead))):
            self._ahead += more
        return self._ahead[:count]

    def skip(self, count: int) -> None:
        while count and (data := self.read(min(count, BLOCK_BYTES))):
            count -= len(data)

    def _receive(self, count: int) -> bytes:
        while (data := self._read(count)) is None:
            wait_for(self._stream)
        return data
