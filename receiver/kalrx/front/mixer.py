"""Frequency translation."""

from fractions import Fraction
from math import tau
from typing import Annotated, NamedTuple

import numpy as np

from kalrx.compiled.block import Clock
from kalrx.compiled.jit import cos_sin, f32
from kalrx.compiled.linkage import Port, entry, unpack
from kalrx.compiled.record import Records, records
from kalrx.compiled.stage import Stage, given, output


class _Oscillator:
    """A turn is 2⁶⁴, so the phase wraps exactly."""

    phase: int
    step: int
    gain: float


class _Mixing(NamedTuple):
    oscillator: Annotated[Records, _Oscillator]


def _fixed(turns: int, unit: int) -> int:
    """turns / unit as a signed 64-bit share of a turn."""
    return (((turns << 64) // unit + (1 << 63)) & ((1 << 64) - 1)) - (1 << 63)


@entry
def _step(table: int, port: Port) -> None:
    s, x = unpack(_Mixing, table, port.arena).oscillator[0], given(port)
    out, phase, step, gain = output(port, 2, x.shape[1]), s.phase, s.step, f32(s.gain)
    re, im, out_re, out_im = x[0], x[1], out[0], out[1]
    for k in range(len(out_re)):
        cos, sin = cos_sin(f32(np.int32((phase + step * k) >> 32)) * f32(2.0**-32))
        a, b = re[k] * gain, im[k] * gain
        out_re[k], out_im[k] = a * cos - b * sin, a * sin + b * cos
    s.phase = np.int64(np.uint64(phase) + np.uint64(step) * np.uint64(len(re)))


class Mixer(Stage):
    """y[n] = gain · x[n] · exp(−j(2π·frequency·n / rate + phase)).

    The phase starts from the sample's number in whole-number arithmetic, and drifts by a turn in 2⁶⁴ samples.
    """

    entry = _step

    def __init__(self, clock: Clock, frequency: Fraction, phase: float = 0.0, gain: float = 1.0) -> None:
        self._turns, self._unit = (-frequency / clock.rate).as_integer_ratio()
        self._offset = _fixed(int(-phase / tau % 1 * (1 << 52)), 1 << 52)
        self.state = _Mixing(records(_Oscillator, step=_fixed(self._turns, self._unit), gain=gain))
        self.begin(clock)

    def rows(self, given: int) -> int:
        return 2

    def begin(self, clock: Clock) -> None:
        self.clock = clock
        phase = _fixed(self._turns * clock.start, self._unit) + self._offset
        self.state.oscillator["phase"] = _fixed(phase, 1 << 64)
