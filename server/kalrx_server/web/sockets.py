"""A shared stream's WebSockets: its producer, listeners, private receivers and spectrum."""

import asyncio
import time
from collections.abc import Awaitable
from functools import partial

from fastapi import APIRouter, WebSocket

from kalrx.errors import KalrxError
from kalrx_server.backend import Backend, Inlet
from kalrx_server.errors import Refusal
from kalrx_server.output.views import SpectrumView
from kalrx_server.settings import specs, spelling
from kalrx_server.settings.specs import Json
from kalrx_server.web.sessions import Session, race
from kalrx_server.web.thin import Link, tell_changes

router = APIRouter(prefix="/v1/streams/{stream}")
_LONGEST_SKIP = 2**40
_REQUEST_SECONDS = 0.02
"""The least pause after each request of a visitor. A slow design earns one as long as it took."""
_LONGEST_PAUSE = 2.0


@router.websocket("/samples")
async def samples(socket: WebSocket, stream: str) -> None:
    session = Session(socket)
    async with session.admitted("control", "producers") as backend, backend.produce(stream) as producer:
        config = (await backend.streams()).get(stream)
        await session.accept()
        await session.send({"type": "stream", "config": config})
        await race(_take_samples(session, producer), producer.evicted())


async def _take_samples(session: Session, inlet: Inlet) -> None:
    while True:
        match await session.receive():
            case bytes(data):
                await inlet.write(data)
            case {"type": "skip", "samples": int(count)} if 0 <= count <= _LONGEST_SKIP:
                if count:  # To the stream, none would mean its end.
                    await inlet.skip(int(count))
            case {"type": "end"}:
                return await inlet.end()
            case _:
                raise Refusal(400, 'send binary samples, {"type": "skip", "samples": N} or {"type": "end"}')


@router.websocket("/receivers/{receiver}/output")
async def output(socket: WebSocket, stream: str, receiver: str) -> None:
    session = Session(socket)
    async with session.admitted("listen", "listeners") as backend:
        link = Link(session)
        async with link.open(partial(backend.listen, stream, receiver)) as listener:
            await session.accept()
            await race(link.relay(listener), link.take_wants() if link.thin else session.ignore_input())


@router.websocket("/spectrum")
async def spectrum(socket: WebSocket, stream: str) -> None:
    session = Session(socket)
    async with (
        session.admitted("listen", "listeners") as backend,
        backend.spectrum(stream, view := SpectrumView.parse(session.query)) as listener,
    ):
        await session.accept()
        news = [tell_changes(session, backend, stream)] if view.thin else []
        await race(session.relay(listener), session.ignore_input(), *news)


@router.websocket("/tune")
async def tune(socket: WebSocket, stream: str) -> None:
    session = Session(socket)
    async with session.admitted("listen", "private") as backend:
        link = Link(session)
        await backend.stream_status(stream)
        await session.accept()
        async with (
            backend.private(stream, spelling.receiver(await session.receive_config())) as name,
            link.open(partial(backend.listen, stream, name)) as listener,
        ):
            session.seat.cost = lambda: backend.cost(stream, name)
            await race(link.relay(listener), _answer(session, link, backend, stream, name))


async def _answer(session: Session, link: Link, backend: Backend, stream: str, name: str) -> None:
    async def retune(config: Json, patch: bool) -> Json:
        def change(old: Json | None) -> Json:
            if old is None:
                raise Refusal(410, "the receiver was closed")
            keys = spelling.receiver(config)
            return specs.retuned(old, keys) if patch else keys

        return (await backend.change_receiver(stream, name, change))[0]

    while True:
        work: Awaitable[Json]
        match await session.receive():
            case {"type": "put" | "patch" as kind, "config": dict(config)}:
                work = retune(config, kind == "patch")
            case {"type": "want"} as wish if link.thin:
                await link.want(wish)
                continue
            case {"type": "gains"}:
                work = backend.gains(stream, name)
            case _:
                raise Refusal(400, 'send {"type": "patch" or "put", "config": {...}} or {"type": "gains"}')
        began = time.monotonic()
        try:
            reply = {"type": "reply", "value": await _whole(work)}
        except KalrxError as error:
            reply = {"type": "reply", "error": str(error)}
        await session.send(reply)
        await asyncio.sleep(max(_REQUEST_SECONDS, min(time.monotonic() - began, _LONGEST_PAUSE)))


async def _whole(work: Awaitable[Json]) -> Json:
    """A change is not left half made when its socket closes."""
    task = asyncio.ensure_future(work)
    try:
        return await asyncio.shield(task)
    finally:
        await asyncio.gather(task, return_exceptions=True)
