"""A receiver as an endless WAV file, for media players."""

import json
import struct
from contextlib import suppress

from fastapi import APIRouter, Request, Response
from starlette.types import Receive, Scope, Send

from kalrx import wire
from kalrx_server.backend import Backend
from kalrx_server.errors import Refusal
from kalrx_server.listeners import Listener
from kalrx_server.views import View
from kalrx_server.web.rest import BEARER, Home, Name
from kalrx_server.web.schemas import REFUSALS
from kalrx_server.web.service import Service, service_of
from kalrx_server.web.sessions import race

router = APIRouter(responses=REFUSALS, dependencies=[BEARER])
_UNKNOWN = 0xFFFFFFFF
_HEADERS = [(b"content-type", b"audio/wav"), (b"cache-control", b"no-store")]


@router.get(
    "/v1/streams/{stream}/receivers/{receiver}/audio.wav",
    response_class=Response,
    responses={200: {"content": {"audio/wav": {}}, "description": "16-bit mono, without end"}},
)
async def audio(
    request: Request, backend: Home, stream: Name, receiver: Name, agc: bool = True, squelch: bool = False
) -> Response:
    view = View(arrays=("audio",), agc=agc, squelch=squelch)
    return _Broadcast(service_of(request), backend, stream, receiver, view)


class _Broadcast(Response):
    def __init__(self, service: Service, backend: Backend, stream: str, receiver: str, view: View) -> None:
        super().__init__()
        self._seat, self._listening = service.seat("listeners"), backend.listen(stream, receiver, view)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def hung_up() -> None:
            while (await receive())["type"] != "http.disconnect":
                pass

        with self._seat:
            async with self._listening as listener:
                notice = json.loads(await listener.get())
                if notice["error"]:
                    raise Refusal(409, f"the receiver is not running: {notice['error']}")
                await send({"type": "http.response.start", "status": 200, "headers": _HEADERS})
                await race(_play(listener, notice["output_rate"], send), hung_up())


async def _play(listener: Listener, rate: float, send: Send) -> None:
    async def write(data: bytes) -> None:
        await send({"type": "http.response.body", "body": data, "more_body": bool(data)})

    whole = min(max(round(rate), 1), 2**30)
    fields = b"RIFF", _UNKNOWN, b"WAVEfmt ", 16, 1, 1, whole, 2 * whole, 2, 16, b"data", _UNKNOWN
    await write(struct.pack("<4sI8sIHHIIHH4sI", *fields))
    with suppress(Refusal):
        while True:
            if isinstance(message := await listener.get(), bytes):
                frame = wire.decode(message)
                if frame.rate != rate:
                    break
                await write(frame.arrays["audio"].tobytes())
    await write(b"")
