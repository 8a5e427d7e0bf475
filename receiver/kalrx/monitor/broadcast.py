"""Finding broadcast FM, which is broader than the floor's bumps while it is loud, and narrow while quiet."""

from itertools import pairwise

import numpy as np

from kalrx.monitor.background import Background, Mask
from kalrx.monitor.kinds import Channel, Found
from kalrx.monitor.past import TICK, WIDE, Past

_HALF, _CORE = 100e3, 14e3
"""Hz either side of the carrier: its channel, and narrow FM's."""


class Broadcasts:
    def __init__(self, past: Past, background: Background) -> None:
        self._past, self._background = past, background
        self._possible = past.size * past.spacing >= 1.9 * _HALF
        self._plain = np.zeros(past.cells, int)
        """The frame until which each cell has been found not to be broadcast FM's."""

    def loud(self, now: int, end: int, taken: Mask) -> Found | None:
        """The next that makes a plateau of the floor."""
        past = self._past
        for cells in self._background.plateaus(now) if self._possible and end - now >= 3 * TICK else []:
            while True:
                level = self._background.level(now)[cells] * ~taken[cells] * (self._plain[cells] <= now)
                if np.count_nonzero(level) * past.width < 30e3:
                    break
                width = min(round(60e3 / past.width), len(level))
                start = cells.start + int(np.convolve(level, np.ones(width), "valid").argmax())
                at = past.hertz(start + width / 2)
                found = self._at(at, now, now + TICK, now + 3 * TICK)
                self._plain[past.span(at - _HALF, at + _HALF)] = now + (TICK if found else 4 * TICK)
                if found:
                    return found
        return None

    def quiet(self, carrier: float, now: int, first: int, end: int) -> Found | None:
        """If what looks like narrow FM is the middle of it, then much lies further out on both sides."""
        if not self._possible:
            return None
        past, edges = self._past, carrier + np.array([-_HALF, -_CORE, _CORE, _HALF])
        spans = [past.span(low, high) for low, high in pairwise(edges)]
        noise = self._background.floor(first, first + 1, past.span(edges[0], edges[-1])).min()
        below, core, above = ((past.levels(first, end, each) - noise).sum(axis=1) for each in spans)
        outside = np.minimum(below, above)
        if outside.sum() < 0.005 * core.sum() or not 0.5 < below.sum() / above.sum() < 2:
            return None
        frame = max(min(first + int(outside.argmax()) - TICK, end - 2 * TICK), first)
        return self._at(carrier, now, frame, min(frame + 2 * TICK, end))

    def _at(self, at: float, now: int, first: int, end: int) -> Found | None:
        past, back = self._past, max(now - 2 * TICK, 0)
        cells, centre = past.span(at - _HALF, at + _HALF), past.centre(at)
        noise = float(self._background.floor(now, now + 1, cells).min()) / past.width
        channel = Channel(past.cut(first, min(end, past.count - 1), centre, WIDE), WIDE * past.spacing, noise)
        if not (verdict := channel.broadcast(_HALF, _CORE)):
            return None
        power = past.levels(back, end, cells).sum(axis=1)
        began = back + int(np.argmax(power > (power[first - back :].mean() + min(power)) / 3))
        return Found(verdict.moved(centre * past.spacing), min(began, first), noise)
