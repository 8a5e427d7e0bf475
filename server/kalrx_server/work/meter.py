"""How fast a stream's samples come, and how hard they are to keep up with."""

import asyncio
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from kalrx_server import logs
from kalrx_server.settings import limits
from kalrx_server.settings.specs import Json


class Meter:
    def __init__(self, stream: str) -> None:
        self._stream = stream
        self.measured: Json = {"rate": 0.0, "load": 0.0, "delay": 0.0, "overloaded": False}
        self._busy = self._delay = 0.0
        self._work: tuple[float, float] | None = None
        self._troubled = -math.inf

    @contextmanager
    def working(self, due: float) -> Iterator[None]:
        """Around work on samples that came at `due`."""
        self._work = time.monotonic(), due
        try:
            yield
        finally:
            self._account()
            self._work = None

    async def second(self, counts: Callable[[], tuple[int, int]]) -> None:
        """Measure the next second. `counts` gives the samples received and dropped so far."""
        began, before = time.monotonic(), counts()
        self._busy = self._delay = 0.0
        await asyncio.sleep(1)
        self._account()
        now, (received, dropped) = time.monotonic(), (a - b for a, b in zip(counts(), before, strict=True))
        load = min(self._busy / (now - began), 1)
        if dropped or (load > 0.9 and self._delay > 2 * limits.LATE_SECONDS):
            self._troubled = now
        was, overloaded = self.measured["overloaded"], now - self._troubled < limits.OVERLOAD_SECONDS
        self.measured = {
            "rate": round(received / (now - began), 1),
            "load": round(load, 4),
            "delay": round(self._delay, 4),
            "overloaded": overloaded,
        }
        if overloaded and not was:
            logs.warning("stream overloaded", stream=self._stream, load=round(load, 4))
        elif was and not overloaded:
            logs.info("stream keeps up again", stream=self._stream)
        if dropped:
            logs.warning("samples dropped", stream=self._stream, samples=dropped)

    def _account(self) -> None:
        """Work that is still going on counts too, or the worst overload would read as idleness."""
        if self._work:
            now, (began, due) = time.monotonic(), self._work
            self._busy += now - began
            self._delay = max(self._delay, now - due)
            self._work = now, due
