"""Streams and receivers over HTTP."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Depends, Path, Request, Response
from fastapi.security import HTTPBearer
from starlette.requests import ClientDisconnect

from kalrx_server.backend import Backend
from kalrx_server.errors import Refusal, missing
from kalrx_server.settings import bands, limits, specs, spelling
from kalrx_server.settings.specs import Json, check_name
from kalrx_server.web import access, messages
from kalrx_server.web.messages import Reply
from kalrx_server.web.schemas import REFUSALS, gives, takes
from kalrx_server.web.service import service_of


async def _backend(request: Request) -> Backend:
    access.require(request, "listen" if request.method == "GET" else "control")
    return await service_of(request).backend()


async def _body(request: Request) -> Json:
    """Whatever the content type, so that a plain `curl -d` works."""
    body = b""
    try:
        async with asyncio.timeout(limits.GREETING_SECONDS):
            async for part in request.stream():
                body += part
                messages.check_size(len(body))
    except (TimeoutError, ClientDisconnect):
        raise Refusal(408, "the request's body did not arrive") from None
    return messages.parse(body)


Home = Annotated[Backend, Depends(_backend)]
Body = Annotated[Json, Depends(_body)]
Name = Annotated[str, Path(examples=["main"])]
BEARER = Depends(HTTPBearer(auto_error=False))
"""Only tells /openapi.json of the scheme."""

router = APIRouter(prefix="/v1/streams", responses=REFUSALS, dependencies=[BEARER])
_RECEIVER = "/{stream}/receivers/{receiver}"


def present(what: str, name: str, config: Json | None) -> Json:
    if config is None:
        raise missing(what, name)
    return config


def _stored(outcome: tuple[Json, bool]) -> Reply:
    return Reply(outcome[0], 201 if outcome[1] else 200)


def _shown(request: Request, stream: Json) -> Json:
    """Listeners are not told the operator's paths, hosts and devices."""
    if "source" in stream and access.role_of(request) != "control":
        return stream | {"source": {"kind": stream["source"]["kind"]}}
    return stream


@router.get("")
async def list_streams(request: Request, backend: Home) -> Reply:
    streams = (await backend.streams()).items()
    return Reply({"streams": [{"name": name, "config": _shown(request, each)} for name, each in streams]})


@router.put("/{stream}", **takes("Stream", creates=True))
async def put_stream(backend: Home, stream: Name, body: Body) -> Reply:
    return _stored(
        await backend.change_stream(check_name(stream), lambda _: bands.whole(spelling.stream(body)))
    )


@router.patch("/{stream}", **takes("Stream"))
async def patch_stream(backend: Home, stream: Name, body: Body) -> Reply:
    def change(old: Json | None) -> Json:
        patch = spelling.stream(body)
        return bands.switched(specs.restreamed(present("stream", stream, old), patch), patch)

    return _stored(await backend.change_stream(stream, change))


@router.get("/{stream}", **gives("Stream"))
async def get_stream(request: Request, backend: Home, stream: Name) -> Reply:
    return Reply(_shown(request, present("stream", stream, (await backend.streams()).get(stream))))


@router.delete("/{stream}", status_code=204)
async def delete_stream(backend: Home, stream: Name) -> Response:
    await backend.delete_stream(stream)
    return Response(status_code=204)


@router.get("/{stream}/status")
async def stream_status(backend: Home, stream: Name) -> Reply:
    return Reply(await backend.stream_status(stream))


@router.get("/{stream}/receivers")
async def list_receivers(backend: Home, stream: Name) -> Reply:
    receivers = (await backend.receivers(stream)).items()
    return Reply({"receivers": [{"name": name, "config": each} for name, each in receivers]})


@router.put(_RECEIVER, **takes("Receiver", creates=True))
async def put_receiver(backend: Home, stream: Name, receiver: Name, body: Body) -> Reply:
    return _stored(
        await backend.change_receiver(stream, check_name(receiver), lambda _: spelling.receiver(body))
    )


@router.patch(_RECEIVER, **takes("Receiver"))
async def patch_receiver(backend: Home, stream: Name, receiver: Name, body: Body) -> Reply:
    def change(old: Json | None) -> Json:
        return specs.retuned(present("receiver", receiver, old), spelling.receiver(body))

    return _stored(await backend.change_receiver(stream, receiver, change))


@router.get(_RECEIVER, **gives("Receiver"))
async def get_receiver(backend: Home, stream: Name, receiver: Name) -> Reply:
    return Reply(present("receiver", receiver, (await backend.receivers(stream)).get(receiver)))


@router.delete(_RECEIVER, status_code=204)
async def delete_receiver(backend: Home, stream: Name, receiver: Name) -> Response:
    await backend.delete_receiver(stream, receiver)
    return Response(status_code=204)


@router.get(_RECEIVER + "/status")
async def receiver_status(backend: Home, stream: Name, receiver: Name) -> Reply:
    return Reply(await backend.receiver_status(stream, receiver))


@router.get(_RECEIVER + "/gains")
async def receiver_gains(backend: Home, stream: Name, receiver: Name) -> Reply:
    return Reply(await backend.gains(stream, receiver))
