"""When a transmission with a carrier ends: it may fade, or be answered, or be keyed over."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalrx.monitor.background import threshold
from kalrx.monitor.past import TICK
from kalrx.monitor.track import HANG, Track
from kalrx.monitor.view import leap, runs

_DROPOUT = 12
"""Frames: the least that one station's carrier is off between two of its transmissions."""
_CHECK, _DEAD = 32 * TICK, 8
"""Frames from one look at its message to the next, and the looks without any that end it: about 30 s."""


class Carried(Track):
    _silent = _checked = 0
    """The checks in a row that found a bare carrier, and how many there have been."""

    def _has_gone_dead(self, now: int, end: int) -> bool:
        """A carrier that is left on with nothing on it would otherwise fill the disk."""
        if self._wide or now - self.first < (self._checked + 1) * _CHECK or end - now < 8 * TICK:
            return False
        channel, old = self._channel(now, end)
        verdict = channel.carried(old.carrier - 3000, old.carrier + 3000)
        self._checked += 1
        self._silent = self._silent + 1 if verdict and verdict.bare else 0
        return self._silent >= _DEAD

    def goes_on(self, now: int, end: int) -> bool:
        if self.heard > now + TICK:
            return True
        if self._has_gone_dead(now, end):
            return False
        past, first = self._past, max(self.heard - 2 * TICK, 0)
        levels = past.levels(first, end, self._core)
        noise = 0 if self._wide else self._background.expected(first, end, self._core).sum(axis=1)
        power, at = levels.sum(axis=1) - noise, self.heard - first
        self.level = self.level or float(power[at : at + 3 * TICK].max())
        depth = 0.1 if self._wide else 3e-3
        least = np.maximum((threshold(levels.shape[1]) - 1) * noise, depth * self.level)
        since = max(at, self.first + TICK - first)
        step = None if self._wide else leap(power, noise, since)
        for begin, stop in runs((power > least)[:step]):
            if stop <= at:
                continue
            if begin > at and self.heard > now - 2 * TICK and self._is_reply(levels, power, at, begin, stop):
                break
            if first + begin > now + TICK and begin <= at:
                break
            at = min(stop, max(begin, now - first) + 4 * TICK)
            recent = power[max(at - 4 * TICK, begin) : at]
            self.level = float(np.median(recent))
            if first + at > now + TICK:
                break
        self.heard = first + at
        return self.heard > now + TICK

    def _is_reply(self, levels: NDArray[Any], power: NDArray[Any], gone: int, back: int, stop: int) -> bool:
        """Whether what comes back after a gap is another transmission."""
        gap = back - gone
        if gap > HANG:
            return True
        # A transmitter keys within a frame or two, and a fade takes longer.
        before, after = power[max(gone - TICK, 0) : gone], power[back : min(stop, back + 4 * TICK)]
        if len(before) and before[-3:].max() < 0.4 * before.max() and after[:3].max() < 0.4 * after.max():
            return False
        if after[:3].max() < 0.25 * after.max():
            return False
        shape = levels[back : back + len(after)].mean(axis=0)
        carrier = self._past.hertz(self._core.start + float(shape @ np.arange(len(shape)) / shape.sum()))
        same = abs(carrier - self.verdict.carrier) < 200 and 0.4 < np.median(after) / self.level < 2.5
        return gap >= _DROPOUT or not same
