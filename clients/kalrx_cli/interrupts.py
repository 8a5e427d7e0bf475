"""Lets Ctrl-C end a run between two chunks, so that its outputs can be finished."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from typing import Any, Self, TypeVar

T = TypeVar("T")
_NAMES = "SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"  # The last is how Windows asks a process to stop.
_SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
_ECHO_SECONDS = 0.5
"""Signals this close are one: `timeout` signals the command and then its whole group."""


class Interrupts:
    """A first signal ends `until_signal`, at once if it is waiting. A second raises KeyboardInterrupt."""

    def __init__(self) -> None:
        self.signal: int | None = None
        self.patient = False
        """Whether a first signal waits for the chunk in hand."""
        self._waiting = False
        self._heard = -math.inf
        self._before: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                if signal.getsignal(number) != signal.SIG_IGN:  # As under nohup.
                    self._before[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *exception: object) -> None:
        # An echo that came after the handlers were put back would kill the process.
        try:
            time.sleep(max(self._heard + _ECHO_SECONDS - time.monotonic(), 0))
        finally:
            for number, handler in self._before.items():
                signal.signal(number, handler)

    def _handle(self, number: int, frame: object) -> None:
        if time.monotonic() - self._heard < _ECHO_SECONDS:
            return
        self._heard = time.monotonic()
        repeated, self.signal = self.signal is not None, number
        if repeated or self._waiting or not self.patient:
            raise KeyboardInterrupt

    def until_signal(self, items: Iterator[T]) -> Iterator[T]:
        while True:
            try:
                self._waiting = True
                item = None if self.signal else next(items, None)
                self._waiting = False
            except KeyboardInterrupt:
                self._waiting, item = False, None
            if item is None:
                return
            yield item
