"""What the service's benchmarks share: a real `kalrx serve` on loopback, a paced producer and listeners."""

import asyncio
import json
import os
import platform
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx
from websockets.asyncio.client import connect

from kalrx.simulate import Band
from kalrx_client import AsyncClient

RATE = 192_000


@contextmanager
def server() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder, serving("--state", folder) as (url, _):
        yield url


@contextmanager
def serving(*flags: str) -> Iterator[tuple[str, subprocess.Popen]]:
    with tempfile.TemporaryDirectory() as folder, (log := Path(folder, "log")).open("w") as stderr:
        command = [sys.executable, "-m", "kalrx_cli", "serve", "--port", "0", *flags]
        with subprocess.Popen(command, stderr=stderr) as process:
            try:
                while not (ready := [line for line in log.read_text().split("\n")[:-1] if '"ready"' in line]):
                    if process.poll() is not None:
                        sys.exit(log.read_text())
                    time.sleep(0.1)
                yield json.loads(ready[0])["url"], process
            finally:
                process.terminate()
        if faults := [line for line in log.read_text().splitlines() if '"level":"error"' in line]:
            sys.exit(f"the server logged {len(faults)} faults; the first: {faults[0]}")


async def metric(url: str, name: str) -> float:
    """The sum over its labels."""
    async with httpx.AsyncClient(trust_env=False, verify=False, timeout=60) as http:
        lines = (await http.get(url + "/metrics")).text.splitlines()
    return sum(float(line.split()[-1]) for line in lines if line.replace("{", " ").split()[0] == name)


def stations(count: int) -> list[dict]:
    """The simulator's stations in turn, so every mode is among them. Their models are learned."""
    configs = list(Band(RATE).stations.values())
    return [configs[n % len(configs)] for n in range(count)]


def chunks(seconds: float) -> list[bytes]:
    """Four seconds of the band, made beforehand so that sending costs little."""
    band = Band(RATE)
    return [band.read(round(RATE * seconds)).tobytes() for _ in range(round(4 / seconds))]


async def set_up(url: str, receivers: int) -> AsyncClient:
    client = AsyncClient(url)
    await client.put_stream("band", {"sample_rate": RATE, "format": "cf32_le"})
    for n, config in enumerate(stations(receivers)):
        await client.put_receiver("band", str(n), config)
    return client


async def produce(
    client: AsyncClient, band: list[bytes], seconds: float, sent: list[float] | None = None, period: float = 0
) -> None:
    """Send by the clock, noting in `sent` when each chunk left."""
    period = period or len(band[0]) / 8 / RATE
    async with client.produce("band", reconnect=False) as producer:
        began = time.perf_counter()
        for n in range(round(seconds / period)):
            await asyncio.sleep(began + n * period - time.perf_counter())
            if sent is not None:
                sent.append(time.perf_counter())
            await producer.send(band[n % len(band)])


def open_socket(url: str, path: str) -> connect:
    return connect(
        f"ws{url.removeprefix('http')}/v1/streams/band/{path}", proxy=None, compression=None, max_size=None
    )


async def hear(socket, on_frame: Callable[[int, int, float], None]) -> None:
    """Call back with each frame's start, length and rate, until the stream is deleted."""
    while True:
        message = await socket.recv()
        if isinstance(message, bytes):
            header = json.loads(message[4 : 4 + struct.unpack_from("<I", message)[0]])
            on_frame(header["start"], header["arrays"][0][1], header["rate"])
        elif json.loads(message)["type"] == "error":
            return await socket.close()


def table(row: dict[str, object], met: bool, target: str) -> None:
    """Print Markdown for docs/server.md, and fail if the target was missed."""
    lines = [list(row), ["---"] * len(row), [str(each) for each in row.values()]]
    print(*(f"| {' | '.join(line)} |" for line in lines), sep="\n")
    print(f"\n{os.cpu_count()} cores, {platform.machine()}, shared by the server and its clients.")
    print(f"Target ({target}): {'met' if met else 'MISSED'}")
    sys.exit(not met)
