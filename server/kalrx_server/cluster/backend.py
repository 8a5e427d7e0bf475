"""Streams and receivers that many nodes share."""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext, suppress
from dataclasses import asdict

from kalrx.config import Config
from kalrx.errors import ConfigError
from kalrx_server import logs
from kalrx_server.activity.board import Board
from kalrx_server.activity.watcher import Tally
from kalrx_server.backend import Change, Producer
from kalrx_server.cluster import bus, feed, reports
from kalrx_server.cluster.catalog import new_id
from kalrx_server.cluster.frames import Relay
from kalrx_server.cluster.guests import Guests
from kalrx_server.cluster.node import Node
from kalrx_server.errors import Refusal, missing_receiver, stopping
from kalrx_server.output.listeners import Listener
from kalrx_server.output.spectrum import watch
from kalrx_server.output.views import SpectrumView, View
from kalrx_server.settings import bands, layout, limits
from kalrx_server.settings.options import Options
from kalrx_server.settings.specs import Json, receiver_config
from kalrx_server.sources.policy import Policy
from kalrx_server.work.admission import Admission

_RETRY_SECONDS = 0.25


class ClusterBackend:
    """A change is checked, then written, and answered once the nodes that it concerns have made it."""

    def __init__(self, options: Options) -> None:
        self._options, self._dial = options, bus.Dialler(options)
        self._policy = Policy(options)
        self._declared = layout.declared(options, self._policy)
        layout.check_shareable(self._declared)
        self._admission = Admission(options, self._policy)
        self._guests: defaultdict[str, Guests] = defaultdict(Guests)
        self._node: Node | None = None
        self._life: asyncio.Task[None] | None = None
        self._turn = asyncio.Lock()
        self._closed = False

    @property
    def ready(self) -> bool:
        node = self._node
        return node is not None and node.leases.valid and not node.lost.is_set() and not self._closed

    async def start(self) -> None:
        node = await self._join(first=True)
        self._life = asyncio.create_task(self._stay(node))

    async def close(self) -> None:
        self._closed = True
        if self._life:
            self._life.cancel()
        if node := self._node:
            await node.leave()
            await node.close(stopping())
        for guests in self._guests.values():
            guests.end(stopping())
        self._admission.close()

    async def streams(self) -> dict[str, Json]:
        async with self._current() as node:
            return node.catalog.streams()

    async def change_stream(self, stream: str, change: Change) -> tuple[Json, bool]:
        async with self._current() as node:
            catalog, fitted = node.catalog, None
            async with self._turn:
                while True:
                    after, key = catalog.bucket.revision, catalog.find(stream)
                    old = catalog.specs[key][1] if key else None
                    receivers = catalog.configs(key) if key else {}
                    others = [spec for each, (_, spec) in catalog.specs.items() if each != key]
                    spec = await self._admission.stream(
                        change(old.to_dict() if old else None), not old, others
                    )
                    if spec == old:
                        return spec.to_dict(), False
                    if fitted != (spec, receivers):
                        await self._admission.fit(spec, receivers)
                        fitted = spec, receivers
                    if await catalog.upgrade(spec.version):
                        continue
                    with suppress(bus.Conflict):
                        await catalog.put_stream(stream, spec.to_dict(), after)
                        break
            logs.info("stream changed" if old else "stream created", stream=stream)
            if key:
                await node.ask_all(key)
            return spec.to_dict(), not old

    async def delete_stream(self, stream: str) -> None:
        async with self._current() as node, self._turn:
            while True:
                node.catalog.stream_id(stream)
                with suppress(bus.Conflict):
                    await node.catalog.put_stream(stream, None, node.catalog.bucket.revision)
                    return logs.info("stream deleted", stream=stream)

    async def stream_status(self, stream: str) -> Json:
        async with self._current() as node:
            key = node.catalog.stream_id(stream)
            spec, idle = node.catalog.specs[key][1], feed.record(node.leases, key)["status"]
            idle = idle | {"state": "connecting" if spec.source else "waiting"}
            idle |= {"monitor": asdict(Tally())} if spec.monitor else {}
            answers = await node.ask_all(key, status=True)
            status = reports.stream_status(answers, idle, len(node.catalog.receiver_ids(key)))
            if status["position"] is None:
                node.catalog.stream_id(stream)
                status["position"] = round((await node.share(key).head())[1] * spec.rate)
            return status | {"nodes": {each: len(group) for each, group in node.leases.groups(key).items()}}

    async def receivers(self, stream: str) -> dict[str, Json]:
        async with self._current() as node:
            return node.catalog.configs(node.catalog.stream_id(stream))

    async def change_receiver(self, stream: str, receiver: str, change: Change) -> tuple[Json, bool]:
        async with self._current() as node:
            catalog, private = node.catalog, "/" in receiver

            def wanted() -> tuple[str, Json | None, Json, Config]:
                key = catalog.stream_id(stream)
                old = self._find(node, key, receiver)
                if not (old or private):
                    self._admission.one_more_receiver(catalog.count_receivers())
                spec, was = catalog.specs[key][1], old and old["config"]
                if private:
                    return key, old, *receiver_config(spec, change(was))
                return key, old, *bands.shared_config(spec, change(was), was)

            while True:
                # A design can take seconds, so it is tried before others are made to wait.
                rate, cost = await self._admission.trial(tried := wanted()[3], private)
                async with nullcontext() if private else self._turn:
                    key, old, keys, config = wanted()
                    if config != tried:
                        continue
                    if private:
                        if job := node.share(key).job:
                            job.deck.check_room(receiver, cost)
                        value = old or {"name": receiver, "id": new_id()}
                        value = value | {"centre": catalog.specs[key][1].frequency}
                        self._guests[key].private[receiver] = value | {"config": keys, "output_rate": rate}
                        node.refresh(key)
                        break
                    with suppress(bus.Conflict):
                        await catalog.put_receiver(key, receiver, keys, catalog.bucket.revision, rate)
                        logs.info(
                            f"receiver {'retuned' if old else 'created'}", stream=stream, receiver=receiver
                        )
                        break
            with suppress(Refusal):  # The change stands, even if no node runs it yet.
                await node.ask_holder(key, self._receiver(node, stream, receiver)[1])
            return keys, not old

    async def delete_receiver(self, stream: str, receiver: str) -> None:
        async with self._current() as node, self._turn:
            while True:
                key, _ = self._receiver(node, stream, receiver)
                with suppress(bus.Conflict):
                    await node.catalog.put_receiver(key, receiver, None, node.catalog.bucket.revision)
                    return logs.info("receiver deleted", stream=stream, receiver=receiver)

    async def receiver_status(self, stream: str, receiver: str) -> Json:
        async with self._current() as node:
            key, value = self._receiver(node, stream, receiver)
            status = (await node.ask_holder(key, value))["status"]
            counts = reports.counts(await node.ask_all(key, receiver=value["id"]))
            return status | counts | {"node": node.leases.holder(key, value["id"])}

    async def gains(self, stream: str, receiver: str) -> Json:
        async with self._current() as node:
            return (await node.ask_holder(*self._receiver(node, stream, receiver), gains=True))["gains"]

    @asynccontextmanager
    async def private(self, stream: str, config: Json) -> AsyncIterator[str]:
        name = f"private/{new_id()}"
        try:
            await self.change_receiver(stream, name, lambda _: config)
            yield name
        finally:
            for key, guests in list(self._guests.items()):
                if guests.private.pop(name, None):
                    self._refresh(key)

    @asynccontextmanager
    async def produce(self, stream: str) -> AsyncIterator[Producer]:
        async with self._current() as node:
            await node.leases.bucket.catch_up()
            held = await node.share(node.catalog.stream_id(stream)).produce()
        try:
            with held.intake.produce() as producer:
                yield producer
        finally:
            await held.close(stopping())

    @asynccontextmanager
    async def listen(self, stream: str, receiver: str, view: View) -> AsyncIterator[Listener]:
        async with self._current() as node:
            key, value = self._receiver(node, stream, receiver)
        relays = self._guests[key].relays
        relay = relays.setdefault(value["id"], Relay())
        try:
            with relay.fanout.join(view) as listener:
                if relay.notice is None:
                    with bus.refusing():
                        await node.refresh(key).update()
                        notice = (await node.ask_holder(key, value))["notice"]
                    relay.notice = relay.notice or notice
                listener.tell(relay.notice)
                yield listener
        finally:
            if not relay.fanout.views:
                del relays[value["id"]]
                self._refresh(key)

    @asynccontextmanager
    async def spectrum(self, stream: str, view: SpectrumView) -> AsyncIterator[Listener]:
        async with self._current() as node:
            key = node.catalog.stream_id(stream)
        try:
            with watch(self._guests[key].spectra, view) as listener:
                with bus.refusing():
                    await node.refresh(key).update()
                yield listener
        finally:
            self._refresh(key)

    async def activity(self, stream: str) -> Board:
        async with self._current() as node:
            board = node.share(node.catalog.stream_id(stream)).board
            await board.catch_up()
            return board

    def cost(self, stream: str, receiver: str) -> float | None:
        share = self._node.shares.get(self._node.catalog.find(stream) or "") if self._node else None
        slot = share.job.deck.slots.get(receiver) if share and share.job else None
        return slot.cost if slot else None

    def running_here(self) -> list[tuple[str, Json, dict[str, Json]]]:
        node = self._node
        return [
            (node.catalog.specs[key][0], *reports.here(share, node.catalog.receivers(key)))
            for key, share in (node.shares.items() if node else ())
            if node
            and key in node.catalog.specs
            and (share.job or share.feed or share.guests.relays or (share.watcher and share.watcher.status()))
        ]

    @asynccontextmanager
    async def _current(self) -> AsyncIterator[Node]:
        """The node, once it knows of every change that any node has answered."""
        if self._closed:
            raise stopping()
        if not (node := self._node) or node.lost.is_set():
            raise bus.away()
        with bus.refusing():
            await node.catalog.bucket.catch_up()
            yield node

    def _find(self, node: Node, key: str, receiver: str) -> Json | None:
        return (
            self._guests[key].private.get(receiver)
            if "/" in receiver
            else node.catalog.receiver(key, receiver)
        )

    def _receiver(self, node: Node, stream: str, receiver: str) -> tuple[str, Json]:
        key = node.catalog.stream_id(stream)
        if not (value := self._find(node, key, receiver)):
            raise missing_receiver(receiver)
        return key, value

    def _refresh(self, key: str) -> None:
        if self._node:
            self._node.refresh(key)

    async def _join(self, first: bool = False) -> Node:
        """At first, only for a while. Later, for as long as it takes."""
        began, told = time.monotonic(), None
        while True:
            try:
                self._node = await self._connect(first)
                return self._node
            except (*bus.FAILURES, ConfigError) as error:
                cause = bus.describe(error)
                if first and (
                    isinstance(error, ConfigError) or time.monotonic() - began > limits.JOIN_SECONDS
                ):
                    raise ConfigError(
                        cause if isinstance(error, ConfigError) else f"--nats: {cause}"
                    ) from None
                if cause != told:
                    logs.warning("waiting for NATS", error=(told := cause))
            await asyncio.sleep(_RETRY_SECONDS)

    async def _connect(self, first: bool) -> Node:
        node = Node(*await self._dial(), self._options, self._policy, self._guests)
        try:
            await node.join()
            if first and (self._declared or self._options.config is not None):
                await node.catalog.declare(self._declared)
        except BaseException:
            await node.close(bus.away())
            raise
        return node

    async def _stay(self, node: Node) -> None:
        while True:
            await node.lost.wait()
            logs.warning("lost NATS")
            await node.close(bus.away())
            self._node = None
            node = await self._join()
