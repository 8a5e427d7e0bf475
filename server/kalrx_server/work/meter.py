"""How fast a stream's samples come, and how hard they are to keep up with."""

import asyncio
import time
from collections.abc import Callable


class Meter:
    def __init__(self) -> None:
        self.measured = {"rate": 0.0, "load": 0.0, "delay": 0.0}
        self._busy = self._delay = 0.0

    def note(self, began: float, due: float) -> None:
        """Work has just ended, on samples that came at `due`."""
        now = time.monotonic()
        self._busy += now - began
        self._delay = max(self._delay, now - due)

    async def second(self, received: Callable[[], int]) -> None:
        """Measure the next second."""
        began, before = time.monotonic(), received()
        self._busy = self._delay = 0.0
        await asyncio.sleep(1)
        span = time.monotonic() - began
        self.measured = {
            "rate": round((received() - before) / span, 1),
            "load": round(min(self._busy / span, 1), 4),
            "delay": round(self._delay, 4),
        }
