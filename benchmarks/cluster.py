"""What a node costs, against a single process, and the sizing that follows. Fills docs/cluster.md.

Linux only. Load is added a kind at a time, and the rise in CPU time is divided by how much was added.
"""

import asyncio
import itertools
import json
import math
import os
import platform
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import AsyncExitStack, suppress
from pathlib import Path

import httpx
import nats
import numpy as np
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

import service_rig as rig
from cluster_nats import Nats
from kalrx_client import AsyncClient
from kalrx_server.cluster.placement import place
from kalrx_server.settings.limits import RENEW_SECONDS, RETAINED_SECONDS
from report import DOCS, publish

PAGE = DOCS / "cluster.md"
STREAMS, RECEIVERS, LISTENERS = 2, 12, 96
CHUNK_SECONDS, WINDOW_SECONDS = 0.02, 3.0
WANTED_STREAMS, WANTED_CHANNELS, WANTED_LISTENERS = 100, 10_000, 100_000
BUSY = 0.6
"""The share of a core that a node is planned to use. The rest is for catching up after a takeover."""
NATS_CORES, NATS_LINK = 8, 10e9
STATIONS = rig.stations(RECEIVERS)
PLANNER = "The planner's core"
KINDS = {
    "idle": "Idle",
    "renewal": "Each other node, to the planner alone",
    "intake": "Taking in a stream",
    "first": "A stream's first receiver on a node",
    "receiver": "Each further receiver",
    "relay": "A receiver's first listener on a node",
    "listener": "Each further listener",
}
CPU, NATS_CPU, NATS_IN, NATS_OUT = range(4)


class Load:
    """Producers and listeners on one server."""

    def __init__(self, url: str, stack: AsyncExitStack, band: list[bytes]) -> None:
        self.client, self._url, self._stack, self._band = AsyncClient(url), url, stack, band
        self.frames: dict[int, list[tuple[float, int, int, float]]] = defaultdict(list)
        self._serial = itertools.count()

    def _run(self, work) -> None:
        self._stack.callback(asyncio.create_task(work).cancel)

    async def produce(self, stream: int) -> None:
        await self.client.put_stream(str(stream), {"sample_rate": rig.RATE})
        socket = await self._open(f"{stream}/samples")

        async def send() -> None:
            began = time.perf_counter()
            with suppress(ConnectionClosed):
                for n in itertools.count():
                    await asyncio.sleep(began + n * CHUNK_SECONDS - time.perf_counter())
                    await socket.send(self._band[n % len(self._band)])

        self._run(send())

    async def tune(self, n: int) -> None:
        await self.client.put_receiver(str(n % STREAMS), str(n), STATIONS[n])

    async def listen(self, n: int) -> None:
        n %= RECEIVERS
        socket = await self._open(f"{n % STREAMS}/receivers/{n}/output?arrays=audio")
        frames = self.frames[next(self._serial)]

        async def hear() -> None:
            with suppress(ConnectionClosed):
                await rig.hear(socket, lambda *frame: frames.append((time.perf_counter(), *frame)))

        self._run(hear())

    async def _open(self, path: str):
        url = f"ws{self._url.removeprefix('http')}/v1/streams/{path}"
        return await self._stack.enter_async_context(
            connect(url, proxy=None, compression=None, max_queue=None, close_timeout=0.1)
        )

    def breaks(self) -> int:
        pairs = (pair for frames in self.frames.values() for pair in itertools.pairwise(frames))
        return sum(b[1] != a[1] + a[2] for a, b in pairs)


def cpu_seconds(pid: int) -> float:
    """By the process's CPU clock, which is finer than /proc."""
    return time.clock_gettime(~pid << 3 | 2)


async def usage(pid: int, bus: Nats | None) -> np.ndarray:
    """Cores and bytes a second."""

    def totals() -> tuple[float, np.ndarray]:
        of_nats = [0.0] * 3
        if bus:
            counts = http.get(bus.monitoring + "/varz").json()
            of_nats = [cpu_seconds(bus.process.pid), counts["in_bytes"], counts["out_bytes"]]
        return time.perf_counter(), np.array([cpu_seconds(pid), *of_nats])

    with httpx.Client(trust_env=False, verify=False) as http:
        await asyncio.sleep(0.7)
        began, before = totals()
        await asyncio.sleep(WINDOW_SECONDS)
        ended, after = totals()
    return (after - before) / (ended - began)


async def with_other_nodes(count: int, pid: int, bus: Nats) -> np.ndarray:
    """The usage while renewals come as often as from so many more nodes."""
    async with await nats.connect(bus.url) as client:
        leases = await client.jetstream().key_value("kalrx-nodes")
        value = {"capacity": 1, "state": "up", "marks": {"0" * 12: [10**6, 1e5 / 3, 1e5 / 3, 10**6]}}
        measuring, began = asyncio.create_task(usage(pid, bus)), time.perf_counter()
        for n in itertools.count():
            await asyncio.sleep(began + n * RENEW_SECONDS / count - time.perf_counter())
            await leases.put("node.other", json.dumps(value).encode())
            if measuring.done():
                break
        await leases.delete("node.other")
    return measuring.result()


async def costs(url: str, pid: int, bus: Nats | None, band: list[bytes]) -> dict[str, np.ndarray]:
    """The cost of one thing of each kind, and under "all" of the whole load."""
    found = {"idle": (before := await usage(pid, bus))}
    if bus:
        found["renewal"] = (await with_other_nodes(100, pid, bus) - before) / 100
    async with AsyncExitStack() as stack:
        load = Load(url, stack, band)
        for kind, add, things in [
            ("intake", load.produce, range(STREAMS)),
            ("first", load.tune, range(STREAMS)),
            ("receiver", load.tune, range(STREAMS, RECEIVERS)),
            ("relay", load.listen, range(RECEIVERS)),
            ("listener", load.listen, range(RECEIVERS, LISTENERS)),
        ]:
            for n in things:
                await add(n)
            found["all"] = await usage(pid, bus)
            found[kind], before = np.maximum(found["all"] - before, 0) / len(things), found["all"]
        # A server that is short of CPU joins messages, which makes every cost look smaller.
        since = time.perf_counter() - WINDOW_SECONDS
        came = sum(frame[0] > since for frames in load.frames.values() for frame in frames)
        found["pace"] = np.array([came * CHUNK_SECONDS / WINDOW_SECONDS / LISTENERS])
        found["memory"] = np.array([await rig.metric(url, "process_resident_memory_bytes")])
    return found


async def takeover(url: str, victim, band: list[bytes]) -> tuple[float, int]:
    """Kill the node that runs all receivers. The longest silence that a listener has, and all breaks."""
    async with AsyncExitStack() as stack:
        load = Load(url, stack, band)
        for n in range(STREAMS):
            await load.produce(n)
        for n in range(RECEIVERS):
            await load.listen(n)
        await asyncio.sleep(2)
        victim.kill()
        await asyncio.sleep(1)
        killed = time.perf_counter()
        async with asyncio.timeout(30):
            while not all(frames and frames[-1][0] > killed for frames in load.frames.values()):
                await asyncio.sleep(0.1)
        await asyncio.sleep(1)
        waits = (b[0] - a[0] for frames in load.frames.values() for a, b in itertools.pairwise(frames))
        return max(waits), load.breaks()


def planning(nodes: int) -> float:
    """The share of a core that goes on finding that the wanted service is well placed."""
    each = WANTED_CHANNELS // WANTED_STREAMS
    wanted = {str(s): [f"{s}/{n}" for n in range(each)] for s in range(WANTED_STREAMS)}
    capacities = dict.fromkeys(map(str, range(nodes)), math.ceil(WANTED_CHANNELS / nodes))
    placed, began = place(wanted, {}, capacities, tidy=False), time.process_time()
    for _ in range(10):
        placed = place(wanted, placed, capacities, tidy=True)
    return (time.process_time() - began) / 10 / RENEW_SECONDS


def size(cost: dict[str, np.ndarray], relays: int) -> dict[str, str]:
    """The wanted service, if listeners make so many subscriptions in all."""

    def counts(nodes: int) -> dict[str, float]:
        # Each stream is split once more wherever a node's capacity ends.
        first = WANTED_STREAMS + nodes
        return {
            "idle": nodes,
            "renewal": nodes - 1,
            "intake": WANTED_STREAMS,
            "first": first,
            "receiver": WANTED_CHANNELS - first,
            "relay": relays,
            "listener": WANTED_LISTENERS - relays,
        }

    def total(nodes: int) -> np.ndarray:
        return sum(count * cost[kind] for kind, count in counts(nodes).items())

    nodes = next((n for n in range(1, WANTED_CHANNELS) if total(n)[CPU] <= BUSY * n), None)
    if nodes is None:
        return {"First bottleneck": "No number of nodes is enough"}
    used, parts = total(nodes), {kind: count * cost[kind][CPU] for kind, count in counts(nodes).items()}
    shares = {
        f"One NATS server's {NATS_CORES} cores": used[NATS_CPU] / NATS_CORES,
        f"One NATS server's {NATS_LINK / 1e9:g} Gbit/s link": 8 * max(used[NATS_IN:]) / NATS_LINK,
        PLANNER: parts["renewal"] + planning(nodes),
    }
    first = max(shares, key=shares.get)
    return {
        "Cores for streams and channels": f"{parts['intake'] + parts['first'] + parts['receiver']:.0f}",
        "Cores for listeners": f"{parts['relay'] + parts['listener']:.0f}",
        "Cores for keeping leases": f"{parts['idle'] + parts['renewal']:.0f}",
        f"Nodes, each at {BUSY:.0%} of a core": str(nodes),
        "`--capacity`": str(math.ceil(WANTED_CHANNELS / nodes)),
        "Listeners on each node": str(math.ceil(WANTED_LISTENERS / nodes)),
        "NATS: cores": f"{used[NATS_CPU]:.0f}",
        "NATS: Gbit/s in; out": f"{8 * used[NATS_IN] / 1e9:.1f}; {8 * used[NATS_OUT] / 1e9:.1f}",
        "NATS: GB of samples on disk": f"{WANTED_STREAMS * rig.RATE * 8 * RETAINED_SECONDS / 1e9:.1f}",
        "The planner: share of its core": f"{shares[PLANNER]:.0%}",
        "First bottleneck": f"{first}: {shares[first]:.0%} used",
    }


def main() -> None:
    band, busy = rig.chunks(CHUNK_SECONDS), os.getloadavg()[0]
    with rig.serving() as (url, process):
        single = asyncio.run(costs(url, process.pid, None, band))
    with (
        tempfile.TemporaryDirectory() as folder,
        Nats(Path(folder)) as bus,
        rig.serving("--nats", bus.url) as (url, process),
    ):
        node = asyncio.run(costs(url, process.pid, bus, band))
        with rig.serving("--nats", bus.url, "--capacity", "1") as (second, _):
            silence, breaks = asyncio.run(takeover(second, process, band))

    node["listener"][NATS_CPU:] = 0  # NATS never hears of them, so this is noise that sizing would magnify.

    def percent(costs: dict[str, np.ndarray], kind: str, column: int = CPU) -> str:
        return f"{100 * costs[kind][column]:.3f}" if kind in costs else ""

    rows = [
        [words, percent(single, kind), percent(node, kind), percent(node, kind, NATS_CPU)]
        + [f"{node[kind][each] / 1e3:.1f}" for each in (NATS_IN, NATS_OUT)]
        for kind, words in KINDS.items()
    ]
    header = ["% of a core for", "one process", "a node", "NATS", "kB/s into NATS", "kB/s out"]
    publish(PAGE, "cost", [header, *rows])
    alone, together = single["all"][CPU], node["all"][CPU] + node["all"][NATS_CPU]
    overhead = [
        [f"{STREAMS} streams, {RECEIVERS} receivers, {LISTENERS} listeners", "measured"],
        ["One process", f"{alone:.0%} of a core, {single['memory'][0] / 1e6:.0f} MB"],
        ["A node", f"{node['all'][CPU]:.0%} of a core, {node['memory'][0] / 1e6:.0f} MB"],
        ["NATS", f"{node['all'][NATS_CPU]:.0%} of a core"],
        ["A node and NATS, against one process", f"{together / alone:.2f} times the CPU"],
        ["A listener's longest wait after `kill -9`", f"{silence:.1f} s, with {breaks} gaps or repeats"],
        ["Frames per message sent: one process; a node", f"{single['pace'][0]:.2f}; {node['pace'][0]:.2f}"],
        ["Machine", f"{os.cpu_count()} cores, {platform.machine()}, load average {busy:.1f} at the start"],
    ]
    publish(PAGE, "overhead", overhead)
    routed, scattered = size(node, WANTED_CHANNELS), size(node, WANTED_LISTENERS)
    sizing = [[key, routed.get(key, ""), scattered.get(key, "")] for key in routed | scattered]
    publish(PAGE, "sizing", [["calculated", "listeners routed by channel", "listeners on any node"], *sizing])
    if breaks or silence > 5:
        sys.exit("Target (a takeover within 5 s, with no gap or repeat): MISSED")


if __name__ == "__main__":
    main()
