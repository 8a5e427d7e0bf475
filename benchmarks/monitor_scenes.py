"""Bands that are hard on a monitor, each in its own way. Each gives samples, their rate and what was sent."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

import bands
import sounds
from bands import Over

Scene = tuple[np.ndarray, int, list[Over]]
SCENES: dict[str, Callable[[Generator], Scene]] = {}
RATE = 96_000
_PLACES = -36_000, -9000, 22_000


def _scene(make: Callable[[Generator], Scene]) -> Callable[[Generator], Scene]:
    SCENES[make.__name__] = make
    return make


def _played(overs: list[Over], rng: Generator, rate: int = RATE, least: float = 0.0) -> np.ndarray:
    seconds = max([least, *(over.start + over.duration + 1 for over in overs)])
    return bands.band(overs, seconds, rate, rng, bands.recorded)


def _plain(overs: list[Over], rng: Generator, rate: int = RATE) -> Scene:
    return bands.radio(_played(overs, rng, rate)), rate, overs


def _turns(
    rng: Generator,
    modes: str,
    seconds: tuple[float, float] = (1.5, 3),
    gaps: tuple[float, float] = (1.6, 2),
    levels: tuple[float, float] = (10, 60),
    count: int = 2,
    places: Any = _PLACES,
    **manner: Any,
) -> list[Over]:
    """On each of some channels, stations take turns."""
    overs = []
    for place in places:
        start, mode = rng.uniform(0.3, 1.3), str(rng.choice(modes.split()))
        for _ in range(count):
            duration, carrier = round(rng.uniform(*seconds), 1), place + rng.uniform(-600, 600)
            overs.append(Over(start, duration, carrier, mode, rng.uniform(*levels), **manner))
            start += duration + rng.uniform(*gaps)
    return overs


@_scene
def weak(rng: Generator) -> Scene:
    """All at 10 dB"""
    return _plain(_turns(rng, "am fm am fm usb lsb", levels=(10, 10)), rng)


@_scene
def strong(rng: Generator) -> Scene:
    """From 60 to 80 dB"""
    return _plain(_turns(rng, "am fm usb lsb cw", levels=(60, 80)), rng)


@_scene
def short(rng: Generator) -> Scene:
    """AM and FM of 0.3 to 0.7 s"""
    return _plain(_turns(rng, "am fm", (0.3, 0.7), (0.5, 1), count=3), rng)


@_scene
def replies(rng: Generator) -> Scene:
    """AM and FM replies, 0.1 to 0.6 s apart"""
    return _plain(_turns(rng, "am fm", (1, 2), (0.1, 0.6), count=3), rng)


@_scene
def voice_replies(rng: Generator) -> Scene:
    """SSB replies, 0.5 to 1 s apart"""
    return _plain(_turns(rng, "usb lsb", (2, 3), (0.5, 1), (15, 50)), rng)


@_scene
def hesitant(rng: Generator) -> Scene:
    """A carrier for 2 s before and after the speech"""
    return _plain(_turns(rng, "am fm", (6, 7), count=1, quiet=2), rng)


@_scene
def handhelds(rng: Generator) -> Scene:
    """FM with a tone and clipped speech"""
    return _plain(_turns(rng, "fm", (2, 3), quiet=0.4, tone=True), rng)


@_scene
def fading(rng: Generator) -> Scene:
    """Rayleigh fading at 0.5 Hz, from 20 dB"""
    return _plain(_turns(rng, "am fm am fm usb cw", (5, 7), levels=(20, 50), count=1, fading=0.5), rng)


@_scene
def flutter(rng: Generator) -> Scene:
    """Rayleigh fading at 10 Hz, from 15 dB"""
    return _plain(_turns(rng, "am fm", levels=(15, 50), fading=10), rng)


@_scene
def splatter(rng: Generator) -> Scene:
    """Overdriven AM and SSB, and key clicks, from 45 dB"""
    return _plain(_turns(rng, "am usb lsb cw", levels=(45, 60), places=(-30_000, 15_000), dirty=True), rng)


@_scene
def airband(rng: Generator) -> Scene:
    """AM 8.33 kHz apart, from 10 to 50 dB"""
    return _plain(_turns(rng, "am", levels=(10, 50), places=5000 + 8333 * np.arange(4)), rng)


@_scene
def land_mobile(rng: Generator) -> Scene:
    """FM 12.5 kHz apart, from 15 to 45 dB"""
    overs = _turns(rng, "fm", levels=(15, 45), places=-40_000 + 12_500 * np.arange(3), tone=True)
    return _plain([over._replace(deviation=2500) for over in overs], rng)


@_scene
def contest(rng: Generator) -> Scene:
    """USB 4 kHz apart and Morse 500 Hz apart, from 10 to 35 dB"""
    overs = _turns(rng, "usb", (3, 4), levels=(10, 35), count=1, places=(5000, 9000, 13_000))
    morse = _turns(rng, "cw", (3, 4), levels=(10, 25), count=1)
    return _plain(overs + [over._replace(carrier=-20_000 + 500 * n) for n, over in enumerate(morse)], rng)


@_scene
def mirrored(rng: Generator) -> Scene:
    """Stations on each other's images, on a spur and on the spike at 0 Hz"""
    overs = _turns(rng, "am fm", levels=(25, 50), places=(-36_000, 36_000, -18_000, 0))
    x = _played(overs, rng)
    return bands.radio(x + 3 + 2 * bands.turn(-17_000, 0, len(x), RATE)), RATE, overs


@_scene
def restless(rng: Generator) -> Scene:
    """A gain that steps by 12 dB, static, spurs and a hump of noise"""
    overs = _turns(rng, "am fm", (3, 4), levels=(20, 50), places=(-30_000, 22_000))
    x = _played(overs, rng)
    x += bands.spurs(0, len(x), RATE) + 5 * sounds.band(bands.noise(len(x), RATE, rng), 6000, 12_000, RATE)
    for _ in range(4):
        x[rng.integers(len(x) - 3000) :][:3000] += 10 * bands.noise(3000, RATE, rng)
    x[rng.integers(len(x)) :] *= 4
    x[rng.integers(len(x)) :] /= 4
    return bands.radio(x), RATE, overs


@_scene
def overload(rng: Generator) -> Scene:
    """Eight bits, with third-order products 40 dB down"""
    overs = _turns(rng, "am fm", levels=(40, 50), places=(-12_500, 25_000))
    x = _played(overs, rng, 192_000) / 1000
    x -= 0.1 * x * abs(x) ** 2
    return np.round(x * 127).astype(np.complex64) / 127, 192_000, overs


@_scene
def endless(rng: Generator) -> Scene:
    """On the air from the first sample"""
    overs = [over._replace(start=0) for over in _turns(rng, "am fm usb cw", (5, 6), count=1)]
    return _plain(overs, rng)


@_scene
def real(rng: Generator) -> Scene:
    """Real samples"""
    overs = _turns(rng, "am fm usb lsb cw", levels=(15, 60), places=(12_000, 34_000))
    return _played(overs, rng).real.copy(), RATE, overs


@_scene
def narrow(rng: Generator) -> Scene:
    """One channel, at 16 kS/s"""
    return _plain(_turns(rng, "am usb lsb cw", count=3, places=[1500]), rng, 16_000)


@_scene
def others(rng: Generator) -> Scene:
    """PSK, DSB and bare carriers, which should be `unknown`"""
    return _plain(_turns(rng, "psk dsb carrier"), rng)


@_scene
def broadcast(rng: Generator) -> Scene:
    """Broadcast FM 300 kHz apart, beside a voice channel"""
    overs = [Over(start, 2.5, at, "wfm", rng.uniform(25, 65)) for start, at in ((0, -270e3), (0.5, 30e3))]
    return _plain([*overs, Over(0.7, 2, 400e3, "am", 25)], rng, 960_000)
