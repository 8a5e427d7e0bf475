"""The figures of docs/monitor.md.  Usage: python benchmarks/monitor.py [finding] [false] [speed]"""

import resource
import sys
import time

import numpy as np

import bands
import sounds
from bands import Over
from kalrx.monitor import Monitor, Transmission

RATE, SECONDS = 192_000, 40
MODES = "am", "fm", "am", "fm", "usb", "lsb", "cw"


def recorded(seconds: float, rng: np.random.Generator) -> np.ndarray:
    """One of seven people, from a loud syllable on."""
    a = sounds.voice(rng.choice(sounds.MEASURING_VOICES))
    a = np.roll(a, rng.integers(len(a)))
    loud = np.convolve(a**2, np.ones(160) / 160, "valid")
    return np.resize(np.roll(a, -np.argmax(loud > loud.mean())), round(seconds * bands.VOICE))


def traffic(rng: np.random.Generator) -> list[Over]:
    overs = []
    for channel in -70_000, -50_000, -25_000, 12_500, 37_500, 75_000:
        start = rng.uniform(0.5, 3)
        while start < SECONDS - 5:
            duration, carrier = rng.integers(3, 9) / 2, channel + rng.uniform(-1000, 1000)
            overs.append(Over(start, duration, carrier, str(rng.choice(MODES)), rng.uniform(10, 60)))
            start += duration + rng.uniform(1.6, 3)
    return overs


def meets(heard: Transmission, over: Over) -> bool:
    during = heard.start < over.start + over.duration and over.start < heard.start + heard.duration
    return during and abs(heard.carrier - over.carrier) < 4000


def finding(verbose: bool = False) -> None:
    scores: dict[str, list[list[bool]]] = {mode: [] for mode in MODES}
    extra = 0
    for seed in range(6):
        rng, monitor = np.random.default_rng(seed), Monitor(RATE)
        overs = traffic(rng)
        x = bands.band(overs, SECONDS, RATE, rng, recorded) + bands.spurs(0, SECONDS * RATE, RATE)
        log = monitor.process(bands.radio(x)) + monitor.flush()
        extra += len(strays := [each for each in log if not any(meets(each, over) for over in overs)])
        for over in overs:
            hits = [each for each in log if meets(each, over)]
            score = [False] * 5
            if len(hits) == 1:
                late, off, mode = hits[0].start - over.start, hits[0].carrier - over.carrier, hits[0].mode
                score = [True, abs(late) <= 0.05, abs(off) <= 200, mode == over.mode, mode == "unknown"]
            scores[over.mode].append(score)
            if verbose and not all(score[:4]):
                print(seed, np.round(over[:3], 2), over.mode, round(over.level), *map(_brief, hits))
        if verbose:
            print(seed, "strays", *map(_brief, strays))
    print("| mode | sent | found whole | start within 50 ms | carrier within 200 Hz | right mode | unknown |")
    for mode, rows in [*scores.items(), ("all", [row for each in scores.values() for row in each])]:
        print(
            f"| {mode} | {len(rows)} | " + " | ".join(f"{each:.0%}" for each in np.mean(rows, axis=0)) + " |"
        )
    print(f"{extra} entries for nothing that was sent")


def _brief(heard: Transmission) -> str:
    return f"({heard.start:.2f} +{heard.duration:.2f} s, {heard.carrier:.0f} Hz, {heard.mode})"


def false(seconds: int = 3600) -> None:
    monitor = Monitor(96_000)
    log = [
        each for x in bands.empty(seconds, 96_000, np.random.default_rng(0)) for each in monitor.process(x)
    ]
    log += monitor.flush()
    print(f"{len(log)} false entries in {seconds} s at 96 kS/s", *map(_brief, log[:20]))


def speed(rate: int = 2_400_000, loop: int = 4, laps: int = 10) -> None:
    """Thirty stations talk for three seconds of every four."""
    rng, monitor = np.random.default_rng(0), Monitor(rate)
    overs = [
        Over(rng.uniform(0, 0.9), 3, 75_000 * (n - 14.7), ("am", "fm")[n % 2], rng.uniform(15, 50))
        for n in range(30)
    ]
    x, count = bands.band(overs, loop, rate, rng, recorded), 0
    for lap in range(laps):
        began = time.process_time()
        count += sum(len(monitor.process(x[at : at + 2**17])) for at in range(0, len(x), 2**17))
        with open("/proc/self/statm") as file:
            memory = int(file.read().split()[1]) * resource.getpagesize() - x.nbytes
        share = (time.process_time() - began) / loop
        print(f"{(lap + 1) * loop} s: {share:.2f} of a core, {memory / 1e6:.0f} MB, {count} heard")


if __name__ == "__main__":
    for name in sys.argv[1:] or ["finding", "false", "speed"]:
        {"finding": finding, "false": false, "speed": speed}[name]()
