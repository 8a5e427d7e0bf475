"""Who is alive and who runs what, in the bucket `kalrx-leases`, which every node follows.

| key | value |
| `lease.STREAM_ID` | `nodes`: each node's receivers; `replays`: the marks from which some must start again |
| `feed.STREAM_ID` | see feed.py |
| `planner.seat`, `planner.roster` | the node that writes the leases; the state of each live node |

All of a node's leases last as long as it renews `node.ID` in `kalrx-nodes`, which only the planner follows.
That has its `capacity`, its `state`, and `marks`: how far it has got with each stream.
"""

import asyncio
import math
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from nats.js import JetStreamContext

from kalrx_server.cluster import bus
from kalrx_server.cluster.bucket import Bucket
from kalrx_server.cluster.catalog import new_id
from kalrx_server.settings import limits

NODES = "kalrx-nodes"
_ANSWER_SECONDS = 0.7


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
    def __init__(
        self, js: JetStreamContext, capacity: int, changed: Callable[[str, str], None], replicated: bool
    ) -> None:
        self.replicated = replicated
        self.bucket, self._nodes = Bucket(js, "kalrx-leases", self._note), Bucket(js, NODES)
        self.node, self._capacity, self._changed = new_id(), capacity, changed
        self.state = "up"
        """Then "leaving", and "gone"."""
        self._expiry = self._offset = 0.0
        self._shaken = -math.inf
        self._renewed = asyncio.Event()
        self._turn = asyncio.Lock()

    async def begin(self, replicas: int) -> None:
        await self._nodes.create(replicas)
        await self.renew(dict)
        self._offset = await self._nodes.written(f"node.{self.node}") - time.monotonic()

    @property
    def valid(self) -> bool:
        """Whether no other node can yet have found this one dead.

        During an election none can, though no renewal gets through. Should this node be the only one that is
        cut off, its frames are discarded for their old revision, and its samples conflict.
        """
        return time.monotonic() < self._expiry + (limits.ELECTION_SECONDS if self.replicated else 0)

    @property
    def steady(self) -> bool:
        """Whether every live node has had time to renew since replicated NATS last faltered."""
        return not self.replicated or time.monotonic() > self._shaken + limits.LEASE_SECONDS

    def shake(self) -> None:
        self._shaken = time.monotonic()

    async def wait_valid(self) -> None:
        while not self.valid:
            self._renewed.clear()
            await self._renewed.wait()

    def now(self) -> float:
        """By the clock of NATS, which is the only one that nodes share."""
        return time.monotonic() + self._offset

    async def renew(self, marks: Callable[[], Mapping[str, Mark]]) -> None:
        async with self._turn:
            began = time.monotonic()
            value = {"capacity": self._capacity, "state": self.state, "marks": marks()}
            try:
                async with asyncio.timeout(_ANSWER_SECONDS if self.replicated else None):
                    await self._nodes.write(f"node.{self.node}", value)
            except bus.FAILURES:
                self.shake()
                raise
            if not self.valid:  # Learn what was taken away meanwhile.
                await self.bucket.catch_up()
            self._expiry = began + limits.LEASE_SECONDS
            self._renewed.set()

    def alive(self) -> dict[str, str]:
        """Each live node's state."""
        entry = self.bucket["planner"].get("roster")
        return entry.value if entry else {}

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

    def _note(self, folder: str, name: str) -> None:
        if folder == "planner":
            self._offset = self.bucket.time - time.monotonic()
        else:
            self._changed(folder, name)


def earliest(*marks: Mark | None) -> Mark:
    known = [each for each in marks if each]
    return min(known)._replace(heard=min(each.heard for each in known))
