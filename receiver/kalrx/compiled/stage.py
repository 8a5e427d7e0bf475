"""A block whose whole work is one compiled entry, so that a run of them needs no Python between."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from kalrx.compiled.block import Clock, Status
from kalrx.compiled.jit import Floats, helper
from kalrx.compiled.linkage import Entry, Port, pack, viewer
from kalrx.compiled.record import Form, Rows, layout


class Report:
    """What a program's stages last wrote of themselves. The status is worded from it when someone asks."""

    missing: int
    blanked: int
    locked: bool
    offset: float
    """Hz from the stated carrier: what a loop takes off, and what a trend does."""
    mistuning: float
    amplitude: float
    cnr: float
    """This and the next are ratios of power."""
    snr: float
    most_snr: float
    """In a channel that an earlier filter narrowed, the power over its floor; or else 0."""
    error_variance: float
    signal: bool
    tone: int
    """This and the next count from 1, and are 0 for none."""
    code: int


class Stage:
    """Its entry reads `given(port)`, and writes `output(port, …)` and its part of `report(port)`.

    It never shifts time: it holds an output back until it can give it. If it `keeps` samples, what it has not
    `used` of its input is given to it again, before the next.
    """

    clock: Clock
    """Of the output."""
    delay = 0.0
    """The longest that an output is held back, in seconds."""
    entry: Entry
    state: Any = ()
    """A named tuple."""
    source: Any = None
    """If it is not given the samples: what holds its `latest` input."""
    keeps = 0
    """The most samples of its input that it may leave unused."""
    lead = 0
    """Zeros that come before its first input."""
    ratio = 1.0
    """Outputs for each input."""
    slack = 0
    """Outputs that it may give beyond that."""

    def rows(self, given: int) -> int:
        """Of its output."""
        return given

    def begin(self, clock: Clock) -> None:
        """Set what depends on the number of the first input."""
        self.clock = clock

    def entries(self) -> list[Entry]:
        """Its own, and those that this calls."""
        return [self.entry]

    def pack(self, words: list[int]) -> int:
        """Write its table, and give the bytes of scratch that it needs."""
        return pack(self.state, words)

    def arrays(self) -> Iterator[Any]:
        """Its state. Running it changes those that are writable."""
        return arrays_of(self.state)

    def tell(self, seen: Report, status: Status) -> None:
        """Add to what the stages before it said."""

    def describe(self) -> dict[str, Any]:
        """The designed gains, JSON-ready."""
        return {}


def arrays_of(state: Any) -> Iterator[Any]:
    for value in state:
        if isinstance(value, tuple):
            yield from arrays_of(value)
        elif isinstance(value, np.ndarray):
            yield value


rows_at = viewer(Form(np.float32, 2))
row_at = viewer(Form(np.float32, 1))
_reports_at = viewer(Form(layout(Report), 1))


@helper
def given(port: Port) -> Rows:
    return rows_at(port.source, (port.rows, port.count))


@helper
def output(port: Port, rows: int, count: int) -> Floats:
    port.made_rows, port.made = rows, count
    return rows_at(port.sink, (rows, count))


@helper
def report(port: Port) -> Report:
    return _reports_at(port.report, (1,))[0]
