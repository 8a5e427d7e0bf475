"""One transmission while it lasts, and the cells that are its own."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalrx.monitor.background import Background
from kalrx.monitor.kinds import Channel, Found, Verdict
from kalrx.monitor.past import Past

HANG = 88
"""Frames of a fade or a pause, 1.4 s, that do not end a transmission."""
WIDEST = 50e3
"""Hz. A wider channel is broadcast FM's."""
_VOICE = 384
"""Bins that hold one voice either side of a carrier: about 12 kS/s."""
_SKIRT = 64
"""Cells past its channel that a station's sidebands can reach."""


class Track(ABC):
    def __init__(self, past: Past, background: Background, found: Found) -> None:
        self._past, self._background = past, background
        self.first, self._noise = found.first, found.noise
        self.heard = found.first
        """The frame until which it is known to go on."""
        self.level = 0.0
        """Its recent power: a carrier's median, or a voice's peak."""
        self.tune(found.verdict)

    def tune(self, verdict: Verdict) -> None:
        past, carrier = self._past, verdict.carrier
        self.verdict, self._wide = verdict, verdict.high - verdict.low > WIDEST
        self._core = self._cells = past.span(verdict.low, verdict.high)
        if verdict.mode == "am":
            self._core = past.span(carrier - 200, carrier + 200)
        elif verdict.mode == "cw":
            self._core = past.span(carrier - 50, carrier + 50)
        elif verdict.mode in ("usb", "lsb"):  # Its carrier may have been misjudged by a pitch or two.
            self._core = self._cells = past.span(
                min(verdict.low, carrier - 250), max(verdict.high, carrier + 250)
            )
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
            if self.verdict.mode == "cw":  # The next station may be very near.
                falls[1:] &= skirt[1:] < 0.03 * self.level
            reached.append(len(skirt) if self._wide else int(np.append(falls, False).argmin()))
            taken[side][: reached[-1]] = True
        self.reach = slice(max(cells.start - reached[1], 0), cells.stop + reached[0])

    def _channel(self, first: int, end: int) -> tuple[Channel, Verdict]:
        """Those frames, and the verdict as it lies in them."""
        past, centre = self._past, self._past.centre(self.verdict.carrier)
        z = past.cut(first, min(end, past.count - 1), centre, _VOICE)
        return Channel(z, _VOICE * past.spacing, self._noise), self.verdict.moved(-centre * past.spacing)

    @abstractmethod
    def goes_on(self, now: int, end: int) -> bool:
        """Whether it outlasts the tick at `now`, given the frames up to `end`. If not, `heard` is its end."""
