"""The configuration on disk: one JSON file, replaced whole."""

import errno
import json
import os
import sys
from contextlib import suppress
from pathlib import Path

from kalrx.errors import ConfigError
from kalrx_server import logs
from kalrx_server.settings.layout import Layout, reconcile, stream_keys, version
from kalrx_server.settings.specs import VERSIONS, StreamSpec


class State:
    """Holds its folder against other servers until it is closed or the process ends."""

    def __init__(self, folder: Path) -> None:
        if folder.exists() and not folder.is_dir():
            raise ConfigError(f"--state: {folder} is not a folder")
        folder.mkdir(parents=True, exist_ok=True)
        self._path = folder / "state.json"
        self._lock = (folder / "lock").open("ab")
        try:
            _lock(self._lock.fileno())
        except OSError:
            self._lock.close()
            raise ConfigError(f"--state: another server is using {folder}") from None

    def load(self) -> tuple[Layout, Layout]:
        """The streams, and what the config file declared when they were saved."""
        if not self._path.exists():
            return {}, {}
        try:
            saved = json.loads(self._path.read_bytes())
            if (found := saved["version"]) in VERSIONS:
                return _checked(saved["streams"]), _checked(saved["declared"])
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise ConfigError(
                f"{self._path} is damaged ({type(error).__name__}: {error}); mend it or remove it"
            ) from None
        raise ConfigError(
            f"{self._path} has version {found!r:.20}, but this kalrx reads up to {VERSIONS[-1]}"
        )

    def resume(self, declared: Layout) -> Layout:
        """The saved streams, with what has been edited in the config file."""
        saved = self.load()
        streams = reconcile(*saved, declared)
        if (streams, declared) != saved or not self._path.exists():
            try:
                self.save(streams, declared)
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                    raise
                # Nothing is lost: the next start comes to the same streams from the same two files.
                logs.warning("state not saved", error=error.strerror)
        return streams

    def save(self, streams: Layout, declared: Layout) -> None:
        """When this returns, a power cut loses nothing. Until then, the old file stands."""
        draft = self._path.with_suffix(".new")
        needed = max(version(streams), version(declared))
        with draft.open("w", encoding="ascii") as file:
            file.write(json.dumps({"version": needed, "streams": streams, "declared": declared}) + "\n")
            file.flush()
            _sync(file.fileno())
        draft.replace(self._path)
        if sys.platform != "win32":
            folder = os.open(self._path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def close(self) -> None:
        self._lock.close()


def _checked(layout: Layout) -> Layout:
    for name, entry in layout.items():
        complete = StreamSpec.parse(stream_keys(entry)).sample_rate is not None
        if not complete or not all(isinstance(each, dict) for each in entry["receivers"].values()):
            raise ValueError(f"stream {name!r} is incomplete")
    return layout


def _sync(descriptor: int) -> None:
    os.fsync(descriptor)
    if sys.platform == "darwin":  # There, fsync leaves the data in the drive's own cache.
        import fcntl

        with suppress(OSError):  # Not every file system has it.
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
