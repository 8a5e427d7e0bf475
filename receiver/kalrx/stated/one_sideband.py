"""The real part of what one sideband holds."""

import numpy as np
from numpy.typing import NDArray

from kalrx.compiled.block import Clock, Rows
from kalrx.stated.bridge import Bridge, Holes
from kalrx.stated.fir import Fir, correlate

_PREDICTED = 3
"""Samples at the start of a gap that are bridged well enough."""


class OneSideband(Fir):
    """Half of the output is the Hilbert transform of Q, which feels a gap from far away.

    In that shadow it leans on I alone, through the `plain` low-pass, which has twice the noise. `harm` is
    the error that one lost sample brings through a tap of 1, over the error that the smoother expects.
    """

    def __init__(
        self, clock: Clock, taps: NDArray[np.float64], plain: Rows, harm: float, source: Bridge, delay: float
    ) -> None:
        super().__init__(clock, taps, taps.shape[1] // 2)
        self._plain, self._spread = plain, (2 * harm * taps[1] ** 2).astype(np.float32)
        self._holes, self._next = Holes(clock, source, delay + 2 * self.delay), clock.start

    def process(self, x: Rows) -> Rows:
        before = self._tape.extend(x[:, :0])[0] if self._holes.any else None
        out, first, reach = super().process(x), self._next, self._behind
        count = out.shape[1]
        self._next += count
        if before is None or not count:
            return out
        lost = self._holes.lost(first - reach - _PREDICTED, self._next + reach)
        deep = np.all([lost[k : len(lost) - _PREDICTED + k] for k in range(_PREDICTED + 1)], axis=0)
        if deep.any():
            harm, alone = np.zeros((2, count), np.float32)
            correlate(deep.astype(np.float32), self._spread, harm)
            correlate(np.r_[before, x[0]][reach - len(self._plain) // 2 :], self._plain, alone)
            share = 1 - 1 / (1 + np.maximum(harm, 0))
            out[0] += share * (alone - out[0])
        return out
