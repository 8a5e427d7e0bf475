"""A shared channel, where stations come and go, and kalrx beside a plain receiver on the same dial setting.

The plain receiver is a channel filter and an envelope detector or a discriminator, with no delay limit.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import signal

import scenes as s
import sounds
from sounds import RATE, band

STEP = s.FAST // RATE
_PRESETS = {"am": "airband", "fm": "narrow-fm"}


@dataclass
class Over:
    """One transmission. Its level is the carrier's, in dB over the noise in 10 kHz."""

    start: float
    seconds: float
    level: float
    offset: float = 0.0
    voice: int = 0

    @property
    def span(self) -> slice:
        return slice(round(self.start * RATE), round((self.start + self.seconds) * RATE))

    @property
    def speech(self) -> np.ndarray:
        """From the loudest part of a clip, so that it speaks as it keys."""
        clip = sounds.voice(sounds.MEASURING_VOICES[self.voice % len(sounds.MEASURING_VOICES)])
        loudest = int(np.argmax(signal.fftconvolve(clip**2, np.ones(RATE // 4), "valid")))
        return np.resize(np.roll(clip, -loudest), self.span.stop - self.span.start)


@dataclass
class Channel:
    mode: str
    overs: list[Over]
    spurs: list[tuple[float, float]] = field(default_factory=list)
    """Levels and offsets."""
    drops: list[float] = field(default_factory=list)
    """Times at which the radio loses two milliseconds, which turns every carrier's phase."""
    seed: int = 0

    def centred(self) -> np.ndarray:
        rng = np.random.default_rng(self.seed)
        count = (max(over.span.stop for over in self.overs) + RATE // 2) * STEP
        t = np.arange(count) / s.FAST
        t += 0.002 * np.searchsorted(sorted(self.drops), t)

        def carrier(level: float, offset: float, span: slice) -> np.ndarray:
            return 10 ** (level / 20) * np.exp(2j * np.pi * (offset * t[span] + rng.random()))

        x = rng.standard_normal(2 * count).view(complex) * np.sqrt(s.FAST / 20_000)
        for over in self.overs:
            span, a = slice(over.span.start * STEP, over.span.stop * STEP), over.speech
            a = signal.resample_poly(a, STEP, 1, window=("kaiser", 9))
            sent = (
                1 + 0.9 * a if self.mode == "am" else np.exp(2j * np.pi * s.DEVIATION * a.cumsum() / s.FAST)
            )
            x[span] += (
                sent * signal.windows.tukey(len(a), 200 / len(a)) * carrier(over.level, over.offset, span)
            )
        return x + sum(carrier(*spur, slice(None)) for spur in self.spurs)

    def receive(self, **keys: object) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """kalrx's estimate, where its squelch is open, and the plain receiver's audio."""
        x = self.centred()
        config = {
            "sample_rate": s.FAST,
            "preset": _PRESETS[self.mode],
            "carrier": s.CARRIER,
            "output_rate": RATE,
        }
        results = s.results(config | keys, x * np.exp(2j * np.pi * s.CARRIER / s.FAST * np.arange(len(x))))
        estimate, present = (
            np.concatenate([getattr(r, name) for r in results if len(r.estimate)])
            for name in ("estimate", "present")
        )
        widest = max(abs(over.offset) for over in self.overs if abs(over.offset) <= 6000)
        half = max(5000, widest + 3000) if self.mode == "am" else s.CHANNEL / 2
        z = band(x, -half, half, s.FAST)
        plain = abs(z) if self.mode == "am" else np.angle(z * np.roll(z, 1).conj())
        return estimate, present, signal.resample_poly(plain, 1, STEP, window=("kaiser", 8))

    def scores(self, most: float = np.inf, **keys: object) -> np.ndarray:
        """SDR of kalrx and of the plain receiver on each over, in the first `most` seconds that count."""
        ours, _, plain = self.receive(**keys)
        return np.array([[self.sdr(audio, over, most) for audio in (ours, plain)] for over in self.overs])

    def clear(self, over: Over) -> np.ndarray:
        """Where in an over no other station is within 6 dB of it, but for 20 ms at each end,
        25 ms before such a station and 40 ms after."""
        t = over.start + np.arange(len(over.speech)) / RATE
        kept = (t > over.start + 0.02) & (t < over.start + over.seconds - 0.02)
        for other in self.overs:
            if other is not over and other.level > over.level - 6:
                kept &= (t < other.start - 0.025) | (t > other.start + other.seconds + 0.04)
        return np.flatnonzero(kept)

    def sdr(self, audio: np.ndarray, over: Over, most: float = np.inf) -> float:
        kept = self.clear(over)[: round(min(most, over.seconds) * RATE)]
        taps = signal.firwin(129, s.VOICE, fs=RATE, pass_zero=False, window=("kaiser", 7))
        heard, sent = (
            np.convolve(audio, taps, "same")[over.span][kept],
            np.convolve(over.speech, taps, "same")[kept],
        )
        fit = (heard @ sent) ** 2 / (heard @ heard + 1e-99) / (sent @ sent)
        return float(10 * np.log10(fit / (1 - fit) + 1e-9))


def at_random(mode: str, seed: int) -> Channel:
    """Four overs that may overlap, and perhaps a spur and lost samples."""
    rng, overs, time = np.random.default_rng(seed), [], 0.3
    reach = rng.choice([300, 1800, 5500]) if mode == "am" else 600
    for _ in range(4):
        seconds = rng.uniform(0.6, 1.2)
        overs.append(Over(time, seconds, rng.uniform(15, 55), rng.uniform(-reach, reach), rng.integers(7)))
        time += seconds + rng.choice([rng.uniform(-0.2, 0), rng.uniform(0, 0.1), rng.uniform(0.1, 0.6)])
    spurs = [(rng.uniform(-15, 5), rng.uniform(-3000, 3000)) for _ in range(rng.integers(2))]
    return Channel(mode, overs, spurs, list(rng.uniform(0, time, rng.choice([0, 0, 5]))), seed)


def _in_turn(gap: float, reach: float) -> list[Over]:
    levels, offsets = (48, 21, 33, 18, 40), (0.2, -0.6, 1, -0.1, -1)
    return [Over(0.5 + n * (1.2 + gap), 1.2, levels[n], offsets[n] * reach, n) for n in range(5)]


SITUATIONS: dict[str, Callable[[], Channel]] = {
    "AM stations a second apart": lambda: Channel("am", _in_turn(1, 1500)),
    "AM replies after 50 ms": lambda: Channel("am", _in_turn(0.05, 1500)),
    "AM stations that overlap by 150 ms": lambda: Channel("am", _in_turn(-0.15, 1500)),
    "AM up to 5.8 kHz off": lambda: Channel("am", _in_turn(0.3, 5800)),
    "AM and a spur 8 dB under the noise": lambda: Channel("am", _in_turn(1, 1500), [(-8, 640)]),
    "AM, 2 ms lost every 0.3 s": lambda: Channel(
        "am", _in_turn(0.3, 1500), drops=list(np.arange(0.2, 8, 0.3))
    ),
    "FM stations a second apart": lambda: Channel("fm", _in_turn(1, 600)),
    "FM replies after 50 ms": lambda: Channel("fm", _in_turn(0.05, 600)),
    "FM and a spur 8 dB under the noise": lambda: Channel("fm", _in_turn(1, 600), [(-8, 640)]),
}
