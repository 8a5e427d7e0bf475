"""One node's receivers on one stream: retained samples in, frames out."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncGenerator, Mapping
from contextlib import aclosing, suppress
from functools import partial

from nats.aio.client import Client

from kalrx_server import logs
from kalrx_server.cluster import bus, feed, frames, recent
from kalrx_server.cluster.guests import Guests
from kalrx_server.cluster.leases import Leases, Mark
from kalrx_server.cluster.samples import Piece, Samples
from kalrx_server.errors import Refusal
from kalrx_server.settings import limits
from kalrx_server.settings.specs import Json, StreamSpec
from kalrx_server.work.deck import Deck
from kalrx_server.work.meter import Meter
from kalrx_server.work.pipeline import Slot

_MARGIN_SECONDS = 0.05
"""Beyond a receiver's delay: a retune's fade, and the rounding of its blocks."""
_MOVED = Refusal(410, "the receiver has moved")


class Job:
    """Warms up from `mark.start` in silence, and publishes from `mark.heard` on."""

    def __init__(
        self,
        client: Client,
        leases: Leases,
        samples: Samples,
        stream: str,
        name: str,
        spec: StreamSpec,
        guests: Guests,
        mark: Mark,
    ) -> None:
        self._client, self._leases, self._samples = client, leases, samples
        self._stream, self._name, self._guests = stream, name, guests
        self.mark, self.spec = mark, spec
        position = round(mark.start * spec.rate)
        self.deck = Deck(name, spec, guests.spectra, position, self._slot, guests.send_away, in_step=True)
        self.by_id: dict[str, str] = {}
        """The name of each receiver's slot."""
        self.meter = Meter(name)
        self.received = self.dropped = 0
        self.next = mark.sequence
        """The sequence number after that of the last piece processed."""
        self._seen = mark.sequence - 1
        self._recent = deque([(mark.sequence, mark.start)])
        self._outbox: list[tuple[str, bytes]] = []
        self._sent: dict[str, deque[tuple[float, bytes]]] = {}
        self._due = leases.now()
        self._dropping = False
        self._adding = ""
        self._building: dict[str, asyncio.Task[None]] = {}
        self._turn = asyncio.Lock()
        self._progress = asyncio.Event()
        self._tasks: list[asyncio.Task[None]] = []

    async def run(self, spec: StreamSpec, receivers: Mapping[str, Json]) -> None:
        """Run these receivers, which are the catalog's values by id, and no others."""
        async with self._turn:
            for gone in self.by_id.keys() - receivers.keys():
                self._sent.pop(gone, None)
                self.deck.remove(self.by_id.pop(gone), _MOVED)
            if spec != self.spec:
                self.spec = spec
                for name, value in self._guests.private.items():
                    if name in self.deck.slots:
                        self.deck.slots[name].keys = value["config"]
                await self.deck.change(spec)
                await self._publish()
        for key, each in receivers.items():
            if "/" in each["name"]:
                if key not in self._building and self._differs(each):
                    self.by_id[key] = each["name"]
                    self._building[key] = asyncio.create_task(self._build(key, each["name"]))
            elif key not in self.by_id or self._differs(each):
                async with self._turn:
                    self.by_id[key] = each["name"]
                    await self._restore(each)
        if self._building and not self._tasks:  # Or a replay would pass them by.
            await asyncio.wait(self._building.values(), timeout=limits.RENEW_SECONDS)
        self._tasks = self._tasks or [
            asyncio.create_task(self._follow()),
            asyncio.create_task(self._measure()),
        ]

    async def built(self, receiver: str) -> None:
        """Private receivers are built in the background, so that no change waits for a visitor's design."""
        if task := self._building.get(receiver):
            await asyncio.wait([task])

    async def reach(self, sequence: int) -> None:
        while self._seen < sequence and self._tasks:
            self._progress.clear()
            await self._progress.wait()
        if self._seen < sequence:
            raise Refusal(503, "the stream's receivers are moving")

    def frame_after(self, receiver: str, seconds: float) -> bytes:
        found = b""
        for _, message in reversed(self._sent.get(receiver, deque())):
            if 0 < (end := frames.end_of(message)) <= seconds:
                break
            found = message if end else found
        return found

    async def finish(self) -> Mark:
        """Publish the tails and stop. Gives the place at which samples of another kind will begin."""
        async with self._turn:
            await self.deck.step(0)
            await self._publish()
            self.close()
        now = self.deck.pipeline.position / self.spec.rate
        return Mark(self.next, now, 0.0, self.mark.replay)

    def close(self) -> None:
        while self._tasks:
            self._tasks.pop().cancel()
        for task in self._building.values():
            task.cancel()
        self._progress.set()
        self.deck.close(_MOVED)

    def _differs(self, value: Json) -> bool:
        slot = self.deck.slots.get(value["name"])
        return not slot or slot.keys != value["config"]

    async def _restore(self, value: Json) -> None:
        self._adding = value["id"]
        await self.deck.restore(value["name"], value["config"], value.get("output_rate"))
        await self._publish()

    async def _build(self, key: str, name: str) -> None:
        try:
            with suppress(*bus.FAILURES):
                while (value := self._guests.private.get(name)) and self._differs(value):
                    await self._restore(value)
        finally:
            del self._building[key]

    def _slot(self, name: str, keys: Json) -> Slot:
        return Slot(name, keys, frames.Outlet(partial(self._queue, self._adding), self.mark.heard))

    def _queue(self, receiver: str, message: bytes) -> None:
        self._outbox.append((receiver, message))

    async def _publish(self) -> None:
        outbox, self._outbox = self._outbox, []
        await self._leases.wait_valid()
        held = set(self._leases.groups(self._stream).get(self._leases.node, ()))
        lease = frames.LEASE.pack(self._leases.revision(self._stream))
        for receiver, message in outbox:
            if receiver in held or "/" in self.by_id.get(receiver, ""):
                if self._leases.replicated:
                    self._keep(receiver, lease + message)
                await self._client.publish(frames.subject(receiver), lease + message)

    def _keep(self, receiver: str, message: bytes) -> None:
        sent, now = self._sent.setdefault(receiver, deque()), time.monotonic()
        sent.append((now, message))
        while sent[0][0] < now - limits.RECENT_SECONDS:
            sent.popleft()

    def _read(self, sequence: int) -> AsyncGenerator[list[Piece], None]:
        async def fetch(sequence: int) -> bytes:
            node = feed.record(self._leases, self._stream)["node"]
            return await recent.ask(self._client, node, stream=self._stream, sequence=sequence)

        if self._leases.replicated:
            return recent.read(self._samples, sequence, fetch)
        return self._samples.read(sequence)

    async def _follow(self) -> None:
        while self._tasks:
            try:
                async with aclosing(self._read(self._seen + 1)) as batches:
                    async for pieces in batches:
                        for piece in self._joined(pieces):
                            async with self._turn:
                                await self._take(piece)
                            self._seen = piece.sequence
                            self._progress.set()
            except bus.FAILURES as error:
                logs.warning("samples not read", stream=self._name, error=bus.describe(error))
            except Exception as error:
                if self._tasks:
                    logs.fault("samples not processed", error, stream=self._name)
            await asyncio.sleep(limits.RENEW_SECONDS)

    def _joined(self, pieces: list[Piece]) -> list[Piece]:
        """Fewer and longer pieces are quicker to catch up on."""
        runs, most = [[pieces[0]]], self.deck.step_samples
        for piece in pieces[1:]:
            first, last = runs[-1][0], runs[-1][-1]
            follows = piece.data and last.data and (piece.start, piece.kind) == (last.end, last.kind)
            if follows and piece.end - first.start <= most:
                runs[-1].append(piece)
            else:
                runs.append([piece])
        return [
            run[-1]._replace(start=run[0].start, data=b"".join(each.data for each in run)) for run in runs
        ]

    async def _take(self, piece: Piece) -> None:
        if piece.kind != self.spec.kind:
            return  # From before a change of the stream, or from after one that is about to end this job.
        rate = self.spec.rate
        # As in one process, a piece is due when it would be if the pieces before it played in real time.
        age = self._leases.now() - max(piece.time, 0 if self._dropping else self._due)
        if piece.data:
            self._due = max(piece.time, min(self._due, self._leases.now())) + (piece.end - piece.start) / rate
            self.received += piece.end - piece.start
        self._dropping = age > (limits.LATE_SECONDS if self._dropping else limits.REPLAY_SECONDS)
        if self._dropping and piece.data:
            self._due = 0.0
            self.dropped += piece.end - piece.start
            return
        with self.meter.working(time.monotonic() - max(age, 0)):
            await self._play(piece, age)
        self._advance(piece.sequence + 1, piece.end / rate)

    async def _play(self, piece: Piece, age: float) -> None:
        deck = self.deck
        if piece.start < deck.pipeline.position:
            await deck.change(self.spec, piece.start)
        if not piece.data:
            await deck.step(piece.end - deck.pipeline.position, min(age, 0))
        elif piece.start > deck.pipeline.position:
            await deck.step(piece.start - deck.pipeline.position)
        size = deck.step_samples * self.spec.sample_bytes
        for at in range(0, len(piece.data), size):
            await deck.step(piece.data[at : at + size], age)
            await self._publish()
        await self._publish()

    def _advance(self, sequence: int, now: float) -> None:
        self.next = sequence
        self._recent.append((sequence, now))
        delay = max((slot.delay or 0 for slot in self.deck.slots.values()), default=0)
        heard = max(now - delay - _MARGIN_SECONDS, self.mark.heard)
        while len(self._recent) > 1 and self._recent[1][1] <= heard - limits.WARM_UP_SECONDS:
            self._recent.popleft()
        self.mark = Mark(*self._recent[0], heard, self.mark.replay)

    async def _measure(self) -> None:
        while True:
            await self.meter.second(lambda: (self.received, self.dropped))
