"""A carrier of any periodic shape."""

from collections.abc import Sequence
from fractions import Fraction
from math import tau

import numpy as np

from kalrx.compiled.block import Block, Clock, Rows, empty
from kalrx.design.observation import EVEN, Ripple
from kalrx.models.process import Matrix

_SURVEYED = 1 << 16
"""A carrier that repeats within this many samples is measured as it is sampled."""
_LINES = 64
_NUDGE = 1e-7
"""Of a step: a sample that falls on an edge takes the new value, whatever the rounding."""


class Waveform:
    """`values` are one period, held for equal times. It turns `step` of a period a sample, from `phase`."""

    def __init__(self, values: Sequence[float], step: Fraction, phase: float) -> None:
        self._values, self._step, self._phase = np.array(values), step, phase / tau % 1
        near = step.limit_denominator(_SURVEYED)
        repeats = abs(near - step) <= 1e-12 * abs(step)
        squares = (self.samples(0, near.denominator) if repeats else self._values) ** 2
        self.power = float(squares.mean())
        lines = abs(np.fft.fft(squares / (self.power or 1), norm="forward")) ** 2 * (
            np.arange(len(squares)) > 0
        )
        cycles = np.fft.fftfreq(len(squares)) * (1 if repeats else len(squares) * float(step))
        strongest = np.argsort(-lines)[:_LINES]
        self.ripple: Ripple = (
            cycles[strongest],
            lines[strongest] * lines.sum() / (lines[strongest].sum() or 1),
        )
        if lines.sum() < 1e-20:
            self.ripple = EVEN

    def samples(self, start: int, count: int) -> Matrix:
        turns = float(self._step * start % 1) + self._phase + float(self._step % 1) * np.arange(count)
        return self._values[(turns * len(self._values) + _NUDGE).astype(np.int64) % len(self._values)]


class Correlator(Block):
    """The first row times the carrier, and the message's weight in that."""

    def __init__(self, clock: Clock, waveform: Waveform) -> None:
        self.clock, self._waveform, self._next = clock, waveform, clock.start

    def process(self, x: Rows) -> Rows:
        carrier, out = self._waveform.samples(self._next, x.shape[1]), empty(2, x.shape[1])
        scaled = carrier / self._waveform.power
        out[0], out[1] = x[0] * scaled, carrier * scaled
        self._next += x.shape[1]
        return out


class Alongside(Correlator):
    """The first row, and the carrier over its root mean square."""

    def process(self, x: Rows) -> Rows:
        carrier = self._waveform.samples(self._next, x.shape[1])
        self._next += x.shape[1]
        return np.array([x[0], carrier / self._waveform.power**0.5], np.float32)
