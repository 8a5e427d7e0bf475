"""A receiver as an endless WAV file, for media players."""

import asyncio
import json
import math
from contextlib import suppress

import numpy as np
from fastapi import APIRouter, Request, Response
from numpy.typing import NDArray
from starlette.types import Receive, Scope, Send

from kalrx import wire
from kalrx.io.writers import MAX_WAV_RATE, wav_header
from kalrx_server.backend import Backend
from kalrx_server.errors import Refusal
from kalrx_server.output.listeners import Listener
from kalrx_server.output.views import Agc, View
from kalrx_server.web.rest import BEARER, Home, Name
from kalrx_server.web.schemas import REFUSALS
from kalrx_server.web.service import Service, service_of
from kalrx_server.web.sessions import race

router = APIRouter(responses=REFUSALS, dependencies=[BEARER])
_WIDEST_STEP = 64
_HEADERS = [(b"content-type", b"audio/wav"), (b"cache-control", b"no-store")]


@router.get(
    "/v1/streams/{stream}/receivers/{receiver}/audio.wav",
    response_class=Response,
    responses={200: {"content": {"audio/wav": {}}, "description": "16-bit mono, without end"}},
)
async def audio(
    request: Request, backend: Home, stream: Name, receiver: Name, agc: Agc = True, squelch: bool = False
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

    await write(wav_header(min(max(round(rate), 1), MAX_WAV_RATE), None, False))
    converter = None
    with suppress(Refusal):
        while True:
            if isinstance(message := await listener.get(), str):
                continue
            frame = wire.decode(message)
            samples, step = frame.arrays["audio"], frame.rate / rate
            if step == 1:
                converter = None
            elif not 1 / _WIDEST_STEP <= step <= _WIDEST_STEP:
                break
            else:
                converter = converter if converter and converter.step == step else _Converter(step)
                samples = await asyncio.to_thread(converter, samples)
            if len(samples):
                await write(samples.tobytes())
    await write(b"")


class _Converter:
    """A WAV file has one rate. After a retune to another, audio is interpolated with a windowed sinc."""

    def __init__(self, step: float) -> None:
        self.step = step
        """Input samples to an output sample."""
        self._cutoff = min(1, 1 / step)
        self._reach = math.ceil(12 / self._cutoff)
        self._held, self._next = np.zeros(self._reach), float(self._reach)

    def __call__(self, samples: NDArray[np.int16]) -> NDArray[np.int16]:
        held, reach = np.concatenate([self._held, samples]), self._reach
        count = max(math.ceil((len(held) - reach - 1 - self._next) / self.step), 0)
        times = self._next + self.step * np.arange(count)
        out = np.empty(count, "<i2")
        for at in range(0, count, 1024):
            some = times[at : at + 1024, None]
            taken = some.astype(int) + np.arange(1 - reach, reach + 1)
            taps = np.sinc((taken - some) * self._cutoff) * np.cos(np.pi / 2 * (taken - some) / reach) ** 2
            out[at : at + 1024] = np.rint(self._cutoff * (held[taken] * taps).sum(axis=1)).clip(-32767, 32767)
        following = self._next + self.step * count
        spent = int(following) - reach
        self._held, self._next = held[spent:], following - spent
        return out
