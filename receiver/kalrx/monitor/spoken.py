"""When a transmission with no carrier ends: a voice or Morse may pause, or be answered."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalrx.monitor.background import threshold
from kalrx.monitor.past import TICK
from kalrx.monitor.track import HANG, Track
from kalrx.monitor.view import Run, runs

_TURN, _BREATH = 8, 30
"""Frames of a pause after which another tuning, or another level, is another station."""
_LONG_HANG = 120
"""Frames, 1.9 s, that a station may pause if it comes back on its very frequency and level."""
_CHECK = 32 * TICK
"""Frames from one look for a bare carrier to the next."""
_SYLLABLE = 4.5
"""One cell's noise passes this many times its mean in one frame of 50 000."""
_MISTUNED = 350.0
"""Hz. One phrase's carrier can be misjudged by a pitch or three."""
_OFFSETS = np.arange(-900.0, 900.0, 6.0)


class Spoken(Track):
    """A pause is waited out, so that what follows it can be judged with all of the look-ahead."""

    _agreement: NDArray[Any] | None = None
    """For each of `_carriers`, how well the voice so far fits it."""
    _loud = 0
    """The frame until which it is known to go on within 25 dB of its peak."""

    def goes_on(self, now: int, end: int) -> bool:
        if not self.level:
            self.level, self._loud = self._peak(self.first, min(now + 3 * TICK, end)), self.first
            self._carriers = self.verdict.carrier + _OFFSETS
            self._is_mistuned(self.first, end)
        if self._is_a_line(now, end):
            self.heard = min(self.heard, now)
            return False
        first = max(min(now - TICK, max(self.heard, now - 2 * TICK)), 0)
        power, on = self._power(first, min(now + 3 * TICK, end))

        def coming(depth: float, since: int) -> list[Run]:
            found = [(first + a, first + b) for a, b in runs(on & (power > depth * self.level))]
            return [(a, b) for a, b in found if b > since and a < now + TICK]

        for begin, stop in coming(3e-3, self._loud):
            if begin - self._loud >= _TURN and self._is_mistuned(begin, end):
                self.heard = min(self.heard, self._loud + _TURN // 2)
                return False
            self._loud = stop
        for begin, stop in coming(3e-4, self.heard):
            if begin - self.heard > _BREATH and self._is_another(begin, end, begin - self.heard > HANG):
                return False
            self.heard = stop
            self.level = max(float(power[begin - first : stop - first].max()), 0.95 * self.level)
        pause = now + TICK - self.heard
        if (
            pause > _BREATH
            and runs(on)
            and end - now >= 4 * TICK
            and self._peak(now, end) < 0.003 * self.level
        ):
            return False  # A much weaker station replies.
        return pause < _LONG_HANG and (now + TICK < end or pause < 0)

    def _is_a_line(self, now: int, end: int) -> bool:
        """A spur in its channel never pauses, and would keep it on the air for good."""
        if now - self.first < _CHECK or now % _CHECK or end - now < 8 * TICK:
            return False
        channel, old = self._channel(now, end)
        verdict = channel.carried(old.low, old.high)
        return bool(verdict and verdict.bare)

    def _power(self, first: int, end: int) -> tuple[NDArray[Any], NDArray[Any]]:
        """Each frame's power over the background, and whether that is more than noise."""
        levels = self._past.levels(first, end, self._core)
        expected = self._background.expected(first, end, self._core)
        power = (levels - expected).sum(axis=1)
        on = power > (threshold(levels.shape[1]) - 1) * expected.sum(axis=1)
        return power, on | (levels > _SYLLABLE * expected).any(axis=1)

    def _peak(self, first: int, end: int) -> float:
        return max(float(self._power(first, end)[0].max()), 1e-30)

    def _is_mistuned(self, first: int, end: int) -> bool:
        """Whether the next phrase fits no carrier that those before it do."""
        if self.verdict.mode not in ("usb", "lsb"):
            return False
        power, on = self._power(first, end)
        phrases = runs(on & (power > 3e-3 * self.level), _TURN - 1)
        stop = 0
        for (
            begin,
            until,
        ) in phrases:  # A short phrase says little, but a long pause may end the speaker's turn.
            if stop >= 6 * TICK or (stop and begin - stop > 2 * TICK):
                break
            stop = until
        if stop < TICK:
            return False
        channel, old = self._channel(first, first + stop)
        carriers = self._carriers + old.carrier - self.verdict.carrier
        new, before = channel.agreement(old.low - 400, old.high + 400, carriers), self._agreement
        if before is None:
            self._agreement = new
            return False
        self._agreement = 0.8 * before + new
        return bool(before.max() + new.max() - (before + new).max() > 3 + 0.35 * min(before.max(), new.max()))

    def _is_another(self, first: int, end: int, late: bool) -> bool:
        """Whether what follows a pause differs in level or in kind; if `late`, whether it may."""
        if end - first <= 4 * TICK:
            return late
        if not (0.1 if late else 0.02) < self._peak(first, end) / self.level < (5 if late else 20):
            return True
        channel, old = self._channel(first, end)
        if old.mode == "cw":
            return abs(channel.line(old.low - 150, old.high + 150) - old.carrier) > 40
        if channel.carried(old.low - 2000, old.high + 2000):
            return True
        if old.mode == "unknown":
            return late
        new = channel.spoken(old.low - 700, old.high + 700)
        if new.mode == "unknown":
            return late
        return new.mode != old.mode or abs(new.carrier - old.carrier) > (20 if late else _MISTUNED)
