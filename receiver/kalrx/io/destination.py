"""A file that appears whole or not at all."""

import errno
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kalrx.io.streams import wait_for


class Destination:
    """A path, or "-" for standard output. Nothing is buffered, so a pipe adds no delay.

    A regular file is written under another name, which `keep` changes. A pipe or device is written as it is.
    """

    def __init__(self, name: str) -> None:
        self.name = "standard output" if name == "-" else name
        self.size = 0
        """Bytes written."""
        self.draft: Path | None = None
        with self.blamed():
            if name == "-":
                self._file = open(sys.stdout.fileno(), "wb", 0, closefd=False)  # noqa: SIM115
            elif os.path.exists(name) and not os.path.isfile(name):
                self._file = open(name, "wb", 0)  # noqa: SIM115
            else:
                self._begin_draft(Path(os.path.realpath(name)))
            self.rewinds = self._can_rewind()

    def _begin_draft(self, path: Path) -> None:
        exists = path.exists()
        if exists and not os.access(path, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        self._path = path
        self.draft = path.with_name(f"{path.name[:50]}.{os.urandom(4).hex()}.part")
        self._file = self.draft.open("xb", 0)
        if exists:
            with suppress(OSError):  # Not every file system has permissions.
                self.draft.chmod(stat.S_IMODE(path.stat().st_mode))

    def _can_rewind(self) -> bool:
        if self.draft or os.name != "posix":
            return bool(self.draft)
        import fcntl

        appends = fcntl.fcntl(self._file, fcntl.F_GETFL) & os.O_APPEND
        return stat.S_ISREG(os.fstat(self._file.fileno()).st_mode) and not appends and not self._file.tell()

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Make an OSError name the file that the user asked for."""
        try:
            yield
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.name) from None

    def write(self, data: bytes) -> int:
        rest = memoryview(data)
        with self.blamed():
            while rest:
                count = self._write(rest)
                if count is None:
                    wait_for(self._file, writing=True)
                else:
                    rest, self.size = rest[count:], self.size + count
        return len(data)

    def _write(self, data: memoryview) -> int | None:
        try:
            return self._file.write(data)
        except OSError as error:
            if sys.platform == "win32" and error.errno == errno.EINVAL and not self.draft:
                raise OSError(errno.EPIPE, os.strerror(errno.EPIPE)) from None  # Its word for a closed pipe.
            raise

    def flush(self) -> None:
        """For zipfile; there is no buffer."""

    def amend(self, header: bytes, size: int) -> None:
        """Write the start of the file again, and cut it to `size` bytes."""
        with self.blamed():
            self._file.truncate(size)
            self._file.seek(0)
            self._file.write(header)
            self._file.seek(size)
        self.size = size

    def keep(self) -> None:
        with self.blamed():
            self._file.close()
            if self.draft:
                self.draft.replace(self._path)

    def discard(self) -> None:
        """Remove what was not kept."""
        with suppress(OSError):
            self._file.close()
        if self.draft:
            self.draft.unlink(missing_ok=True)
