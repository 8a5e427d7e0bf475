"""A receiver as an endless WAV file, for media players."""

import asyncio
import json
import math
import struct
import time
from functools import partial

import numpy as np
from fastapi import APIRouter, Request, Response
from numpy.typing import NDArray
from starlette.types import Send

from kalrx import wire
from kalrx.io.writers import MAX_WAV_RATE, speakers, wav_header
from kalrx_server.errors import Refusal
from kalrx_server.output.listeners import Listener
from kalrx_server.output.views import Agc, View
from kalrx_server.settings import limits
from kalrx_server.settings.specs import Json
from kalrx_server.web.broadcast import LONGEST_SILENCE, PAUSE_SECONDS, Broadcast
from kalrx_server.web.rest import BEARER, Home, Name
from kalrx_server.web.schemas import REFUSALS

router = APIRouter(responses=REFUSALS, dependencies=[BEARER])
_WIDEST_STEP = 64
_STUDIED_PACKETS = 64


@router.get(
    "/v1/streams/{stream}/receivers/{receiver}/audio.wav",
    response_class=Response,
    responses={200: {"content": {"audio/wav": {}}, "description": "Mono or stereo, without end"}},
)
async def audio(
    request: Request, backend: Home, stream: Name, receiver: Name, agc: Agc = True, squelch: bool = False
) -> Response:
    view = View(arrays=("audio",), agc=agc, squelch=squelch)
    floats = request.headers.get("user-agent", "").startswith("Lavf")
    return Broadcast(request, backend.listen(stream, receiver, view), "audio/wav", partial(_play, floats))


async def _play(floats: bool, listener: Listener, notice: Json, send: Send) -> None:
    """An outage is played as silence while it lasts, and made up to the gap's length when it ends."""
    rate, runs_out = notice["output_rate"], math.inf
    channels = 2 if notice["config"].get("stereo") else 1

    async def write(samples: NDArray[np.int16]) -> None:
        nonlocal runs_out
        if len(samples):
            data = (samples / 32768).astype("<f4") if floats else samples
            await send({"type": "http.response.body", "body": data.tobytes(), "more_body": True})
            runs_out += len(samples) / rate

    async def hush(seconds: float) -> None:
        count = round(min(seconds, LONGEST_SILENCE) * rate)
        for at in range(0, count, 2**14):
            await write(np.zeros((min(count - at, 2**14), channels), "<i2"))

    whole = min(max(round(rate), 1), MAX_WAV_RATE // channels)
    header = _ffmpeg_header(whole, channels) if floats else wav_header(whole, None, False, channels)
    await send({"type": "http.response.body", "body": header, "more_body": True})
    converters: list[_Converter] = []
    written = math.inf
    while True:
        try:
            patience = runs_out + 2 * limits.LATE_SECONDS - time.monotonic()
            async with asyncio.timeout(None if patience == math.inf else patience):
                message = await listener.get()
        except TimeoutError:
            await hush(pause := max(round(PAUSE_SECONDS * rate), 1) / rate)
            written += pause
            continue
        if isinstance(message, str):
            if json.loads(message)["type"] == "dropped":
                written = math.inf  # A player that is too slow would never catch up with silence to read.
            continue
        frame = wire.decode(message)
        samples, step = (
            speakers(frame.arrays["audio"], frame.arrays.get("audio_side"), channels),
            frame.rate / rate,
        )
        begins = frame.start / frame.rate
        if begins - written > 2 / min(rate, frame.rate):
            await hush(begins - written)
        # Silence counts towards a gap even if frames follow it first, as a receiver's tail does.
        written = (begins if written == math.inf else max(begins, written)) + len(samples) / frame.rate
        if step == 1:
            converters = []
        elif not 1 / _WIDEST_STEP <= step <= _WIDEST_STEP:
            raise Refusal(409, "the receiver's rate is too far from the file's")
        else:
            if not converters or converters[0].step != step:
                converters = [_Converter(step) for _ in range(channels)]
            parts = [await asyncio.to_thread(each, samples[:, n]) for n, each in enumerate(converters)]
            samples = np.stack(parts, axis=1)
        runs_out = time.monotonic() if runs_out == math.inf else max(runs_out, time.monotonic())
        await write(samples)


def _ffmpeg_header(rate: int, channels: int) -> bytes:
    """ffmpeg searches 128 KiB of 16-bit samples for a hidden codec, and studies 50 packets of any kind.

    So it gets floats, and first enough `data` chunks of one silent sample, each of which is a packet.
    """
    unknown, width = 2**32 - 1, 4 * channels
    form = struct.pack(
        "<4sIHHIIHHH", b"fmt ", 18, 3, channels, rate, min(width * rate, unknown), width, 32, 0
    )
    silent = struct.pack("<4sI", b"data", width) + bytes(width)
    data = silent * _STUDIED_PACKETS + struct.pack("<4sI", b"data", unknown)
    return struct.pack("<4sI4s", b"RIFF", unknown, b"WAVE") + form + data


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
