"""One narrow channel out of a fast stream."""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalrx import limits
from kalrx.blocks.base import Block, Clock, Rows, Status, empty
from kalrx.blocks.screen import blanker_size
from kalrx.kernels import tuner

ROOM = 32
"""The least output rate, in units of the channel's edge. With less, aliases would be above −89 dB."""
_RUN = 1 << 14
"""Samples that are screened and filtered together, so that they stay in the cache."""


class Tuner(Block):
    """A screen, a blanker and three moving averages about `frequency`, of which every `factor`th is kept.

    The averages have their nulls on all that would alias into the channel, at three taps a sample.
    The channel is not yet at zero: a mixer at the lower rate does that.
    """

    def __init__(self, clock: Clock, frequency: Fraction, factor: int, blanker: bool) -> None:
        box = np.full(factor, 1 / factor)
        taps = np.convolve(np.convolve(np.convolve(box, box), box), [0.5, 0.5])
        ahead = len(taps) // 2
        taps = taps * np.exp(-2j * np.pi * float(frequency / clock.rate) * (np.arange(len(taps)) - ahead))
        taps = np.pad(taps, (-len(taps) % 16, 0))
        self._taps = np.array([taps.conj(), 1j * taps.conj()], np.complex64).view(np.float32)
        self._factor, self._size = factor, blanker_size(clock) if blanker else 0
        self.clock = Clock(clock.rate / factor, clock.start // factor)
        self.delay = float((ahead + max(3 * self._size - 1, 0)) / clock.rate)
        # The buffer starts where the next output's taps do. Samples before `_clean` have been blanked.
        self._filled = self._clean = len(taps) - 1 - ahead + clock.start % factor
        self._buffer = np.zeros(2 * (_RUN + 2 * len(taps) + 3 * self._size), np.float32)
        self._state, self._counts = np.zeros(6), {"missing": 0} | ({"blanked": 0} if blanker else {})

    def process(self, x: NDArray[Any]) -> Rows:
        pairs = x.astype(np.complex64, copy=False).view(np.float32)
        out = empty(2, (self._filled + len(x)) // self._factor)
        count, self._filled, self._clean, missing, blanked = tuner.run(
            pairs, limits.MAX_SAMPLE, self._taps, self._factor, self._size, _RUN, self._filled, self._clean,
            self._buffer, self._state, out,
        )  # fmt: skip
        self._counts["missing"] += missing
        if blanked:
            self._counts["blanked"] += blanked
        return out[:, :count].copy()

    def report(self, status: Status) -> None:
        status.update(self._counts)
