"""One transmission while it lasts: the cells that are its own, and when it ends."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalrx.monitor.background import Background, threshold
from kalrx.monitor.finder import runs
from kalrx.monitor.kinds import Verdict
from kalrx.monitor.past import TICK, Past

_HANG = 88
"""Frames of a fade or a pause, 1.4 s, that do not end a transmission."""
_DROPOUT, _BREATH = 12, 30
"""Frames: the least that a carrier is off between two transmissions, and a voice between two speakers."""
_SKIRT = 64
"""Cells past its channel that a station's sidebands can reach."""
WIDEST = 50e3
"""Hz. A wider channel is broadcast FM's."""


class Track:
    def __init__(self, past: Past, background: Background, verdict: Verdict, first: int) -> None:
        self._past, self._background = past, background
        self.heard = first
        """The frame until which it is known to go on."""
        self._level = 0.0
        self.tune(verdict)

    def tune(self, verdict: Verdict) -> None:
        past, carrier = self._past, verdict.carrier
        self.verdict, self._wide = verdict, verdict.high - verdict.low > WIDEST
        self._core = self._cells = past.span(verdict.low, verdict.high)
        if verdict.mode == "am":
            self._core = past.span(carrier - 200, carrier + 200)
        elif verdict.mode == "cw":
            self._core = past.span(carrier - 50, carrier + 50)
        elif verdict.steady and not self._wide:
            self._core = past.span(max(verdict.low, carrier - 5000), min(verdict.high, carrier + 5000))

    def claim(self, now: int, raised: NDArray[Any], taken: NDArray[Any]) -> None:
        """Mark its channel, and its skirts for as far as they keep falling."""
        level, cells = self._background.level(now), self._cells
        reach = 4 * _SKIRT if self._wide else _SKIRT
        taken[cells], reached = True, []
        for side in slice(cells.stop - 1, None), slice(cells.start, None, -1):
            skirt = level[side][:reach]
            falls = raised[side][:reach] & (skirt < 5 * np.minimum.accumulate(skirt))
            reached.append(len(skirt) if self._wide else int(np.append(falls, False).argmin()))
            taken[side][: reached[-1]] = True
        self.reach = slice(max(cells.start - reached[1], 0), cells.stop + reached[0])

    def goes_on(self, now: int, end: int) -> bool:
        """Whether it outlasts the tick that begins at `now`. If not, `heard` is its end."""
        if self.heard > now + TICK:
            return True
        past, steady, first = self._past, self.verdict.steady, max(self.heard - TICK, 0)
        levels = past.levels(first, end, self._core)
        noise = 0 if self._wide else self._background.expected(first, end, self._core).sum(axis=1)
        power, at = levels.sum(axis=1) - noise, self.heard - first
        self._level = self._level or float(power[at : at + 3 * TICK].max())
        depth = 0.1 if self._wide else 3e-3 if steady else 3e-4
        least = np.maximum((threshold(levels.shape[1]) - 1) * noise, depth * self._level)
        for begin, stop in runs(power > least):
            if stop <= at:
                continue
            if begin > at and self.heard > now - 2 * TICK and self._is_reply(levels, power, at, begin, stop):
                break
            if first + begin > now + TICK and begin <= at:
                break
            at = min(stop, max(begin, now - first) + 4 * TICK)
            recent = power[max(at - 4 * TICK, begin) : at]
            self._level = float(np.median(recent) if steady else max(recent.max(), 0.95 * self._level))
            if first + at > now + TICK:
                break
        self.heard = first + at
        return self.heard > now + TICK

    def _is_reply(self, levels: NDArray[Any], power: NDArray[Any], gone: int, back: int, stop: int) -> bool:
        """Whether what comes back after a gap is another transmission."""
        gap = back - gone
        if gap > _HANG:
            return True
        if not self.verdict.steady:
            if len(power) - back < 4 * TICK:
                return False
            return gap > _BREATH and not 0.01 < power[back:].max() / self._level < 30
        # A transmitter keys within a frame or two, and a fade takes longer.
        before, after = power[max(gone - TICK, 0) : gone], power[back : min(stop, back + 4 * TICK)]
        if len(before) and before[-3:].max() < 0.4 * before.max() and after[:3].max() < 0.4 * after.max():
            return False
        if after[:3].max() < 0.25 * after.max():
            return False
        shape = levels[back : back + len(after)].mean(axis=0)
        carrier = self._past.hertz(self._core.start + float(shape @ np.arange(len(shape)) / shape.sum()))
        same = abs(carrier - self.verdict.carrier) < 200 and 0.4 < np.median(after) / self._level < 2.5
        return gap >= _DROPOUT or not same
