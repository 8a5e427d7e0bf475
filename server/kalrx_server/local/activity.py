"""A stream's transmissions in this process: in the folder of its state, or else in memory."""

import asyncio
import hashlib
from contextlib import suppress
from pathlib import Path

from kalrx_server import logs
from kalrx_server.activity.archive import Archive
from kalrx_server.activity.board import Board
from kalrx_server.errors import Refusal
from kalrx_server.settings.options import Options
from kalrx_server.settings.specs import Json
from kalrx_server.work.engine import Worker

_PRUNE_SECONDS = 60.0


class LocalBoard(Board):
    """Writes have a thread of their own, so that no crowd of readers holds the monitor up."""

    def __init__(self, stream: str, options: Options) -> None:
        name = hashlib.sha256(stream.encode(errors="surrogatepass")).hexdigest()[:16]
        path = None if options.state is None else Path(options.state, "activity", f"{name}.sqlite")
        super().__init__(Archive(path, options.activity_bytes, options.activity_seconds))
        self._stream, self._writer = stream, Worker("archive")
        self._pruning = asyncio.create_task(self._prune()) if options.activity_seconds else None

    async def keep(self, entry: Json, clip: bytes) -> None:
        self.post(await self._writer(self.archive.add, entry, clip))

    async def tell(self, live: Json) -> None:
        self.show(live)

    async def close(self, reason: Refusal, delete: bool) -> None:
        self.end(reason)
        if self._pruning:
            self._pruning.cancel()
        try:
            await self._writer(self.archive.close, delete)
        except OSError as error:
            logs.warning("activity not deleted", stream=self._stream, error=error.strerror)
        self._writer.close()

    async def _prune(self) -> None:
        while True:
            with suppress(Refusal):
                await self._writer(self.archive.prune)
            await asyncio.sleep(_PRUNE_SECONDS)
