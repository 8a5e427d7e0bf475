"""The one node that reads all renewals and writes the leases.

It holds `planner.seat`, and any node takes that over when it is not renewed. Should two believe that
they hold it, NATS takes only one write over each revision.
"""

import asyncio
import math
import time
from collections.abc import Callable
from contextlib import suppress

from nats.js import JetStreamContext
from nats.js.errors import NotFoundError

from kalrx_server import logs
from kalrx_server.cluster import activity, bus
from kalrx_server.cluster.bucket import Bucket
from kalrx_server.cluster.catalog import Catalog
from kalrx_server.cluster.leases import NODES, Leases, Mark, earliest
from kalrx_server.cluster.placement import SOURCE, place
from kalrx_server.cluster.samples import Samples
from kalrx_server.settings import limits
from kalrx_server.settings.specs import Json


class Planner:
    def __init__(
        self, js: JetStreamContext, catalog: Catalog, leases: Leases, samples: Callable[[str], Samples]
    ) -> None:
        self._js, self._catalog, self._leases, self._samples = js, catalog, leases, samples
        self._bucket = leases.bucket
        self.news = asyncio.Event()

    async def stand_by(self) -> None:
        failures = 0
        while self._leases.state != "gone":
            seat = self._bucket["planner"].get("seat")
            held = seat is not None and seat.value["node"] not in (None, self._leases.node)
            if not (seat and held) or self._leases.now() - seat.time > limits.LEASE_SECONDS:
                began = time.monotonic()
                try:
                    await self._serve(seat.revision if seat else 0, patient=held or failures > 0)
                except bus.Conflict:
                    failures = 0
                except bus.FAILURES as error:
                    failures = failures + 1 if time.monotonic() - began < limits.JOIN_SECONDS else 1
                    if failures == bus.MOST_FAILURES and not self._leases.replicated:
                        raise
                    if failures < bus.MOST_FAILURES:
                        logs.warning("leases not written", error=bus.describe(error))
            await self._bucket.news(limits.RENEW_SECONDS / 2)

    async def resign(self) -> None:
        """After `stand_by` has been cancelled."""
        await self._bucket.catch_up()
        if (seat := self._bucket["planner"].get("seat")) and seat.value["node"] == self._leases.node:
            with suppress(bus.Conflict):
                await self._bucket.put("planner.seat", {"node": None}, over=seat.revision)

    async def _serve(self, revision: int, patient: bool) -> None:
        """Until another node has the seat, which raises Conflict."""
        seat = {"node": self._leases.node}
        revision = await self._bucket.put("planner.seat", seat, over=revision)
        renewed = time.monotonic()
        logs.info("planning for the cluster")
        self._heard = math.inf
        self._nodes = Bucket(self._js, NODES, self._renewal)
        await self._nodes.load()
        self._heard = self._nodes.time
        following, sweeping = asyncio.create_task(self._nodes.follow()), asyncio.create_task(self._sweep())
        try:
            while self._leases.state != "gone":
                for task in following, sweeping:
                    if task.done():
                        return task.result()
                if tidy := (waited := time.monotonic() - renewed) >= limits.RENEW_SECONDS:
                    revision = await self._bucket.put("planner.seat", seat, over=revision)
                    # NATS itself may have been away. Nodes then get time to renew before they count as dead.
                    patient = time.monotonic() - renewed > limits.LEASE_SECONDS / 2
                    renewed, waited = time.monotonic(), 0
                self.news.clear()
                if not patient and self._leases.steady:
                    await self._plan(tidy)
                with suppress(TimeoutError):
                    async with asyncio.timeout(limits.RENEW_SECONDS - waited):
                        await self.news.wait()
        finally:
            following.cancel()
            sweeping.cancel()
            await self._nodes.close()

    def _renewal(self, folder: str, node: str) -> None:
        # This node renews too, so a leap in time means that the copy has been out of date.
        if self._nodes.time > self._heard + limits.LEASE_SECONDS / 2:
            self._leases.shake()
        self._heard = max(self._heard, self._nodes.time)
        entry, roster = self._nodes[folder].get(node), self._leases.alive()
        if entry and entry.value["state"] != roster.get(node, "gone"):
            self.news.set()

    def _alive(self) -> dict[str, Json]:
        """By the clock of NATS, so a node is not found dead because this one is behind."""
        return {
            node: entry.value
            for node, entry in self._nodes["node"].items()
            if entry.value["state"] != "gone" and self._nodes.time - entry.time < limits.LEASE_SECONDS
        }

    async def _plan(self, tidy: bool) -> None:
        # A lease can come ahead of the receiver that it names, and must not be taken for a stray.
        await self._catalog.bucket.catch_up()
        alive, leases = self._alive(), self._leases
        if not leases.steady:
            return
        if (roster := {node: each["state"] for node, each in alive.items()}) != leases.alive():
            old = self._bucket["planner"].get("roster")
            await self._bucket.put("planner.roster", roster, over=old.revision if old else 0)
        if not (
            capacities := {node: each["capacity"] for node, each in alive.items() if each["state"] == "up"}
        ):
            return
        wanted = {
            stream: [SOURCE] * bool(spec.source) + self._catalog.receiver_ids(stream)
            for stream, (_, spec) in self._catalog.specs.items()
        }
        present = {stream: leases.groups(stream) for stream in wanted}
        writes = [
            self._bucket.put(f"lease.{stream}", self._lease(stream, groups), over=leases.revision(stream))
            for stream, groups in place(wanted, present, capacities, tidy).items()
            if groups != present[stream] or not leases.revision(stream)
        ]
        await asyncio.gather(*writes)

    def _lease(self, stream: str, groups: dict[str, list[str]]) -> Json:
        before = {each: node for node, group in self._leases.groups(stream).items() for each in group}
        replays = {}
        for node, group in groups.items():
            givers = {before.get(each, node) for each in group if each != SOURCE} - {node}
            marks = [mark for each in givers for mark in (self._mark(stream, each), self._owed(stream, each))]
            owed = self._owed(stream, node)
            if any(marks):
                replays[node] = earliest(owed, *marks)._replace(replay=self._bucket.revision)
            elif owed:
                replays[node] = owed
        return {"nodes": groups, "replays": replays}

    def _mark(self, stream: str, node: str) -> Mark | None:
        entry = self._nodes["node"].get(node)
        mark = entry and entry.value["marks"].get(stream)
        return Mark(*mark) if mark else None

    def _owed(self, stream: str, node: str) -> Mark | None:
        """A replay that the node's own mark does not show yet."""
        replay, mark = self._leases.replay(stream, node), self._mark(stream, node)
        return None if replay and mark and mark.replay >= replay.replay else replay

    async def _sweep(self) -> None:
        """Remove what deleted streams and dead nodes have left."""
        bucket, catalog = self._bucket, self._catalog
        while True:
            await asyncio.sleep(limits.RENEW_SECONDS)
            if strays := (bucket["lease"].keys() | bucket["feed"].keys()) - catalog.specs.keys():
                await catalog.bucket.catch_up()
            for stream in strays - catalog.specs.keys():
                await self._samples(stream).delete()
                with suppress(NotFoundError):
                    await self._js.delete_stream(activity.store_name(stream))
                for folder in "feed", "lease":
                    await bucket.put(f"{folder}.{stream}", None)
            await catalog.sweep()
            needed = set(self._alive()).union(*map(self._leases.groups, bucket["lease"]))
            for node, entry in list(self._nodes["node"].items()):
                if node not in needed and self._leases.steady:
                    with suppress(bus.Conflict):
                        await self._nodes.put(f"node.{node}", None, over=entry.revision)
