"""Time kalrx beside GNU Radio and liquid-dsp, on the same samples, and write the tables of docs/speed.md.

    python benchmarks/speed.py [TABLE ...]

Needs Debian's gnuradio, libliquid-dev and gcc, and a quiet machine. Takes a few minutes.
"""

import os
import platform
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Sequence
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

import speed_jobs as jobs
from kalrx import Bank, Receiver
from kalrx.io.samples import SampleDecoder
from report import DOCS, Table, publish

HERE, CORES = Path(__file__).parent, sorted(os.sched_getaffinity(0))
SCRATCH = tempfile.TemporaryDirectory(dir="/dev/shm")
IN, OUT = Path(SCRATCH.name, "in"), Path(SCRATCH.name, "out")
CHUNK = 1 << 15
VERSIONS: dict[str, str] = {}


def least(job: Callable[[], object], repeats: int = 3) -> float:
    """Seconds, the best of a few."""
    taken = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        taken.append(time.perf_counter() - start)
    return min(taken)


def peer(name: str, command: Sequence[object], message: np.ndarray | None, ratio: float = 1) -> float:
    printed = subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout
    seconds, VERSIONS[name] = printed.split()[-2:]
    if message is not None:
        heard = np.fromfile(OUT, np.float32)
        jobs.check(f"{name} ({command[-3]})", heard, message, jobs.AUDIO if ratio == 1 else 8000, ratio)
    return float(seconds)


def gnu_radio(job: str, message: np.ndarray | None, configs: Sequence[dict] = (), ratio: float = 1) -> float:
    channels = [f"{config['carrier']}:{config['mode']}" for config in configs]
    return peer(
        "GNU Radio", ["/usr/bin/python3", HERE / "gnu_radio.py", job, IN, OUT, *channels], message, ratio
    )


@cache
def liquid_program() -> Path:
    program = Path(tempfile.mkdtemp(), "liquid")
    subprocess.run(
        ["gcc", "-O3", "-march=native", HERE / "liquid.c", "-o", program, "-lliquid", "-lm"], check=True
    )
    return program


def rate(config: dict, samples: np.ndarray, message: np.ndarray | None, chunk: int = CHUNK) -> float:
    """Millions of samples a second."""

    def receive() -> None:
        receiver = Receiver(config)
        start = time.perf_counter()
        for at in range(0, len(samples), chunk):
            receiver.process(samples[at : at + chunk])
        taken.append(time.perf_counter() - start)

    taken: list[float] = []
    if message is not None:
        jobs.check(f"kalrx ({config['mode']})", Receiver(config).process(samples).estimate, message)
    least(receive)
    return len(samples) / min(taken) / 1e6


def stated() -> Table:
    table = [
        [
            "mode",
            "kalrx, MS/s",
            "GNU Radio",
            "liquid-dsp",
            "against the faster",
            "in 20 ms chunks, MS/s",
            "against long chunks",
        ]
    ]
    for mode in jobs.MODES:
        config, message, samples = jobs.stated(mode, 1 << 22)
        samples.tofile(IN)
        liquid = min(peer("liquid-dsp", [liquid_program(), mode, IN, OUT], message) for _ in range(3))
        peers = [len(samples) / seconds / 1e6 for seconds in (gnu_radio(mode, message), liquid)]
        ours, live = rate(config, samples, message), rate(config, samples[: 1 << 20], None, jobs.AUDIO // 50)
        table.append(
            [
                mode,
                *(f"{x:.0f}" for x in (ours, *peers)),
                times(ours / max(peers)),
                f"{live:.0f}",
                times(live / ours),
            ]
        )
    return table


def blind() -> Table:
    table = [["mode", "MS/s", "in 20 ms chunks", "against long chunks"]]
    for mode in jobs.MODES:
        _, message, samples = jobs.stated(mode, 1 << 20)
        config = {"sample_rate": jobs.AUDIO, "mode": mode, "bandwidth": 3000}
        jobs.check(
            f"kalrx ({mode})",
            Receiver(config | {"output_rate": jobs.AUDIO}).process(samples).estimate,
            message,
        )
        ours, live = rate(config, samples, None), rate(config, samples, None, jobs.AUDIO // 50)
        table.append([mode, f"{ours:.0f}", f"{live:.0f}", times(live / ours)])
    return table


def times(ratio: float) -> str:
    return f"{ratio:.2f}×"


def feed(
    make: Callable[[], Receiver | Bank], samples: np.ndarray | bytes, seconds: float, repeats: int = 3
) -> tuple[float, list]:
    """The time taken in chunks of that many seconds, and the results. Bytes are decoded on the way."""
    taken, raw = [], isinstance(samples, bytes)
    size, view = round(seconds * jobs.WIDE) * (1 + raw), memoryview(samples) if raw else samples
    for _ in range(repeats):
        receiver, decode = make(), SampleDecoder("cu8").decode if raw else np.asarray
        results = [receiver.process(decode(view[:2]))]  # This links it, which `upkeep` times.
        start = time.perf_counter()
        results += [receiver.process(decode(view[at : at + size])) for at in range(2, len(view), size)]
        taken.append(time.perf_counter() - start)
    return min(taken), results


def one_channel() -> Table:
    (config,), message, data = jobs.band(1, 6)
    (samples := SampleDecoder("cu8").decode(data)).tofile(IN)
    theirs = gnu_radio("translate", message, [config], 3)
    table = [
        ["receiver", "MS/s", "against GNU Radio"],
        ["GNU Radio", f"{len(samples) / theirs / 1e6:.0f}", ""],
    ]
    for name, given, chunk in (
        ("0.1 s", samples, 0.1),
        ("20 ms", samples, 0.02),
        ("20 ms of `cu8` bytes", data, 0.02),
    ):
        seconds, results = feed(lambda: Receiver(config), given, chunk)
        jobs.check("kalrx", np.concatenate([result.estimate for result in results]), message, 8000)
        table.append(
            [f"kalrx, chunks of {name}", f"{len(samples) / seconds / 1e6:.0f}", times(theirs / seconds)]
        )
    return table


def check_bank(results: list, message: np.ndarray, traffic: str) -> None:
    for number, channel in enumerate(zip(*results, strict=True)):
        if traffic == "busy" or (traffic == "keyed" and jobs.on_at_the_end(number)):
            jobs.check(
                f"kalrx channel {number}", np.concatenate([each.estimate for each in channel]), message, 8000
            )
        elif traffic == "idle" and channel[-1].status["signal"]:
            raise SystemExit(f"kalrx channel {number} is wrong: it hears a station in noise")


def bank() -> Table:
    length, table = (
        3,
        [
            [
                "traffic",
                "GNU Radio's polyphase channelizer",
                "kalrx, 20 ms chunks",
                "against GNU Radio",
                "against 0.4 s chunks",
                "two cores against one",
            ]
        ],
    )
    for traffic in "busy", "idle", "keyed":
        configs, message, data = jobs.band(256, length, traffic)
        (samples := SampleDecoder("cu8").decode(data)).tofile(IN)
        theirs = gnu_radio("polyphase", message if traffic != "idle" else None, configs, 9375 / 8000)
        live, results = feed(partial(Bank, configs), samples, 0.02)
        check_bank(results, message, traffic)
        long = feed(partial(Bank, configs), samples, 0.4)[0]
        os.sched_setaffinity(0, CORES[:2])
        both = feed(partial(Bank, configs, threads=2), samples, 0.02)[0]
        os.sched_setaffinity(0, CORES[:1])
        counts = (f"{256 * length / each:.0f}" for each in (theirs, live))
        table.append([traffic, *counts, times(theirs / live), times(long / live), times(live / both)])
    return table


def upkeep() -> Table:
    configs, _, data = jobs.band(256, 1)
    samples = SampleDecoder("cu8").decode(data[:480_000])
    Bank(configs).process(samples)
    tracemalloc.start()
    kept = Bank(configs)
    kept.process(samples)
    memory = tracemalloc.get_traced_memory()[0] / 256e3
    tracemalloc.stop()
    adding, gap = (
        least(lambda: Bank(configs).process(samples[:1])),
        least(lambda: (kept.process(samples[:1]), kept.skip(99))),
    )
    return [
        ["memory, kB", "adding it, ms", "a gap, with the tail before it, ms"],
        [f"{memory:.0f}", f"{adding / 0.256:.2f}", f"{gap / 0.256:.2f}"],
    ]


def growth() -> Table:
    def cost(**changes: object) -> str:
        config, message, samples = jobs.stated("dsb", 1 << 19, **changes)
        return f"{1e3 / rate(config, samples, message):.1f}"

    configs, _, data = jobs.band(256, 1)
    samples, table = (
        SampleDecoder("cu8").decode(data),
        [["lag, samples", "ns a sample", "order", "ns a sample", "channels", "ms a second, each"]],
    )
    for lag, order, count in zip(
        (8, 32, 100, 320, 1000), (1, 2, 4, 8, 16), (16, 64, 256, 1024, 2560), strict=True
    ):
        share = feed(partial(Bank, (configs * 10)[:count]), samples, 0.02, 1)[0] / count
        by_order = cost(message=jobs.MESSAGE | {"order": order})
        table.append([lag, cost(lag=lag / jobs.AUDIO), order, by_order, count, f"{1e3 * share:.1f}"])
    return table


def silence() -> Table:
    table = [["mode", "stated", "blind"]]
    for mode in jobs.MODES:
        config, _, samples = jobs.stated(mode, 1 << 21)
        quiet = np.concatenate([samples[:48_000], 0 * samples[48_000:]])
        configs = config, {"sample_rate": jobs.AUDIO, "mode": mode, "bandwidth": 3000}
        table.append(
            [mode, *(f"{rate(each, quiet, None) / rate(each, samples, None):.2f}×" for each in configs)]
        )
    return table


def start_up() -> Table:
    os.sched_setaffinity(0, CORES)
    command = Path(sys.executable).with_name("kalrx")
    jobs.stated("am", 96_000)[2].tofile(IN)
    demod = [
        command,
        "demod",
        IN,
        "--format=cf32_le",
        "--sample-rate=48k",
        "--mode=am",
        "-o",
        OUT.with_suffix(".wav"),
    ]

    def call(arguments: list, cache: str, repeats: int) -> float:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        return least(
            lambda: subprocess.run(arguments, check=True, capture_output=True, env=environment), repeats
        )

    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as every:
        rows = [
            ("`kalrx --help`", call([command, "--help"], one, 5)),
            ("`kalrx demod`, the first time ever", call(demod, one, 1)),
            ("`kalrx demod`, 2 s of AM", call(demod, one, 5)),
            (
                "compiling every kernel, as `kalrx serve` first does",
                call([sys.executable, "-c", "import kalrx.receiver as r; r.warm_up()"], every, 1),
            ),
        ]
    return [["", "seconds"], *([name, f"{seconds:.2f}"] for name, seconds in rows)]


def portable() -> Table:
    table, first = [["compiled for", "time", "difference in the estimates, dB", "vectorised"]], None
    for name, cpu in ("this CPU", None), ("AVX2", "x86-64-v3"), ("SSE2", "x86-64"):
        with tempfile.TemporaryDirectory() as folder:
            target = {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": ""} if cpu else {}
            command = [sys.executable, HERE / "portable.py", OUT.with_suffix(".npy")]
            printed = subprocess.check_output(
                command, env=os.environ | target | {"NUMBA_CACHE_DIR": folder}, text=True
            )
        (seconds, packed), estimates = printed.strip().split(" ", 1), np.load(command[-1])
        first = first or (float(seconds), estimates)
        share = np.var(estimates - first[1]) / np.var(estimates)
        difference = f"{10 * np.log10(share):.0f}" if share else "none"
        table.append([name, f"{float(seconds) / first[0]:.2f}×", difference, packed])
    return table


def machine() -> Table:
    import llvmlite.binding

    model = next(line for line in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in line)
    cpu = f"{model.split(':')[1].strip()} ({llvmlite.binding.get_host_cpu_name()}), {len(CORES)} cores"
    versions = {
        "Python": platform.python_version(),
        "numba": version("numba"),
        "numpy": version("numpy"),
    } | VERSIONS
    return [["CPU", *versions], [cpu, *versions.values()]]


def main() -> None:
    os.sched_setaffinity(0, CORES[:1])  # The peers' threads inherit it.
    for measure in stated, blind, one_channel, bank, upkeep, growth, silence, portable, start_up, machine:
        if measure.__name__ in sys.argv or len(sys.argv) == 1:
            publish(DOCS / "speed.md", measure.__name__, measure())


if __name__ == "__main__":
    main()
