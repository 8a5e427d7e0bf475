"""A monitored stream's transmissions: their list, their clips, and a socket that tells of each."""

import re
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Path, Request, Response, WebSocket
from fastapi.responses import StreamingResponse

from kalrx_server.activity.archive import PART_BYTES, count_parts
from kalrx_server.activity.query import Query, Resume
from kalrx_server.errors import Refusal
from kalrx_server.web.messages import Reply, refuse
from kalrx_server.web.rest import BEARER, Home, Name
from kalrx_server.web.schemas import REFUSALS
from kalrx_server.web.sessions import Session, race

_PATH = "/v1/streams/{stream}/activity"
_RANGE = re.compile(r"bytes=(\d{0,15})-(\d{0,15})")
_FILTERS = [
    {"name": name, "in": "query", "schema": schema}
    for name, schema in Query.model_json_schema()["properties"].items()
]
Number = Annotated[int, Path(ge=0, le=2**52, description="A transmission's `id`")]
router = APIRouter(responses=REFUSALS)


@router.get(_PATH, dependencies=[BEARER], openapi_extra={"parameters": _FILTERS})
async def list_activity(request: Request, backend: Home, stream: Name) -> Reply:
    """What the stream's monitor has heard, the newest first."""
    query = Query.spelled(request.query_params)
    return Reply({"activity": await (await backend.activity(stream)).find(query)})


@router.get(_PATH + "/{number}", dependencies=[BEARER])
async def get_transmission(backend: Home, stream: Name, number: Number) -> Reply:
    return Reply(await (await backend.activity(stream)).entry(number))


@router.get(
    _PATH + "/{number}/audio.wav",
    dependencies=[BEARER],
    response_class=Response,
    responses={code: {"description": "The clip", "content": {"audio/wav": {}}} for code in (200, 206)},
)
async def get_clip(request: Request, backend: Home, stream: Name, number: Number) -> Response:
    board = await backend.activity(stream)
    entry = await board.entry(number)
    size, asked = entry["size"], _range(request.headers.get("range", ""), entry["size"])
    start, end = asked or (0, size)
    if start >= end:
        refusal = refuse(Refusal(416, f"the clip has {size} bytes"))
        refusal.headers["Content-Range"] = f"bytes */{size}"
        return refusal
    first = await board.part(entry, start // PART_BYTES)

    async def body() -> AsyncIterator[bytes]:
        with suppress(Refusal):  # Deleted meanwhile. The client sees that the length is short.
            for part in range(start // PART_BYTES, count_parts(end)):
                at = part * PART_BYTES
                yield (first if at <= start else await board.part(entry, part))[max(start - at, 0) : end - at]

    hertz = round(entry["carrier"] if entry["frequency"] is None else entry["frequency"])
    headers = {
        "Content-Length": str(end - start),
        "Accept-Ranges": "bytes",
        "Cache-Control": "no-store",
        "Content-Disposition": f'inline; filename="{number:07}_{hertz}Hz_{entry["mode"]}.wav"',
    } | ({"Content-Range": f"bytes {start}-{end - 1}/{size}"} if asked else {})
    return StreamingResponse(body(), 206 if asked else 200, headers, "audio/wav")


def _range(header: str, size: int) -> tuple[int, int] | None:
    """One range of bytes, without which Safari plays nothing. Any other request gets the whole."""
    if not (found := _RANGE.fullmatch(header)) or not any(found.groups()):
        return None
    if not found[1]:
        return max(size - int(found[2]), 0), size
    return int(found[1]), min(int(found[2] or size) + 1, size)


@router.websocket(_PATH)
async def follow_activity(socket: WebSocket, stream: str) -> None:
    session = Session(socket)
    async with session.admitted("listen", "listeners") as backend:
        after, board = Resume.parse(session.query).after, await backend.activity(stream)
        await session.accept()
        await race(_relay(session, board.follow(after)), session.ignore_input())


async def _relay(session: Session, messages: AsyncIterator[str]) -> None:
    async for message in messages:
        await session.send(message)
