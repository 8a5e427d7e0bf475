"""What a monitor has heard, at the terminal: a live table, and a summary by frequency."""

import sys
import time
from collections import Counter, deque
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from kalrx_cli.terminal import printable

if TYPE_CHECKING:
    from kalrx.monitor import Monitor

_ROWS = 10
_TOGETHER = {"cw": 100, "usb": 300, "lsb": 300}
"""Hz within which two carriers are one row of the summary. For the other modes it is 2000."""
HEADING = f"{'start':>11}{'frequency':>17}  {'mode':8}{'length':>8}{'SNR':>8}  name"


@dataclass
class _Row:
    frequency: float
    name: str
    seconds: float = 0.0
    best: float = -99.0
    modes: Counter[str] = field(default_factory=Counter)


def _where(entry: dict[str, Any]) -> float:
    return next(entry[key] for key in ("channel", "frequency", "carrier") if entry.get(key) is not None)


def _dial(hertz: float) -> str:
    return f"{hertz / 1e6:.4f} MHz" if abs(hertz) >= 1e7 else f"{hertz / 1e3:.2f} kHz"


def line(entry: dict[str, Any]) -> str:
    minutes, seconds = divmod(round(entry["start"], 1), 60)
    when = entry["time"][11:19] + "Z" if entry.get("time") else f"{minutes:.0f}:{seconds:04.1f}"
    rest = f"{entry['duration']:6.1f} s{entry['snr_db']:5.0f} dB" if "file" in entry else f"{'on air':>8}"
    name = printable(entry.get("name") or "")
    return f"{when:>11}{_dial(_where(entry)):>17}  {entry['mode']:8}{rest}  {name}".rstrip()


class Activity:
    """On a terminal, what is on the air stands under what has ended. Elsewhere each entry is one line."""

    def __init__(self, quiet: bool) -> None:
        self._quiet, self._shown = quiet, 0.0
        self._rows: list[_Row] = []
        self._recent: deque[str] = deque(maxlen=_ROWS)
        self._live: Any = None

    def __enter__(self) -> Self:
        if not self._quiet and sys.stderr.isatty():
            from rich.console import Console
            from rich.live import Live

            self._live = Live(console=Console(stderr=True), auto_refresh=False, transient=True)
            self._live.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._live:
            self._live.stop()

    def add(self, entry: dict[str, Any]) -> None:
        where, near = _where(entry), 1 if entry["channel"] is not None else _TOGETHER.get(entry["mode"], 2000)
        row = min(self._rows, key=lambda each: abs(each.frequency - where), default=None)
        if not row or abs(row.frequency - where) > near:
            self._rows.append(row := _Row(where, entry["name"] or ""))
        row.modes[entry["mode"]] += not entry["continued"]
        row.frequency += (where - row.frequency) / max(row.modes.total(), 1)
        row.seconds, row.best = row.seconds + entry["duration"], max(row.best, entry["snr_db"])
        self._recent.append(line(entry))
        if not self._quiet and not self._live:
            print(self._recent[-1], file=sys.stderr, flush=True)

    def show(self, seconds: float, monitor: "Monitor") -> None:
        if self._live and time.monotonic() - self._shown > 0.25:
            from rich.text import Text

            self._shown, live = time.monotonic(), monitor.live
            foot = f"{seconds:.0f} s read, {self._count()} heard, {len(live)} on the air. Ctrl-C ends it."
            lines = [HEADING, *self._recent, *map(line, live[:_ROWS]), foot]
            self._live.update(Text("\n".join(lines), no_wrap=True), refresh=True)

    def _count(self) -> int:
        return sum(row.modes.total() for row in self._rows)

    def summary(self, folder: Path) -> str:
        if not self._rows:
            return "Nothing was heard."
        lines = [f"{'frequency':>15}  {'mode':8}{'heard':>6}{'on air':>11}{'best SNR':>10}  name"]
        for row in sorted(self._rows, key=lambda each: each.frequency):
            figures = f"{row.modes.total():6}{row.seconds:9.1f} s{row.best:7.0f} dB"
            mode = row.modes.most_common(1)[0][0]
            lines.append(f"{_dial(row.frequency):>15}  {mode:8}{figures}  {printable(row.name)}".rstrip())
        return "\n".join([*lines, f"{self._count()} in all; see {printable(str(folder / 'log.jsonl'))}"])
