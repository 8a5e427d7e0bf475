"""How the blind estimator's frames are cut, and what brings their estimates to the message's scale."""

from math import log10

import numpy as np

from kalrx.blocks.base import Rows, Status, empty
from kalrx.blocks.trend import _FITS
from kalrx.kernels import envelope, filtering, sidebands, suppressed, trend
from kalrx.kernels.jit import Doubles
from kalrx.kernels.record import records


class Framing:
    """Plain frames, of a message that is its own evidence."""

    shows_station = False
    """Whether `finish` writes a station's age and strength."""
    fresh: Rows | None = None
    """Marks those of the latest frames in which a station begins."""

    def prepare(self, rate: float, hop: int) -> None:
        self._hop = hop

    def cut(self, x: Rows, window: Rows, frames: Rows) -> None:
        """Frame n begins n + 1 hops into x."""
        filtering.window_frames(x, self._hop, window, frames)

    def scale(self, summary: Doubles, unit: float, selective: Rows | None) -> Rows:
        """A gain for each frame. `unit` is the power gain of their summaries."""
        return np.ones(len(summary), np.float32)

    def finish(self, x: Rows, out: Rows) -> None:
        """Amend the rows of estimate, innovation, age and strength."""

    def report(self, status: Status) -> None:
        pass


class Shown(Framing):
    """The third and fourth rows are a station's age and strength."""

    shows_station = True

    def finish(self, x: Rows, out: Rows) -> None:
        out[2:] = x[2:4, 4 * self._hop : 4 * self._hop + out.shape[1]]
        out[2] = np.where(out[2], out[2], -1)


class Suppressed(Framing):
    """For DSB whose carrier is tracked."""

    def cut(self, x: Rows, window: Rows, frames: Rows) -> None:
        suppressed.cut(x, window, frames)


class Envelope(Framing):
    """For AM. Its level is fitted in steps of `step` seconds; if it `scales`, that is the message's unit."""

    shows_station = True

    def __init__(self, step: float, pace: float, sound: bool, scales: bool) -> None:
        self._step, self._pace, self._sound, self._scales = step, pace, sound, scales

    def prepare(self, rate: float, hop: int) -> None:
        sizes = [size for size in range(1, hop + 1) if hop % size == 0]
        tick = min(sizes, key=lambda size: abs(np.log(size * 1000 * self._pace / rate)))
        seconds, step = tick / rate * self._pace, max(round(self._step * rate / tick), 1)
        keying = records(envelope.Keying, tick=tick, seconds=seconds, step=step, sound=self._sound)
        ticks = records(envelope.Tick, 1 << int(max(5 * hop / tick, 0.04 / seconds) + 2).bit_length())
        fits = np.zeros((len(_FITS["level"]) + 1, 7))
        fits[:, trend.DEGREE :] = [*_FITS["level"], (2, 200)]
        self._state = envelope.Envelope(keying, ticks, fits, np.zeros(11))
        self._slow, self._seconds = records(sidebands.Level), 1 / self._pace

    def cut(self, x: Rows, window: Rows, frames: Rows) -> None:
        count = frames.shape[1]
        self._levels, self._beside = empty(2, count), empty(4, count * len(window) // 4)
        envelope.cut(x, window, self._state, frames, self._levels, self._beside)
        self.fresh = self._levels[1]

    def scale(self, summary: Doubles, unit: float, selective: Rows | None) -> Rows:
        scale = np.ones(len(summary), np.float32)
        if self._scales:
            selective = 0 * scale if selective is None else selective
            sidebands.scale_by_carrier(
                self._levels[0], self._levels[1], selective, summary, unit, self._slow, scale
            )
        return scale

    def finish(self, x: Rows, out: Rows) -> None:
        out[0] *= self._beside[0]
        out[2], out[3] = self._beside[1] * self._seconds, self._beside[2]

    def report(self, status: Status) -> None:
        keying, ticks = self._state.keying, self._state.ticks
        level = max(ticks["level"].item((keying["now"].item() - 1) % len(ticks)), 0.0)
        status["amplitude"] = level
        status["cnr_db"] = 10 * log10(min(max(level**2 / (2 * keying["noise"].item() + 1e-60), 1e-3), 1e15))
