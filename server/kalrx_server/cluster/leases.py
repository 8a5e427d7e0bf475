"""Who is alive and who runs what, in the bucket `kalrx-leases`.

| key | value |
| `node.ID` | `capacity`, `state`, and `marks`: how far it has got with each stream |
| `lease.STREAM_ID` | `nodes`: each node's receivers; `replays`: the marks from which some must start again |
| `feed.STREAM_ID` | see feed.py |

All of a node's leases last as long as it renews its own key. The live node with the lowest id writes
the leases. Should two believe that they are that node, NATS takes only one write over each revision.
"""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from nats.js import JetStreamContext

from kalrx_server import limits
from kalrx_server.cluster import bus
from kalrx_server.cluster.bucket import Bucket
from kalrx_server.cluster.catalog import new_id
from kalrx_server.cluster.placement import SOURCE, place
from kalrx_server.specs import Json


class Mark(NamedTuple):
    """Where a successor takes up a stream. Times are in seconds of the stream."""

    sequence: int
    """The first piece to read, far enough back to warm up on."""
    start: float
    """When that piece begins."""
    heard: float
    """All output before this has been published."""
    replay: int = 0
    """The number of a replay: the one asked for, or in a node's own mark the last that it began."""


class Leases:
    def __init__(self, js: JetStreamContext, capacity: int, changed: Callable[[str, str], None]) -> None:
        self.bucket = Bucket(js, "kalrx-leases", changed)
        self.node, self._capacity = new_id(), capacity
        self.state = "up"
        """Then "leaving", and "gone"."""
        self._expiry = self._patient_until = 0.0
        self._offset = 0.0
        self._renewed = asyncio.Event()
        self._turn = asyncio.Lock()

    @property
    def valid(self) -> bool:
        """Whether no other node can yet have found this one dead."""
        return time.monotonic() < self._expiry

    async def wait_valid(self) -> None:
        while not self.valid:
            self._renewed.clear()
            await self._renewed.wait()

    def now(self) -> float:
        """By the clock of NATS, which is the only one that nodes share."""
        return time.monotonic() + self._offset

    async def renew(self, marks: Callable[[], Mapping[str, Mark]]) -> None:
        """The copy follows in order, so after this it shows every lease that was taken away before."""
        async with self._turn:
            began = time.monotonic()
            value = {"capacity": self._capacity, "state": self.state, "marks": marks()}
            await self.bucket.put(f"node.{self.node}", value)
            if self._lapsed():
                # NATS itself may have been away. The others get time to renew before they are taken for dead.
                self._patient_until = time.monotonic() + 2 * limits.RENEW_SECONDS
            self._expiry = began + limits.LEASE_SECONDS
            self._offset = self.bucket.time - time.monotonic()
            self._renewed.set()

    def _lapsed(self) -> bool:
        if self._expiry:
            return not self.valid
        return sum(each.value["state"] != "gone" for each in self.bucket["node"].values()) > len(self.alive())

    def alive(self) -> dict[str, Json]:
        return {
            node: entry.value
            for node, entry in self.bucket["node"].items()
            if entry.value["state"] != "gone" and self.bucket.time - entry.time < limits.LEASE_SECONDS
        }

    def capacities(self) -> dict[str, int]:
        return {node: each["capacity"] for node, each in self.alive().items() if each["state"] == "up"}

    def groups(self, stream: str) -> dict[str, list[str]]:
        entry = self.bucket["lease"].get(stream)
        return entry.value["nodes"] if entry else {}

    def revision(self, stream: str) -> int:
        entry = self.bucket["lease"].get(stream)
        return entry.revision if entry else 0

    def holder(self, stream: str, receiver: str) -> str | None:
        return next((node for node, group in self.groups(stream).items() if receiver in group), None)

    def replay(self, stream: str, node: str) -> Mark | None:
        entry = self.bucket["lease"].get(stream)
        mark = entry and entry.value["replays"].get(node)
        return Mark(*mark) if mark else None

    @property
    def plans(self) -> bool:
        patient = time.monotonic() < self._patient_until
        return self.valid and not patient and min(self.capacities(), default=None) == self.node

    async def plan(self, wanted: Mapping[str, Sequence[str]], tidy: bool) -> None:
        present = {stream: self.groups(stream) for stream in wanted}
        writes = [
            self._write(stream, self._lease(stream, groups), self.revision(stream))
            for stream, groups in place(wanted, present, self.capacities(), tidy).items()
            if groups != present[stream] or not self.revision(stream)
        ]
        await asyncio.gather(*writes)

    async def sweep(self) -> None:
        """Forget the dead nodes whose marks nobody needs."""
        needed = set(self.alive()).union(*map(self.groups, self.bucket["lease"]))
        for node, entry in list(self.bucket["node"].items()):
            if node not in needed:
                with suppress(bus.Conflict):
                    await self.bucket.put(f"node.{node}", None, over=entry.revision)

    async def _write(self, stream: str, lease: Json, over: int) -> None:
        with suppress(bus.Conflict):
            await self.bucket.put(f"lease.{stream}", lease, over=over)

    def _lease(self, stream: str, groups: dict[str, list[str]]) -> Json:
        before = {each: node for node, group in self.groups(stream).items() for each in group}
        replays = {}
        for node, group in groups.items():
            givers = {before.get(each, node) for each in group if each != SOURCE} - {node}
            marks = [mark for each in givers for mark in (self._mark(stream, each), self._owed(stream, each))]
            owed = self._owed(stream, node)
            if any(marks):
                replays[node] = earliest(owed, *marks)._replace(replay=self.bucket.revision)
            elif owed:
                replays[node] = owed
        return {"nodes": groups, "replays": replays}

    def _mark(self, stream: str, node: str) -> Mark | None:
        entry = self.bucket["node"].get(node)
        mark = entry and entry.value["marks"].get(stream)
        return Mark(*mark) if mark else None

    def _owed(self, stream: str, node: str) -> Mark | None:
        """A replay that the node's own mark does not show yet."""
        replay, mark = self.replay(stream, node), self._mark(stream, node)
        return None if replay and mark and mark.replay >= replay.replay else replay


def earliest(*marks: Mark | None) -> Mark:
    known = [each for each in marks if each]
    return min(known)._replace(heard=min(each.heard for each in known))
