"""Finding a carrier's line in a spectrum. Frequencies are in cycles a sample."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

_FALSE_ALARM = 1e-7
"""The chance that one search finds a line in noise."""


@dataclass(frozen=True)
class Line:
    frequency: float
    phase: float
    """In turns, at the middle of the samples."""
    amplitude: float
    snr: float
    is_spike: bool = False


@lru_cache(maxsize=32)
def _window(size: int) -> NDArray[np.float64]:
    return np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2 * (2 / size)


def _tone(frequency: float, size: int) -> NDArray[np.complex128]:
    return np.exp(2j * np.pi * frequency * (np.arange(size) - (size - 1) / 2))


def _between(low: float, top: float, high: float) -> float:
    """How many bins above its peak a line lies, from three magnitudes under a Hann window."""
    return 2 * (high - low) / (low + 2 * top + high + 1e-150)


def lone_tone(x: NDArray[np.complex128]) -> float:
    """The frequency of a strong line that has no twin, and so is no part of a DSB signal; or else NaN."""
    size = abs(np.fft.fft(x * _window(len(x))))
    k = int(size.argmax())
    around = np.arange(k - 3, k + 4) % len(x)
    low, top, high = size[around[2:5]]
    size[around] = 0
    lone = top > 3 * size.max() and 12 * top**2 > size @ size
    return (k + _between(low, top, high)) / len(x) if lone else np.nan


def find_line(
    x: NDArray[np.complex128], reach: float, band: float, spike: float | None, eager: bool
) -> Line | None:
    """The strongest line within ±reach, if it stands clear of the noise within ±band.

    `spike` is where the radio's own DC offset would be. A line there is marked, and any other line that
    is not one of its sidebands is preferred. An `eager` search takes more risk, where a wrong line costs
    nothing and the message itself would pass for coloured noise.
    """
    size = len(x)
    weighted = x * _window(size)
    offset = 0j
    if spike is not None:
        tone = _tone(spike, size)
        offset = complex(np.vdot(tone, weighted))
        weighted -= offset * tone * _window(size)
    spectrum = np.fft.fft(weighted)
    power = spectrum.real**2 + spectrum.imag**2
    wide, near = min(max(int(band * size), 8), size // 2 - 1), min(int(reach * size + 0.5), size // 2 - 2)
    around = np.concatenate([power[-wide:], power[:wide]])
    noise = float(np.partition(around, wide)[wide]) / np.log(2) + 1e-9 * float(power.max()) + 1e-150
    # The threshold allows for a noise level that is itself measured, from about `wide` × ⅔ values.
    needed = (
        noise * wide / 1.5 * ((_FALSE_ALARM * (1000 if eager else 1) / (2 * near + 1)) ** (-1.5 / wide) - 1)
    )

    def colour(place: int) -> float:
        """How much stronger the noise is about that bin."""
        local = np.partition(power.take(np.arange(place - 20, place + 21), mode="wrap"), 20)[20]
        return max(1.2 * float(local) / np.log(2) / noise, 1.0) if wide > 30 and not eager else 1.0

    nearby = np.concatenate([power[-near - 1 :], power[: near + 2]])
    middle = nearby[1:-1]
    if middle.max() > needed:
        peaks = middle * ((middle >= nearby[:-2]) & (middle >= nearby[2:]))
        k = int(peaks.argmax())
        low, top, high = np.sqrt(nearby[k : k + 3])
        frequency = (k - near + _between(low, top, high)) / size
        mirror = 0.0
        if spike is not None and abs(offset) > top:
            mirror = power.take(round((2 * spike - frequency) * size) + np.arange(-1, 2), mode="wrap").max()
        if peaks[k] > max(needed * colour(k - near), 16 * mirror) and abs(frequency) <= reach + 0.1 / size:
            value = complex(np.vdot(_tone(frequency, size), weighted))
            return Line(frequency, float(np.angle(value)) / (2 * np.pi), abs(value), abs(value) ** 2 / noise)
    if spike is not None and abs(offset) ** 2 > needed * colour(round(spike * size)):
        return Line(spike, float(np.angle(offset)) / (2 * np.pi), abs(offset), abs(offset) ** 2 / noise, True)
    return None
