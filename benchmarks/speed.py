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
from functools import cache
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
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def peer(name: str, command: Sequence[object], message: np.ndarray, ratio: float = 1) -> float:
    printed = subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout
    seconds, VERSIONS[name] = printed.split()[-2:]
    jobs.check(
        f"{name} ({command[-3]})",
        np.fromfile(OUT, np.float32),
        message,
        jobs.AUDIO if ratio == 1 else 8000,
        ratio,
    )
    return float(seconds)


def gnu_radio(job: str, message: np.ndarray, configs: Sequence[dict] = (), ratio: float = 1) -> float:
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
        times.append(time.perf_counter() - start)

    times: list[float] = []
    if message is not None:
        jobs.check(f"kalrx ({config['mode']})", Receiver(config).process(samples).estimate, message)
    least(receive)
    return len(samples) / min(times) / 1e6


def verdict(ratio: float, target: float) -> str:
    return f"{ratio:.2f}× ({'met' if ratio >= target else '**missed**'}: {target:g}×)"


def stated() -> Table:
    table = [
        [
            "mode",
            "kalrx, MS/s",
            "GNU Radio",
            "liquid-dsp",
            "against the faster",
            "chunks of 256, MS/s",
            "against large chunks",
        ]
    ]
    for mode in jobs.MODES:
        config, message, samples = jobs.stated(mode, 1 << 22)
        samples.tofile(IN)
        liquid = min(peer("liquid-dsp", [liquid_program(), mode, IN, OUT], message) for _ in range(3))
        peers = [len(samples) / seconds / 1e6 for seconds in (gnu_radio(mode, message), liquid)]
        ours, small = rate(config, samples, message), rate(config, samples[: 1 << 19], None, 256)
        against = verdict(ours / max(peers), 5 if mode in ("am", "dsb") else 3)
        table.append(
            [
                mode,
                *(f"{x:.0f}" for x in (ours, *peers)),
                against,
                f"{small:.0f}",
                verdict(small / ours, 0.25),
            ]
        )
    return table


def from_bytes(
    make: Callable[[], Receiver | Bank], data: bytes, chunk: int, repeats: int = 3
) -> tuple[float, list]:
    """Seconds, decoding included, and the results."""
    times = []
    for _ in range(repeats):
        receiver, decoder, view = make(), SampleDecoder("cu8"), memoryview(data)
        start = time.perf_counter()
        results = [
            receiver.process(decoder.decode(view[at : at + 2 * chunk]))
            for at in range(0, len(data), 2 * chunk)
        ]
        times.append(time.perf_counter() - start)
    return min(times), results


def one_channel() -> Table:
    (config,), message, data = jobs.band(1, 6)
    SampleDecoder("cu8").decode(data).tofile(IN)
    seconds, results = from_bytes(lambda: Receiver(config), data, 1 << 18)
    jobs.check("kalrx", np.concatenate([result.estimate for result in results]), message, 8000)
    ours, theirs, small = (
        len(data) / 2e6 / each
        for each in (
            seconds,
            gnu_radio("translate", message, [config], 3),
            from_bytes(lambda: Receiver(config), data, 256)[0],
        )
    )
    return [
        ["kalrx, MS/s", "GNU Radio", "against it", "chunks of 256, MS/s", "against large chunks"],
        [
            f"{ours:.0f}",
            f"{theirs:.0f}",
            verdict(ours / theirs, 2),
            f"{small:.0f}",
            verdict(small / ours, 0.25),
        ],
    ]


def bank() -> Table:
    length = 3
    configs, message, data = jobs.band(256, length)
    SampleDecoder("cu8").decode(data).tofile(IN)
    seconds, results = from_bytes(lambda: Bank(configs), data, 960_000, 2)
    for number, channel in enumerate(zip(*results, strict=True)):
        jobs.check(
            f"kalrx channel {number}", np.concatenate([result.estimate for result in channel]), message, 8000
        )
    short = from_bytes(lambda: Bank(configs), data, 240_000, 2)[0]
    brief = from_bytes(lambda: Bank(configs), data, 48_000, 1)[0]
    translating, polyphase = (
        gnu_radio("translate", message, configs, 3),
        gnu_radio("polyphase", message, configs, 9375 / 8000),
    )
    os.sched_setaffinity(0, CORES[:2])
    both = from_bytes(lambda: Bank(configs, threads=2), data, 960_000, 2)[0]
    os.sched_setaffinity(0, CORES[:1])
    tracemalloc.start()
    kept = Bank(configs)
    kept.process(SampleDecoder("cu8").decode(data[:1_000_000]))
    memory = tracemalloc.get_traced_memory()[0] / 256e3
    tracemalloc.stop()
    rows = [
        (
            "kalrx, chunks of 0.4 s",
            seconds,
            f"real time: {verdict(length / seconds, 1)}; {memory:.0f} kB a channel",
        ),
        ("kalrx, chunks of 0.1 s", short, f"real time: {verdict(length / short, 1)}"),
        ("kalrx, chunks of 0.02 s", brief, f"real time: {verdict(length / brief, 1)}"),
        ("kalrx, chunks of 0.4 s, two cores", both, f"against one: {verdict(seconds / both, 1.7)}"),
        (
            "GNU Radio, a translating filter each",
            translating,
            f"kalrx against it: {verdict(translating / seconds, 3)}",
        ),
        ("GNU Radio, polyphase channelizer", polyphase, f"kalrx against it: {polyphase / seconds:.2f}×"),
    ]
    return [
        ["receiver", "channels in real time", ""],
        *([name, f"{256 * length / each:.0f}", note] for name, each, note in rows),
    ]


def growth() -> Table:
    def cost(**changes: object) -> str:
        config, message, samples = jobs.stated("dsb", 1 << 19, **changes)
        return f"{1e3 / rate(config, samples, message):.1f}"

    configs, _, data = jobs.band(256, 1)
    lags, orders, counts = (8, 32, 100, 320, 1000), (1, 2, 4, 8, 16), (16, 64, 256, 1024, 2560)
    shares = [from_bytes(lambda n=n: Bank((configs * 10)[:n]), data, 960_000, 1)[0] / n for n in counts]
    return [
        ["", *"12345"],
        ["lag, samples", *lags],
        ["ns a sample", *(cost(lag=lag / jobs.AUDIO) for lag in lags)],
        ["order", *orders],
        ["ns a sample", *(cost(message=jobs.MESSAGE | {"order": order}) for order in orders)],
        ["channels", *counts],
        ["ms a second, each", *(f"{1e3 * share:.1f}" for share in shares)],
    ]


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
            ("`kalrx --help`", call([command, "--help"], one, 5), "at once"),
            ("`kalrx demod`, the first time ever", call(demod, one, 1), "30"),
            ("`kalrx demod`, 2 s of AM", call(demod, one, 5), "1.5"),
            (
                "compiling every kernel, as `kalrx serve` first does",
                call([sys.executable, "-c", "import kalrx.receiver as r; r.warm_up()"], every, 1),
                "30",
            ),
        ]
    return [["", "seconds", "target"], *([name, f"{seconds:.2f}", target] for name, seconds, target in rows)]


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
        difference = f"{10 * np.log10(np.var(estimates - first[1]) / np.var(estimates)):.0f}" if cpu else ""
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
    for measure in stated, one_channel, bank, growth, silence, portable, start_up, machine:
        if measure.__name__ in sys.argv or len(sys.argv) == 1:
            publish(DOCS / "speed.md", measure.__name__, measure())


if __name__ == "__main__":
    main()
