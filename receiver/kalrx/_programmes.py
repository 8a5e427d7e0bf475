"""Synthetic sounds for simulated stations, with peaks at 1. Each joins up with itself when looped."""

from collections.abc import Callable
from math import tau

import numpy as np
from numpy.typing import NDArray

RATE = 8000
Sound = NDArray[np.float64]

_ODE_TO_JOY = "4 4 5 7 7 5 4 2 0 0 2 4 4. 2' 2- 4 4 5 7 7 5 4 2 0 0 2 4 2. 0' 0-"
"""Beethoven's tune in semitones. A mark makes a note half as long again, half as long, or twice as long."""
_VOWELS = [(730, 1090, 2440), (530, 1840, 2480), (300, 2290, 2900), (570, 840, 2410), (330, 870, 2240)]
"""The first three formants in Hz, after Peterson and Barney."""
_CALL = "-.-. --.-   -.-. --.-   -.. .   -.- .- .-.. .-. -..-   "


def _finished(x: Sound) -> Sound:
    f = np.fft.rfftfreq(len(x), 1 / RATE)
    x = np.fft.irfft(np.fft.rfft(x) * ((f > 250) & (f < 2800)), len(x))
    return x / abs(x).max()


def tune(seconds: float, rng: np.random.Generator) -> Sound:
    """A plucked melody."""
    x, key, beat = np.zeros(round(seconds * RATE)), 330 * 2 ** (rng.integers(0, 6) / 12), 0.0
    t = np.arange(min(RATE // 2, len(x))) / RATE
    envelope = np.minimum(t / 0.01, 1) * (1 - t / t[-1])
    for note in _ODE_TO_JOY.split():
        pitch = key * 2 ** (int(note[0]) / 12)
        partials = sum(np.sin(tau * n * pitch * t) * np.exp(-t * (3 + 2 * n)) / n for n in range(1, 6))
        x[(round(beat * 0.36 * RATE) + np.arange(len(t))) % len(x)] += envelope * partials
        beat += {".": 1.5, "'": 0.5, "-": 2}.get(note[-1], 1)
        if beat * 0.36 > seconds:
            break
    return _finished(x)


def voice(seconds: float, rng: np.random.Generator) -> Sound:
    """Wordless syllables with a voice's pitch, formants and pauses."""
    x, at = np.zeros(round(seconds * RATE)), RATE // 10
    while at + (count := int(rng.uniform(0.14, 0.32) * RATE)) < len(x):
        along = np.linspace(0, 1, count)
        pitch = np.interp(along, [0, 1], rng.uniform(105, 160, 2))
        first, last = rng.choice(_VOWELS, 2)
        harmonics = np.arange(1, 27)[:, None]
        formants = first[:, None, None] + (last - first)[:, None, None] * along
        strength = np.sum(1 / (1 + ((harmonics * pitch - formants) / 80) ** 2), axis=0) / np.sqrt(harmonics)
        phases = tau * harmonics * np.cumsum(pitch) / RATE + 0.3 * harmonics**2
        x[at : at + count] = (
            np.sum(strength * np.sin(phases) * (harmonics * pitch < 3500), axis=0)
            * np.sin(np.pi * along) ** 0.7
        )
        at += count + int(RATE * (rng.uniform(0.3, 0.6) if rng.random() < 0.2 else 0.02))
    return _finished(x)


def morse(seconds: float, rng: np.random.Generator) -> Sound:
    """A general call, at a pitch of 700 Hz."""
    dots = np.array([int(bit) for mark in _CALL for bit in {".": "10", "-": "1110", " ": "00"}[mark]])
    count = round(seconds * RATE)
    keyed = np.convolve(dots[np.arange(count) * len(dots) // count], np.hanning(50), "same")
    return _finished(keyed * np.sin(tau * 700 * np.arange(count) / RATE))


PROGRAMMES: dict[str, Callable[[float, np.random.Generator], Sound]] = {
    "tune": tune,
    "voice": voice,
    "morse": morse,
}
