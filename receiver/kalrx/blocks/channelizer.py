"""One forward FFT that many tuners share."""

from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalrx.blocks.base import Block, Chain, Clock, Rows, Status, Tape, empty, fft, power_of_two
from kalrx.blocks.bridge import Bridge
from kalrx.blocks.screen import Blanker, Screen
from kalrx.design.filters import LowPass
from kalrx.kernels import filtering

NARROWEST = 16_000
"""The least rate of a channel. A narrower one would need a longer FFT, and so more delay."""


def widest_factor(rate: Fraction) -> int:
    """The largest power of two by which a channel can be slower than its stream."""
    return power_of_two(rate / NARROWEST)


@lru_cache(maxsize=32)
def _response(size: int, factor: int) -> NDArray[np.float32]:
    """Flat over the middle half of a channel and nothing at its ends, in the order of an FFT."""
    taps = LowPass(0.25 / factor, 0.5 / factor).taps().astype(float)
    whole = np.fft.fft(np.roll(np.pad(taps, (0, size - len(taps))), -(len(taps) // 2))).real
    half = size // factor // 2
    return (np.r_[whole[:half], whole[-half:]] / factor).astype(np.float32)


class Channelizer:
    """Overlap-save: transforms overlap by half, and the middle half of each is kept."""

    def __init__(self, clock: Clock, blanker: bool, bridged: bool = False) -> None:
        self.front = Chain(clock)
        self.bridge = self.front.add(Bridge(clock)) if bridged else None
        self.front.add(Screen(clock))
        if blanker:
            self.front.add(Blanker(clock))
        factor = widest_factor(clock.rate)
        self.quarter = 4 * factor * (int(0.72e-3 * clock.rate / factor) // 4 + 1)
        first = (clock.start - self.quarter) // (2 * self.quarter) * 2 * self.quarter
        self._tape = Tape(clock.start - first)
        self.next = first + self.quarter
        """The number of the first sample that the next transform will give."""
        self.spectra = np.empty((0, 4 * self.quarter), np.complex64)
        self.delay = self.front.delay + float(3 * self.quarter / clock.rate)

    def process(self, chunk: NDArray[Any]) -> None:
        x, hop = self._tape.extend(self.front.process(chunk)), 2 * self.quarter
        self.spectra = np.empty((max(x.shape[1] // hop - 1, 0), 2 * hop), np.complex64)
        if self.spectra.size:
            filtering.frame(x, hop, self.spectra)
            self.spectra = fft().fft(self.spectra, overwrite_x=True)
        self._tape.drop(len(self.spectra) * hop)
        self.next += len(self.spectra) * hop


class Channel(Block):
    """The band about `frequency` in a channelizer's latest transforms, at 1 / factor of the rate."""

    def __init__(self, source: Channelizer, clock: Clock, frequency: Fraction, factor: int) -> None:
        size = 4 * source.quarter
        # An even bin turns a whole number of times in a hop, so the blocks join in phase.
        self._bin = 2 * round(frequency / clock.rate * size / 2)
        self.frequency = self._bin * clock.rate / size
        """What this block takes off; a mixer does the rest."""
        self.bridge = source.bridge
        self._source, self._response = source, _response(size, factor)
        self.clock, self.delay = Clock(clock.rate / factor, clock.start // factor), source.delay
        self._early = self.clock.start - source.next // factor
        self._before: Status = {}
        source.front.report(self._before)

    def process(self, x: Rows) -> Rows:
        spectra, size = self._source.spectra, len(self._response)
        band, out = np.empty((len(spectra), size), np.complex64), empty(2, len(spectra) * size // 2)
        if out.size:
            filtering.select(spectra, self._bin, self._response, band)
            filtering.join_middles(fft().ifft(band, overwrite_x=True), out)
            if self._early:
                early = min(self._early, out.shape[1])
                out, self._early = out[:, early:].copy(), self._early - early
        return out

    def report(self, status: Status) -> None:
        self._source.front.report(status)
        for key, count in self._before.items():
            status[key] -= count
