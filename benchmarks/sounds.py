"""Messages at 8 kS/s for measuring and fitting the blind receiver: voices, music, tones and modems.

Recorded sounds come from Debian packages. The voices that fit the prior and those that measure it are
different people.
"""

import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

RATE = 8000
FITTING_VOICES = [f"asterisk-core-sounds-{language}-wav" for language in ("en", "es", "fr", "it", "ru")]
MEASURING_VOICES = [
    "hts.raw",
    "vk5qi.raw",
    "ve9qrp.raw",
    "kristoff.raw",
    "cq_ref.raw",
    "g3plx.raw",
    "mmt1.raw",
]


@cache
def package_files(package: str, ending: str) -> list[Path]:
    listing = subprocess.run(["dpkg", "-L", package], capture_output=True, text=True, check=False).stdout
    files = sorted(Path(line) for line in listing.splitlines() if line.endswith(ending))
    if not files:
        raise FileNotFoundError(f"apt-get install {package}")
    return files


def band(x: np.ndarray, low: float, high: float, rate: float = RATE) -> np.ndarray:
    """An ideal filter. A complex signal keeps [low, high]; a real one keeps its mirror too."""
    f = np.fft.fftfreq(len(x), 1 / rate)
    if np.iscomplexobj(x):
        return np.fft.ifft(np.fft.fft(x) * ((f >= low) & (f <= high)))
    return np.fft.ifft(np.fft.fft(x) * ((abs(f) >= low) & (abs(f) <= high))).real


def as_message(x: np.ndarray) -> np.ndarray:
    """Limited to the voice band, with peaks at about 1."""
    x = band(np.asarray(x, float), 300, 3000)
    return x / np.percentile(abs(x), 99.95)


@cache
def voice(name: str, seconds: float = 10) -> np.ndarray:
    pcm = np.fromfile(package_files("codec2-examples", "/" + name)[0], "<i2")[: int(seconds * RATE)]
    return as_message(pcm[: len(pcm) // 2000 * 2000])


def prompts(count: int, rng: np.random.Generator) -> np.ndarray:
    """One fitting voice, slowed or hurried so that four people stand for many."""
    files = [f for f in package_files(rng.choice(FITTING_VOICES), ".wav") if "silence" not in str(f)]
    slowing, parts = int(rng.integers(9, 19)), []
    while sum(map(len, parts)) < count:
        x = soundfile.read(files[rng.integers(len(files))])[0][: 2 * count]
        parts += [signal.resample_poly(x, slowing, 10), np.zeros(int(rng.exponential(1200)))]
    return np.concatenate(parts)[:count]


def music(count: int, rng: np.random.Generator, tracks: slice = slice(0, 3)) -> np.ndarray:
    """The first three tracks are for fitting, the others for measuring."""
    path = rng.choice(package_files("asterisk-moh-opsound-wav", ".wav")[tracks])
    return soundfile.read(path, frames=count, start=int(rng.integers(5 * RATE, 60 * RATE)))[0]


def tone(count: int, rng: np.random.Generator) -> np.ndarray:
    return np.sin(2 * np.pi * rng.uniform(350, 2800) * np.arange(count) / RATE + rng.uniform(0, 7))


def _symbols(count: int, baud: float, rng: np.random.Generator) -> np.ndarray:
    return rng.choice([-1.0, 1.0], int(count * baud / RATE) + 1)[(np.arange(count) * baud / RATE).astype(int)]


def morse(count: int, rng: np.random.Generator) -> np.ndarray:
    edge = np.hanning(42)
    return tone(count, rng) * np.convolve(
        _symbols(count, rng.uniform(8, 30), rng) > 0, edge / edge.sum(), "same"
    )


def fsk(count: int, rng: np.random.Generator) -> np.ndarray:
    baud, shift = [(45.45, 85), (300, 100), (1200, 500)][rng.integers(3)]
    return np.sin(2 * np.pi * np.cumsum(rng.uniform(1000, 2000) + shift * _symbols(count, baud, rng)) / RATE)


def bits(count: int, rng: np.random.Generator) -> np.ndarray:
    baud = rng.uniform(300, 4000)
    return band(_symbols(count, baud, rng), 0, baud * rng.uniform(0.6, 2))


def gaussian(count: int, rng: np.random.Generator) -> np.ndarray:
    f = np.fft.rfftfreq(count, 1 / RATE) - rng.choice([0, 0, rng.uniform(0, 3000)])
    shape = 1 / np.sqrt(1 + (f / 10 ** rng.uniform(1.5, 3.6)) ** (2 * rng.integers(1, 6)))
    return np.fft.irfft(np.fft.rfft(rng.standard_normal(count)) * shape, count)
