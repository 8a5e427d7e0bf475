"""What every WebSocket route does alike: admit, read, send, and end with a reason."""

import asyncio
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any

from starlette.websockets import WebSocket, WebSocketDisconnect, WebSocketState

from kalrx.errors import KalrxError
from kalrx.wire import strict_json
from kalrx_server import logs
from kalrx_server.backend import Backend
from kalrx_server.errors import Refusal
from kalrx_server.output.listeners import WRITE, Listener
from kalrx_server.settings import limits
from kalrx_server.settings.options import Role
from kalrx_server.settings.specs import Json
from kalrx_server.web import access, messages
from kalrx_server.web.seats import Kind, Seat
from kalrx_server.web.service import service_of


class Session:
    seat: Seat

    def __init__(self, socket: WebSocket) -> None:
        self._socket = socket
        self.service = service_of(socket)
        self.query = dict(socket.query_params)

    @asynccontextmanager
    async def admitted(self, role: Role, kind: Kind) -> AsyncIterator[Backend]:
        """Ends the socket with 1000, or with an error message and its code.

        A refusal too completes the handshake, because a browser shows a page nothing of one that fails.
        """
        backend = None
        with suppress(WebSocketDisconnect):
            try:
                held = access.require(self._socket, role)
                async with self.service.seats.take(kind, self._socket, held) as self.seat:
                    backend = await self.service.backend()
                    yield backend
                code = 1000
            except WebSocketDisconnect:
                raise
            except Exception as error:
                if not isinstance(error, KalrxError):
                    logs.fault("connection failed", error, path=self._socket.scope["path"])
                    error = Refusal(500, "the server failed; its log has the cause")
                refusal = Refusal.of(error)
                await self.accept()
                await self.send(refusal.body)
                code = refusal.code
            await self._send({"type": "websocket.close", "code": code})
        if backend is None:  # The body must not run, and only an exception skips it.
            raise WebSocketDisconnect

    async def accept(self) -> None:
        if self._socket.application_state == WebSocketState.CONNECTING:
            offered = access.SUBPROTOCOL in self._socket.scope["subprotocols"]
            await self._socket.accept(access.SUBPROTOCOL if offered else None)

    async def receive(self) -> bytes | Json:
        message = await self._socket.receive()
        if message["type"] == "websocket.disconnect":
            raise WebSocketDisconnect(message["code"])
        return message["bytes"] if message.get("text") is None else messages.parse(message["text"])

    async def receive_config(self) -> Json:
        try:
            async with asyncio.timeout(limits.GREETING_SECONDS):
                config = await self.receive()
        except TimeoutError:
            raise Refusal(408, f"no config came within {limits.GREETING_SECONDS:g} s") from None
        if isinstance(config, bytes):
            raise Refusal(400, "the first message should be the receiver's config, as JSON text")
        return config

    async def send(self, message: bytes | str | Json) -> None:
        if isinstance(message, dict):
            message = strict_json(message)
        await self._send({"type": "websocket.send", "text" if isinstance(message, str) else "bytes": message})

    async def relay(self, listener: Listener) -> None:
        write = self._socket.scope.get("extensions", {}).get(WRITE)
        while True:
            await self.send(await listener.get(write))

    async def ignore_input(self) -> None:
        """Reading is how a closed socket is noticed."""
        while (await self._socket.receive())["type"] != "websocket.disconnect":
            pass
        raise WebSocketDisconnect

    async def _send(self, message: Json) -> None:
        try:
            await self._socket.send(message)
        except (RuntimeError, OSError):  # How Starlette and uvicorn say that the socket has closed.
            raise WebSocketDisconnect from None


async def race(*work: Coroutine[Any, Any, object]) -> None:
    """Run until one ends, and end as it did."""
    tasks = [asyncio.create_task(each) for each in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    next(task for task in tasks if task in done).result()
