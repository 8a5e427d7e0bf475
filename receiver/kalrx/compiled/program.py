"""Stages linked so that one call, with the interpreter's lock released, runs any number of channels.

Each channel goes through all of its stages before the next begins, so its samples stay in the cache.
"""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalrx.compiled.ahead import compile_all
from kalrx.compiled.block import Block, Clock, Status, empty
from kalrx.compiled.jit import Floats, copy, exported, helper
from kalrx.compiled.linkage import ALIGN, Port, address_of, call, viewer
from kalrx.compiled.prefetch import lines, prefetch
from kalrx.compiled.record import Form, Records, Rows, layout, records
from kalrx.compiled.stage import Report, Stage, rows_at


class Step:
    entry: int
    table: int
    tape: int
    """The address of the unused input: `rows` by `keeps` floats, of which `kept` columns are filled."""
    keeps: int
    kept: int


class Link:
    """A program, as compiled code sees it."""

    steps: int
    """Their address, and how many there are."""
    length: int
    report: int
    lines: int
    """The address of a list of those that hold its state, and its length."""
    line_count: int


_steps_at, _links_at = viewer(Form(layout(Step), 1)), viewer(Form(layout(Link), 1))
_reports_at, _ports_at = viewer(Form(layout(Report), 1)), viewer(Form(layout(Port), 1))
_PORT = 2 * ALIGN
_threads = threading.local()


@helper
def _run_step(step: Step, port: Port, joined: int) -> None:
    tape = rows_at(step.tape, (port.rows, step.keeps))
    if step.keeps:  # Also when nothing is kept, since it may read a vector past the end.
        new, whole = rows_at(port.source, (port.rows, port.count)), step.kept + port.count
        x = rows_at(joined, (port.rows, whole))
        for row in range(port.rows):
            copy(tape[row], 0, x[row, : step.kept])
            copy(new[row], 0, x[row, step.kept :])
        port.source, port.count = joined, whole
    x, port.used = rows_at(port.source, (port.rows, port.count)), port.count
    call(step.entry, step.table, port)
    step.kept = x.shape[1] - port.used
    for row in range(len(x) if step.kept else 0):
        copy(x[row], port.used, tape[row, : step.kept])


@exported
def run(
    links: NDArray[np.int64],
    x: Floats,
    rows: int,
    count: int,
    arena: NDArray[np.uint8],
    room: int,
    out: Floats,
    made: NDArray[np.int64],
    reports: Records,
) -> None:
    """Give `x` to each program. Its rows go end to end in its row of `out`, and `made` gets their length.

    The arena holds a port, three buffers of `room` bytes, and then the stages' scratch.
    """
    first = (np.int64(arena.ctypes.data) + ALIGN - 1) // ALIGN * ALIGN
    port, joined = _ports_at(first, (1,))[0], first + _PORT + 2 * room
    port.arena = joined + room
    for number in range(len(links)):
        link = _links_at(links[number], (1,))[0]
        following = _links_at(links[min(number + 1, len(links) - 1)], (1,))[0]
        port.lines, port.lines_left = following.lines, following.line_count * (number + 1 < len(links))
        port.source, port.rows, port.count, port.report = np.int64(x.ctypes.data), rows, count, link.report
        steps = _steps_at(link.steps, (link.length,))
        for i in range(len(steps)):
            port.sink = (
                first + _PORT + i % 2 * room if i + 1 < len(steps) else np.int64(out[number].ctypes.data)
            )
            _run_step(steps[i], port, joined)
            prefetch(port)
            port.source, port.rows, port.count = port.sink, port.made_rows, port.made
            if not port.count:
                break
        made[number], reports[number] = port.count, _reports_at(link.report, (1,))[0]


def arena(room: int, scratch: int) -> NDArray[np.uint8]:
    """This thread's, with at least that much."""
    held, needed = getattr(_threads, "arena", None), ALIGN + _PORT + 3 * room + scratch
    if held is None or len(held) < needed:
        held = _threads.arena = np.zeros(needed + needed // 2, np.uint8)
    return held


def _saved(array: NDArray[Any]) -> bytes:
    return array.tobytes() if array.view(np.uint8).any() else b""


class Needs:
    """What programs need for an input of some length."""

    def __init__(self, scratch: int, widest: tuple[float, float], last: tuple[float, float]) -> None:
        """Each pair is floats for each input, and floats besides: in any buffer, and in the output."""
        self.scratch, self.widest, self.last = scratch, widest, last

    def __or__(self, other: "Needs") -> "Needs":
        widest, last = (
            (max(a[0], b[0]), max(a[1], b[1]))
            for a, b in ((self.widest, other.widest), (self.last, other.last))
        )
        return Needs(max(self.scratch, other.scratch), widest, last)

    def room(self, count: int) -> int:
        """Bytes, with some to spare for a vector that is read past a row's end."""
        return (int(4 * (self.widest[0] * count + self.widest[1])) // ALIGN + 4) * ALIGN

    def output(self, count: int) -> int:
        return int(self.last[0] * count + self.last[1]) + 1


class Program(Block):
    """A run of stages. It is linked when it meets its first input, and so knows that input's rows."""

    def __init__(self, stage: Stage) -> None:
        self.stages: list[Stage] = []
        self.reports, self.address = records(Report), 0
        self._tapes: list[Rows] = []
        self._steps: Records = None
        self._first: list[Any] = []
        self.add(stage)

    def add(self, stage: Stage) -> None:
        self.stages.append(stage)
        self.clock, self.delay = stage.clock, self.delay + stage.delay

    def link(self, rows: int) -> None:
        """For an input of that many rows. Samples as the user gives them count as two."""
        compile_all(entry for stage in self.stages for entry in stage.entries())
        if self._steps is None:
            self._steps = records(Step, len(self.stages), kept=[stage.lead for stage in self.stages])
            self._steps["keeps"] = [stage.keeps for stage in self.stages]
            self._first = [_saved(array) if array.flags.writeable else None for array in self._arrays()]
        self._tables, (slope, base), widest, scratch = [], (1.0, 0.0), (0.0, 0.0), 0
        for number, stage in enumerate(self.stages):
            words: list[int] = []
            scratch = max(scratch, stage.pack(words))
            self._tables.append(np.array(words, np.int64))
            if len(self._tapes) == number:
                self._tapes.append(np.zeros((rows, stage.keeps), np.float32))
            taken = (rows * slope, rows * (base + stage.keeps)) if stage.keeps else (0.0, 0.0)
            rows, slope, base = (
                stage.rows(rows),
                slope * stage.ratio,
                (base + stage.keeps) * stage.ratio + stage.slack + 2,
            )
            widest = max(widest[0], taken[0], rows * slope), max(widest[1], taken[1], rows * base)
        self._steps["entry"] = [stage.entry.address for stage in self.stages]
        self._steps["table"] = [address_of(table) for table in self._tables]
        self._steps["tape"] = [address_of(tape) for tape in self._tapes]
        self.rows, self.needs = rows, Needs(scratch, widest, (rows * slope, rows * base))
        state = [each for each, first in zip(self._arrays(), self._first, strict=True) if first is not None]
        self._lines = lines([self._steps, self.reports, *self._tables, *self._tapes, *state])
        self._link = records(Link, length=len(self.stages), line_count=len(self._lines))
        for name, array in ("steps", self._steps), ("report", self.reports), ("lines", self._lines):
            self._link[name] = address_of(array)
        self.address = address_of(self._link)
        self._alone = np.array([self.address]), np.zeros(1, np.int64)

    def process(self, x: NDArray[Any]) -> Rows:
        """Rows, or for a first stage that takes them, the user's samples or a channelizer's transforms."""
        x = self.stages[0].source.latest if self.stages[0].source else x
        if x.dtype.char == "F":
            rows, count, x = 2, len(x), x.view(np.float32)
        else:
            rows, count = (1, len(x)) if x.ndim == 1 else x.shape
        if not self.address:
            self.link(rows)
        (links, made), needs = self._alone, self.needs
        room, out = needs.room(count), empty(1, needs.output(count))
        x = np.require(x, np.float32, ["C", "W", "A"]).reshape(-1) if not x.flags.carray else x.reshape(-1)
        run(links, x, rows, count, arena(room, needs.scratch), room, out, made, self.reports)
        return out[0, : self.rows * made.item()].reshape(self.rows, made.item())

    def restart(self, clock: Clock) -> None:
        """Forget all, and expect that clock's first sample. The design stays."""
        for array, first in zip(self._arrays(), self._first, strict=False):  # None, before the first input
            if first is not None:
                array.view(np.uint8).reshape(-1)[:] = np.frombuffer(first, np.uint8) if first else 0
        for array in self.reports, *self._tapes:
            array.view(np.uint8).fill(0)
        for stage in self.stages:
            stage.begin(clock)
            clock = stage.clock
        self.clock = clock
        if self._steps is not None:
            self._steps["kept"] = [stage.lead for stage in self.stages]

    def _arrays(self) -> list[Any]:
        return [array for stage in self.stages for array in stage.arrays()]

    def report(self, status: Status) -> None:
        self.tell(self.reports, status)

    def tell(self, reports: Records, status: Status) -> None:
        """Word a report that was kept."""
        seen = Report()
        seen.__dict__ = dict(zip(reports.dtype.names, reports.item(), strict=True))
        for stage in self.stages:
            stage.tell(seen, status)

    def describe(self) -> dict[str, Any]:
        return {key: value for stage in self.stages for key, value in stage.describe().items()}

    def __getstate__(self) -> dict[str, Any]:
        """A copy has arrays of its own, so it is linked again."""
        return self.__dict__ | {"address": 0}
