"""What stands over the background near one cell, from just before the present to the newest frame."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalrx.monitor.background import Background, Mask, threshold
from kalrx.monitor.past import TICK, Levels, Past

_REACH = 48
"""Cells either side of a signal's peak that can be its own."""
_VOICE = 12
"""Cells that one sideband of speech fills."""
Run = tuple[int, int]


def runs(on: NDArray[Any], bridged: int = 2, least: int = 3) -> list[Run]:
    """Where `on` holds for at least `least` frames, over gaps of at most `bridged`."""
    padded = np.concatenate(((False,), on, (False,)))
    edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    found: list[Run] = []
    for first, end in zip(edges[::2], edges[1::2], strict=True):
        if found and first - found[-1][1] <= bridged:
            first = found.pop()[0]
        found.append((first, end))
    return [(first, end) for first, end in found if end - first >= least]


def leap(power: NDArray[Any], noise: Any, since: int = 0) -> int | None:
    """Where one station keys over another, or leaves it: from one steady level to another, at once."""
    size = TICK + 3
    if len(power) < size + TICK or np.count_nonzero((power > 3 * noise) & (6 * power < power.max())) < TICK:
        return None
    spans = np.lib.stride_tricks.sliding_window_view(power.astype(float) / noise, TICK)
    low, high = spans.min(axis=1), spans.max(axis=1)
    flat = (high < 1.6 * low) & (low > 3)
    before, after = power[: len(low) - size], power[size : len(low)]
    # A step of the radio's gain moves the power but not its share of the noise.
    rises = (low[size:] > 6 * low[:-size]) & (after > 6 * before)
    falls = (6 * low[size:] < low[:-size]) & (6 * after < before)
    steps = np.flatnonzero(flat[size:] & flat[:-size] & (rises | falls)) + TICK + 1
    return next((int(each) for each in steps if each >= since), None)


class View:
    """Frames and cells are numbered as in the past. Cells that are `taken`, or `told` of, count as empty."""

    def __init__(
        self,
        past: Past,
        background: Background,
        now: int,
        end: int,
        seed: int,
        taken: Mask,
        told: NDArray[Any],
    ) -> None:
        self.now, self.end, self.first, self.taken = now, end, max(now - 2 * TICK, 0), taken
        self.cells = cells = slice(max(seed - _REACH, 0), min(seed + _REACH + 1, past.cells))
        self._expected = background.expected(self.first, end, cells)
        self._usual = self._expected.mean(axis=0)
        self._excess = (past.levels(self.first, end, cells) - self._expected) * ~taken[cells]
        self._excess *= np.arange(self.first, end)[:, None] >= told[cells]

    def _local(self, cells: slice) -> slice:
        return slice(cells.start - self.cells.start, cells.stop - self.cells.start)

    def about(self, cell: int, reach: int, also: slice | None = None) -> slice:
        low, high = max(cell - reach, self.cells.start), min(cell + reach + 1, self.cells.stop)
        return slice(min(low, also.start), max(high, also.stop)) if also else slice(low, high)

    def excess(self, frames: Run, cells: slice) -> Levels:
        return self._excess[max(frames[0] - self.first, 0) : frames[1] - self.first, self._local(cells)]

    def usual(self, cells: slice) -> Levels:
        return self._usual[self._local(cells)]

    def bursts(self, cells: slice, depth: float) -> list[Run]:
        """When those cells are clear of the noise, and within `depth` of what they hold about now."""
        power, noise = (each[:, self._local(cells)].sum(axis=1) for each in (self._excess, self._expected))
        least = depth * power[self.now - self.first :][: 3 * TICK].max()
        on = power > np.maximum((threshold(cells.stop - cells.start) - 1) * noise, least)
        return [(self.first + a, self.first + b) for a, b in runs(on) if self.first + b > self.now]

    def extent(self, frames: Run, near: slice) -> slice:
        """The cells about the peak in `near`, up to a gap or to a valley with another station beyond it."""
        excess = self.excess(frames, self.cells).mean(axis=0)
        floor = (self._usual * max(1, 6 / (frames[1] - frames[0]) ** 0.5)).tolist()
        peak = self._local(near).start + int(excess[self._local(near)].argmax())
        ends, levels = [], excess.tolist()
        for step in -1, 1:
            last, valley = peak, peak
            for at in range(peak + step, -1 if step < 0 else len(levels), step):
                if abs(at - last) > 5:
                    break
                if abs(at - peak) > 12 and levels[at] > 20 * max(levels[valley], floor[at]):
                    last = valley if abs(valley - peak) < abs(last - peak) else last
                    break
                if levels[at] < levels[valley]:
                    valley = at
                if levels[at] > max(0.6 * floor[at], 1e-4 * levels[peak]):
                    last = at
            ends.append(self.cells.start + last)
        return slice(ends[0], ends[1] + 1)

    def voice(self, frames: Run, cells: slice) -> slice:
        """Those cells, and any other formant that fits in one channel and sounds with them."""
        spare = _VOICE - (cells.stop - cells.start)
        if spare <= 0:
            return cells
        around = slice(max(cells.start - spare, self.cells.start), min(cells.stop + spare, self.cells.stop))
        shares = self.excess(frames, around) / self.usual(around)
        main = self.excess(frames, cells).sum(axis=1)
        loud = main >= np.median(main)
        ratios = np.maximum(shares[loud].mean(axis=0) - shares[~loud].sum(axis=0) / max((~loud).sum(), 1), 0)
        heard = ratios > max(0.3 + 3 / len(main) ** 0.5, 1e-3 * ratios.max())
        size = min(_VOICE, len(heard))
        start = int(np.convolve(np.log1p(ratios * heard), np.ones(size), "valid").argmax())
        own = (around.start + start + np.flatnonzero(heard[start : start + size])).tolist()
        return slice(min([cells.start, *own]), max([cells.stop - 1, *own]) + 1)
