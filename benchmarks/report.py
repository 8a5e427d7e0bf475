"""Putting a benchmark's table into its docs page, between <!-- name --> and <!-- end -->."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"
Table = list[list]
"""A header, then rows."""


def publish(page: Path, name: str, table: Table) -> None:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in table]
    text = "\n".join([lines[0], "|" + "---|" * len(table[0]), *lines[1:]])
    print(f"\n{name}\n{text}", flush=True)
    marked = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    page.write_text(marked.sub(lambda found: f"{found[1]}{text}\n{found[2]}", page.read_text()))
