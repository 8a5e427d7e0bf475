"""From the user's samples to rows that are safe to filter."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalrx import limits
from kalrx.blocks.base import Block, Clock, Rows, Status, Tape, empty
from kalrx.kernels import screen

_BLANKER_BLOCK = 0.0005
"""Seconds. An impulse is shorter than this."""


def blanker_size(clock: Clock) -> int:
    return min(max(4, int(_BLANKER_BLOCK * clock.rate)), 1 << 16)


class Screen(Block):
    """A float32 or complex64 chunk to I and Q rows, with `fill` in place of samples that are missing."""

    def __init__(self, clock: Clock, fill: float = 0.0) -> None:
        self.clock, self._fill, self.missing = clock, fill, 0

    def process(self, x: NDArray[Any]) -> Rows:
        out = empty(2, len(x))
        kernel = screen.split if x.dtype.kind == "c" else screen.widen
        self.missing += kernel(x.view(np.float32), limits.MAX_SAMPLE, self._fill, out)
        return out

    def report(self, status: Status) -> None:
        status["missing"] = self.missing


class Blanker(Block):
    """Zeroes impulses while they are still short, before a filter smears them."""

    def __init__(self, clock: Clock) -> None:
        self.clock, self._size = clock, blanker_size(clock)
        self.delay = float((3 * self._size - 1) / clock.rate)
        self._tape, self._usual, self._blanked = Tape(), np.zeros(1), 0

    def process(self, x: Rows) -> Rows:
        x = self._tape.extend(x)
        out = empty(2, max(x.shape[1] // self._size - 2, 0) * self._size)
        if out.size:
            self._blanked += screen.blank(x, self._size, self._usual, out)
        self._tape.drop(out.shape[1])
        return out

    def report(self, status: Status) -> None:
        status["blanked"] = self._blanked
