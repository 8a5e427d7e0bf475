"""Frequency translation."""

from fractions import Fraction
from math import tau

from kalrx.blocks.base import Block, Clock, Rows, empty
from kalrx.kernels import filtering


def _fixed(turns: int, unit: int) -> int:
    """turns / unit as a signed 64-bit share of a turn."""
    return (((turns << 64) // unit + (1 << 63)) & ((1 << 64) - 1)) - (1 << 63)


class Mixer(Block):
    """y[n] = gain · x[n] · exp(−j(2π·frequency·n / rate + phase)).

    The phase comes from the sample number in whole-number arithmetic, so it never drifts.
    """

    def __init__(self, clock: Clock, frequency: Fraction, phase: float = 0.0, gain: float = 1.0) -> None:
        self.clock, self._gain, self._next = clock, gain, clock.start
        self._turns, self._unit = (-frequency / clock.rate).as_integer_ratio()
        self._step = _fixed(self._turns, self._unit)
        self._offset = _fixed(int(-phase / tau % 1 * (1 << 52)), 1 << 52)

    def process(self, x: Rows) -> Rows:
        out = empty(2, x.shape[1])
        phase = _fixed(_fixed(self._turns * self._next, self._unit) + self._offset, 1 << 64)
        filtering.mix(x, phase, self._step, self._gain, out)
        self._next += x.shape[1]
        return out
