"""One forward FFT that many channels share, by overlap-save: transforms overlap by half."""

from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from math import ceil
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalrx.compiled import dft
from kalrx.compiled.block import Block, Clock, Status, fft
from kalrx.compiled.jit import Floats, copy, helper
from kalrx.compiled.lanes import WIDTH
from kalrx.compiled.linkage import Port, entry, scratch, unpack
from kalrx.compiled.program import Program
from kalrx.compiled.record import Records, Row, Rows, fixed, records
from kalrx.compiled.stage import Report, Stage, output, report, row_at
from kalrx.design.filters import SELECTIVE, LowPass
from kalrx.front import screen

_QUARTER = 0.001
"""Seconds of a transform. Bins are then 250 Hz apart, so a channel can be at any multiple of 4 kS/s."""


class _Framing(NamedTuple):
    screening: screen.Screening
    hop: int


@entry
def _frame(table: int, port: Port) -> None:
    s = unpack(_Framing, table, port.arena)
    sieve, size, done = s.screening.sieve[0], 4 * s.hop, 0
    out = output(port, 1, max(screen.coming(sieve, port.count) // s.hop - 1, 0) * size)[0]
    for first in range(0, port.count, screen.RUN):
        screen.take(s.screening, port, first)
        ready = max(sieve.clean // s.hop - 1, 0)
        for number in range(ready):
            copy(s.screening.buffer, 2 * number * s.hop, out[done : done + size])
            done += size
        screen.release(s.screening, ready * s.hop)


class _Frames(screen.Screen):
    """Screened samples as overlapping runs of interleaved I and Q, end to end in one row."""

    entry = _frame

    def __init__(self, clock: Clock, blanker: bool, hop: int) -> None:
        self.state = _Framing(screen.screening(clock, blanker, kept=2 * hop), hop)
        self._hold(clock, self.state.screening)
        self.ratio, self.slack = 4, 4 * self.slack
        self.begin(clock)

    def rows(self, given: int) -> int:
        return 1

    def begin(self, clock: Clock) -> None:
        hop, sieve = self.state.hop, self.state.screening.sieve
        self.clock = Clock(clock.rate, (clock.start - hop // 2) // hop * hop)
        sieve["filled"] = sieve["clean"] = clock.start - self.clock.start


class Channelizer:
    """The transforms of one stream. `first` makes a block that the samples pass through before."""

    def __init__(self, clock: Clock, blanker: bool, first: Callable[[Clock], Block] | None = None) -> None:
        self._first = first
        self.size, self.blanker = 4 * fft().next_fast_len(round(_QUARTER * clock.rate)), blanker
        self.front = Program(_Frames(clock, blanker, self.size // 2))
        self.delay = self.front.delay + float(0.75 * self.size / clock.rate)
        self.restart(clock)

    def restart(self, clock: Clock) -> None:
        self.front.restart(clock)
        self.before = self._first(clock) if self._first else None
        self.next = self.front.clock.start + self.size // 4
        """The number of the first sample that the next transform will give."""
        self.latest = np.empty(0, np.complex64)
        """The transforms that the last chunk completed, end to end."""

    def process(self, chunk: NDArray[Any], workers: int = 1) -> None:
        chunk = self.before.process(chunk) if self.before else chunk
        runs = self.front.process(chunk).view(np.complex64).reshape(-1, self.size)
        self.latest = (fft().fft(runs, overwrite_x=True, workers=workers) if runs.size else runs).reshape(-1)
        self.next += runs.size // 2


class _Selection:
    bin: int
    early: int
    """Outputs still to come from before the channel began."""
    missing: int
    """The stream's counts when it did."""
    blanked: int


class _Selecting(NamedTuple):
    selection: Annotated[Records, _Selection]
    stream: Annotated[Records, Report]
    stream_size: int
    response: Row
    """From as many bins under the centre as over it."""
    transform: dft.Transform
    bins: Rows


@lru_cache(maxsize=32)
def _response(size: int, flat: int) -> tuple[Row, int]:
    """Of a filter half a transform long that keeps `flat` bins either side; and the bins that it reaches."""
    reach = flat + _skirt()
    taps = LowPass(flat / size, reach / size).taps().astype(float)
    whole = np.fft.fft(np.roll(np.pad(taps, (0, size - len(taps))), -(len(taps) // 2))).real
    return fixed(np.r_[whole[-reach:], whole[:reach]] / size), reach


def _skirt() -> int:
    """In bins, by Kaiser's formula."""
    return ceil(4 * (SELECTIVE - 7.95) / 28.72)


@helper
def _add(pairs: Floats, weights: Floats, re: Floats, im: Floats) -> None:
    for k in range(len(weights)):
        re[k] += pairs[2 * k] * weights[k]
        im[k] += pairs[2 * k + 1] * weights[k]


@entry
def _select(table: int, port: Port) -> None:
    s, seen = unpack(_Selecting, table, port.arena), report(port)
    place, re, im, whole = s.selection[0], s.bins[0], s.bins[1], s.stream_size
    seen.missing, seen.blanked = s.stream[0].missing - place.missing, s.stream[0].blanked - place.blanked
    size, reach, spectra = len(re) - WIDTH, len(s.response) // 2, row_at(port.source, (2 * port.count,))
    out, done = output(port, 2, max(port.count // whole * (size // 2) - place.early, 0)), 0
    for at in range(0, len(spectra), 2 * whole):
        for k in range(size):
            re[k] = im[k] = 0
        for side in range(2):  # The skirts fold over, onto what the next filter stops.
            first, into = (place.bin - (1 - side) * reach) % whole, (1 - side) * (size - reach)
            weights, straight = s.response[side * reach : (side + 1) * reach], min(reach, whole - first)
            _add(spectra[at + 2 * first :], weights[:straight], re[into:], im[into:])
            if straight < reach:
                _add(spectra[at:], weights[straight:], re[into + straight :], im[into + straight :])
        dft.forward(s.transform, im, re, im, re)
        early = min(place.early, size // 2)
        count, place.early = size // 2 - early, place.early - early
        copy(re, size // 4 + early, out[0, done : done + count])
        copy(im, size // 4 + early, out[1, done : done + count])
        done += count


class Channel(Stage):
    """The band within `edge` of `frequency` in a channelizer's latest transforms, at `least` that rate."""

    entry = _select

    def __init__(
        self, source: Channelizer, clock: Clock, frequency: Fraction, edge: float, least: Fraction
    ) -> None:
        spacing = clock.rate / source.size
        # An even bin turns a whole number of times in a hop, so the blocks join in phase.
        centre, flat = 2 * round(frequency / spacing / 2), ceil(edge / spacing) + 1
        response, reach = _response(source.size, flat)
        size = WIDTH * ceil(max(flat + reach, least / spacing) / WIDTH)
        self.frequency = centre * spacing
        """What this stage takes off; a mixer does the rest."""
        self.source, self.delay, self._share = source, source.delay, Fraction(size, source.size)
        self.ratio, stream = float(self._share / 2), fixed(source.front.reports, source.front.reports.dtype)
        self.state = _Selecting(
            records(_Selection, bin=centre),
            stream,
            source.size,
            response,
            dft.transform(size),
            scratch(2, size + WIDTH),
        )
        self.begin(clock)

    def rows(self, given: int) -> int:
        return 2

    def begin(self, clock: Clock) -> None:
        place, size, whole = self.state.selection, self._share.numerator, self._share.denominator
        self.clock = Clock(clock.rate * self._share, clock.start * size // whole)
        place["early"] = self.clock.start - self.source.next * size // whole
        place["missing"], place["blanked"] = self.state.stream["missing"], self.state.stream["blanked"]

    def pack(self, words: list[int]) -> int:
        reports = self.source.front.reports  # A copy of the bank has its own.
        self.state = self.state._replace(stream=fixed(reports, reports.dtype))
        return super().pack(words)

    def tell(self, seen: Report, status: Status) -> None:
        status["missing"] = seen.missing
        if self.source.blanker:
            status["blanked"] = seen.blanked
