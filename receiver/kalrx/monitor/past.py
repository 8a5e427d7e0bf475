"""The last two seconds of a band as short transforms, from which any channel can be cut after the event."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalrx import limits
from kalrx.compiled.block import fft
from kalrx.monitor.images import Images

FRAME = 0.016
"""Seconds from one transform to the next. Each is twice as long, so bins are about 31 Hz apart."""
CELL = 8
"""Bins whose power is summed: about 250 Hz."""
TICK = 8
"""Frames that are taken together."""
BEHIND, AHEAD = 4 * TICK, 13 * TICK
"""Frames that are kept either side of the one that is being decided."""
KEPT = BEHIND + AHEAD
NARROW, WIDE = 1024, 12_288
"""Bins in a voice channel's cut, and in broadcast FM's: about 32 and 384 kS/s."""

Levels = NDArray[np.float32]
Baseband = NDArray[np.complex64]


@lru_cache(maxsize=8)
def _windows(size: int) -> tuple[Levels, Levels]:
    """Blackman and Harris's window, whose sidelobes are 92 dB down, and its dual at half overlap."""
    turn = 2 * np.pi * np.arange(size) / size
    window = 0.35875 - 0.48829 * np.cos(turn) + 0.14128 * np.cos(2 * turn) - 0.01168 * np.cos(3 * turn)
    dual = window / (window**2 + np.roll(window, size // 2) ** 2)
    return window.astype(np.float32), dual.astype(np.float32)


class Past:
    """Frame m is centred on sample m·hop. Bins and cells rise from minus half the sample rate.

    A cell's level is the power within it, in the samples' units.
    """

    def __init__(self, rate: float) -> None:
        self.size = 2 * CELL * fft().next_fast_len(round(FRAME * rate / CELL), real=True)
        self.hop, self.spacing, self.cells = self.size // 2, rate / self.size, self.size // CELL
        self.step, self.width = self.hop / rate, CELL * self.spacing
        """Seconds in a frame, and Hz in a cell."""
        self.count = 0
        """Frames so far."""
        window = _windows(self.size)[0]
        self._scale = 1 / float(self.size * np.mean(window**2) ** 0.5)
        self._window = (window * self._scale).astype(np.complex64)
        self._window[1::2] *= -1  # This puts 0 Hz in the middle.
        self._spectra = np.zeros((KEPT, self.size), np.complex64)
        self._levels = np.zeros((KEPT, self.cells), np.float32)
        self._samples = np.zeros((TICK + 1) * self.hop, np.complex64)
        self._frames = np.lib.stride_tricks.sliding_window_view(self._samples, self.size)[:: self.hop]
        self._filled = self.hop
        self._images = Images(self.cells)
        self.imaged = np.zeros(self.cells, np.float32)
        """What each cell may still hold of an image, in the newest tick."""

    @property
    def room(self) -> int:
        """Samples until the next tick."""
        return len(self._samples) - self._filled

    def take(self, samples: NDArray[Any]) -> Levels | None:
        """At most `room` samples. If they complete a tick, gives its frames' levels."""
        self._samples[self._filled : self._filled + len(samples)] = samples
        self._filled += len(samples)
        if self.room:
            return None
        rows = slice(self.count % KEPT, self.count % KEPT + TICK)
        with np.errstate(all="ignore"):
            if not (levels := self._transform(rows)).max() < limits.MAX_SAMPLE**2:
                self._samples[~(abs(self._samples) < limits.MAX_SAMPLE)] = 0
                levels = self._transform(rows)
        self.imaged = self._images.remove(self._spectra[rows], levels)
        if not self.count:
            levels[0] = levels[1]  # The first sample is a click.
        self._samples[: self.hop], self._filled = self._samples[-self.hop :], self.hop
        self.count += TICK
        return levels

    def _transform(self, rows: slice) -> Levels:
        spectra = np.multiply(self._frames, self._window, out=self._spectra[rows])
        if not np.may_share_memory(done := fft().fft(spectra, overwrite_x=True), spectra):
            spectra[:] = done
        parts = spectra.view(np.float32).reshape(TICK, self.cells, 2 * CELL)
        return np.einsum("fcb,fcb->fc", parts, parts, out=self._levels[rows])

    def hertz(self, cell: float) -> float:
        """The middle of a cell."""
        return ((cell + 0.5) * CELL - 0.5 - self.hop) * self.spacing

    def edges(self, cells: slice) -> tuple[float, float]:
        return self.hertz(cells.start - 0.5), self.hertz(cells.stop - 0.5)

    def span(self, low: float, high: float) -> slice:
        """The cells that hold those frequencies: at least one."""
        first, last = (int((hz / self.spacing + self.hop + 0.5) // CELL) for hz in (low, high))
        first = min(max(first, 0), self.cells - 1)
        return slice(first, min(max(last, first) + 1, self.cells))

    def levels(self, first: int, end: int, cells: slice) -> Levels:
        return self._levels[np.arange(first, end) % KEPT, cells]

    def bins(self, first: int, end: int, bins: slice) -> Baseband:
        return self._spectra[np.arange(first, end) % KEPT, bins]

    def centre(self, frequency: float) -> int:
        """A bin for `cut`. An even one turns a whole number of times in a hop, so frames join in phase."""
        return 2 * round(frequency / self.spacing / 2)

    def cut(
        self, first: int, end: int, centre: int, size: int, muted: NDArray[Any] | None = None
    ) -> Baseband:
        """`size` bins about `centre`, as samples from the middle of frame `first` to that of frame `end`.

        `muted` marks the cells to leave out.
        """
        low = self.hop + centre - size // 2
        inside = slice(max(low, 0), max(min(low + size, self.size), low, 0))
        part = np.zeros((end + 1 - first, size), np.complex64)
        taken = part[:, inside.start - low : inside.stop - low]
        taken[:] = self.bins(first, end + 1, inside)
        if muted is not None:
            taken[:, muted[np.arange(inside.start, inside.stop) // CELL]] = 0
        frames = fft().ifft(part, norm="forward", overwrite_x=True)
        frames *= _windows(size)[1] * np.float32(1 / (self._scale * self.size))
        joined = frames[:-1, size // 2 :] + frames[1:, : size // 2]
        joined[:, 1::2] *= -1
        return joined.reshape(-1)
