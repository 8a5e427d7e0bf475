"""A key-value bucket of JSON objects, with a copy in memory that follows it."""

import asyncio
import json
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple, cast

from nats.js import JetStreamContext
from nats.js.errors import APIError, NotFoundError
from nats.js.kv import KeyValue

from kalrx.wire import strict_json
from kalrx_server.cluster import bus
from kalrx_server.settings.specs import Json

_DELETE = {"KV-Operation": "PURGE", "Nats-Rollup": "sub", "Nats-TTL": "10m"}
"""The marker itself expires, so that deleted keys do not pile up."""
_REACH_SECONDS = 10.0
BYTES = 2**21


class Entry(NamedTuple):
    value: Json
    revision: int
    time: float
    """When it was written, by the clock of NATS."""


class Bucket:
    """A key is FOLDER.NAME. `changed` is told the folder and name of each change."""

    def __init__(
        self, js: JetStreamContext, name: str, changed: Callable[[str, str], None] = lambda *_: None
    ) -> None:
        self._js, self._name, self._changed = js, name, changed
        self.folders: dict[str, dict[str, Entry]] = {}
        self.revision = 0
        self.time = 0.0
        self._news = asyncio.Event()

    def __getitem__(self, folder: str) -> dict[str, Entry]:
        return self.folders.get(folder, {})

    async def create(self, replicas: int, size: int = BYTES) -> None:
        """Its bytes are reserved, so that samples cannot crowd it out."""
        try:
            config = (await self._js.stream_info(f"KV_{self._name}")).config
        except NotFoundError:
            await bus.reserve(
                lambda most: self._js.create_key_value(bucket=self._name, replicas=replicas, max_bytes=most),
                size,
                BYTES // 4,
            )
            return
        if 0 < (config.max_bytes or 0) < size:
            with suppress(APIError):
                await self._js.update_stream(config, max_bytes=size)

    async def load(self) -> None:
        store = await self._js.key_value(self._name)
        state = (await self._js.stream_info(f"KV_{self._name}")).state
        self._watcher = await store.watchall(inactive_threshold=60)
        # nats-py's end mark can overtake entries that are on their way, so their own count is used.
        whole = not state.messages
        while not whole:
            if entry := await self._watcher.updates(_REACH_SECONDS):
                self._take(entry)
                whole = entry.delta == 0
        self.revision = max(self.revision, state.last_seq)

    async def follow(self) -> None:
        async for entry in self._watcher:
            if entry:
                self._take(entry)

    async def catch_up(self) -> None:
        """Wait until the copy holds all that anyone has written so far."""
        await self.reach(await self._last())

    async def reach(self, revision: int) -> None:
        async with asyncio.timeout(_REACH_SECONDS):
            while self.revision < revision:
                await self._news.wait()

    async def news(self, seconds: float) -> None:
        """Wait for any change, but no longer than this."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._news.wait()

    async def put(
        self, key: str, value: Json | None, over: int | None = None, after: int | None = None
    ) -> int:
        """`write`, and wait for the copy to show it, or to show the conflict."""
        try:
            revision = await self.write(key, value, over, after)
        except bus.Conflict:
            await self.catch_up()
            raise
        await self.reach(revision)
        return revision

    async def write(
        self, key: str, value: Json | None, over: int | None = None, after: int | None = None
    ) -> int:
        """None deletes. Raises Conflict unless the key has the revision `over`, and the bucket `after`."""
        headers = _DELETE.copy() if value is None else {}
        if over is not None:
            headers["Nats-Expected-Last-Subject-Sequence"] = str(over)
        if after is not None:
            headers["Nats-Expected-Last-Sequence"] = str(after)
        data = b"" if value is None else strict_json(value).encode()
        with bus.expecting():
            return (await self._js.publish(f"$KV.{self._name}.{key}", data, headers=headers or None)).seq

    async def written(self, key: str) -> float:
        """When, by the clock of NATS."""
        found = await self._js.get_last_msg(f"KV_{self._name}", f"$KV.{self._name}.{key}")
        return cast(datetime, found.time).timestamp()

    async def close(self) -> None:
        with suppress(*bus.FAILURES):
            await self._watcher.stop()

    async def _last(self) -> int:
        return (await self._js.stream_info(f"KV_{self._name}")).state.last_seq

    def _take(self, entry: KeyValue.Entry) -> None:
        folder, _, name = entry.key.rpartition(".")
        self.revision = entry.revision or 0
        self.time = cast(datetime, entry.created).timestamp()
        entries = self.folders.setdefault(folder, {})
        if entry.value:
            entries[name] = Entry(json.loads(entry.value), self.revision, self.time)
        else:
            entries.pop(name, None)
            if not entries:
                del self.folders[folder]
        self._changed(folder, name)
        self._news.set()
        self._news = asyncio.Event()
