"""Simulated bands with known transmissions, for measuring and testing the monitor.

A level is in dB over the noise in 10 kHz: a carrier's power, or for SSB the voice's mean power.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

import sounds
from kalrx import _programmes

VOICE = 8000
Speech = Callable[[float, np.random.Generator], np.ndarray]


class Over(NamedTuple):
    start: float
    duration: float
    carrier: float
    mode: str
    level: float
    quiet: float = 0.0
    """Seconds before the speech, and after it."""
    fading: float = 0.0
    """Hz of Rayleigh fading's Doppler spread."""
    tone: bool = False
    """Whether FM has a CTCSS tone, and clipped, pre-emphasised speech."""
    deviation: float = 0.0
    """Hz. If it is 0, narrow FM has 2500 or 5000."""
    dirty: bool = False
    """Whether the transmitter is overdriven, and splatters."""


def synthetic(seconds: float, rng: np.random.Generator) -> np.ndarray:
    """Syllables from the first sample to the last."""
    return _programmes.voice(seconds + 1, rng)[VOICE // 8 :][: round(seconds * VOICE)]


def recorded(seconds: float, rng: np.random.Generator) -> np.ndarray:
    """One of seven people, from a loud syllable on."""
    a = sounds.voice(rng.choice(sounds.MEASURING_VOICES))
    a = np.roll(a, rng.integers(len(a)))
    loud = np.convolve(a**2, np.ones(160) / 160, "valid")
    return np.resize(np.roll(a, -np.argmax(loud > loud.mean())), round(seconds * VOICE))


def _message(over: Over, rng: np.random.Generator, speech: Speech) -> np.ndarray:
    a, rest = speech(over.duration, rng).clip(-1, 1), round(over.quiet * VOICE)
    if over.tone:
        a = signal.lfilter([1, -0.85], 1, a)
        a = sounds.band((a / (2 * a.std())).clip(-1, 1), 300, 3000)
        a *= 0.85 / np.percentile(abs(a), 99.5)
    a = np.pad(a[: len(a) - 2 * rest], rest)
    return a + over.tone * 0.15 * np.sin(2 * np.pi * rng.uniform(67, 250) / VOICE * np.arange(len(a)))


def envelope(over: Over, rate: int, rng: np.random.Generator, speech: Speech = synthetic) -> np.ndarray:
    """One transmission at 0 Hz, with unit power.

    Beside the monitor's modes there are `wfm`, which is broadcast FM, a bare `carrier`, `psk` and `dsb`.
    """
    inner = rate if over.mode == "wfm" else min(rate, 48_000)
    a = signal.resample_poly(_message(over, rng, speech), inner, VOICE, window=("kaiser", 9))
    t = np.arange(len(a)) / inner
    if over.mode in ("usb", "lsb"):
        s = signal.hilbert(a) / (2 * np.mean(a**2)) ** 0.5
        s = s / (1 + abs(s / 2.5) ** 2) ** 0.5 if over.dirty else s
        s = s if over.mode == "usb" else s.conj()
    elif over.mode == "cw":
        marks = np.concatenate([[1] * rng.choice([1, 3]) + [0] * rng.choice([1, 1, 3]) for _ in range(400)])
        edge = np.hanning(9 if over.dirty else 241)
        s = signal.oaconvolve(marks[(t * rng.uniform(12, 25)).astype(int)], edge / edge.sum(), "same")
    elif over.mode in ("fm", "wfm"):
        pilot = 6750 * np.sin(2 * np.pi * 19_000 * t)
        swing = 68_000 * a + pilot if over.mode == "wfm" else (over.deviation or rng.choice([2500, 5000])) * a
        s = np.exp(2j * np.pi * np.cumsum(swing) / inner)
    elif over.mode == "psk":
        s = sounds.band(1j ** rng.integers(4, size=len(t))[(t * 2400).astype(int)], -1500, 1500, inner)
    elif over.mode == "dsb":
        s = a / a.std()
    else:
        s = (1 + (over.mode == "am") * (2.5 if over.dirty else rng.uniform(0.4, 0.95)) * a).clip(0, 2)
    if over.fading:
        paths = np.cos(2 * np.pi * rng.random((12, 1))) * over.fading * t[::100] + rng.random((12, 1))
        s = s * np.interp(t, t[::100], np.exp(2j * np.pi * paths).sum(axis=0) / 12**0.5)
    s = s * signal.windows.tukey(len(s), 0.01 / over.duration) * np.exp(2j * np.pi * rng.random())
    if inner == rate:
        return s.astype(np.complex64)
    spectrum, half = fft.fft(s.astype(np.complex64), norm="forward"), len(s) // 2
    wide = np.zeros(len(s) * rate // inner, np.complex64)
    wide[:half], wide[-half:] = spectrum[:half], spectrum[-half:]
    return fft.ifft(wide, norm="forward")


def turn(frequency: float, first: int, count: int, rate: float) -> np.ndarray:
    angle = (2 * np.pi * (frequency / rate * np.arange(first, first + count) % 1)).astype(np.float32)
    return np.cos(angle) + 1j * np.sin(angle)


def noise(count: int, rate: float, rng: np.random.Generator) -> np.ndarray:
    return rng.standard_normal(2 * count, np.float32).view(np.complex64) * np.float32((rate / 2e4) ** 0.5)


def band(
    overs: list[Over], seconds: float, rate: int, rng: np.random.Generator, speech: Speech = synthetic
) -> np.ndarray:
    x = noise(round(seconds * rate), rate, rng)
    for over in overs:
        part = x[round(over.start * rate) :]
        s = envelope(over, rate, rng, speech)[: len(part)]
        part[: len(s)] += np.float32(10 ** (over.level / 20)) * s * turn(over.carrier, 0, len(s), rate)
    return x


def spurs(first: int, count: int, rate: float) -> np.ndarray:
    """A spike at 0 Hz, a weak line that wavers, and two stronger ones, of which one drifts."""
    t = np.arange(first, first + count) / rate
    weak = 0.25 * (1 + 0.5 * np.sin(t / 3)) * turn(0.31 * rate, first, count, rate)
    drifting = 3 * np.exp(1j * 60_000 * np.sin(t / 20)) * turn(-0.44 * rate, first, count, rate)
    return (20 + weak + drifting + 6 * turn(-0.19 * rate, first, count, rate)).astype(np.complex64)


def radio(x: np.ndarray) -> np.ndarray:
    """As a cheap radio gives it: with an image 35 dB down, and a floor that slopes by 5 dB."""
    x = x + np.complex64(0.018j) * x.conj()
    return (x + np.complex64(0.3j) * np.roll(x, 1)) / np.float32(1e4)


def empty(seconds: int, rate: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Noise and spurs, a second at a time, with crashes of static and steps in the radio's gain."""
    gain = 1.0
    for second in range(seconds):
        x = noise(rate, rate, rng)
        if rng.random() < 0.2:
            x[rng.integers(rate) :][: int(rate * 10 ** rng.uniform(-4, -1))] *= rng.uniform(3, 30)
        gain = 10 ** rng.uniform(-0.5, 0.5) if rng.random() < 0.02 else gain
        yield radio(x + spurs(second * rate, rate, rate)) * np.float32(gain)
