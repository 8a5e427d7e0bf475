"""A monitored stream's transmissions as they end, across reconnections."""

import asyncio
from contextlib import suppress
from typing import Self

from kalrx_client.connection import Json, Server, Socket, pauses
from kalrx_client.errors import Disconnected, ServerError


class Follower:
    """An async iterator of entries, and a context manager that connects on entry.

    It misses none that the server still has, however slowly it is read. It ends when the stream is deleted.
    """

    def __init__(self, server: Server, path: str, after: int | None, reconnect: bool) -> None:
        self._server, self._path, self._after, self._reconnect = server, path, after, reconnect
        self._socket: Socket | None = None
        self._closed = False

    async def __aenter__(self) -> Self:
        if self._socket is None and not self._closed:
            await self._connect()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def close(self) -> None:
        self._closed = True
        if self._socket:
            await self._socket.close()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Json:
        await self.__aenter__()
        while self._socket and not self._closed:
            try:
                if (message := await self._socket.receive()) is None:
                    break
            except ServerError as error:
                if error.status == 410:
                    break
                raise
            except Disconnected:
                if not self._reconnect:
                    raise
                await self._connect_again()
                continue
            if isinstance(message, dict) and message.pop("type") == "heard":
                self._after = message["id"]
                return message
        raise StopAsyncIteration

    async def _connect(self) -> None:
        socket = await self._server.open(self._path, {"after": self._after})
        last = (await socket.greeting())["last"]
        self._socket, self._after = socket, last if self._after is None else min(self._after, last)

    async def _connect_again(self) -> None:
        for pause in pauses():
            await asyncio.sleep(pause)
            with suppress(Disconnected):
                return None if self._closed else await self._connect()
        return None
