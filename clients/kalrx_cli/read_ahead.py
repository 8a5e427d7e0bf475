"""Reads a live input on a thread of its own, so that a slow disk or a busy moment loses no samples."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, Self

_MOST_BYTES = 1 << 27
"""Seven seconds at 2.4 MS/s. Past that the input waits."""


class ReadAhead:
    def __init__(self, items: Iterable[Any]) -> None:
        self._queue: deque[Any] = deque()
        self._bytes, self._ended = 0, False
        self._failure: Exception | None = None
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._read, args=(items,), daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def stop(self, wait: float = 0.0) -> None:
        """Read no more, and wait that long for a read that has begun. What has come can still be had."""
        with self._changed:
            self._ended = True
            self._changed.notify_all()
        self._thread.join(wait)

    def _read(self, items: Iterable[Any]) -> None:
        try:
            for item in items:
                with self._changed:
                    self._changed.wait_for(lambda: self._bytes < _MOST_BYTES or self._ended)
                    if self._ended:
                        return
                    self._queue.append(item)
                    self._bytes += getattr(item, "nbytes", 0)
                    self._changed.notify_all()
        except Exception as failure:
            self._failure = failure
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def __iter__(self) -> Iterator[Any]:
        """The items, and then whatever the input raised."""
        while True:
            with self._changed:
                while not self._queue and not self._ended:
                    self._changed.wait(0.2)  # On Windows, Ctrl-C does not end an endless wait.
                if not self._queue:
                    break
                self._bytes -= getattr(item := self._queue.popleft(), "nbytes", 0)
                self._changed.notify_all()
            yield item
        if self._failure:
            raise self._failure
