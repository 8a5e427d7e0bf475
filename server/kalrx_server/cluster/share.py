"""One node's share in one stream: its job, its feed and its subscriptions, kept in line with the buckets."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial

from nats.aio.client import Client
from nats.aio.subscription import Subscription

from kalrx_server import logs
from kalrx_server.activity.watcher import Watcher
from kalrx_server.cluster import bus, feed, frames, recent
from kalrx_server.cluster.activity import Publisher, SharedBoard
from kalrx_server.cluster.catalog import Catalog
from kalrx_server.cluster.guests import Guests
from kalrx_server.cluster.job import Job
from kalrx_server.cluster.leases import Leases, Mark, earliest
from kalrx_server.cluster.placement import SOURCE
from kalrx_server.cluster.samples import Piece, Samples
from kalrx_server.errors import Refusal
from kalrx_server.settings import limits
from kalrx_server.settings.options import Options
from kalrx_server.settings.specs import Json, StreamSpec
from kalrx_server.sources.policy import Policy
from kalrx_server.work import intake

_PENDING_BYTES = 4 * limits.QUEUE_BYTES
"""Frames of one receiver that may wait for the event loop. More are dropped, and show as a gap."""


class Share:
    def __init__(
        self,
        stream: str,
        client: Client,
        catalog: Catalog,
        leases: Leases,
        samples: Samples,
        guests: Guests,
        policy: Policy,
        processed: Callable[[int], Awaitable[None]],
        options: Options,
    ) -> None:
        self._stream, self._client, self._catalog, self._leases = stream, client, catalog, leases
        self.samples, self.guests, self._policy, self._processed = samples, guests, policy, processed
        self.job: Job | None = None
        self.feed: feed.Feed | None = None
        self._options, self.board = options, SharedBoard(client, stream)
        self.watcher: Watcher | None = None
        """It outlasts a feed, so that the next need not wait for its last clips."""
        self.stale = True
        self._closed = False
        self._subscriptions: dict[frames.Relay, Subscription] = {}
        self._turn = asyncio.Lock()

    @property
    def busy(self) -> bool:
        return self._turn.locked()

    async def update(self) -> None:
        async with self._turn:
            if self._closed or not self.stale:
                return
            self.stale = False
            try:
                await self._update()
            except BaseException:
                self.stale = True
                raise
            finally:
                if self._closed and self.job:
                    self.job.close()

    async def produce(self) -> feed.Feed:
        async with self._turn:
            if self._closed or self._stream not in self._catalog.specs:
                raise Refusal(503, "the stream is being changed")
            name, spec = self._catalog.specs[self._stream]
            await self._check_feed(spec)
            if spec.source or self.feed or not (opened := await self._open_feed(name, spec)):
                raise intake.taken(spec)
            return opened

    def repeat(self, question: Json) -> bytes:
        """The piece with a `sequence`, or a `receiver`'s first frame that ends `after` a time."""
        if "receiver" in question:
            return self.job.frame_after(question["receiver"], question["after"]) if self.job else b""
        piece = self.feed and self.feed.spool and self.feed.spool.pieces.get(question["sequence"])
        return recent.pack(piece) if isinstance(piece, Piece) else b""

    async def close(self, reason: Refusal) -> None:
        self._closed = True
        if self.job:
            self.job.close()
        if self.feed:
            await self.feed.close(reason)
        if self.watcher:
            self.watcher.close()
        await self.board.close(reason)
        with suppress(*bus.FAILURES):
            for subscription in self._subscriptions.values():
                await subscription.unsubscribe()

    async def _update(self) -> None:
        if self._stream not in self._catalog.specs:
            self.guests.end(deleted := Refusal(410, "the stream was deleted"))
            return await self.close(deleted)
        name, spec = self._catalog.specs[self._stream]
        leased = set(self._leases.groups(self._stream).get(self._leases.node, ()))
        self.guests.follow(spec.frequency)
        values = [*self._catalog.receivers(self._stream).values(), *self.guests.private.values()]
        receivers = {each["id"]: each for each in values}
        replay = self._leases.replay(self._stream, self._leases.node)
        await self._update_subscriptions(receivers)
        await self._check_feed(spec)
        if self.watcher:
            self.watcher.follow(spec)
        mine = {key: each for key, each in receivers.items() if key in leased or "/" in each["name"]}
        await self._update_job(name, spec, mine, replay)
        if spec.source and SOURCE in leased and not self.feed and not await self._open_feed(name, spec):
            self.stale = True  # Its last node has yet to let go.
        return None

    async def _update_subscriptions(self, receivers: dict[str, Json]) -> None:
        for relay in self._subscriptions.keys() - self.guests.relays.values():
            await self._subscriptions.pop(relay).unsubscribe()
        for key, relay in list(self.guests.relays.items()):
            if key not in receivers:
                relay.fanout.end(Refusal(410, "the receiver was deleted"))
            elif relay not in self._subscriptions:
                relay.again = partial(self._missed, key) if self._leases.replicated else None
                self._subscriptions[relay] = await self._client.subscribe(
                    frames.subject(key), cb=relay.take, pending_bytes_limit=_PENDING_BYTES
                )

    async def _missed(self, receiver: str, after: float) -> bytes:
        node = self._leases.holder(self._stream, receiver) or self._leases.node
        return await recent.ask(self._client, node, stream=self._stream, receiver=receiver, after=after)

    async def _check_feed(self, spec: StreamSpec) -> None:
        if not (held := self.feed):
            return await feed.abandon(self._leases, self._stream)
        moved = spec.source and self._leases.holder(self._stream, SOURCE) != self._leases.node
        if intake.reopens(held.intake.spec, spec):
            await held.close(intake.changed())
        elif moved or not held.usable:
            await held.close(Refusal(503, "another node has taken the stream"))
        else:
            held.intake.retune(spec)
            return None
        self.feed = None
        return await feed.abandon(self._leases, self._stream)

    async def _open_feed(self, name: str, spec: StreamSpec) -> feed.Feed | None:
        if feed.is_free(self._leases, self._stream):
            with suppress(bus.Conflict):
                self.watcher = self.watcher or Watcher(
                    name, Publisher(self._client, self._stream, name, self._options)
                )
                self.watcher.follow(spec)
                opened = feed.Feed(self._stream, self._leases, self.samples, self._processed, self.watcher)
                await opened.open(name, spec, self._policy)
                self.feed = opened
                if self._closed:
                    await opened.close(bus.away())
        return self.feed

    async def _update_job(
        self, name: str, spec: StreamSpec, mine: dict[str, Json], replay: Mark | None
    ) -> None:
        old, mark = self.job, None
        if not mine and not self.guests.spectra.views:
            if old:
                old.close()
            self.job = None
            return
        if old and old.spec.kind != spec.kind:
            mark = await old.finish()
        if replay and (not old or replay.replay > old.mark.replay):
            # Receivers share an FFT only in one bank, so those already here go back too.
            mark = earliest(replay, mark or (old.mark if old else None))._replace(replay=replay.replay)
            sequence, last = await self.samples.last()
            if not last:  # All have expired.
                now = feed.record(self._leases, self._stream)["time"]
                mark = Mark(sequence + 1, now, 0.0, replay.replay)
            logs.info("receivers taken over", stream=name, receivers=len(mine))
        if not old and not mark:
            sequence, now = await self.head()
            mark = Mark(sequence + 1, now, 0.0)
        if mark:
            self.job = Job(
                self._client, self._leases, self.samples, self._stream, name, spec, self.guests, mark
            )
            if old:
                old.close()
                self.job.dropped = old.dropped
        assert self.job
        await self.job.run(spec, mine)

    async def head(self) -> tuple[int, float]:
        """The last piece's sequence number, and the stream's time after it."""
        sequence, last = await self.samples.last()
        return sequence, last.end / last.kind[0] if last else feed.record(self._leases, self._stream)["time"]
