"""One pass over a recording, through a receiver for each station, into their outputs."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import typer

from kalrx.errors import KalrxError
from kalrx.io import Recording
from kalrx.io.recording import CHUNK
from kalrx.io.samples import Samples
from kalrx_cli.inputs import Warnings, progress
from kalrx_cli.interrupts import Interrupts
from kalrx_cli.terminal import announce_compile, say
from kalrx_cli.tuning import Station, centres

if TYPE_CHECKING:
    from kalrx.bank import Bank
    from kalrx_cli.receivers import Alone
    from kalrx_cli.sinks import Sink

_MOST_OUTPUT = 2**21
"""Samples from all receivers for one chunk."""
_MISFIT = 0.1
"""The share of an output that the model may not fit, as while a carrier is found, without a warning."""


@dataclass
class Demodulation:
    recording: Recording
    stations: list[Station]
    first: int
    count: int | None
    quiet: bool

    def __post_init__(self) -> None:
        self._warnings = Warnings(self.recording)
        self._moves = dict(centres(self.recording, self.first, self.count)[1])

    def run(self, outputs: list[tuple[str, str]], agc: bool | str, squelch: bool) -> None:
        """`outputs` are a name and a type for each station."""
        self._warnings.tell()
        if self._moves and not all(each.retunes for each in self.stations):
            say(f"warning: {self.recording.name}: its centre moves; --frequency would follow the station")
        if not self.quiet:
            announce_compile()
        from kalrx_cli.receivers import make_receivers
        from kalrx_cli.sinks import Sink

        bank = make_receivers([each.config for each in self.stations], self.first)
        _allow_open_files(2 * len(outputs) + 64)
        with Interrupts() as interrupts, ExitStack() as stack:
            sinks = [
                Sink(name, kind, receiver, stack, agc, squelch)
                for (name, kind), receiver in zip(outputs, bank.receivers, strict=True)
            ]
            try:
                self._pump(bank, sinks, interrupts)
            except (OSError, KalrxError):
                # A pipe cannot be read again, so what it brought is worth more than a clean slate.
                if self.recording.length is None:
                    for sink in sinks:
                        if sink.salvage():
                            say(f"{sink.destination.name} keeps what was received until this error")
                raise
            for sink in sinks:
                sink.finish()
            for sink in sinks:
                sink.destination.keep()
        self._report(sinks, interrupts.signal is not None)
        if interrupts.signal:
            raise typer.Exit(128 + interrupts.signal)

    def _pump(self, bank: "Alone | Bank", sinks: list["Sink"], interrupts: Interrupts) -> None:
        recording = self.recording
        size = int(_MOST_OUTPUT * recording.sample_rate / sum(each.rate for each in sinks))
        # Each station costs Python's time once a chunk. A pipe gives what it has, whatever is asked.
        most = CHUNK * (8 if len(sinks) > 4 else 1)
        has_files = any(each.destination.rewinds for each in sinks)
        recording.seek(self.first)
        with progress(recording.name, self.count, recording.sample_rate, not self.quiet) as show:
            for chunk in interrupts.until_signal(self._chunks(min(max(size, 1), most))):
                for sink, result in zip(sinks, bank.process(chunk), strict=True):
                    sink.write(result)
                interrupts.patient = has_files
                for station, receiver in zip(self.stations, list(bank.receivers), strict=True):
                    if config := station.retunes.get(recording.position):
                        bank.retune(receiver, config)
                self._warnings.tell()
                show(recording.position - self.first)
        self._warnings.tell()
        if interrupts.signal and not interrupts.patient:
            raise typer.Exit(128 + interrupts.signal)
        if recording.position <= self.first:
            raise KalrxError(
                f"{recording.name}: holds no samples" + (" from --start on" if self.first else "")
            )
        for sink, result in zip(sinks, bank.flush(), strict=True):
            sink.write(result)

    def _chunks(self, size: int) -> Iterator[Samples]:
        """A chunk ends wherever the centre moves."""
        for end in [*self._moves, None if self.count is None else self.first + self.count]:
            yield from self.recording.chunks(size, None if end is None else end - self.recording.position)

    def _report(self, sinks: list["Sink"], stopped: bool) -> None:
        if missing := max(each.last.status.get("missing", 0) for each in sinks if each.last):
            say(f"warning: {self.recording.name}: {missing} samples were not usable, and count as missing")
        for sink in sinks:
            if sink.misfits > _MISFIT * sink.count:
                say(
                    f"warning: {sink.destination.name}: the stated model does not fit "
                    f"{sink.misfits / sink.count:.0%} of the samples, whose innovations are not white with "
                    "variance 1, so error_variance is not to be trusted"
                )
        if not self.quiet and (stopped or sys.stderr.isatty()):
            for sink in sinks:
                if sink.destination.draft:
                    length = f"{sink.count / sink.rate:.1f} s at {sink.rate:.10g} S/s"
                    hint = "" if sink.heard else "; no signal was found there ('kalrx info' lists them)"
                    say(f"{'stopped; ' if stopped else ''}wrote {sink.destination.name}: {length}{hint}")


def _allow_open_files(count: int) -> None:
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count:
            resource.setrlimit(resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard))
