"""The one sender of a stream's samples."""

import asyncio
from typing import Self

from kalrx.io.samples import SampleDecoder
from kalrx_client.connection import Json, Server, Socket, pauses
from kalrx_client.demodulation import Chunk, as_bytes
from kalrx_client.errors import Disconnected, ServerError


class Producer:
    """An async context manager. Leaving it normally waits until listeners have been sent everything.

    While the server is away, `send` discards its samples, as a live source must. The stream skips as many.
    """

    def __init__(self, server: Server, path: str, reconnect: bool) -> None:
        self._server, self._path, self._reconnect = server, path, reconnect
        self._socket: Socket | None = None
        self._returning: asyncio.Task[Socket] | None = None
        self._stream: Json = {}
        self._partial = b""
        self._owed = 0
        self.lost = 0
        """Samples discarded while the server was away."""

    async def __aenter__(self) -> Self:
        if not self._stream:
            self._socket = await self._connect()
        return self

    async def __aexit__(self, kind: object, *exception: object) -> None:
        try:
            if kind is None:
                if not (socket := await self._connected()):
                    raise Disconnected("the server is away, so the last samples were lost")
                await socket.send({"type": "end"})
                await _drain(socket)
        finally:
            if self._returning:
                self._returning.cancel()
            if self._socket:
                await self._socket.close()

    async def send(self, chunk: Chunk) -> None:
        await self.__aenter__()
        data = self._partial + as_bytes(chunk, self._stream["format"])
        count = len(data) // self._size
        self._partial = data[count * self._size :]
        if not await self._deliver(data[: count * self._size]):
            self._owed += count
            self.lost += count

    async def skip(self, count: int) -> None:
        """Say that the source lost `count` samples."""
        await self.__aenter__()
        self._partial = b""
        if not await self._deliver({"type": "skip", "samples": int(count)}):
            self._owed += count

    async def _deliver(self, message: bytes | Json) -> bool:
        if not (socket := await self._connected()):
            return False
        if await socket.send(message):
            await asyncio.sleep(0)  # So that a closing socket is noticed.
            return True
        self._socket = None
        try:
            await _drain(socket)
            raise Disconnected("the server closed the connection")
        except Disconnected:
            if not self._reconnect:
                raise
        self._returning = asyncio.create_task(self._return())
        return False

    async def _connected(self) -> Socket | None:
        await asyncio.sleep(0)
        if self._returning and self._returning.done():
            self._socket = self._returning.result()
            await self._socket.send({"type": "skip", "samples": self._owed})
            self._returning, self._owed = None, 0
        return self._socket

    async def _connect(self) -> Socket:
        socket = await self._server.open(self._path)
        stream = (await socket.greeting())["config"]
        if self._stream and any(stream[key] != self._stream[key] for key in ("sample_rate", "format")):
            await socket.close()
            raise ServerError("the stream's rate or format was changed", 422)
        self._stream, self._size = stream, SampleDecoder(stream["format"]).size
        return socket

    async def _return(self) -> Socket:
        waits = pauses()
        while True:
            await asyncio.sleep(next(waits))
            try:
                return await self._connect()
            except Disconnected:
                pass
            except ServerError as error:
                if error.status != 409:  # The server may not yet know that the old connection is dead.
                    raise


async def _drain(socket: Socket) -> None:
    while await socket.receive() is not None:
        pass
