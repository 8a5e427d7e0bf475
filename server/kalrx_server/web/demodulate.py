"""WS /v1/demodulate: one receiver for one connection. It loses nothing, and makes the sender wait."""

import asyncio
import time

import numpy as np
from fastapi import APIRouter, WebSocket

from kalrx.config import Config
from kalrx.io.samples import SampleDecoder, Samples
from kalrx_server.errors import Refusal, stopping
from kalrx_server.output.views import Framer, View
from kalrx_server.settings import spelling
from kalrx_server.settings.specs import Json
from kalrx_server.web.sessions import Session, race
from kalrx_server.work import cost, engine

router = APIRouter()


class _Job:
    def __init__(self, config: Json, view: View) -> None:
        parsed = Config.parse(spelling.receiver(config, ()))
        self._receiver, self._framer = engine.build(parsed), Framer(view)
        self.decoder, self._width = SampleDecoder(parsed.format), parsed.width
        self.warnings = parsed.warnings
        self.spent = 0.0
        self._held: Samples = np.zeros(0, np.float32)
        self.step = engine.step_samples(parsed.sample_rate, self._receiver.output_rate) * self.decoder.size

    def process(self, data: memoryview) -> bytes | None:
        samples = self.decoder.decode(data)
        if self._width > 1:
            samples = np.concatenate([self._held, samples])
            whole = len(samples) - len(samples) % self._width
            samples, self._held = samples[:whole].reshape(-1, self._width), samples[whole:].copy()
        began = cost.clock()
        result = self._receiver.process(samples)
        self.spent += cost.clock() - began
        return self._framer(result).data if len(result.estimate) else None

    @property
    def pending(self) -> int:
        """Bytes that are not yet a whole sample of every channel."""
        return self.decoder.pending + len(self._held) * self.decoder.size

    def flush(self) -> bytes:
        return self._framer(self._receiver.flush()).data


@router.websocket("/v1/demodulate")
async def demodulate(socket: WebSocket) -> None:
    session = Session(socket)
    service = session.service
    async with session.admitted("listen", "private"):
        view = View.parse(session.query)
        await session.accept()
        job = await service.worker(_Job, await session.receive_config(), view)
        for note in job.warnings:
            await session.send({"type": "warning", "message": note})
        session.seat.cost = lambda: job.spent / max(time.monotonic() - session.seat.since, 1e-3)
        working, ended = asyncio.Lock(), False

        async def pump() -> None:
            nonlocal ended
            while isinstance(message := await session.receive(), bytes):
                for at in range(0, len(message), job.step):
                    async with working:
                        if frame := await service.worker(
                            job.process, memoryview(message)[at : at + job.step]
                        ):
                            await session.send(frame)
            if message.get("type") != "end":
                raise Refusal(400, 'after the config, send binary samples and then {"type": "end"}')
            ended = True

        async def interrupt() -> None:
            await service.stopping.wait()
            await working.acquire()

        await race(pump(), interrupt())
        await session.send(await service.worker(job.flush))
        if not ended:
            raise stopping()
        if job.pending:
            note = f"the last {job.pending} bytes are not a whole {job.decoder.format} sample"
            await session.send({"type": "warning", "message": note})
