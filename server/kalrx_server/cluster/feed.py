"""The one node that takes a stream's source or producer, and stores its samples.

It holds the key `feed.STREAM_ID`, which outlasts the samples:

| `node`, `whole` | Its id, or null; whether it let go with every sample stored |
| `time` | Seconds since the stream began. While it is held, a time that the samples have not reached |
| `source`, `origin` | The source, and the time at which it began |
| `status` | What the stream's status shows between feeds |
"""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from kalrx_server import logs
from kalrx_server.activity.watcher import Watcher
from kalrx_server.cluster import bus
from kalrx_server.cluster.leases import Leases
from kalrx_server.cluster.samples import PIECE_BYTES, Piece, Samples
from kalrx_server.cluster.spool import Spool
from kalrx_server.errors import Refusal
from kalrx_server.settings.specs import FileSource, Json, SimulatorSource, StreamSpec
from kalrx_server.sources.policy import Policy
from kalrx_server.work.intake import Intake

IDLE: Json = {"state": "waiting", "error": None, "received": 0, "dropped": 0, "reconnects": 0}
_LABELS = dict.fromkeys(("frequency", "balance", "band", "bands", "monitor"))
"""Keys of a stream that may change while its recording plays on."""
_RESERVED_SECONDS = 10.0
_ANSWER_SECONDS = 2.0
_AHEAD_SECONDS = 1.0
"""How far ahead of the clock samples may be before they wait for the receivers."""


def record(leases: Leases, stream: str) -> Json:
    entry = leases.bucket["feed"].get(stream)
    return (
        entry.value
        if entry
        else {"node": None, "whole": True, "time": 0.0, "source": None, "origin": 0.0, "status": IDLE}
    )


def is_free(leases: Leases, stream: str) -> bool:
    return record(leases, stream)["node"] not in leases.alive()


async def abandon(leases: Leases, stream: str) -> None:
    """Let go of the key, if a feed of this node's ended without doing so."""
    if (entry := leases.bucket["feed"].get(stream)) and entry.value["node"] == leases.node:
        with suppress(bus.Conflict):
            await leases.bucket.put(f"feed.{stream}", entry.value | {"node": None}, over=entry.revision)


class Feed:
    """`processed` waits until all receivers have had the piece with a sequence number."""

    def __init__(
        self,
        stream: str,
        leases: Leases,
        samples: Samples,
        processed: Callable[[int], Awaitable[None]],
        watcher: Watcher,
    ) -> None:
        self._watcher = watcher
        self._stream, self._leases, self._samples, self._processed = stream, leases, samples, processed
        self._closing: asyncio.Task[None] | None = None
        self._waiting: asyncio.Future[None] | None = None
        self._broken = False
        self._due = 0.0
        self.spool: Spool | None = None

    async def open(self, name: str, spec: StreamSpec, policy: Policy) -> None:
        """Raises Conflict if another node was quicker."""
        entry, old = self._leases.bucket["feed"].get(self._stream), record(self._leases, self._stream)
        self._name, self._revision, self._record = name, entry.revision if entry else 0, old
        await self._save(node=self._leases.node, whole=False)
        await self._samples.fit()
        self._sequence, last = await self._samples.last()
        now, self._outage = old["time"], 0
        if last and not old["whole"]:
            now = last.end / last.kind[0]
            # A recording or the simulator can go on where it stopped. All else has lost what came meanwhile.
            if not isinstance(spec.source, FileSource | SimulatorSource):
                self._outage = max(round((self._leases.now() - last.time) * spec.rate), 1)
        self.position = round(now * spec.rate)
        source = spec.to_dict() if spec.source else None
        same = source and old["source"] and source | _LABELS == old["source"] | _LABELS
        await self._save(time=now + _RESERVED_SECONDS, source=source, origin=old["origin"] if same else now)
        if self._leases.replicated:
            self.spool = Spool(self._append_again)
        most = PIECE_BYTES // spec.sample_bytes
        self.intake = Intake(name, spec, policy, self._step, lambda: most, drops=False)
        self.intake.backlog.received = old["status"]["received"]
        self.intake.open(round((now - self._record["origin"]) * spec.rate))

    @property
    def usable(self) -> bool:
        return not self._closing and record(self._leases, self._stream)["node"] == self._leases.node

    def close(self, reason: Refusal) -> asyncio.Future[None]:
        """Store what has been taken in, and let go."""
        self._closing = self._closing or asyncio.create_task(self._close(reason))
        if self._waiting:
            self._waiting.cancel()
        return asyncio.shield(self._closing)

    async def _close(self, reason: Refusal) -> None:
        await self.intake.close(reason)
        self._watcher.end()
        if self.spool:
            try:
                await self.spool.close()
            except (bus.Conflict, *bus.FAILURES):
                self._broken = True
        if self._broken or self._outage:
            return  # It is left to `abandon`, and the next feed makes a gap.
        with suppress(bus.Conflict, *bus.FAILURES):
            await self._save_time(self.position / self.intake.spec.rate, node=None, whole=True)

    async def _save_time(self, seconds: float, **changes: object) -> None:
        await self._save(time=seconds, status=IDLE | {"received": self.intake.backlog.received}, **changes)

    async def _save(self, **changes: object) -> None:
        value = self._record | changes
        self._revision = await self._leases.bucket.put(f"feed.{self._stream}", value, over=self._revision)
        self._record = value

    async def _step(self, work: bytes | int, late: float) -> None:
        if self._broken or (self._closing and not work):
            return
        due = time.monotonic() - late
        try:
            await self._store(work)
        except (bus.Conflict, *bus.FAILURES) as error:
            self._broken = True
            logs.warning("samples not stored", stream=self._name, error=bus.describe(error))
            self.close(Refusal(503, "the samples could not be stored"))
            return
        count = len(work) // self.intake.spec.sample_bytes if isinstance(work, bytes) else work
        await self._watcher.take(work, self.position - count, time.monotonic() - due)
        if isinstance(work, bytes):
            self._due = max(self._due, time.monotonic()) + count / self.intake.spec.rate
        if not self._closing and (not work or self._due > time.monotonic() + _AHEAD_SECONDS):
            self._waiting = asyncio.ensure_future(self._processed(self._sequence))
            await asyncio.wait([self._waiting])
            self._due = 0.0

    async def _store(self, work: bytes | int) -> None:
        spec, outage, self._outage = self.intake.spec, self._outage, 0
        if isinstance(work, int):  # A producer that has come back counts the same outage.
            start, end, data = self.position, self.position + max(work, outage), b""
        else:
            start, data = self.position + outage, work
            end = start + len(work) // spec.sample_bytes
        await self._leases.wait_valid()
        if record(self._leases, self._stream)["node"] != self._leases.node:
            raise ConnectionError("another node has taken the stream")
        piece = Piece(start, end, spec.kind, data, self._sequence + 1, self._leases.now())
        await (self.spool.put(piece) if self.spool else self._append(piece))
        self._sequence, self.position = piece.sequence, end

    async def _append(self, piece: Piece) -> None:
        if (seconds := piece.end / piece.kind[0]) > self._record["time"]:
            await self._save_time(seconds + _RESERVED_SECONDS)
        await self._samples.append(piece, piece.sequence - 1)

    async def _append_again(self, piece: Piece) -> None:
        """A write whose answer was lost may have been made, and then conflicts with its own repetition."""
        try:
            async with asyncio.timeout(_ANSWER_SECONDS):
                await self._append(piece)
        except bus.Conflict:
            entry = self._leases.bucket["feed"].get(self._stream)
            if not entry or entry.value["node"] != self._leases.node:
                raise
            self._record, self._revision = entry.value, entry.revision
            sequence, last = await self._samples.last()
            if sequence < piece.sequence or not last:
                raise ConnectionError("the piece is not stored yet") from None
            if (sequence, last.label) != (piece.sequence, piece.label):
                raise
