"""A feed's pieces on their way to a replicated store, which stops for seconds when it loses its leader."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from kalrx_server.cluster import bus
from kalrx_server.cluster.samples import Piece
from kalrx_server.settings import limits

_WAIT_SECONDS = 0.2
_MOST_BYTES = 2**28
"""That may wait to be stored. Then the source must."""


class Spool:
    """Keeps them in order, by sequence number, until a little after `store` has taken each."""

    def __init__(self, store: Callable[[Piece], Awaitable[None]]) -> None:
        self._store = store
        self.pieces: dict[int, Piece] = {}
        self._waiting: asyncio.Queue[Piece] = asyncio.Queue()
        self._bytes = self._count = 0
        self._progress = asyncio.Event()
        self._task = asyncio.create_task(self._run())
        self._task.add_done_callback(lambda _: self._progress.set())

    async def put(self, piece: Piece) -> None:
        """Waits for the store only while that is prompt. Raises what has made it give up."""
        self.pieces[piece.sequence] = piece
        self._waiting.put_nowait(piece)
        self._bytes += len(piece.data)
        self._count += 1
        with suppress(TimeoutError):
            async with asyncio.timeout(_WAIT_SECONDS if self._count == 1 else 0):
                await self._until(lambda: not self._count)
        await self._until(lambda: self._bytes <= _MOST_BYTES)

    async def close(self) -> None:
        """Raises unless all is stored in time."""
        try:
            async with asyncio.timeout(limits.CLOSING_SECONDS):
                await self._until(lambda: not self._count)
        finally:
            self._task.cancel()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not (self._task.done() or condition()):
            self._progress.clear()
            await self._progress.wait()
        if self._task.done():
            self._task.result()

    async def _run(self) -> None:
        kept = 0
        while True:
            piece, began = await self._waiting.get(), time.monotonic()
            while True:
                try:
                    await self._store(piece)
                    break
                except bus.FAILURES:
                    if time.monotonic() - began > limits.ELECTION_SECONDS:
                        raise
                    await asyncio.sleep(0.1)
            self._bytes -= len(piece.data)
            self._count -= 1
            kept += len(piece.data)
            self._progress.set()
            while (old := next(iter(self.pieces.values()))) is not piece and (
                old.time < piece.time - limits.RECENT_SECONDS or kept > _MOST_BYTES // 4
            ):
                kept -= len(self.pieces.pop(old.sequence).data)
