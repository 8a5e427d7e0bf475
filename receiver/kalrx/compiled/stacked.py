"""Two signals in one program: the upper rows go through one stage, and the lower through another."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from kalrx.compiled.block import Clock, Status
from kalrx.compiled.jit import copy
from kalrx.compiled.linkage import Entry, Port, address_of, call, entry, pack, unpack
from kalrx.compiled.record import records
from kalrx.compiled.stage import Report, Stage, given, output


class _Halves(NamedTuple):
    split: int
    upper: int
    """This and the rest are addresses."""
    upper_table: int
    lower: int
    lower_table: int
    lower_report: int


@entry
def _step(table: int, port: Port) -> None:
    s, rows, report = unpack(_Halves, table, port.arena), port.rows, port.report
    port.rows = s.split
    call(s.upper, s.upper_table, port)
    made_rows = port.made_rows
    taken, filled = 4 * s.split * port.count, 4 * made_rows * port.made
    port.source, port.sink = port.source + taken, port.sink + filled
    port.rows, port.report = rows - s.split, s.lower_report
    call(s.lower, s.lower_table, port)
    port.source, port.sink = port.source - taken, port.sink - filled
    port.rows, port.report, port.made_rows = rows, report, made_rows + port.made_rows


class Stacked(Stage):
    """`upper` takes the first `split` rows, and alone reports. The two must keep the same time."""

    entry = _step

    def __init__(self, upper: Stage, lower: Stage, split: int) -> None:
        timings = [(each.clock, each.delay, each.keeps, each.lead, each.ratio) for each in (upper, lower)]
        assert timings[0] == timings[1]
        self.clock, self.delay, self.keeps, self.lead, self.ratio = timings[0]
        self._upper, self._lower, self._split = upper, lower, split
        self.slack, self._unread = max(upper.slack, lower.slack), records(Report)

    def rows(self, given: int) -> int:
        return self._upper.rows(self._split) + self._lower.rows(given - self._split)

    def begin(self, clock: Clock) -> None:
        self._upper.begin(clock)
        self._lower.begin(clock)
        self.clock, self.lead = self._upper.clock, self._upper.lead

    def entries(self) -> list[Entry]:
        return [self.entry, *self._upper.entries(), *self._lower.entries()]

    def pack(self, words: list[int]) -> int:
        addresses: list[int] = []
        self._tables, scratch = [], 0
        for stage in self._upper, self._lower:
            own: list[int] = []
            scratch = max(scratch, stage.pack(own))
            self._tables.append(np.array(own, np.int64))
            addresses += stage.entry.address, address_of(self._tables[-1])
        pack(_Halves._make([self._split, *addresses, address_of(self._unread)]), words)
        return scratch

    def arrays(self) -> Iterator[Any]:
        yield from self._upper.arrays()
        yield from self._lower.arrays()

    def tell(self, seen: Report, status: Status) -> None:
        self._upper.tell(seen, status)

    def describe(self) -> dict[str, Any]:
        return self._upper.describe()


class _Keeping(NamedTuple):
    rows: int


@entry
def _keep(table: int, port: Port) -> None:
    x = given(port)
    out = output(port, unpack(_Keeping, table, port.arena).rows, x.shape[1])
    for row in range(len(out)):
        copy(x[row], 0, out[row])


class Kept(Stage):
    """The first `rows` rows, as they are."""

    entry = _keep

    def __init__(self, clock: Clock, rows: int) -> None:
        self.clock, self.state = clock, _Keeping(rows)

    def rows(self, given: int) -> int:
        return int(self.state.rows)
