"""What all routes share: the back end, the server's life cycle, and its connections."""

import asyncio

from starlette.requests import HTTPConnection

from kalrx_server.backend import Backend
from kalrx_server.errors import stopping
from kalrx_server.settings import limits
from kalrx_server.settings.options import Options
from kalrx_server.web.seats import Seats
from kalrx_server.work import engine


class Service:
    def __init__(self, options: Options, backend: Backend) -> None:
        self.options, self._backend = options, backend
        self.seats = Seats(options)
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
            if not self.seats.counts.total():
                break
            await asyncio.sleep(0.02)
        self.worker.close()
        self.designer.close()


def service_of(connection: HTTPConnection) -> Service:
    return connection.app.state.service
