"""What all routes share: the back end, the server's life cycle, and its count of connections."""

import asyncio
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from starlette.requests import HTTPConnection

from kalrx_server.backend import Backend
from kalrx_server.errors import full, stopping
from kalrx_server.settings import limits
from kalrx_server.settings.options import Options
from kalrx_server.work import engine

Seat = Literal["listeners", "private", "producers"]


class Service:
    def __init__(self, options: Options, backend: Backend) -> None:
        self.options, self._backend = options, backend
        self.seats: Counter[Seat] = Counter()
        self.worker = engine.Worker("demodulate", options.max_private or 1)
        self.designer = engine.Worker("design")
        self.stopping = asyncio.Event()
        self._settled = asyncio.Event()

    @property
    def ready(self) -> bool:
        return self._settled.is_set() and not self.stopping.is_set() and self._backend.ready

    async def backend(self) -> Backend:
        """A request that comes while kernels compile waits for them."""
        await self._settled.wait()
        if self.stopping.is_set():
            raise stopping()
        return self._backend

    async def start(self) -> None:
        await self._backend.start()
        self._settled.set()

    async def close(self) -> None:
        self.stopping.set()
        self._settled.set()
        await self._backend.close()
        for _ in range(int(limits.CLOSING_SECONDS / 0.02)):
            if not self.seats.total():
                break
            await asyncio.sleep(0.02)
        self.worker.close()
        self.designer.close()

    @contextmanager
    def seat(self, kind: Seat) -> Iterator[None]:
        """Count a connection while it lasts, or refuse one too many. Streams bound the producers."""
        if kind == "listeners" and self.seats[kind] >= self.options.max_listeners:
            raise full("listeners", self.options.max_listeners, "--max-listeners")
        if kind == "private" and self.seats[kind] >= self.options.max_private:
            raise full("private receivers", self.options.max_private, "--max-private")
        self.seats[kind] += 1
        try:
            yield
        finally:
            self.seats[kind] -= 1


def service_of(connection: HTTPConnection) -> Service:
    return connection.app.state.service
