"""A list of named channels, as people type it or a spreadsheet saves it."""

import csv
import io
import re

from kalrx.errors import ConfigError
from kalrx.io import spelling, text

_MOST_BYTES = 1 << 20
_NUMERIC = re.compile(r"[-+−]?[0-9][0-9., ]*(e[0-9]+)? ?[kmg]?(hz)?", re.IGNORECASE)


def read_channels(file: str) -> dict[str, float]:
    """Each name's frequency. Either may come first, and rows above the first frequency are headings."""
    with open(file, "rb") as stream:
        data = stream.read(_MOST_BYTES + 1)
    if len(data) > _MOST_BYTES:
        raise ConfigError(f"{file}: a list of channels should be at most {_MOST_BYTES >> 20} MiB")
    content = re.sub(r"(?m)^\s*?#.*", "", text.decode(data).replace("\0", ""))
    lines = [line for line in content.splitlines() if re.search("[0-9]", line)]
    mark = max("\t;,", key=lambda each: sum(each in line for line in lines))
    rows = csv.reader(io.StringIO(content, None), delimiter=mark, skipinitialspace=True)
    names, column = dict[str, float](), None
    try:
        for row in rows:
            cells = [*(each.strip() for each in row), "", ""]
            if column is None:
                column = next((at for at in (0, 1) if _NUMERIC.fullmatch(cells[at])), None)
            if column is not None and any(cells):
                frequency = spelling.number(f"{file}, line {rows.line_num}", cells[column], "Hz")
                name = cells[1 - column] or cells[column]
                names[f"{name} ({cells[column]})" if name in names else name] = frequency
    except csv.Error as error:
        raise ConfigError(f"{file}, line {rows.line_num}: {error}") from None
    if not names:
        raise ConfigError(f"{file}: lists no channel; a line should be like '118.1M, Tower'")
    return names
