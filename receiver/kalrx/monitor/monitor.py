"""A band in, and every transmission on it out."""

from collections import deque
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kalrx import limits
from kalrx.errors import ConfigError
from kalrx.monitor.background import Background
from kalrx.monitor.carried import Carried
from kalrx.monitor.clip import Clip, Piece
from kalrx.monitor.finder import Finder
from kalrx.monitor.ghosts import is_shadow
from kalrx.monitor.kinds import Found, Verdict
from kalrx.monitor.past import AHEAD, TICK, Past
from kalrx.monitor.settings import Watch
from kalrx.monitor.spoken import Spoken
from kalrx.monitor.track import Track
from kalrx.monitor.transmission import Transmission, stamp
from kalrx.running.samples import as_samples, check_count

_MOST_SEEDS = 100
"""Cells that are looked into in one tick, strongest first. The rest wait for the next."""


class Monitor:
    """Finds, names and receives every transmission on a band.

    `frequency` is the band's centre on the dial, `time` that of the input's sample 0, and `start` the number
    of the first sample that it will be given. It decides 1.7 s behind the samples, so it sees each signal
    whole before it begins on it.
    """

    def __init__(
        self,
        sample_rate: float,
        watch: Mapping[str, Any] | Watch | None = None,
        *,
        frequency: float | None = None,
        time: datetime | None = None,
        start: int = 0,
    ) -> None:
        low, high = limits.MONITOR_RATES
        if not low <= sample_rate <= high:
            raise ConfigError(f"sample_rate: a monitor needs from {low:g} to {high:g}, not {sample_rate:g}")
        self.sample_rate, self.watch = float(sample_rate), Watch.parse(watch or {})
        self.frequency, self.time = frequency, time
        self._position, self._real = check_count("start", start), False
        self._restart()

    def _restart(self) -> None:
        self._origin, self._now = self._position, 0
        self._past = Past(self.sample_rate)
        self._background = Background(self._past)
        self._finder = Finder(self._past, self._background)
        self._tracks: dict[Track, Clip | None] = {}
        self._lately: deque[Track] = deque(maxlen=64)

    @property
    def live(self) -> list[dict[str, Any]]:
        """What is known so far of each transmission that has not ended, JSON-ready."""
        entries = []
        for clip in filter(None, self._tracks.values()):
            facts = self._facts(clip.verdict, clip.first * self._past.step)
            entries.append(facts | {"time": stamp(facts["time"]), "mode": self.watch.fixed or facts["mode"]})
        return entries

    def process(self, chunk: ArrayLike) -> list[Transmission]:
        """Take the next samples, any number of them, and give the transmissions that have ended."""
        samples, heard = as_samples(chunk), []
        if len(samples):
            self._real = samples.dtype.kind == "f"
        if self._origin == self._position:  # The band would seem to be keyed where leading silence ends.
            silent = int(np.append(samples != 0, True).argmax())
            self._origin = self._position = self._position + silent
            samples = samples[silent:]
        self._position += len(samples)
        while len(samples):
            room = self._past.room
            self._take(samples[:room])
            samples = samples[room:]
            if self._past.count - self._now >= AHEAD:
                heard += self._tick(self._past.count)
        return heard

    def flush(self) -> list[Transmission]:
        """End what is on the air. The monitor then starts afresh at the next sample."""
        past, heard = self._past, []
        end = (self._position - self._origin) // past.hop
        if end > past.count:
            self._take(np.zeros(past.room, np.float32))
        while self._now < end:
            heard += self._tick(end)
        heard += self._advance(min(end, past.count - 1), set(self._tracks))
        self._restart()
        return heard

    def skip(self, count: int) -> list[Transmission]:
        """Say that `count` samples were lost. A short loss is silence; a long one ends what is on the air."""
        if check_count("count", count) < 0.1 * self.sample_rate:
            return self.process(np.zeros(count, np.float32 if self._real else np.complex64))
        heard = self.flush()
        self._origin = self._position = self._position + int(count)
        return heard

    def retune(self, frequency: float | None) -> list[Transmission]:
        """Say that the radio has moved to a new centre. That ends what is on the air."""
        heard = self.flush()
        self.frequency = frequency
        return heard

    def _take(self, samples: NDArray[Any]) -> None:
        if (levels := self._past.take(samples)) is not None:
            self._background.add(levels)

    def _tick(self, end: int) -> list[Transmission]:
        """Decide one tick, knowing the frames up to `end`."""
        past, now, finder = self._past, self._now, self._finder
        ended = {track for track in self._tracks if not track.goes_on(now, end)}
        raised, taken = self._background.raised(now), np.zeros(past.cells, bool)
        taken[: past.cells // 2] = self._real

        def on_air() -> list[Track]:
            return [track for track in self._tracks if track not in ended or track.heard > now]

        def begin(found: Found | None) -> None:
            if found and len(self._tracks) < limits.MAX_TRANSMISSIONS:
                track = (Carried if found.verdict.steady else Spoken)(past, self._background, found)
                wanted = self.watch.wants((self.frequency or 0) + found.verdict.carrier)
                self._tracks[track] = Clip(past, found, self.watch) if wanted and not found.made else None
                goes_on = track.goes_on(now, end)
                track.claim(now, raised, taken)
                if not goes_on:
                    ended.add(track)
                    finder.told[track.reach] = track.heard + 1

        for track in on_air():
            track.claim(now, raised, taken)
        for track in ended:
            finder.told[track.reach] = min(track.heard, now + TICK) + 1
        while found := finder.broadcasts.loud(now, end, taken | (finder.told > now)):
            begin(found)
        for _ in range(_MOST_SEEDS):
            if (seed := finder.seed(now, end, raised & ~taken)) is None:
                break
            begin(finder.find(now, end, taken, seed, on_air()))
        self._background.follow(now, ~taken & ~raised)
        self._now += TICK
        return self._advance(min(self._now, past.count - 1), ended)

    def _advance(self, frame: int, ended: set[Track]) -> list[Transmission]:
        heard, tracks = [], [*self._tracks, *self._lately]
        for track, clip in list(self._tracks.items()):
            if clip:
                pieces = clip.advance(frame, track.heard, track in ended)
                if clip.verdict is not track.verdict:
                    track.tune(clip.verdict)
                if pieces and (track not in ended or not is_shadow(track, tracks)):
                    heard += self._told(clip, pieces)
            if track in ended or (clip and clip.idle):
                self._lately.append(track)
                del self._tracks[track]
        return heard

    def _facts(self, verdict: Verdict, seconds: float) -> dict[str, Any]:
        start, dial = self._origin / self.sample_rate + seconds, (self.frequency or 0) + verdict.carrier
        channel, name = self.watch.channel(dial)
        return {
            "start": round(start, 6),
            "carrier": round(verdict.carrier, 1),
            "frequency": None if self.frequency is None else round(dial, 1),
            "time": self.time + timedelta(seconds=start) if self.time else None,
            "mode": verdict.mode,
            "bandwidth": round(verdict.high - verdict.low, -2),
            "channel": channel,
            "name": name,
        }

    def _told(self, clip: Clip, pieces: list[Piece]) -> list[Transmission]:
        return [
            Transmission(
                **self._facts(clip.verdict, piece.start),
                duration=round(len(piece.audio) / piece.rate, 6),
                snr_db=round(piece.snr_db, 1),
                continued=piece.continued,
                audio=piece.audio,
                rate=piece.rate,
            )
            for piece in pieces
        ]
