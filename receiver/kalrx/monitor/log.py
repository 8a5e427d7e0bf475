"""A folder of clips, and `log.jsonl` with a line for each. Whatever is logged is whole and on the disk."""

import errno
import json
import os
import re
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from kalrx.errors import KalrxError
from kalrx.monitor.transmission import Transmission

VERSION = 1
NAME = "log.jsonl"
_OPENING = b'{"version"'
_DRAFT = ".clip.part"
_CLIP = re.compile(r"\d{4,}/(\d{7,})_-?\d+Hz_[a-z]+\.wav")
_LONGEST_LINE = 1 << 16
_FOLDER = 1000
"""Clips in one folder."""


class LogError(KalrxError):
    """A folder cannot be carried on in."""


def read_log(folder: str | os.PathLike[str]) -> Iterator[dict[str, Any]]:
    """The entries of a folder's log, oldest first. Lines that are not entries are passed over."""
    path = Path(folder, NAME)
    with path.open("rb") as file:
        while line := file.readline(_LONGEST_LINE):
            try:
                entry = json.loads(line)
            except (ValueError, RecursionError):
                continue
            if not isinstance(entry, dict) or type(entry.get("version")) is not int:
                continue
            if entry["version"] > VERSION:
                raise LogError(f"{path}: is of version {entry['version']}, from a later kalrx")
            named = _CLIP.fullmatch(str(entry.get("file")))
            if named and entry.get("id") == int(named[1]):
                yield entry


class Log:
    """One writer's hold on a folder, which may have an earlier run's log.

    Clips that are older than `max_age` seconds, or the oldest beyond `max_size` bytes in all, are deleted.
    Only those that the log names ever are, and their lines stay.
    """

    def __init__(
        self, folder: str | os.PathLike[str], max_age: float | None = None, max_size: float | None = None
    ) -> None:
        self.folder, self._max_age, self._max_size = Path(folder), max_age, max_size
        self._kept: deque[tuple[str, int, float]] = deque()
        self._size = self._last = 0
        self.folder.mkdir(parents=True, exist_ok=True)
        self._file = (self.folder / NAME).open("a+b", 0)
        try:
            self._lock()
            self._carry_on()
        except BaseException:
            self._file.close()
            raise

    def _lock(self) -> None:
        if sys.platform == "win32":
            return
        import fcntl

        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # Not every file system has locks.
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise LogError(f"{self.folder}: another monitor is writing there") from None

    def _carry_on(self) -> None:
        for entry in read_log(self.folder):
            self._last = max(self._last, entry["id"])
            self._count(entry["file"])
        size = self._file.seek(0, os.SEEK_END)
        self._file.seek(0)
        if not self._last and not _OPENING.startswith(self._file.read(len(_OPENING))):
            raise LogError(f"{self.folder / NAME}: is not a monitor's log; choose another folder")
        self._file.seek(max(size - _LONGEST_LINE, 0))
        if torn := self._file.read().rpartition(b"\n")[2]:
            if torn.startswith(_OPENING[: len(torn)]) and not torn.endswith(b"}"):
                self._file.truncate(size - len(torn))
            else:
                self._file.write(b"\n")
        (self.folder / _DRAFT).unlink(missing_ok=True)
        self.prune()

    def _count(self, name: str) -> None:
        if self._max_age is not None or self._max_size is not None:
            with suppress(OSError):
                facts = (self.folder / name).stat()
                self._kept.append((name, facts.st_size, facts.st_mtime))
                self._size += facts.st_size

    def add(self, heard: Transmission) -> dict[str, Any]:
        """Write its clip and then its line, and give the entry. After an OSError there is neither."""
        hertz = round(heard.carrier if heard.frequency is None else heard.frequency)
        path = self.folder
        while path.exists():  # A run that was killed may have left a clip with no line.
            self._last += 1
            name = f"{self._last // _FOLDER:04}/{self._last:07}_{hertz}Hz_{heard.mode}.wav"
            path = self.folder / name
        entry = {"version": VERSION, "id": self._last} | heard.describe() | {"file": name}
        draft = self.folder / _DRAFT
        size = self._file.seek(0, os.SEEK_END)
        try:
            path.parent.mkdir(exist_ok=True)
            with draft.open("wb") as file:
                file.write(heard.wav())
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
            line = memoryview(json.dumps(entry, allow_nan=False).encode() + b"\n")
            while line:
                line = line[self._file.write(line) :]
        except OSError as error:
            for undo in lambda: self._file.truncate(size), draft.unlink, path.unlink:
                with suppress(OSError):
                    undo()
            raise OSError(error.errno, error.strerror, str(self.folder)) from None
        self._count(name)
        self.prune()
        return entry

    def prune(self) -> None:
        """Apply the limits. `add` does so too."""
        oldest = -1.0 if self._max_age is None else time.time() - self._max_age
        most = float("inf") if self._max_size is None else self._max_size
        while self._kept and (self._kept[0][2] < oldest or (self._size > most and len(self._kept) > 1)):
            name, size, _ = self._kept.popleft()
            self._size -= size
            with suppress(OSError):
                (self.folder / name).unlink()
                (self.folder / name).parent.rmdir()

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
