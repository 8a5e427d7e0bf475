"""A node's life on one connection to NATS. When that ends, all this is dropped and a new node joins."""

import asyncio
import json
import time
from collections import defaultdict
from collections.abc import Coroutine
from contextlib import suppress
from functools import partial
from typing import Any

from nats.aio.client import Client
from nats.aio.msg import Msg

from kalrx.errors import KalrxError
from kalrx.wire import strict_json
from kalrx_server import logs
from kalrx_server.cluster import bus, recent, reports
from kalrx_server.cluster.catalog import Catalog
from kalrx_server.cluster.guests import Guests
from kalrx_server.cluster.leases import Leases, Mark
from kalrx_server.cluster.planner import Planner
from kalrx_server.cluster.samples import Samples
from kalrx_server.cluster.share import Share
from kalrx_server.errors import Refusal, stopping
from kalrx_server.settings import limits
from kalrx_server.settings.options import Options
from kalrx_server.settings.specs import Json
from kalrx_server.sources.policy import Policy


class Node:
    def __init__(
        self,
        client: Client,
        lost: asyncio.Event,
        options: Options,
        policy: Policy,
        guests: defaultdict[str, Guests],
    ) -> None:
        self._client, self._options, self._policy, self._guests = client, options, policy, guests
        self.catalog = Catalog(client.jetstream(), self._config_changed)
        self.leases = Leases(
            client.jetstream(), options.capacity, self._lease_changed, options.nats_replicas > 1
        )
        self.shares: dict[str, Share] = {}
        self.lost = lost
        self._tasks: set[asyncio.Task[None]] = set()
        self._updating: set[Share] = set()
        self._planner = Planner(client.jetstream(), self.catalog, self.leases, self._samples)

    async def join(self) -> None:
        await self.catalog.create(self._options)
        await self.leases.bucket.create(self._options.nats_replicas)
        for bucket in self.catalog.bucket, self.leases.bucket:
            await bucket.load()
            self._spawn(bucket.follow(), vital=True)
        await self.catalog.stamp()
        await self._client.subscribe(f"kalrx.node.{self.leases.node}", cb=self._asked)
        await self._client.subscribe(recent.subject(self.leases.node), cb=self._repeat)
        await self.leases.begin(self._options.nats_replicas)
        for stream in list(self._guests):
            self.refresh(stream)
        self._spawn(self._renew(), vital=True)
        self._planning = self._spawn(self._planner.stand_by(), vital=True)
        while self.leases.node not in self.leases.alive():
            if self.lost.is_set():
                raise ConnectionError("the connection ended")
            await self.leases.bucket.news(limits.RENEW_SECONDS)
        logs.info("joined the cluster", node=self.leases.node, nodes=len(self.leases.alive()))

    async def leave(self) -> None:
        """Hand over, and wait until the successors have caught up with this node."""
        with suppress(*bus.FAILURES):
            async with asyncio.timeout(limits.HANDOVER_SECONDS):
                self.leases.state = "leaving"
                await self.leases.renew(self._marks)
                await asyncio.gather(*(self._hand_over(*each) for each in self.shares.items()))
        with suppress(*bus.FAILURES):
            async with asyncio.timeout(limits.CLOSING_SECONDS):
                self.leases.state = "gone"
                await self.leases.renew(self._marks)
                self._planning.cancel()
                await self._planner.resign()
                logs.info("left the cluster", node=self.leases.node)

    async def close(self, reason: Refusal) -> None:
        self.lost.set()
        for task in self._tasks:
            task.cancel()
        await bus.hang_up(self._client)
        await asyncio.gather(*(each.close(reason) for each in self.shares.values()))

    def share(self, stream: str) -> Share:
        if stream not in self.shares:
            parts = self._client, self.catalog, self.leases, self._samples(stream), self._guests[stream]
            self.shares[stream] = Share(
                stream, *parts, self._policy, partial(self._processed, stream), self._options
            )
        return self.shares[stream]

    def refresh(self, stream: str) -> Share:
        """Something that the stream's share depends on has changed."""
        share = self.share(stream)
        share.stale = True
        if share not in self._updating and not self.lost.is_set():
            self._updating.add(share)
            self._spawn(self._update(stream, share))
        return share

    async def ask(self, node: str, stream: str, seconds: float, **question: object) -> Json:
        """The node first catches up with all that this one knows."""
        known = {
            "stream": stream,
            "config": self.catalog.bucket.revision,
            "leases": self.leases.bucket.revision,
        }
        reply = await self._client.request(
            f"kalrx.node.{node}", strict_json(known | question).encode(), seconds
        )
        if "refusal" in (answer := json.loads(reply.data)):
            raise Refusal(*answer["refusal"])
        return answer

    async def ask_all(self, stream: str, **question: object) -> list[Json]:
        """The answers that come in time."""
        asked = (self.ask(node, stream, limits.LEASE_SECONDS, **question) for node in self.leases.alive())
        return [
            each for each in await asyncio.gather(*asked, return_exceptions=True) if isinstance(each, dict)
        ]

    async def ask_holder(self, stream: str, receiver: Json, **question: object) -> Json:
        """Waits through a takeover."""
        deadline, key = time.monotonic() + 4 * limits.LEASE_SECONDS, receiver["id"]
        private = "/" in receiver["name"]
        while time.monotonic() < deadline and not self.lost.is_set():
            if not private and (self.catalog.receiver(stream, receiver["name"]) or {}).get("id") != key:
                raise Refusal(404, "the receiver was deleted")
            if node := self.leases.node if private else self.leases.holder(stream, key):
                with suppress(*bus.FAILURES):
                    answer = await self.ask(node, stream, limits.LEASE_SECONDS, receiver=key, **question)
                    if "notice" in answer:
                        return answer
            await self.leases.bucket.news(limits.RENEW_SECONDS)
        raise Refusal(503, "no node is running the receiver yet")

    async def _processed(self, stream: str, sequence: int) -> None:
        """Wait until every receiver has had a piece, but not for ever."""
        deadline = time.monotonic() + limits.REPLAY_SECONDS
        while time.monotonic() < deadline and not self.lost.is_set():
            nodes, revision = {self.leases.node, *self.leases.groups(stream)}, self.leases.revision(stream)
            asked = (self.ask(each, stream, limits.LEASE_SECONDS, sequence=sequence) for each in nodes)
            answers = await asyncio.gather(*asked, return_exceptions=True)
            if all(isinstance(each, dict) for each in answers) and revision == self.leases.revision(stream):
                return
            await self.leases.bucket.news(limits.RENEW_SECONDS)

    async def _hand_over(self, stream: str, share: Share) -> None:
        if share.feed and not share.feed.intake.spec.source:
            await share.feed.close(stopping())
        held = self.leases.node in self.leases.groups(stream)
        while "up" in self.leases.alive().values() and self.leases.node in self.leases.groups(stream):
            await self.leases.bucket.news(limits.RENEW_SECONDS)
        if share.feed:
            await share.feed.close(stopping())
        if stream in self.catalog.specs and (held or share.guests.relays):
            await self._processed(stream, await share.samples.last_sequence())
        if share.watcher:
            await share.watcher.drain()

    def _samples(self, stream: str) -> Samples:
        def flow() -> float:
            _, spec = self.catalog.specs.get(stream, (None, None))
            return spec.rate * spec.sample_bytes if spec else 0

        return Samples(self._client, stream, self._options.nats_replicas, flow)

    def _marks(self) -> dict[str, Mark]:
        return {stream: share.job.mark for stream, share in self.shares.items() if share.job}

    def _config_changed(self, stream: str) -> None:
        self._planner.news.set()
        if stream in self.shares:
            self.refresh(stream)

    def _lease_changed(self, folder: str, name: str) -> None:
        if name in self.shares or self.leases.node in self.leases.groups(name):
            self.refresh(name)

    def _spawn(self, work: Coroutine[Any, Any, None], vital: bool = False) -> asyncio.Task[None]:
        def done(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if not task.cancelled() and (error := task.exception()):
                if isinstance(error, (*bus.FAILURES, KalrxError)):
                    logs.warning("NATS failed", error=bus.describe(error))
                else:
                    logs.fault("cluster task failed", error)
            if vital:
                self.lost.set()

        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(done)
        return task

    async def _update(self, stream: str, share: Share) -> None:
        self._updating.discard(share)
        await share.update()
        if stream not in self.catalog.specs and not share.stale:
            self.shares.pop(stream, None)
            self._guests.pop(stream, None)

    async def _renew(self) -> None:
        failures = 0
        while True:
            await asyncio.sleep(limits.RENEW_SECONDS)
            bus.unstick(self._client)
            try:
                await self.leases.renew(self._marks)
                failures = 0
            except bus.FAILURES:
                failures += 1
                if not self.leases.valid if self.leases.replicated else failures == bus.MOST_FAILURES:
                    raise
            for stream, share in list(self.shares.items()):
                if not share.busy and (share.stale or (share.feed and not share.feed.usable)):
                    self.refresh(stream)

    async def _repeat(self, message: Msg) -> None:
        question = json.loads(message.data)
        share = self.shares.get(question["stream"])
        await self._client.publish(message.reply, share.repeat(question) if share else b"")

    async def _asked(self, message: Msg) -> None:
        self._spawn(self._answer(message))

    async def _answer(self, message: Msg) -> None:
        question = json.loads(message.data)
        try:
            await self.catalog.bucket.reach(question["config"])
            await self.leases.bucket.reach(question["leases"])
            share = self.shares.get(question["stream"])
            answer = await reports.answer(share, question) if share else {}
        except KalrxError as error:
            answer = {"refusal": [Refusal.of(error).status, str(error)]}
        if len(data := strict_json(answer).encode()) > self._client.max_payload:
            data = strict_json(
                {"refusal": [413, "the answer is larger than the max_payload of NATS"]}
            ).encode()
        await self._client.publish(message.reply, data)
