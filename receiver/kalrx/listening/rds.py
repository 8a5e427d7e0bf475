"""RDS's bits, from the subcarrier at 57 kHz. It needs no pilot, since a mono station may send them too."""

from typing import Annotated, NamedTuple

import numpy as np

from kalrx.compiled.block import Clock, Status
from kalrx.compiled.jit import copy, dot, kernel
from kalrx.compiled.linkage import Port, entry, unpack
from kalrx.compiled.record import Records, Row64, Rows, fixed, records
from kalrx.compiled.stage import Report, Stage, given, output
from kalrx.listening import groups
from kalrx.models.broadcast import BIT_RATE, PILOT, symbol

_TICKS = 8
"""Outputs of the matched filter in a bit. The one with the most power is read."""
_SPAN = 4
"""Bits that the filter covers."""
_MEMORY = 128
"""Bits over which those powers are averaged."""
_ALPHA, _BETA, _PULL = 0.12, 0.003, 2 * np.pi * 30 / BIT_RATE
"""The Costas loop's gains, and the most that its frequency may be, in radians a bit."""


class Slicer:
    spacing: float
    """Samples to a tick."""
    subcarrier: float
    """Turns a sample."""

    at: int
    """The next tick's taps start `at` + `rest` samples into the input."""
    rest: float
    turns: float
    """The subcarrier's nominal phase there."""
    tick: int
    wait: int
    """Ticks until the next bit."""
    phase: float
    frequency: float
    last: bool


class _Slicing(NamedTuple):
    slicer: Annotated[Records, Slicer]
    taps: Rows
    powers: Row64
    reader: groups.Reader


@kernel
def _decide(s: _Slicing, re: float, im: float) -> None:
    slicer, powers, best = s.slicer[0], s.powers, 0
    angle = 2 * np.pi * slicer.turns + slicer.phase
    along, across = re * np.cos(angle) + im * np.sin(angle), im * np.cos(angle) - re * np.sin(angle)
    error = along * across / max(powers[slicer.tick], along * along + across * across)
    slicer.frequency = min(max(slicer.frequency + _BETA * error, -_PULL), _PULL)
    slicer.phase = (slicer.phase + slicer.frequency + _ALPHA * error) % (2 * np.pi)
    groups.read(s.reader, np.int64((along > 0) != slicer.last))
    for tick in range(_TICKS):
        if powers[tick] > powers[best]:
            best = tick
    slicer.last, slicer.wait = along > 0, (best - slicer.tick + _TICKS // 2) % _TICKS + _TICKS // 2


@entry
def _step(table: int, port: Port) -> None:
    s, x = unpack(_Slicing, table, port.arena), given(port)
    slicer, span = s.slicer[0], s.taps.shape[1]
    port.used = x.shape[1] - span
    out = output(port, len(x), port.used)
    for row in range(len(x)):
        copy(x[row], span, out[row])
    while slicer.at <= port.used:
        re, im = np.float64(dot(s.taps[0], x[0, slicer.at :])), np.float64(dot(s.taps[1], x[0, slicer.at :]))
        s.powers[slicer.tick] += (re * re + im * im + 1e-30 - s.powers[slicer.tick]) / _MEMORY
        if slicer.wait == 0:
            _decide(s, re, im)
        whole = int(slicer.rest + slicer.spacing)
        slicer.at, slicer.rest = slicer.at + whole, slicer.rest + slicer.spacing - whole
        slicer.turns = (slicer.turns + whole * slicer.subcarrier) % 1
        slicer.tick, slicer.wait = (slicer.tick + 1) % _TICKS, slicer.wait - 1
    slicer.at -= port.used


class Rds(Stage):
    """Listens to the first row, which is the whole multiplex, and passes every row on."""

    entry = _step

    def __init__(self, clock: Clock) -> None:
        self.clock, rate = clock, float(clock.rate)
        self.lead = self.keeps = span = round(_SPAN * rate / BIT_RATE)
        t = (np.arange(span) - (span - 1) / 2) / rate
        taps = symbol(t * BIT_RATE) * np.kaiser(span, 4) * np.exp(-2j * np.pi * 3 * PILOT * t)
        slicer = records(Slicer, spacing=rate / BIT_RATE / _TICKS, subcarrier=3 * PILOT / rate)
        self.state = _Slicing(slicer, fixed([taps.real, taps.imag]), np.zeros(_TICKS), groups.new_reader())

    def tell(self, seen: Report, status: Status) -> None:
        """From its state, not the report: a stereo receiver's status is worded at once."""
        status["rds"] = groups.words(self.state.reader)
