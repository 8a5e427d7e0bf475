"""A stream's named bands over HTTP. They are stored as part of the stream."""

from collections.abc import Callable

from fastapi import APIRouter, Response

from kalrx_server.backend import Backend
from kalrx_server.settings import specs, spelling
from kalrx_server.settings.bands import with_band
from kalrx_server.settings.specs import Band, Json, check_name
from kalrx_server.web.messages import Reply
from kalrx_server.web.rest import BEARER, Body, Home, Name, present
from kalrx_server.web.schemas import REFUSALS, gives, takes

router = APIRouter(prefix="/v1/streams/{stream}/bands", responses=REFUSALS, dependencies=[BEARER])


async def _bands(backend: Backend, stream: str) -> Json:
    return present("stream", stream, (await backend.streams()).get(stream)).get("bands", {})


async def _change(
    backend: Backend, stream: str, name: str, change: Callable[[Json | None], Json | None]
) -> Reply:
    old = None

    def changed(keys: Json | None) -> Json:
        nonlocal old
        keys = present("stream", stream, keys)
        band = change(old := keys.get("bands", {}).get(name))
        return with_band(keys, name, None if band is None else Band.parse(band).to_dict())

    stored = (await backend.change_stream(stream, changed))[0]
    return Reply(stored.get("bands", {}).get(name), 200 if old else 201)


@router.get("")
async def list_bands(backend: Home, stream: Name) -> Reply:
    bands = (await _bands(backend, stream)).items()
    return Reply({"bands": [{"name": name, "config": each} for name, each in bands]})


@router.put("/{band}", **takes("Band", creates=True))
async def put_band(backend: Home, stream: Name, band: Name, body: Body) -> Reply:
    return await _change(backend, stream, check_name(band), lambda _: spelling.band(body))


@router.patch("/{band}", **takes("Band"))
async def patch_band(backend: Home, stream: Name, band: Name, body: Body) -> Reply:
    patch = spelling.band(body)
    return await _change(backend, stream, band, lambda old: specs.merge(present("band", band, old), patch))


@router.get("/{band}", **gives("Band"))
async def get_band(backend: Home, stream: Name, band: Name) -> Reply:
    return Reply(present("band", band, (await _bands(backend, stream)).get(band)))


@router.delete("/{band}", status_code=204)
async def delete_band(backend: Home, stream: Name, band: Name) -> Response:
    def remove(old: Json | None) -> None:
        present("band", band, old)

    await _change(backend, stream, band, remove)
    return Response(status_code=204)
