"""The flags that say how to read a recording, for every subcommand that reads one."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kalrx.errors import KalrxError
from kalrx_cli.terminal import printable, say

if TYPE_CHECKING:
    from kalrx.io import Recording


def _option(*names: str, **details: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Input", **details)


Input = Annotated[
    str, typer.Argument(metavar="IN", help="WAV, SigMF, raw IQ, .npy, FLAC, CSV, or - for a pipe.")
]
Center = Annotated[
    str | None,
    _option("--center", "--centre", metavar="HZ", help="The radio frequency at 0 Hz in the samples."),
]
Iq = Annotated[bool | None, _option("--iq/--real", help="Whether two channels are I and Q.")]
SwapIq = Annotated[bool, _option("--swap-iq", help="Exchange I and Q, if the spectrum is mirrored.")]
Channel = Annotated[
    str | None, _option("--channel", metavar="N", help="A number from 1, or a column's name.")
]
DecimalMark = Annotated[str | None, _option("--decimal", metavar=".|,", help="A CSV file's decimal mark.")]
Start = Annotated[str | None, _option("--start", metavar="TIME", help="Where to begin, such as 90 or 1:30.")]
Duration = Annotated[str | None, _option("--duration", metavar="TIME", help="How much to read.")]


def hertz(flag: str, text: str | None) -> float | None:
    from kalrx.io import spelling

    return None if text is None else spelling.number(flag, text, "Hz")


def open_input(
    name: str, center: str | None, channel: str | None, several: bool = False, **options: Any
) -> "Recording":
    """`open_recording` of one signal, or if `several` may be, of all; from the flags as they were typed."""
    from kalrx.io import open_recording

    if name == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise KalrxError("standard input is not a pipe; pipe samples in, or name a file")
    if channel == "all" and not several:
        raise KalrxError("--channel: should be one channel's number or name")
    return open_recording(name, frequency=hertz("--center", center), channel=channel, **options)


def span(recording: "Recording", start: str | None, duration: str | None) -> tuple[int, int | None]:
    """The first sample to read, and how many; None is all that a pipe brings."""
    first = _samples("--start", start, recording.sample_rate) or 0
    count = _samples("--duration", duration, recording.sample_rate)
    if count == 0:
        raise KalrxError("--duration: is less than one sample")
    if recording.length is None:
        return first, count
    left = recording.length - first
    if left <= 0:
        raise KalrxError(
            f"--start: is past the end of {recording.name}, which is {recording.duration:g} s long"
        )
    return first, min(count or left, left)


def _samples(flag: str, text: str | None, rate: float) -> int | None:
    from kalrx.io import spelling

    if text is None:
        return None
    seconds = spelling.number(flag, text, "s")
    if seconds < 0:
        raise KalrxError(f"{flag}: should not be negative")
    return round(min(seconds * rate, 2**62))


class Warnings:
    """Tells the user each of a recording's warnings once."""

    def __init__(self, recording: "Recording") -> None:
        self._recording, self._told = recording, 0

    def tell(self) -> None:
        for warning in self._recording.warnings[self._told :]:
            say(f"warning: {self._recording.name}: {warning}")
        self._told = len(self._recording.warnings)


@contextmanager
def progress(name: str, total: int | None, rate: float, shown: bool) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal. It gives a function to call with the samples read so far."""
    if not (shown and sys.stderr.isatty()):
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.completed:.1f} s read"),
        TimeRemainingColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(printable(name)[-30:], total=total and total / rate)
        yield lambda done: bar.update(task, completed=done / rate)
