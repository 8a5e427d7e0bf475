"""A receiver as an endless Ogg Opus file, for media players on a thin link."""

import asyncio
import json
import math
from contextlib import closing

from fastapi import APIRouter, Request, Response
from starlette.types import Send

from kalrx_server.errors import Refusal
from kalrx_server.output import ogg, opus
from kalrx_server.output.listeners import Listener
from kalrx_server.output.views import Agc, Part
from kalrx_server.settings.specs import Json
from kalrx_server.web.broadcast import LONGEST_SILENCE, PAUSE_SECONDS, Broadcast
from kalrx_server.web.rest import BEARER, Home, Name
from kalrx_server.web.schemas import REFUSALS

router = APIRouter(responses=REFUSALS, dependencies=[BEARER])
_PATIENCE = 1.0
"""Seconds after the audio has run out until silence follows."""


@router.get(
    "/v1/streams/{stream}/receivers/{receiver}/audio.ogg",
    response_class=Response,
    responses={200: {"content": {"audio/ogg": {}}, "description": "Opus, without end"}},
)
async def opus_audio(
    request: Request, backend: Home, stream: Name, receiver: Name, agc: Agc = True, squelch: bool = False
) -> Response:
    view = Part(name="ogg", agc=agc, squelch=squelch)
    return Broadcast(request, backend.listen(stream, receiver, view), "audio/ogg", _play)


async def _play(listener: Listener, notice: Json, send: Send) -> None:
    with closing(ogg.Pages(2 if notice["config"].get("stereo") else 1)) as pages:
        await _fill(pages, listener, send)


async def _fill(pages: ogg.Pages, listener: Listener, send: Send) -> None:
    async def write(body: bytes) -> None:
        await send({"type": "http.response.body", "body": body, "more_body": True})

    written = math.inf
    await write(pages.add([]))
    clock = asyncio.get_running_loop().time
    due = clock() + _PATIENCE
    while True:
        try:
            async with asyncio.timeout_at(due):
                message = await listener.take()
        except TimeoutError:  # A player that waited instead would be late by as much ever after.
            due, written = due + PAUSE_SECONDS, written + PAUSE_SECONDS
            await write(pages.add([ogg.SILENCE] * round(PAUSE_SECONDS / opus.PACKET_SECONDS)))
            continue
        if isinstance(message, str):
            if json.loads(message)["type"] == "dropped":
                written = math.inf
            continue
        if message.detail is None:
            raise Refusal(409, "Opus needs an output_rate from {} to {}".format(*ogg.RATES))
        begins, ends, packets = message.detail
        gap, written = min(max(begins - written, 0), LONGEST_SILENCE), ends
        if ready := pages.add([ogg.SILENCE] * round(gap / opus.PACKET_SECONDS) + packets):
            await write(ready)
        due = clock() + message.seconds + _PATIENCE
