"""Time and peak memory of `kalrx demod` on long recordings.  Usage: python benchmarks/files.py [GB ...]

Each file is a 16-bit IQ WAV at 2.4 MS/s, with its length modulo 2^32 in the header. The peer is
libsndfile, which reads the same bytes as raw float32 blocks and does nothing with them.
"""

import os
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

RATE = 2_400_000
PEER = """
import sys, soundfile
with soundfile.SoundFile(sys.argv[1], samplerate=1, channels=2, subtype="PCM_16", format="RAW") as file:
    while len(file.read(2**17, "float32")): pass
"""
READER = """
import sys, kalrx.io
for _ in kalrx.io.open_recording(sys.argv[1]).chunks(): pass
"""


def write(path, gigabytes):
    """An AM station in noise; a tenth of a second of it, over and over."""
    t = np.arange(RATE // 10) / RATE
    station = (1 + 0.5 * np.cos(2 * np.pi * 700 * t)) * np.exp(2j * np.pi * 300_000 * t)
    values = 1000 * station.view(float) + np.random.default_rng(0).normal(0, 500, 2 * len(t))
    block = values.astype("<i2").tobytes()
    repeats = max(round(gigabytes * 1e9 / len(block)), 1)
    size = repeats * len(block)
    with path.open("wb") as file:
        file.write(struct.pack("<4sI4s", b"RIFF", (size + 36) % 2**32, b"WAVE"))
        file.write(struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 2, RATE, 4 * RATE, 4, 16))
        file.write(struct.pack("<4sI", b"data", size % 2**32))
        for _ in range(repeats):
            file.write(block)
    return size / 4 / RATE


def measure(*arguments):
    """Seconds of CPU and of the clock, and peak megabytes."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, arguments)])
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {arguments}")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return usage.ru_utime + usage.ru_stime, time.perf_counter() - start, megabytes


def main(sizes):
    print(f"{'GB':>6}  {'job':12}{'CPU s':>8}{'clock s':>9}{'peak MB':>9}{'CPU / peer':>12}")
    with tempfile.TemporaryDirectory() as folder:
        path, out = Path(folder, "band.wav"), Path(folder, "out.npz")
        demod = ["-m", "kalrx_cli", "demod", path, "-q", "--mode", "am", "--carrier", "300k", "-o", out]
        jobs = {"libsndfile": ["-c", PEER, path], "kalrx.io": ["-c", READER, path], "kalrx demod": demod}
        write(path, 0)
        measure(*demod)  # Compiles the kernels if need be.
        for gigabytes in sizes:
            seconds, peer = write(path, gigabytes), None
            for name, arguments in jobs.items():
                cpu, clock, peak = measure(*arguments)
                peer = peer or cpu
                print(
                    f"{gigabytes:6g}  {name:12}{cpu:8.2f}{clock:9.2f}{peak:9.0f}{cpu / peer:12.2f}",
                    flush=True,
                )
            with np.load(out) as saved:
                if abs(len(saved["estimate"]) - seconds * saved["output_rate"]) > 1:
                    sys.exit("the output is not as long as the input")


if __name__ == "__main__":
    main([float(each) for each in sys.argv[1:]] or [0.001, 1, 10])
