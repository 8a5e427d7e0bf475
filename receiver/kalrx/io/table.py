"""CSV from oscilloscopes and spreadsheets.

The text is read once, into a temporary file of float32. That finds the length and every fault before
anything is demodulated, in constant memory.
"""

import io
import math
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain, islice
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from kalrx.io import layout, limits, text
from kalrx.io.layout import Layout
from kalrx.io.source import Facts, Packed, Pairing, RecordingError
from kalrx.io.streams import File, Pieces, read_at
from kalrx.io.timebase import Timebase
from kalrx.validation import shorten

Block = tuple[NDArray[np.float64], list[int]]
"""Rows of values, and the line that each came from."""

_BLOCK_CELLS = 2**16
_HEAD_CHARACTERS = 2**21
_FULL_WIDTH = {code + 0xFEE0: code for code in b"+-.0123456789"}
_PLAIN = str.maketrans({"−": "-"} | dict.fromkeys("'’ \xa0\u202f"))


def open_table(file: File, stack: ExitStack, decimal: str | None, rate_is_stated: bool) -> Packed:
    encoding = text.encoding_of(read_at(file, 0, 2**16))
    file.seek(0)
    wrapper = io.TextIOWrapper(file, encoding, "replace")
    try:
        lines, head, size = _lines(wrapper), [], 0
        for line in islice(lines, 2 * limits.MAX_TITLE_LINES + 200):
            head.append(line)
            if (size := size + len(line)) > _HEAD_CHARACTERS:
                break
        shape = layout.find_layout(head, decimal)
        decimal = decimal or _decimal_mark(head[shape.first :], shape)
        parser = _Parser(shape, decimal)
        blocks = parser.blocks(chain(head[shape.first :], lines))
        spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        facts = _copy(blocks, shape, spool, rate_is_stated)
    finally:
        wrapper.detach()
    facts.reasons["format"] = f"text, with numbers from line {shape.first + 1}"
    if parser.footer:
        facts.warn(f"the text from line {parser.footer[0]} on is not samples, and is left out")
    return Packed(Pieces(spool, 0, spool.tell()), facts)


def _lines(file: TextIO) -> Iterator[str]:
    while line := file.readline(limits.MAX_LINE_CHARACTERS + 1):
        if len(line) > limits.MAX_LINE_CHARACTERS:
            raise RecordingError(
                f"has a line of more than {limits.MAX_LINE_CHARACTERS} characters; put one sample on each"
            )
        yield (line if line.isascii() else line.translate(_FULL_WIDTH)).strip("\ufeff\x1a\0")


def _decimal_mark(lines: list[str], shape: Layout) -> str:
    rows = layout.split(lines, shape.separator)
    cells = [row[at].strip() for row in rows for at in shape.columns if at < len(row)]
    cells = [cell for cell in cells if layout.is_number(cell)]
    grouped = r"[+\-−]?[1-9][0-9]{0,2}([.,][0-9]{3})+"
    for cell in cells:
        if (marks := re.findall("[.,]", cell)) and (len(set(marks)) == 2 or not re.fullmatch(grouped, cell)):
            return marks[-1]
    doubtful = next((cell for cell in cells if "," in cell), None)
    # Spreadsheets separate with semicolons exactly where the comma is the decimal mark.
    if doubtful and shape.separator != ";":
        raise RecordingError(
            f"the comma in {shorten(doubtful)} can be read two ways; give --decimal , or --decimal ."
        )
    return "," if doubtful else "."


class _Parser:
    def __init__(self, shape: Layout, decimal: str) -> None:
        self._shape = shape
        self._decimal = decimal
        self._group = "." if decimal == "," else ","
        self._grouped = re.compile(rf"[+-]?[1-9][0-9]{{0,2}}([{self._group}][0-9]{{3}})+([{decimal}][0-9]*)?")
        self.footer: tuple[int, str] | None = None
        """The first line since the last sample that is text, and the text."""

    def blocks(self, lines: Iterator[str]) -> Iterator[Block]:
        """The clock, if there is one, comes as a first column."""
        shape, values, numbers = self._shape, list[list[float]](), list[int]()
        columns, point, width = shape.columns, self._decimal == ".", shape.columns[-1] + 1
        for number, row in enumerate(layout.split(lines, shape.separator), shape.first + 1):
            try:
                found = [float(row[at]) for at in columns] if point else self._row(row, number)
            except (ValueError, IndexError):
                found = self._row(row, number)
            if not found:
                continue
            if self.footer:
                raise RecordingError(f"line {self.footer[0]}: {shorten(self.footer[1])} is not a number")
            if len(row) > width and any(map(layout.is_number, row[width:])) and width not in shape.names:
                raise RecordingError(f"line {number} has more numbers than the other rows")
            if shape.clock is not None:
                time = layout.moment(row[shape.clock]) if shape.clock < len(row) else None
                found.insert(0, math.nan if time is None else time)
            values.append(found)
            numbers.append(number)
            if len(values) * len(columns) >= _BLOCK_CELLS:
                yield np.array(values), numbers
                values, numbers = [], []
        if values:
            yield np.array(values), numbers

    def _row(self, row: list[str], number: int) -> list[float]:
        """A row that is not plain numbers. One without samples gives nothing."""
        cells = [row[at].strip() if at < len(row) else "" for at in self._shape.columns]
        if not any(cells) or row[0].lstrip().startswith("# "):
            return []
        found = []
        for cell in cells:
            plain = cell.translate(_PLAIN)
            if self._group in plain and self._grouped.fullmatch(plain):
                plain = plain.replace(self._group, "")
            try:
                if self._group in plain:
                    raise ValueError
                found.append(math.nan if layout.is_missing(plain) else float(plain.replace(",", ".")))
            except ValueError:
                self.footer = self.footer or (number, cell)
                return []
        return found


def _axes(values: NDArray[np.float64], shape: Layout) -> tuple[int | None, list[int]]:
    """Which column of `values` is the time, and which are signals. One that counts rows is neither."""
    labels = [shape.labels.get(at) for at in shape.columns]
    time, signals = None, list(range(len(labels)))
    if shape.clock is not None:
        time, signals, labels = 0, [at + 1 for at in signals], [None, *labels]
    for at in signals[:]:
        label, column = labels[at], values[:, at]
        known = np.flatnonzero(~np.isnan(column))
        with np.errstate(all="ignore"):
            steps = np.diff(column[known]) / np.diff(known)
        leads = at == signals[0] and len(steps) > 1
        rises = bool(np.all(steps >= 0) and np.any(steps > 0))
        if len(signals) == 1:
            break
        if leads and np.all(steps == 1) and (label is None or label == "x" or layout.is_counter(label)):
            signals.remove(at)
        elif time is None and (
            (label and layout.is_time(label) and (rises or len(label) > 1))
            or (leads and rises and len(steps) > 6)
        ):
            time = at
            signals.remove(at)
    return time, signals


def _copy(blocks: Iterator[Block], shape: Layout, spool: File, rate_is_stated: bool) -> Facts:
    first = next(blocks, None)
    if first is None:
        raise RecordingError("holds no samples")
    time, signals = _axes(first[0], shape)
    stored = shape.columns if shape.clock is None else [shape.clock, *shape.columns]
    names = [shape.names.get(stored[at], "") for at in signals] if shape.names else []
    if time is None and len(names) == 1 and len(names[0]) > 1 and layout.is_time(names[0].lower()):
        raise RecordingError(f"only its column {shorten(names[0])} holds plain numbers, and those are times")
    if len(names) == 2 and layout.is_iq(names[::-1]):
        names, signals = names[::-1], signals[::-1]
    pairing: Pairing = "iq" if layout.is_iq(names) else "real" if names else "unknown"
    facts = Facts("CSV", "f32_le", len(signals), pairing, names=names)
    for name in shape.empty[:8]:
        fate = (
            ", so this is read as a real signal"
            if layout.is_iq([*names, name]) or layout.is_iq([name, *names])
            else ""
        )
        facts.warn(f"its column {shorten(name)} is empty or nearly so, and is left out{fate}")
    timebase, missing, untimed = Timebase(), 0, 0
    for values, lines in chain([first], blocks):
        if time is not None:
            timebase.add(values[:, time], lines)
            if not untimed and (blank := np.isnan(values[:, time])).any():
                untimed = lines[int(blank.argmax())]
        missing += int(np.isnan(values[:, signals]).sum())
        with np.errstate(over="ignore"):
            spool.write(values[:, signals].astype("<f4").tobytes())
    if missing:
        facts.warn(f"{missing} of its cells have no value, and count as missing samples")
    if untimed:
        if not rate_is_stated:
            raise RecordingError(
                f"line {untimed} has no time; fill it in, remove the row, or give --sample-rate"
            )
        facts.warn(f"line {untimed} has no time; the rows are read as if they were evenly spaced")
    elif time is not None and (line := timebase.uneven_line()):
        if not rate_is_stated:
            raise RecordingError(
                f"its times are not evenly spaced at line {line}; --sample-rate reads it as if they were"
            )
        facts.warn(f"its times are not evenly spaced at line {line}; the rows are read as if they were")
    elif time is not None:
        label = "" if shape.clock is not None else shape.labels.get(stored[time], "")
        facts.learn("sample_rate", timebase.rate(layout.seconds_per_unit(label)), "the column of times")
        if label and not layout.is_time(label) and not rate_is_stated:
            facts.warn(
                f"the column {shorten(shape.names[stored[time]])} rises evenly, and is taken for the time"
            )
    elif shape.interval and shape.interval > 0:
        facts.learn("sample_rate", float(f"{1 / shape.interval:.12g}"), "the interval in the title")
    return facts
