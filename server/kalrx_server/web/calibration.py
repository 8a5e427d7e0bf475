"""A radio's clock error, from where a station of known frequency is heard."""

import asyncio
import time
from statistics import median

from fastapi import APIRouter

from kalrx.errors import ConfigError
from kalrx_server.backend import Backend
from kalrx_server.errors import Refusal
from kalrx_server.settings import limits, spelling
from kalrx_server.settings.specs import Json, StreamSpec, receiver_config
from kalrx_server.web.messages import Reply
from kalrx_server.web.rest import BEARER, Body, Home, Name, present
from kalrx_server.web.schemas import REFUSALS, content

router = APIRouter(responses=REFUSALS, dependencies=[BEARER])
_SETTLING_SECONDS, _SECONDS = 0.7, 1.5
"""Of samples: before the carrier is believed, and in all."""
_WORST_CLOCK = 100e-6


@router.post("/v1/streams/{stream}/calibrate", openapi_extra={"requestBody": content("Receiver")})
async def calibrate(backend: Home, stream: Name, body: Body) -> Reply:
    """Gives the `ppm` that puts the station at `frequency`. It changes nothing."""
    before = present("stream", stream, (await backend.streams()).get(stream))
    spec, keys = StreamSpec.parse(before), spelling.receiver(body)
    keys, config = receiver_config(spec, keys if "preset" in keys else {"mode": "am"} | keys)
    if not (true := keys.get("frequency")):
        raise ConfigError("frequency is required: the station's true one")
    if config.mode not in ("am", "dsb", "pm", "fm"):
        raise ConfigError(f"mode: {config.mode} has no carrier to track")
    keys.setdefault("capture", min(max(_WORST_CLOCK * abs(true), 500), 50e3, spec.rate / 8))
    async with backend.private(stream, keys) as name:
        looks = await _watch(backend, stream, name)
    if (await backend.streams()).get(stream) != before:
        raise Refusal(409, "the stream was changed meanwhile")
    found = [each for each in looks if each["locked"]]
    if 2 * len(found) <= len(looks):
        raise Refusal(409, f"no carrier was found within {keys['capture']:.0f} Hz of {true:.12g} Hz")
    offset = median(each["carrier"] for each in found) - config.carrier
    ppm = before.get("source", {}).get("ppm", 0) - 1e6 * offset / (true + offset)
    return Reply({"ppm": round(ppm, 2), "offset": round(offset, 1)})


async def _watch(backend: Backend, stream: str, name: str) -> list[Json]:
    """The receiver's statuses, once it has settled."""
    looks, first, moved, position = [], None, time.monotonic(), None
    while time.monotonic() - moved < limits.SILENT_SECONDS + limits.LATE_SECONDS:
        status = await backend.receiver_status(stream, name)
        if status["position"] not in (None, position):
            moved, position = time.monotonic(), status["position"]
            first = position if first is None else first
            seconds = (position - first) / status["output_rate"]
            if seconds >= _SETTLING_SECONDS:
                looks.append(status)
            if seconds >= _SECONDS:
                return looks
        await asyncio.sleep(0.1)
    raise Refusal(409, "no samples are coming")
