"""Connections of every kind come and go, some rudely, while a stream runs. Does memory stay flat?"""

import argparse
import asyncio
import random
import time
from collections import Counter

import httpx
import numpy as np

import service_rig as rig
from kalrx_client import AsyncClient

RECEIVERS, VISITORS = 10, 8
MOST_GROWTH = 0.02
"""From the second quarter of the run to the last. The first is warm-up."""


class Visitor:
    """Each public method is one kind of visit."""

    def __init__(self, url: str, number: int, band: list[bytes]) -> None:
        self._url, self._client, self._name, self._band = url, AsyncClient(url), f"visitor {number}", band
        self._random, self._stations = random.Random(number), rig.stations(RECEIVERS)

    async def _stay(self, feed) -> None:
        async with feed:
            for _ in range(self._random.randrange(1, 20)):
                await anext(feed)

    def _receiver(self) -> str:
        return str(self._random.randrange(RECEIVERS))

    async def listen(self) -> None:
        arrays = self._random.choice([["audio"], ["estimate"], ["estimate", "innovation"]])
        await self._stay(self._client.listen("band", self._receiver(), arrays=arrays))

    async def watch(self) -> None:
        await self._stay(self._client.spectrum("band", bins=self._random.randrange(256, 2048)))

    async def tune(self) -> None:
        async with self._client.tune("band", self._random.choice(self._stations)) as own:
            await own.put(self._random.choice(self._stations) | {"carrier": self._random.uniform(-5e4, 5e4)})
            await self._stay(own)

    async def stall_and_vanish(self) -> None:
        socket = await rig.open_socket(self._url, f"receivers/{self._receiver()}/output")
        socket.transport.pause_reading()
        await asyncio.sleep(self._random.uniform(0, 4))
        socket.transport.abort()

    async def play(self) -> None:
        address = f"{self._url}/v1/streams/band/receivers/{self._receiver()}/audio.wav"
        async with (
            httpx.AsyncClient(trust_env=False, verify=False) as http,
            http.stream("GET", address) as reply,
        ):
            reply.raise_for_status()
            await asyncio.sleep(0.3)

    async def demodulate(self) -> None:
        config = self._random.choice(self._stations) | {"sample_rate": rig.RATE}
        async for _ in self._client.demodulate(config, self._band[:10]):
            pass

    async def configure(self) -> None:
        await self._client.put_stream(self._name, {"sample_rate": rig.RATE})
        await self._client.put_receiver(self._name, "r", self._random.choice(self._stations))
        async with self._client.produce(self._name) as producer:
            await producer.send(self._band[0])
        await self._client.delete_stream(self._name)

    async def run(self, until: float, visits: Counter) -> None:
        kinds = [
            self.listen,
            self.watch,
            self.tune,
            self.stall_and_vanish,
            self.play,
            self.demodulate,
            self.configure,
        ]
        while time.monotonic() < until:
            visit = self._random.choice(kinds)
            await visit()
            visits[visit.__name__] += 1


async def measure(url: str, minutes: float) -> tuple[dict, bool]:
    client, band, visits = await rig.set_up(url, RECEIVERS), rig.chunks(0.02), Counter()
    files = await rig.metric(url, "process_open_fds")
    until, memory = time.monotonic() + 60 * minutes, []

    async def sample() -> None:
        while time.monotonic() < until:
            memory.append(await rig.metric(url, "process_resident_memory_bytes") / 2**20)
            await asyncio.sleep(1)

    visitors = [Visitor(url, n, band).run(until, visits) for n in range(VISITORS)]
    async with asyncio.timeout(60 * minutes + 120):
        await asyncio.gather(rig.produce(client, band, 60 * minutes + 8), sample(), *visitors)
    await asyncio.sleep(1)
    left, leaked = (
        await rig.metric(url, "kalrx_connections"),
        await rig.metric(url, "process_open_fds") - files,
    )
    quarters = [np.median(part) for part in np.array_split(memory, 4)]
    row = {
        "minutes": f"{minutes:g}",
        "visits": visits.total(),
        "memory by quarter, median": ", ".join(f"{each:.1f}" for each in quarters) + " MiB",
        "connections left": f"{left:.0f}",
        "files left open": f"{leaked:.0f}",
        "samples dropped": (await client.stream_status("band"))["dropped"],
    }
    return row, quarters[3] < quarters[1] * (1 + MOST_GROWTH) and not left and leaked <= 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    with rig.server() as url:
        outcome = asyncio.run(measure(url, **vars(parser.parse_args())))
    rig.table(
        *outcome, f"memory grows under {MOST_GROWTH:.0%} after the first quarter, and nothing is left open"
    )
