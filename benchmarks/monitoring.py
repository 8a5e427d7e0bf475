"""The figures of docs/monitor.md.

Usage: python benchmarks/monitoring.py [finding] [scenes] [false] [speed]
"""

import resource
import sys
import time
from collections.abc import Iterator

import numpy as np

import bands
from bands import Over
from kalrx.monitor import Monitor, Transmission
from monitor_scenes import SCENES, Scene

MODES = "am", "fm", "am", "fm", "usb", "lsb", "cw"
_LOGGED = {"wfm": "fm", "psk": "unknown", "dsb": "unknown", "carrier": "unknown"}
_HEADING = "sent | found whole | start within 50 ms | carrier within 200 Hz | right mode | wrong mode"


def traffic(rng: np.random.Generator, rate: int, seconds: int = 30) -> Scene:
    """Six channels of any mode, among spurs, through a cheap radio."""
    overs = []
    for channel in rate / 192 * np.array([-70, -50, -25, 12.5, 37.5, 75]):
        start = rng.uniform(0.5, 3)
        while start < seconds - 5:
            duration, carrier = rng.integers(3, 9) / 2, channel + rng.uniform(-1000, 1000)
            overs.append(Over(start, duration, carrier, str(rng.choice(MODES)), rng.uniform(10, 60)))
            start += duration + rng.uniform(1.6, 3)
    x = bands.band(overs, seconds, rate, rng, bands.recorded) + bands.spurs(0, seconds * rate, rate)
    return bands.radio(x), rate, overs


def hear(x: np.ndarray, rate: int) -> list[Transmission]:
    monitor = Monitor(rate)
    return monitor.process(x) + monitor.flush()


def match(log: list[Transmission], overs: list[Over]) -> tuple[list[list[Transmission]], list[Transmission]]:
    """The entries for each transmission, and those for none. One goes to the nearest that it overlaps."""
    hits: list[list[Transmission]] = [[] for _ in overs]
    strays = []
    for heard in log:
        costs = {}
        for at, over in enumerate(overs):
            shared = min(heard.start + heard.duration, over.start + over.duration) - max(
                heard.start, over.start
            )
            if shared > 0 and abs(heard.carrier - over.carrier) < 4000:
                costs[at] = (abs(heard.carrier - over.carrier) + 500) / shared
        (hits[min(costs, key=costs.__getitem__)] if costs else strays).append(heard)
    return hits, strays


def score(over: Over, hits: list[Transmission]) -> list[bool]:
    """It is whole if one entry has it, and ends with it: within 0.2 s, or a voice's last pause."""
    if len(hits) != 1:
        return [False] * 5
    (heard,), mode = hits, _LOGGED.get(over.mode, over.mode)
    late = heard.start + heard.duration - over.start - over.duration
    if not -(1.0 if over.mode in ("usb", "lsb", "dsb", "cw") else 0.2) < late < 0.2:
        return [False] * 5
    near = abs(heard.start - over.start) <= 0.05, abs(heard.carrier - over.carrier) <= 200
    return [True, *near, heard.mode == mode, heard.mode not in (mode, "unknown")]


def _scored(scenes: Iterator[Scene]) -> tuple[list[tuple[str, list[bool]]], int]:
    rows, extra = [], 0
    for x, rate, overs in scenes:
        hits, strays = match(hear(x, rate), overs)
        rows += [(over.mode, score(over, each)) for over, each in zip(overs, hits, strict=True)]
        extra += len(strays)
    return rows, extra


def _cells(rows: list[list[bool]]) -> str:
    return f"{len(rows)} | " + " | ".join(f"{each:.0%}" for each in np.mean(rows, axis=0))


def finding(first: int = 1000) -> None:
    rates = 3 * [192_000, 250_000, 384_000]
    rows, extra = _scored(traffic(np.random.default_rng(first + n), rate) for n, rate in enumerate(rates))
    print(f"| mode | {_HEADING} |")
    for mode in [*dict.fromkeys(MODES), "all"]:
        print(f"| {mode} | {_cells([row for sent, row in rows if mode in (sent, 'all')])} |")
    print(f"{extra} entries for nothing that was sent")


def scenes(first: int = 1000) -> None:
    print(f"| band | {_HEADING} | other entries |")
    for make in SCENES.values():
        rows, extra = _scored(make(np.random.default_rng(first + n)) for n in range(6))
        print(f"| {make.__doc__} | {_cells([row for _, row in rows])} | {extra} |", flush=True)


def false(seconds: int = 7200, rate: int = 96_000, seed: int = 4000) -> None:
    monitor = Monitor(rate)
    log = [
        each for x in bands.empty(seconds, rate, np.random.default_rng(seed)) for each in monitor.process(x)
    ]
    log += monitor.flush()
    print(f"{len(log)} false entries in {seconds} s at {rate} S/s", *(each.describe() for each in log[:20]))


def speed(rate: int = 2_400_000, loop: int = 8, laps: int = 10) -> None:
    """Thirty stations talk for seven seconds of every eight."""
    rng, monitor = np.random.default_rng(0), Monitor(rate)
    overs = [
        Over(rng.uniform(0, 0.9), loop - 1, 75_000 * (n - 14.7), ("am", "fm")[n % 2], rng.uniform(15, 50))
        for n in range(30)
    ]
    x, count = bands.radio(bands.band(overs, loop, rate, rng, bands.recorded)), 0
    for lap in range(laps):
        began = time.process_time()
        count += sum(len(monitor.process(x[at : at + 2**17])) for at in range(0, len(x), 2**17))
        with open("/proc/self/statm") as file:
            memory = int(file.read().split()[1]) * resource.getpagesize() - x.nbytes
        share = (time.process_time() - began) / loop
        print(f"{(lap + 1) * loop} s: {share:.2f} of a core, {memory / 1e6:.0f} MB, {count} heard")


if __name__ == "__main__":
    for name in sys.argv[1:] or ["finding", "scenes", "false", "speed"]:
        {"finding": finding, "scenes": scenes, "false": false, "speed": speed}[name]()
