"""One narrow channel out of a fast stream."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from kalrx.compiled.block import Clock
from kalrx.compiled.jit import Floats, kernel
from kalrx.compiled.lanes import WIDTH, add, fma, load, splat, totals
from kalrx.compiled.linkage import Port, entry, unpack
from kalrx.compiled.record import Rows, fixed
from kalrx.compiled.stage import output
from kalrx.front import screen

ROOM = 32
"""The least output rate, in units of the channel's edge. With less, aliases would be above −89 dB."""


class _Tuning(NamedTuple):
    screening: screen.Screening
    """Its buffer starts where the next output's taps do."""
    taps: Rows
    """Those that give I, and Q, from interleaved samples."""
    factor: int


@kernel
def _translate(pairs: Floats, taps: Floats, step: int, re: Floats, im: Floats) -> None:
    """Every `step`th output of a complex filter. Its two rows of taps give I and Q."""
    length = taps.shape[1]
    for m in range(len(re)):
        at, a = 2 * m * step, splat(0)
        b, c, d = a, a, a
        for k in range(0, length, 2 * WIDTH):
            even, odd = load(pairs, at + k), load(pairs, at + k + WIDTH)
            a, b = fma(even, load(taps, k), a), fma(odd, load(taps, k + WIDTH), b)
            c, d = fma(even, load(taps, length + k), c), fma(odd, load(taps, length + k + WIDTH), d)
        re[m], im[m] = totals(add(a, b), add(c, d))


@entry
def _step(table: int, port: Port) -> None:
    s = unpack(_Tuning, table, port.arena)
    sieve, length, done = s.screening.sieve[0], s.taps.shape[1] // 2, 0
    out = output(port, 2, max((screen.coming(sieve, port.count) - length) // s.factor + 1, 0))
    for first in range(0, port.count, screen.RUN):
        screen.take(s.screening, port, first)
        ready = max((sieve.clean - length) // s.factor + 1, 0)
        _translate(s.screening.buffer, s.taps, s.factor, out[0, done : done + ready], out[1, done:])
        screen.release(s.screening, ready * s.factor)
        done += ready


class Tuner(screen.Screen):
    """A screen, a blanker and three moving averages about `frequency`, of which every `factor`th is kept.

    The averages have their nulls on all that would alias into the channel, at three taps a sample.
    The channel is not yet at zero: a mixer at the lower rate does that.
    """

    entry = _step

    def __init__(self, clock: Clock, frequency: Fraction, factor: int, blanker: bool) -> None:
        box = np.full(factor, 1 / factor)
        taps = np.convolve(np.convolve(np.convolve(box, box), box), [0.5, 0.5])
        ahead = len(taps) // 2
        taps = taps * np.exp(-2j * np.pi * float(frequency / clock.rate) * (np.arange(len(taps)) - ahead))
        taps = np.pad(taps, (-len(taps) % 16, 0))
        rows = np.array([taps.conj(), 1j * taps.conj()], np.complex64).view(np.float32)
        self.state = _Tuning(screen.screening(clock, blanker, kept=len(taps) + factor), fixed(rows), factor)
        self._hold(clock, self.state.screening)
        self.delay += float(ahead / clock.rate)
        self.ratio, self.slack, self._behind = 1 / factor, self.slack // factor + 1, len(taps) - 1 - ahead
        self.begin(clock)

    def begin(self, clock: Clock) -> None:
        factor, sieve = self.state.factor, self.state.screening.sieve
        self.clock = Clock(clock.rate / factor, clock.start // factor)
        sieve["filled"] = sieve["clean"] = self._behind + clock.start % factor
