"""One transmission's audio: its channel is cut from the past, and goes through a receiver of its own."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalrx.audio import Audio, pcm16
from kalrx.config import PRESETS
from kalrx.monitor.kinds import Channel, Found, Verdict
from kalrx.monitor.past import NARROW, TICK, WIDE, Baseband, Past
from kalrx.monitor.settings import Watch
from kalrx.monitor.track import WIDEST
from kalrx.receiver import Receiver
from kalrx.result import Result

_LEAD = 2 * TICK
"""Frames of noise that a receiver hears first."""
_PATIENCE = 6.0
"""Seconds of a signal that are gathered, if its mode or its carrier is in doubt."""
_ASIDE = 2000.0
"""Hz from the middle of the cut to the carrier: a receiver doubts a line at 0 Hz."""


class Piece(NamedTuple):
    """Times are in seconds from frame 0."""

    start: float
    audio: NDArray[np.int16]
    rate: int
    snr_db: float
    continued: bool


def _keys(verdict: Verdict) -> dict[str, Any]:
    width = verdict.high - verdict.low
    if verdict.mode == "am":
        return {"preset": "airband", "capture": 500} | ({"bandwidth": 4500} if width > 8500 else {})
    if verdict.mode == "cw":
        return {"preset": "cw"}
    if verdict.mode in ("usb", "lsb"):
        return {"preset": "ssb-voice", "mode": verdict.mode}
    if verdict.mode == "unknown" and not verdict.steady:
        return {"preset": "ssb-data", "pitch": 1500}
    return {"preset": "broadcast-fm" if width > WIDEST else "fm-voice-wide" if width > 13e3 else "fm-voice"}


class Clip:
    def __init__(self, past: Past, found: Found, watch: Watch) -> None:
        self._past, self._watch, self._noise = past, watch, found.noise
        self.verdict, self.first = found.verdict, found.first
        wide = self.verdict.high - self.verdict.low > WIDEST or watch.preset == "broadcast-fm"
        self._size, self._centre = WIDE if wide else NARROW, past.centre(self.verdict.carrier - _ASIDE)
        self._origin = self._next = max(self.first - _LEAD, 0)
        self._held: list[Baseband] = []
        self._receiver: Receiver | None = None
        self._audio: list[NDArray[np.int16]] = []
        self._snrs: list[float] = []
        self._pieces = 0
        self.idle = False
        """Whether it has been a bare carrier for so long that it is a spur."""

    def advance(self, frame: int, heard: int, last: bool) -> list[Piece]:
        """Take the channel up to `frame`. What is past `heard` may be a pause, or the end, and waits.

        Gives the files that are then whole.
        """
        past = self._past
        if not last and frame - self._next < 2 * TICK:
            return []
        if frame > self._next:
            self._held.append(past.cut(self._next, frame, self._centre, self._size))
            self._next = frame
        heard = min(heard, self._next)
        seconds = (heard - self.first) * past.step
        if not self._receiver:
            if self.verdict.mode not in ("am", "fm", "cw"):
                if seconds < _PATIENCE and not last:
                    return []
                self._reconsider(heard)
                if self.verdict.bare and not last:
                    self.idle = True
                    return []
            self._begin()
        assert self._receiver
        held = np.concatenate(self._held)
        ready = len(held) - (self._next - heard) * self._size // 2
        for at in range(0, ready, step := TICK * self._size):
            self._hear(result := self._receiver.process(held[at : min(at + step, ready)]))
            if result.status["snr_db"] is not None:
                self._snrs.append(result.status["snr_db"])
        self._held = [held[max(ready, 0) :]]
        if last:
            self._hear(self._receiver.flush())
        return self._whole(seconds, last)

    def _reconsider(self, heard: int) -> None:
        """Judge again, with all that has been heard."""
        past, centre = self._past, self._centre * self._past.spacing
        z = np.concatenate(self._held)[: max(heard - 2 - self._origin, 0) * self._size // 2]
        z = z[(self.first + 2 - self._origin) * self._size // 2 :]
        if len(z) < 4 * self._size:
            return
        channel, old = Channel(z, self._size * past.spacing, self._noise), self.verdict.moved(-centre)
        side = self._watch.side
        if old.steady:
            new = channel.carried(old.low, old.high) or channel.carried(old.carrier - 7e3, old.carrier + 7e3)
            new = new or channel.mostly_carried(old.low, old.high)
            if not new and (voice := channel.spoken(old.low, old.high, side)).mode != "unknown":
                new = voice
        elif old.mode == "unknown":
            spare = max(3400 - (old.high - old.low), 0) if old.high - old.low > 400 else 0
            new = channel.mostly_carried(old.low, old.high) or channel.keyed(old.low, old.high)
            new = new or channel.spoken(old.low - spare, old.high + spare, side)
        else:
            new = channel.spoken(old.low - 200, old.high + 200, side)
            if new.mode == "unknown":
                new = channel.spoken(old.low, old.high, 1 if old.mode == "usb" else -1)
        self.verdict = new.moved(centre) if new else self.verdict._replace(bare=False)

    def _begin(self) -> None:
        past, watch = self._past, self._watch
        if watch.fixed:
            self.verdict = self.verdict._replace(mode=watch.fixed)
        keys = _keys(self.verdict)
        if watch.preset:
            keys = {"preset": watch.preset} | ({"mode": watch.mode} if watch.mode not in (None, "cw") else {})
        bandwidth = keys.get("bandwidth", PRESETS[keys["preset"]]["bandwidth"])
        self._rate = 8000 if bandwidth <= 3400 else 12_000 if bandwidth <= 5000 else 48_000
        carrier = round(self.verdict.carrier - self._centre * past.spacing, 1)
        tuning = {"sample_rate": self._size * past.spacing, "carrier": carrier, "output_rate": self._rate}
        self._receiver, self._loudness = Receiver(keys | tuning), Audio(self._rate)
        self._early = round((self.first - self._origin) * past.step * self._rate)

    def _hear(self, result: Result) -> None:
        self._audio.append(pcm16(self._loudness.process(result))[max(self._early - result.start, 0) :])

    def _whole(self, seconds: float, last: bool) -> list[Piece]:
        most, pieces = round(self._watch.longest * self._rate), []
        while (count := sum(map(len, self._audio))) > most or (last and count):
            audio, done = np.concatenate(self._audio), self._pieces * most
            if last:
                audio = audio[: max(round(seconds * self._rate) - done, 0)]
            self._audio, self._pieces = [audio[most:]], self._pieces + 1
            snr = np.percentile(self._snrs or [-30], 75)
            self._snrs = self._snrs[-1:]
            start = self.first * self._past.step + done / self._rate
            if len(audio):
                pieces.append(Piece(start, audio[:most], self._rate, float(snr), self._pieces > 1))
        return pieces


def warm_up() -> None:
    """Compile or load the kernels that clips need, so that a live band need not wait for them."""
    noise = np.random.default_rng(0).standard_normal(1 << 14, np.float32).view(np.complex64)
    for preset in "airband", "fm-voice", "ssb-voice", "cw", "broadcast-fm":
        rate = 384_000 if preset == "broadcast-fm" else 32_000
        receiver = Receiver({"sample_rate": rate, "preset": preset, "carrier": _ASIDE})
        Audio(receiver.output_rate).process(receiver.process(noise))
