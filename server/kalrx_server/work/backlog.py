"""Samples that wait for a stream's worker, and the rule by which they are dropped."""

import asyncio
import time
from collections import deque

from kalrx_server.settings import limits

_LONGEST_RESPITE = 2.0
_ENTRY_BYTES = 256
"""What an entry costs besides its samples, so that tiny messages too are bounded."""


class Backlog:
    """Waiting samples are due as they would be if played in real time from when the wait began.

    When the oldest is more than LATE_SECONDS overdue, all that are overdue are dropped. A sender that
    is ahead of the clock is therefore never dropped, only made to wait, if the worker can keep real time.
    Without `drops`, every sender is made to wait.
    """

    def __init__(self, drops: bool = True) -> None:
        self._drops = drops
        self._entries: deque[memoryview | int] = deque()
        self._bytes = 0
        self._due = self._spared_until = 0.0
        self._dropped_at: float | None = None
        self._waiting = asyncio.Event()
        self._room = asyncio.Event()
        self._idle = asyncio.Event()
        self._idle.set()
        self.received = 0
        self.dropped = 0
        self.skipped = 0
        self.heard = float("-inf")
        """When samples last came."""

    def restart(self, rate: float, sample_bytes: int) -> None:
        """Take another kind of samples. Nothing may be waiting."""
        self._rate, self._size = rate, sample_bytes
        self._capacity = min(max(2 * limits.LATE_SECONDS * rate * sample_bytes, 2**22), 2**27)
        self._partial = b""

    async def write(self, data: bytes) -> None:
        await self._wait_for_room()
        data = self._partial + data
        whole = len(data) - len(data) % self._size
        self._partial = data[whole:]
        if whole:
            self.heard = time.monotonic()
            self.received += whole // self._size
            self._append(memoryview(data)[:whole])

    async def skip(self, count: int) -> None:
        await self._wait_for_room()
        self.forget_partial()
        self.skipped += count
        self._append(count)

    async def end(self) -> None:
        await self.skip(0)
        await self._idle.wait()

    def forget_partial(self) -> None:
        self._partial = b""

    def spare(self) -> None:
        """The work has just been lightened, so give it time to catch up."""
        self._spared_until = time.monotonic() + _LONGEST_RESPITE

    async def wait(self) -> None:
        """For the worker, when it has finished all that it took."""
        while not self._entries:
            self._dropped_at = None
            self._idle.set()
            self._waiting.clear()
            await self._waiting.wait()

    def take(self, most: int) -> tuple[bytes | int, float]:
        """Up to `most` samples or else a count of lost ones, and the time at which they were due."""
        due = self._due
        self._room.set()
        if isinstance(lost := self._entries[0], int):
            self._entries.popleft()
            self._bytes -= _ENTRY_BYTES
            return lost, due
        now = time.monotonic()
        if self._dropped_at is not None:
            # A gap restarts every receiver. If that alone caused the next drop, nothing would be heard.
            self._spared_until = now + min(3 * (now - self._dropped_at), _LONGEST_RESPITE)
            self._dropped_at = None
        late = now - due
        if late <= limits.LATE_SECONDS or now < self._spared_until or not self._drops:
            return b"".join(self._pop(most)), due
        lost = sum(map(len, self._pop(int(late * self._rate) + 1))) // self._size
        self.dropped += lost
        self._dropped_at = now
        return lost, due

    async def _wait_for_room(self) -> None:
        while self._bytes > self._capacity:
            self._room.clear()
            await self._room.wait()

    def _append(self, entry: memoryview | int) -> None:
        if not self._entries:
            self._due = time.monotonic()
        self._entries.append(entry)
        self._bytes += _ENTRY_BYTES + (0 if isinstance(entry, int) else len(entry))
        self._idle.clear()
        self._waiting.set()

    def _pop(self, count: int) -> list[memoryview]:
        parts, wanted = [], count * self._size
        while wanted and self._entries and not isinstance(entry := self._entries[0], int):
            part = entry[:wanted]
            if len(part) < len(entry):
                self._entries[0] = entry[wanted:]
            else:
                self._entries.popleft()
                self._bytes -= _ENTRY_BYTES
            parts.append(part)
            wanted -= len(part)
            self._bytes -= len(part)
            self._due += len(part) / self._size / self._rate
        return parts
