"""An HTTP response that plays a receiver for as long as its player stays."""

import json
from collections.abc import Callable, Coroutine
from contextlib import AbstractAsyncContextManager
from typing import Any

from fastapi import Request, Response
from starlette.types import Receive, Scope, Send

from kalrx_server.errors import Refusal
from kalrx_server.output.listeners import Listener
from kalrx_server.settings.specs import Json
from kalrx_server.web import access
from kalrx_server.web.service import service_of
from kalrx_server.web.sessions import race

PAUSE_SECONDS = 0.1
"""Of each piece of the silence that is played in an outage."""
LONGEST_SILENCE = 60.0
"""That is written at once, for a gap that took no time to happen."""
Play = Callable[[Listener, Json, Send], Coroutine[Any, Any, None]]
"""Writes the body, given the receiver's first notice."""


class Broadcast(Response):
    def __init__(
        self, request: Request, listening: AbstractAsyncContextManager[Listener], kind: str, play: Play
    ) -> None:
        super().__init__()
        self._seat = service_of(request).seats.take("listeners", request, access.role_of(request))
        self._listening, self._play = listening, play
        self._head = [(b"content-type", kind.encode()), (b"cache-control", b"no-store")]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def hung_up() -> None:
            while (await receive())["type"] != "http.disconnect":
                pass

        started = False
        try:
            async with self._seat, self._listening as listener:
                notice = json.loads(await listener.get())
                if notice["error"]:
                    raise Refusal(409, f"the receiver is not running: {notice['error']}")
                await send({"type": "http.response.start", "status": 200, "headers": self._head})
                started = True
                await race(self._play(listener, notice, send), hung_up())
        except Refusal:
            if not started:
                raise
            await send({"type": "http.response.body", "body": b""})
