"""Finds the table in a CSV file: its separator, where the numbers begin, and what each column is."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise

from kalrx.io import limits
from kalrx.io.source import RecordingError

_NUMBER = re.compile(r"[+\-−]?([.,]?[0-9][0-9.,'’ \xa0\u202f]*([eE][+\-−]?[0-9]+)?|(?i:nan|inf|infinity))")
_TIME = re.compile(
    r"(t|x|x-axis|s|secs?|seconds?|zeit|temps|tiempo|(elapsed |relative )?time(stamp)?s?)(?![a-z0-9])"
)
_COUNTER = re.compile(
    r"(|#|n|k|no|nr|index|idx|samples?|sequence|points?|row|unnamed: 0)[.# ]*(number|index|no)?"
)
_UNIT = re.compile(r"(?<![a-z])(ms|[uµμ]s|ns|ps|min|h|milli|micro|nano)(seconds?|sec)?(?![a-z])")
_SECONDS = {"ms": 1e-3, "milli": 1e-3, "ns": 1e-9, "nano": 1e-9, "ps": 1e-12, "min": 60, "h": 3600}
_CLOCK = re.compile(r"([0-9]{1,4}):([0-9]{2}):([0-9]{2}([.,][0-9]+)?)")
_MISSING = re.compile(r"(|n/?a|null|none|--?|#n/a|#nv|#[a-z/0]+[!?])", re.IGNORECASE)
_PAIRS = {("i", "q"), ("re", "im"), ("real", "imag"), ("real", "imaginary"), ("inphase", "quadrature")}


@dataclass
class Layout:
    separator: str
    first: int
    """Lines above the first sample."""
    columns: list[int]
    """Those that hold numbers, the time among them."""
    names: dict[int, str]
    labels: dict[int, str]
    """Names with the units under them, in lower case."""
    clock: int | None
    """A column of dates or times of day."""
    interval: float | None
    """Seconds between samples, where the title states it."""
    empty: list[str]
    """The names of columns that have a heading and next to nothing under it."""


def split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """One row for each line, so that a stray quote cannot swallow the lines after it."""
    for line in lines:
        if separator == " " and '"' not in line:
            yield line.split()
        elif '"' not in line:
            yield line.rstrip("\n").split(separator)
        else:
            yield next(csv.reader([line.rstrip("\n")], delimiter=separator, skipinitialspace=True), [])


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip()))


def is_missing(cell: str) -> bool:
    """Empty, marked as absent, or a spreadsheet's error such as #DIV/0!."""
    return bool(_MISSING.fullmatch(cell))


def moment(cell: str) -> float | None:
    """Seconds, from a time of day or from an ISO date and time."""
    cell = cell.strip()
    if found := _CLOCK.fullmatch(cell):
        return 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3].replace(",", "."))
    try:
        time = datetime.fromisoformat(cell) if ":" in cell else None
    except ValueError:
        return None
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp() if time else None


def find_layout(lines: list[str], decimal: str | None) -> Layout:
    """The last of `lines` show the table's shape, since a title may be long and hold numbers too."""
    filled = [line for line in lines if re.search(r"[0-9]", line)]
    body = filled[len(filled) // 2 :][-200:]
    separator = _separator(lines, body, decimal)
    shapes = Counter(
        tuple(index for index, cell in enumerate(row) if is_number(cell)) for row in split(body, separator)
    )
    del shapes[()]
    if not shapes:
        raise RecordingError(f"has no rows of numbers in its first {limits.MAX_TITLE_LINES} lines")
    # A column with gaps is still a column, but a footer's number is not.
    counts = Counter(index for shape in shapes.elements() for index in shape)
    columns = sorted(index for index, count in counts.items() if count > shapes.total() // 10)
    columns = columns or list(shapes.most_common(1)[0][0])
    rows = [[cell.strip() for cell in row] for row in split(lines, separator)]
    first = _first_sample(rows, columns)
    above = [index for index in range(first) if any(rows[index])]
    if len(above) > 1 and _is_flawed_sample(rows[above[-1]], rows[above[-2]], columns):
        first = above.pop()
    title = [rows[index] for index in above]
    if separator == " ":  # The mark of a comment, as numpy.savetxt puts before a header, heads no column.
        title = [row[1:] if row[0] in ("#", "%") and len(row) > columns[-1] + 1 else row for row in title]
    header = _header(title, columns)
    names = dict(enumerate(header[0])) if header else {}
    labels = {index: " ".join(_cell(row, index) for row in header).lower().strip() for index in names}
    samples = [row for row in rows[first:] if any(is_number(_cell(row, index)) for index in columns)]
    clocks = (index for row in samples[:8] for index, cell in enumerate(row) if moment(cell) is not None)
    clock = next((index for index in clocks if _is_clock(samples, index)), None)
    empty = [
        name
        for index, name in names.items()
        if index not in (*columns, clock)
        and name.lower() not in ("", "start", "increment")  # Rigol's have their values in the title.
        and all(is_missing(cell := _cell(row, index)) or is_number(cell) for row in samples[:200])
    ]
    return Layout(separator, first, columns, names, labels, clock, _interval(title), empty)


def _is_clock(rows: list[list[str]], index: int) -> bool:
    """Whether a column begins with a time, or has them after a gap. A remark may be a lone time."""
    timed = [moment(_cell(row, index)) is not None for row in rows[:32]]
    return timed[0] or 2 * sum(timed) > len(timed)


def _cell(row: list[str], index: int) -> str:
    return row[index] if index < len(row) else ""


def _separator(lines: list[str], body: list[str], decimal: str | None) -> str:
    if found := re.fullmatch(r'"?sep=([,;|\t])"?\s*', lines[0]):
        return found[1]
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" \n") for line in body]

    def most(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in bare) > len(bare)

    for separator in ";|\t":
        if most(re.escape(separator)) and not (separator == "\t" and most(r",\t|\t,")):
            return separator
    if most(r"^[^,]*(,[0-9][^,]*)*$") and most(r"[0-9] +[+-]?[0-9]") and not most(":"):
        return " "
    if not most(r"^[+\-−]?[0-9]+,[0-9]+([eE][+-]?[0-9]+)?$"):
        return ","
    # "0,5" is one number with a decimal comma, or two whole ones. A header tells; so does "0,05".
    above = [line for line in lines if line.strip() and not re.match(r"\s*[+\-−]?[0-9]", line)]
    if decimal is None and (any(re.search(r",0[0-9]|^-0,", line) for line in bare) or above):
        decimal = (
            "." if above and "," in above[-1] and not any(re.search(r",0[0-9]", x) for x in bare) else ","
        )
    if decimal is None and not any(re.search(r",[+-]", line) for line in bare):
        raise RecordingError(
            f"{bare[0]!r:.40} could be one number or two; give --decimal , for one or --decimal . for two"
        )
    return ";" if decimal == "," else ","


def _first_sample(rows: list[list[str]], columns: list[int]) -> int:
    """The first row with numbers in the columns, less lone ones in the title."""

    def kind(row: list[str]) -> str:
        cells = [cell for index in columns if (cell := _cell(row, index))]
        if cells and all(map(is_number, cells)):
            return "full" if len(cells) == len(columns) else "part"
        return "text" if cells else ""

    kinds = [(index, found) for index, row in enumerate(rows) if (found := kind(row))]
    for at, (index, found) in enumerate(kinds):
        following = [later for _, later in kinds[at : at + 3]]
        # pandas heads unnamed columns with their numbers: ",0,1".
        numbered = at == 0 and rows[index] == ["", *map(str, range(len(rows[index]) - 1))]
        in_title = "text" in following and "text" in [later for _, later in kinds[:at]]
        if found != "text" and not numbered and not (in_title and _heads(rows, kinds[at : at + 3], columns)):
            if index > limits.MAX_TITLE_LINES:
                break
            return index
    raise RecordingError(f"has no rows of numbers in its first {limits.MAX_TITLE_LINES} lines")


def _is_flawed_sample(row: list[str], above: list[str], columns: list[int]) -> bool:
    """Whether the row that looks like the header is the first sample, with a word in one cell."""
    cells, names = ([_cell(each, index).lower() for index in columns] for each in (row, above))
    if not all(names) or any(map(is_number, names)):
        return False
    if len(columns) == 1:
        return bool(cells[0].strip("-")) and is_missing(cells[0])
    words = [cell for cell in cells if not is_number(cell) and not is_missing(cell)]
    timed = any(is_time(name) and not is_time(cell) for name, cell in zip(names, cells, strict=True))
    return any(map(is_number, cells)) and (timed or not words)


def _heads(rows: list[list[str]], kinds: list[tuple[int, str]], columns: list[int]) -> bool:
    """Whether one of these rows is a header, which shows that the numbers above it are title."""
    return len(columns) > 1 and any(
        not any(is_number(_cell(rows[index], column)) for column in columns) for index, _ in kinds
    )


def _header(title: list[list[str]], columns: list[int]) -> list[list[str]]:
    """The row of names, and the row of units if there is one under it."""

    def heads(row: list[str]) -> bool:
        cells = [_cell(row, index) for index in columns]
        return all(cells[1:]) and any(cell and not is_number(cell) for cell in cells)

    def is_units(row: list[str]) -> bool:
        unit = r"[(\[].*[)\]]|[munµμpk]?([svaw]|hz|sec|seconds?|volts?)|sequence|dbm?|rad|deg|a\.u\.|[-%]?"
        return all(re.fullmatch(unit, _cell(row, index).lower()) for index in columns)

    if not title or not heads(title[-1]):
        return []
    rows = title[-2:] if len(title) > 1 and heads(title[-2]) and is_units(title[-1]) else title[-1:]
    return [[cell.lstrip("#% ") for cell in row] for row in rows]


def _interval(title: list[list[str]]) -> float | None:
    """Rigol puts "Increment" above its value. Others put "Sample Interval" or the like before it."""
    cells = [pair for row in title for pair in pairwise(row)]
    cells += [pair for above, row in pairwise(title) for pair in zip(above, row, strict=False)]
    for name, value in cells:
        if re.fullmatch(r"(increment|sampl(e|ing) (interval|period)|delta_x):?", name.lower()):
            try:
                return float(value.replace(",", "."))
            except ValueError:
                continue
    return None


def is_time(label: str) -> bool:
    return bool(_TIME.match(label))


def is_counter(label: str) -> bool:
    return bool(_COUNTER.fullmatch(label)) or label.endswith("sequence")


def seconds_per_unit(label: str) -> float:
    found = _UNIT.search(label)
    return _SECONDS.get(found[1], 1e-6) if found else 1


def is_iq(names: list[str]) -> bool:
    plain = [re.sub(r"[(\[].*|[^a-z]", "", name.lower()) for name in names]
    return len(plain) % 2 == 0 and bool(plain) and set(zip(plain[::2], plain[1::2], strict=True)) <= _PAIRS
