"""One run of `kalrx monitor`: from a band, through a monitor, into a log."""

import errno
from collections.abc import Iterator
from contextlib import ExitStack

import typer

from kalrx.errors import KalrxError
from kalrx.monitor import Log, Monitor, Transmission, Watch
from kalrx_cli.activity import Activity
from kalrx_cli.interrupts import Interrupts
from kalrx_cli.monitor_inputs import Band, Event, Retune
from kalrx_cli.read_ahead import ReadAhead
from kalrx_cli.terminal import say


class _Keeper:
    """Writes what was heard. A live input outlasts a full disk, since it cannot be read again."""

    def __init__(self, log: Log, activity: Activity, live: bool) -> None:
        self._log, self._activity, self._live, self._full = log, activity, live, False
        self.lost = 0

    def keep(self, heard: list[Transmission]) -> None:
        self._log.prune()
        for each in heard:
            try:
                entry = self._log.add(each)
            except OSError as error:
                if not self._live or error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                    raise
                if not self._full:
                    say(f"warning: {error.filename}: {error.strerror}; clips are lost until there is room")
                self._full, self.lost = True, self.lost + 1
            else:
                self._full = False
                self._activity.add(entry)


def prepare(band: Band, watch: Watch) -> Monitor:
    monitor = Monitor(band.sample_rate, watch, frequency=band.frequency, start=band.first)
    listed = [*watch.names.values(), *(each for each in watch.exclude if not isinstance(each, tuple))]
    if listed and all(abs(each - (band.frequency or 0)) > band.sample_rate / 2 for each in listed):
        hint = "; --center says where it is on the dial" if band.frequency is None else ""
        say(f"warning: none of the listed frequencies is in this band{hint}")
    return monitor


def run(band: Band, monitor: Monitor, log: Log, quiet: bool) -> None:
    position = gaps = 0
    with Interrupts() as interrupts, Activity(quiet) as activity, ExitStack() as stack:
        keeper, failure = _Keeper(log, activity, band.live), None
        ahead = stack.enter_context(ReadAhead(band)) if band.patience is not None else None

        def events() -> Iterator[Event]:
            yield from interrupts.until_signal(iter(ahead or band))
            if ahead:
                ahead.stop()
                yield from ahead

        if ahead:
            stack.callback(ahead.stop, band.patience or 0)
        try:
            for event in events():
                interrupts.patient, monitor.time = True, band.time
                if isinstance(event, Retune):
                    keeper.keep(monitor.retune(event.frequency))
                elif isinstance(event, int):
                    position, gaps = position + event, gaps + event
                    keeper.keep(monitor.skip(event))
                else:
                    position += len(event)
                    keeper.keep(monitor.process(event))
                activity.show(position / band.sample_rate, monitor)
        except KalrxError as error:  # What came before the input failed is still worth its clips.
            failure = error
        keeper.keep(monitor.flush())
    if gaps:
        say(f"warning: {gaps / band.sample_rate:.1f} s of samples were lost; a lower --sample-rate may help")
    if not quiet and position:
        print(activity.summary(log.folder))
    if failure:
        raise failure
    if keeper.lost:
        raise KalrxError(f"{log.folder}: {keeper.lost} transmissions were lost while the disk was full")
    if interrupts.signal:
        raise typer.Exit(128 + interrupts.signal)
