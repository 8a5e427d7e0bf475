"""One stream's transmissions in SQLite, on disk or in memory. Every call blocks, and any thread may make it.

A clip is stored in parts, so that serving it takes little memory. `user_version` is the format's version.
"""

import json
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from kalrx.wire import strict_json
from kalrx_server.activity.query import Query
from kalrx_server.errors import Refusal
from kalrx_server.settings import limits
from kalrx_server.settings.specs import Json

VERSION = 1
PART_BYTES = 2**16
_ENTRY_BYTES = 1024
"""What a transmission is counted as taking besides its clip."""
_SCHEMA = f"""
PRAGMA auto_vacuum = FULL;
BEGIN;
CREATE TABLE heard (
    id INTEGER PRIMARY KEY AUTOINCREMENT, kept REAL, size INTEGER,
    time REAL, hertz REAL, mode TEXT, name TEXT, duration REAL, snr_db REAL, entry TEXT
);
CREATE TABLE clips (id INTEGER, part INTEGER, data BLOB, PRIMARY KEY (id, part));
PRAGMA user_version = {VERSION};
COMMIT;
"""
_CONDITIONS = {
    "after": "id > ?",
    "before": "id < ?",
    "low": "hertz >= ?",
    "high": "hertz <= ?",
    "mode": "mode = ?",
    "name": "name = ?",
    "since": "time >= ?",
    "until": "time < ?",
    "min_duration": "duration >= ?",
    "min_snr": "snr_db >= ?",
}


def parts(clip: bytes) -> list[bytes]:
    return [clip[at : at + PART_BYTES] for at in range(0, len(clip), PART_BYTES)]


def count_parts(size: int) -> int:
    return -(-size // PART_BYTES)


class Archive:
    """Keeps the newest that fit in `max_bytes`, for `max_age` seconds. The first `add` makes its file."""

    def __init__(self, path: Path | None, max_bytes: float, max_age: float | None = None) -> None:
        self._path, self._max_bytes, self._max_age = path, max_bytes, max_age
        self._lock = threading.Lock()
        self._database: sqlite3.Connection | None = None
        self._closed = False
        self._held: tuple[int, int] | None = None
        """How many transmissions, and their bytes."""

    def add(self, entry: Json, clip: bytes = b"") -> Json:
        """Gives `entry` with an id, unless it has one. It is on the disk with its clip, or not at all."""
        row = {key: entry.get(key) for key in ("id", "size", "mode", "name", "duration", "snr_db")} | {
            "kept": time.time(),
            "time": datetime.fromisoformat(entry["time"]).timestamp(),
            "hertz": entry["carrier"] if entry["frequency"] is None else entry["frequency"],
            "entry": strict_json(entry),
        }
        with self._open(create=True) as database:
            assert database
            self._trim(database, entry["size"] + _ENTRY_BYTES)
            insert = f"INSERT INTO heard ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})"
            number = database.execute(insert, list(row.values())).lastrowid
            database.executemany(
                "INSERT INTO clips VALUES (?, ?, ?)", [(number, *each) for each in enumerate(parts(clip))]
            )
        return {"id": number} | entry

    def find(self, query: Query) -> list[Json]:
        given = {key: value for key in _CONDITIONS if (value := getattr(query, key)) is not None}
        values = [each.timestamp() if isinstance(each, datetime) else each for each in given.values()]
        where = " AND ".join(_CONDITIONS[key] for key in given) or "1"
        order = "DESC" if query.after is None else "ASC"
        select = f"SELECT id, entry FROM heard WHERE {where} ORDER BY id {order} LIMIT ?"
        with self._open() as database:
            rows = database.execute(select, [*values, query.limit]).fetchall() if database else []
        return [{"id": number} | json.loads(entry) for number, entry in rows]

    def part(self, number: int, part: int) -> bytes | None:
        with self._open() as database:
            select = "SELECT data FROM clips WHERE id = ? AND part = ?"
            row = database and database.execute(select, (number, part)).fetchone()
        return row[0] if row else None

    def prune(self, through: int = 0) -> None:
        """Apply the limits, and drop all up to the id `through`. Adding applies the limits too."""
        with self._open() as database:
            if database:
                self._trim(database, 0, through)

    def close(self, delete: bool = False) -> None:
        with self._lock:
            self._closed = True
            if self._database:
                self._database.close()
            if delete and self._path:
                self._path.unlink(missing_ok=True)

    def _trim(self, database: sqlite3.Connection, coming: int, through: int = 0) -> None:
        """Make room for one of `coming` bytes, if any, and count it as held."""
        totals = f"SELECT COUNT(*), TOTAL(size + {_ENTRY_BYTES}) FROM heard"
        count, size = self._held or database.execute(totals).fetchone()
        count, size, last = count + bool(coming), size + coming, 0
        oldest = 0.0 if self._max_age is None else time.time() - self._max_age
        rows = database.execute("SELECT id, kept, size FROM heard ORDER BY id")
        for number, kept, each in rows:
            crowded = count > limits.MAX_ACTIVITY or (size > self._max_bytes and count > 1)
            if not (crowded or kept < oldest or number <= through):
                break
            count, size, last = count - 1, size - each - _ENTRY_BYTES, number
        rows.close()
        for table in ("heard", "clips") if last else ():
            database.execute(f"DELETE FROM {table} WHERE id <= ?", (last,))
        self._held = count, size

    @contextmanager
    def _open(self, create: bool = False) -> Iterator[sqlite3.Connection | None]:
        """One transaction. None if nothing has been kept yet."""
        with self._lock:
            try:
                if self._closed:
                    raise Refusal(503, "the stream's activity has been closed")
                if not self._database and (create or (self._path and self._path.exists())):
                    self._database = self._connect()
                if not self._database:
                    yield None
                    return
                with self._database:
                    yield self._database
            except (sqlite3.Error, OSError) as error:
                self._held = None
                cause = error.strerror if isinstance(error, OSError) else str(error)
                raise Refusal(507, f"{self._label}: {cause}") from None

    @property
    def _label(self) -> str:
        return f"activity/{self._path.name}" if self._path else "activity"

    def _connect(self) -> sqlite3.Connection:
        if self._path:
            self._path.parent.mkdir(exist_ok=True)
        database = sqlite3.connect(self._path or ":memory:", check_same_thread=False)
        try:
            if not (version := database.execute("PRAGMA user_version").fetchone()[0]):
                database.executescript(_SCHEMA)
            elif version != VERSION:
                raise Refusal(507, f"{self._label} has version {version}, but this kalrx reads {VERSION}")
        except BaseException:
            database.close()
            raise
        return database
