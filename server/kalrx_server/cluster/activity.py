"""A stream's transmissions in NATS. The node that feeds it publishes them, and any node serves them.

The JetStream stream `kalrx-activity-ID` has each clip's parts on `kalrx.heard.ID.clip`, and straight after
them its entry on `kalrx.heard.ID.entry`. An entry's `id` is its sequence number. `kalrx.activity.ID` carries
the socket's `heard` and `live` messages, with the name of the `stream`.
"""

import asyncio
import json
import random
from contextlib import suppress
from math import inf

from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription
from nats.js import api
from nats.js.errors import NotFoundError

from kalrx.wire import strict_json
from kalrx_server import logs
from kalrx_server.activity import archive
from kalrx_server.activity.board import Board, gone
from kalrx_server.activity.query import Query
from kalrx_server.cluster import bus
from kalrx_server.errors import Refusal
from kalrx_server.settings.options import Options
from kalrx_server.settings.specs import Json

_LEAST_BYTES = 2**20
_TRIES = 5


def store_name(stream_id: str) -> str:
    return f"kalrx-activity-{stream_id}"


class Publisher:
    """A monitor's outlet."""

    def __init__(self, client: Client, stream_id: str, name: str, options: Options) -> None:
        self._client, self._js, self._options = client, client.jetstream(), options
        self._id, self._name = stream_id, name
        self._fitted = False

    async def keep(self, entry: Json, clip: bytes) -> None:
        """At a handover two nodes may write at once. The one that is interrupted begins again."""
        with bus.refusing():
            for _ in range(_TRIES):
                with suppress(bus.Conflict):
                    return await self.tell({"type": "heard"} | await self._store(entry, clip))
                await asyncio.sleep(random.uniform(0, 0.2))
        raise Refusal(503, "another node is storing the stream's activity")

    async def tell(self, live: Json) -> None:
        with suppress(*bus.FAILURES):  # Followers catch up with the next.
            message = strict_json(live | {"stream": self._name}).encode()
            await self._client.publish(f"kalrx.activity.{self._id}", message)

    async def _store(self, entry: Json, clip: bytes) -> Json:
        last, parts = await self._last_sequence(), archive.parts(clip)
        entry = {"id": last + len(parts) + 1} | entry
        messages = [*(("clip", each) for each in parts), ("entry", strict_json(entry).encode())]
        for after, (kind, data) in enumerate(messages, last):
            with bus.expecting():
                headers = {"Nats-Expected-Last-Sequence": str(after)}
                await self._js.publish(f"kalrx.heard.{self._id}.{kind}", data, headers=headers)
        return entry

    async def _last_sequence(self) -> int:
        try:
            info = await self._js.stream_info(store_name(self._id))
        except NotFoundError:
            info = None
        if not (info and self._fitted):
            make, options = self._js.update_stream if info else self._js.add_stream, self._options

            async def sized(size: int) -> None:
                await make(
                    name=store_name(self._id),
                    subjects=[f"kalrx.heard.{self._id}.*"],
                    max_bytes=size,
                    max_age=options.activity_seconds,
                    num_replicas=info.config.num_replicas if info else options.nats_replicas,
                )

            wanted = options.activity_bytes
            if (got := await bus.reserve(sized, wanted, min(_LEAST_BYTES, wanted))) < wanted:
                logs.warning("NATS has little room for activity", bytes=got, wanted=wanted)
            self._fitted = True
        return info.state.last_seq if info else 0


class SharedBoard(Board):
    """Its archive is this node's copy of the entries. Clips stay in NATS."""

    def __init__(self, client: Client, stream_id: str) -> None:
        super().__init__(archive.Archive(None, inf))
        self._client, self._js, self._id = client, client.jetstream(), stream_id
        self._subscription: Subscription | None = None
        self._seen, self._stale = 0, False
        self._turn = asyncio.Lock()

    async def catch_up(self) -> None:
        """It is not left half done, or followers would miss an entry."""
        task = asyncio.create_task(self._catch_up())
        task.add_done_callback(lambda _: task.cancelled() or task.exception())  # Its caller may have gone.
        await asyncio.shield(task)

    async def _catch_up(self) -> None:
        async with self._turn:
            self._check()
            self._subscription = self._subscription or await self._client.subscribe(
                f"kalrx.activity.{self._id}", cb=self._told, pending_msgs_limit=1000
            )
            self._stale = True
            with suppress(NotFoundError):
                await self._copy((await self._js.stream_info(store_name(self._id))).state)
            self._stale = False

    async def part(self, entry: Json, part: int) -> bytes:
        with bus.refusing(), suppress(NotFoundError):
            return (await self._js.get_msg(store_name(self._id), _first(entry) + part)).data or b""
        raise gone(entry["id"])

    async def close(self, reason: Refusal) -> None:
        self.end(reason)
        self.archive.close()
        if subscription := self._subscription:
            self._subscription = None
            with suppress(*bus.FAILURES):
                await subscription.unsubscribe()

    async def _copy(self, state: api.StreamState) -> None:
        with suppress(NotFoundError):
            while self._seen < state.last_seq:
                subject = f"kalrx.heard.{self._id}.entry"
                found = await self._js.get_msg(store_name(self._id), self._seen + 1, subject, next=True)
                entry = json.loads(found.data or b"")
                if (version := entry["version"]) != archive.VERSION:
                    raise Refusal(507, f"the activity has version {version}, from a later kalrx")
                self._check()
                self._seen = entry["id"]
                self.post(await self.reader(self.archive.add, entry))
        # NATS deletes a clip's parts before its entry.
        oldest = await self.find(Query(after=max(state.first_seq - 1, 0), limit=1))
        cut = oldest and _first(oldest[0]) < state.first_seq
        self._check()
        await self.reader(self.archive.prune, oldest[0]["id"] if cut else state.first_seq - 1)

    async def _told(self, message: Msg) -> None:
        news = json.loads(message.data)
        if news["type"] == "heard" or self._stale:
            with suppress(Refusal, *bus.FAILURES):
                await self.catch_up()
        if news["type"] == "live":
            self.show({key: value for key, value in news.items() if key != "stream"})


def _first(entry: Json) -> int:
    """The sequence number of its clip's first part."""
    return entry["id"] - archive.count_parts(entry["size"])
