"""Carrying missing samples past the filters and loops that come before a Kalman filter.

A zero in a sample's place is an impulse as large as the signal, which a filter spreads over its neighbours.
So a prediction stands in, and the Kalman filter is told afterwards which samples were not there.
"""

from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalrx import limits
from kalrx.compiled.block import Block, Clock, Rows, Status
from kalrx.compiled.record import records
from kalrx.stated import burg


class Bridge(Block):
    """A chunk to the same with no sample missing. `holes` are the numbers of those lately filled."""

    def __init__(self, clock: Clock) -> None:
        self.clock, self._next, self.missing = clock, clock.start, 0
        self.holes = np.zeros(0, np.int64)
        self.kept = 0
        """Samples for which a hole is remembered."""
        self.longest = 64
        """Samples in a row that are predicted. The rest are zero."""
        self._past, self._fits = np.zeros(burg.HISTORY, np.complex64), records(burg.Fit)
        self._taps, self._whole = np.zeros(burg.ORDER, complex), 0

    def process(self, x: NDArray[Any]) -> NDArray[Any]:
        if len(self.holes):
            self.holes = self.holes[np.searchsorted(self.holes, self._next - self.kept) :]
        if burg.any_missing(x.view(np.float32), limits.MAX_SAMPLE):
            x = self._fill(x)
        else:
            self._whole += len(x)
        self._next += len(x)
        kept = x[-burg.HISTORY :]
        self._past = kept.copy() if len(x) >= burg.HISTORY else np.concatenate([self._past[len(x) :], kept])
        return x

    def _fill(self, x: NDArray[Any]) -> NDArray[Any]:
        fit, holes = self._fits[0], np.empty(len(x), np.int64)
        fit.fresh, fit.known = fit.fresh + self._whole, min(fit.known + self._whole, burg.HISTORY)
        fit.run, fit.longest = 0 if self._whole else fit.run, self.longest
        both, work = (
            np.concatenate([self._past, x], dtype=np.complex64),
            np.empty((3, burg.HISTORY), complex),
        )
        count = burg.fill(both, limits.MAX_SAMPLE, self._fits, self._taps, work, holes)
        self.holes = np.concatenate([self.holes, holes[:count] + self._next])
        self.missing, self._whole = self.missing + count, 0
        return both[burg.HISTORY :]


class Holes(Block):
    """Makes NaN of each sample that stands mostly for ones which `source` filled, `delay` seconds before."""

    def __init__(self, clock: Clock, source: Bridge, delay: float) -> None:
        self.clock, self._source, self._next, self._before = clock, source, clock.start, source.missing
        self._factor = round(source.clock.rate / clock.rate)
        source.longest = max(source.longest, 16 * self._factor)
        source.kept = max(source.kept, ceil(delay * source.clock.rate) + 8 * self._factor)

    @property
    def any(self) -> bool:
        """Whether there have been holes of late."""
        return len(self._source.holes) > 0

    def lost(self, first: int, end: int) -> NDArray[np.bool_]:
        edges = np.arange(first, end + 1) * self._factor - self._factor // 2
        return 2 * np.diff(np.searchsorted(self._source.holes, edges)) > self._factor

    def process(self, x: Rows) -> Rows:
        first, self._next = self._next, self._next + x.shape[1]
        return np.where(self.lost(first, self._next), np.float32(np.nan), x) if self.any else x

    def report(self, status: Status) -> None:
        status["missing"] = self._source.missing - self._before
