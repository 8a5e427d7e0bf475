"""Sources that could go at any speed, played by the clock: recordings and the simulator."""

import asyncio
import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, Self

from kalrx.errors import ConfigError, KalrxError
from kalrx.io import open_recording, samples
from kalrx.validation import shorten
from kalrx_server.backend import Inlet
from kalrx_server.settings import limits
from kalrx_server.settings.specs import FileSource, Json, SimulatorSource, StreamSpec
from kalrx_server.sources.link import Link, describe
from kalrx_server.sources.policy import Policy
from kalrx_server.work.engine import Worker

_TICK_SECONDS = 0.02
_LARGEST_READ = 2**18


class Player(ExitStack):
    facts: Json

    def read(self, count: int) -> bytes:
        """Up to `count` samples in the stream's format; none at the end."""
        raise NotImplementedError

    def skip(self, count: int) -> None:
        pass

    def __enter__(self) -> Self:
        return self


class Simulator(Player):
    def __init__(self, spec: StreamSpec, source: SimulatorSource) -> None:
        from kalrx.simulate import Band, Traffic

        super().__init__()
        self._band = (Traffic if source.traffic else Band)(spec.rate, source.seed)
        self._format = spec.datatype
        self.facts = {"stations": self._band.stations}

    def read(self, count: int) -> bytes:
        return samples.encode(self._band.read(count), self._format)


class Tape(Player):
    def __init__(self, spec: StreamSpec, source: FileSource, policy: Policy) -> None:
        super().__init__()
        path, name = policy.locate(source.path), shorten(source.path)
        if os.path.exists(path) and not os.path.isfile(path):
            raise ConfigError(f"source.path: {name} is not a file")
        stated: dict[str, Any] = spec.model_dump(include={"sample_rate", "format", "frequency"})
        stated |= source.model_dump(include={"iq", "channel", "swap_iq"})
        try:
            self._recording = recording = open_recording(path, **stated)
        except (KalrxError, OSError) as error:
            cause = describe(error).removeprefix(f"{path}: ").replace(f"{path.parent}{os.sep}", "")
            raise ConfigError(f"source.path: {name}: {cause}") from None
        with ExitStack() as opened:
            opened.enter_context(recording)
            for file in recording.files:
                policy.confine(source.path, file)
            self.push(opened.pop_all())
        self._loop, self._format = source.loop, spec.datatype
        self.facts = {"duration": recording.duration}
        self.supplied = {key: getattr(recording, key) for key in ("sample_rate", "format", "frequency")}

    def read(self, count: int) -> bytes:
        self.skip(0)
        return samples.encode(self._recording.read(count), self._format)

    def skip(self, count: int) -> None:
        recording = self._recording
        position = recording.position + count
        if self._loop and recording.length:
            position %= recording.length
        if position != recording.position:
            recording.seek(position)


async def play(
    start: Callable[[], Player], spec: StreamSpec, inlet: Inlet, link: Link, played: int = 0
) -> None:
    worker, stack = Worker("source"), ExitStack()
    rate, size = spec.rate, spec.sample_bytes
    tick = max(1, min(round(rate * _TICK_SECONDS), _LARGEST_READ))
    try:
        player = await worker(lambda: stack.enter_context(start()))
        await worker(player.skip, played)
        link.facts = player.facts
        link.report("live")
        began, position = time.monotonic(), 0
        while True:
            await asyncio.sleep(began + (position + tick) / rate - time.monotonic())
            owed = max(int((time.monotonic() - began) * rate) - position, tick)
            if owed - tick > limits.LATE_SECONDS * rate:
                await worker(player.skip, owed - tick)
                await inlet.skip(owed - tick)
                position, owed = position + owed - tick, tick
            if not (data := await worker(player.read, min(owed // tick * tick, _LARGEST_READ))):
                return
            await inlet.write(data)
            position += len(data) // size
    finally:
        worker.submit(stack.close)
        worker.close()
