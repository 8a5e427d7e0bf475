"""What the service adds to a receiver's own delay.

A receiver's own delay decides which chunk completes an estimate. A Bank in this process is given the same
chunks, to learn which. What is added is the time from sending that chunk until the frame has arrived,
computing included.
"""

import argparse
import asyncio
import gc
import time

import numpy as np

import service_rig as rig
from kalrx import Bank

SETTLING = 2.0
"""Seconds that are left out, in which every receiver searches for its carrier at once."""


async def measure(url: str, receivers: int, seconds: float, chunk: float, monitor: bool) -> tuple[dict, bool]:
    client, band = await rig.set_up(url, receivers), rig.chunks(chunk)
    if monitor:
        await client.patch_stream("band", {"monitor": True})
    sent: list[float] = []
    heard: list[list[tuple[int, float]]] = [[] for _ in range(receivers)]

    def noting(frames: list):
        return lambda start, length, rate: frames.append((start + length, time.perf_counter()))

    sockets = [await rig.open_socket(url, f"receivers/{n}/output") for n in range(receivers)]
    hearing = asyncio.gather(*map(rig.hear, sockets, map(noting, heard)))
    gc.disable()  # This process's pauses are not the server's.
    await rig.produce(client, band, SETTLING + seconds, sent)
    dropped = (await client.stream_status("band"))["dropped"]
    await client.delete_stream("band")
    await hearing

    bank = Bank([config | {"sample_rate": rig.RATE} for config in rig.stations(receivers)])
    ends, added, computing = [np.array(frames).T for frames in heard], [], []
    for n, left in enumerate(sent):
        began = time.perf_counter()
        results = bank.process(np.frombuffer(band[n % len(band)], np.complex64).copy())
        if n * chunk >= SETTLING:
            computing.append(time.perf_counter() - began)
            for result, (positions, times) in zip(results, ends, strict=True):
                if len(result.estimate):
                    added.append(
                        times[np.searchsorted(positions, result.start + len(result.estimate))] - left
                    )
    median, p99, worst = 1000 * np.percentile(added, [50, 99, 100])
    row = {
        "receivers": receivers,
        "chunk": f"{1000 * chunk:g} ms",
        "frames": len(added),
        "added: median": f"{median:.1f} ms",
        "p99": f"{p99:.1f} ms",
        "worst": f"{worst:.1f} ms",
        "a bare Bank: median": f"{1000 * np.median(computing):.1f} ms",
        "its p99": f"{1000 * np.percentile(computing, 99):.1f} ms",
    }
    return row, p99 < 10 and not dropped


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--receivers", type=int, default=10)
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--chunk", type=float, default=0.02, help="seconds in each message")
    parser.add_argument("--monitor", action="store_true", help="monitor the stream too")
    with rig.server() as url:
        outcome = asyncio.run(measure(url, **vars(parser.parse_args())))
    rig.table(*outcome, "p99 under 10 ms")
