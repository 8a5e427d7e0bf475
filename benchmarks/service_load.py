"""Many listeners on many receivers of one live stream. Does any of them see a gap?"""

import argparse
import asyncio
import time

import service_rig as rig
import speed_jobs
from kalrx_client import AsyncClient


class Count:
    def __init__(self) -> None:
        self.next = self.gaps = 0
        self.seconds = 0.0

    def __call__(self, start: int, length: int, rate: float) -> None:
        self.gaps += start != self.next
        self.next, self.seconds = start + length, self.seconds + length / rate


async def wide_band(url: str, receivers: int) -> tuple[AsyncClient, list[bytes]]:
    """2.4 MS/s of `cu8` with a busy station for each receiver."""
    (configs, _, data), client, size = speed_jobs.band(receivers, 2), AsyncClient(url), speed_jobs.WIDE // 25
    await client.put_stream("band", stream := {"sample_rate": speed_jobs.WIDE, "format": "cu8"})
    for n, config in enumerate(configs):
        await client.put_receiver("band", str(n), {key: config[key] for key in config if key not in stream})
    return client, [data[at : at + size] for at in range(0, len(data), size)]


async def measure(url: str, receivers: int, listeners: int, seconds: float, wide: bool) -> tuple[dict, bool]:
    if wide:
        client, band = await wide_band(url, receivers)
    else:
        client, band = await rig.set_up(url, receivers), rig.chunks(0.02)
    counts = [Count() for _ in range(listeners)]
    sockets = [await rig.open_socket(url, f"receivers/{n % receivers}/output") for n in range(listeners)]
    hearing = asyncio.gather(*map(rig.hear, sockets, counts))
    cpu, began, delay = await rig.metric(url, "process_cpu_seconds_total"), time.monotonic(), 0.0
    producing = asyncio.create_task(rig.produce(client, band, seconds, period=0.02))
    while not (await asyncio.wait([producing], timeout=1))[0]:
        delay = max(delay, (await client.stream_status("band"))["delay"])
    await producing
    cpu = (await rig.metric(url, "process_cpu_seconds_total") - cpu) / (time.monotonic() - began)
    memory, status = (
        await rig.metric(url, "process_resident_memory_bytes"),
        await client.stream_status("band"),
    )
    await client.delete_stream("band")
    await hearing
    gaps, least = sum(each.gaps for each in counts), min(each.seconds for each in counts)
    row = {
        "receivers": receivers,
        "listeners": listeners,
        "seconds sent": f"{seconds:g}",
        "least heard": f"{least:.2f}",
        "gaps": gaps,
        "samples dropped": status["dropped"],
        "longest wait in the server": f"{1000 * delay:.0f} ms",
        "server's cores": f"{cpu:.2f}",
        "memory": f"{memory / 2**20:.0f} MiB",
    }
    return row, not gaps and least > seconds - 0.02


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--receivers", type=int, default=50)
    parser.add_argument("--listeners", type=int, default=500)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--wide", action="store_true", help="a 2.4 MS/s stream, of up to 256 stations")
    with rig.server() as url:
        outcome = asyncio.run(measure(url, **vars(parser.parse_args())))
    rig.table(*outcome, "no gap")
