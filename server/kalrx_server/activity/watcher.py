"""A stream's monitor as the event loop sees it. It falls behind, and then loses samples, all by itself."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Literal, Protocol

from kalrx.errors import KalrxError
from kalrx_server import logs
from kalrx_server.activity import ear
from kalrx_server.activity.board import QUIET
from kalrx_server.activity.ear import Chunk, Ear
from kalrx_server.settings import limits
from kalrx_server.settings.specs import Json, StreamSpec
from kalrx_server.sources.link import describe
from kalrx_server.work.cost import clock
from kalrx_server.work.engine import Worker

_PAUSE_SECONDS = 0.1
"""Samples gather for so long, since the monitor works in lumps anyway."""
_BATCH_SECONDS = 0.5
_SHOW_SECONDS, _RENEW_SECONDS = 0.4, 2.0
"""Between two lists of what is on the air: if they differ, and if not."""
_CHUNK_BYTES = 512
"""What a chunk costs besides its samples, so that tiny ones too are bounded."""
_LONGEST_RETRY = 60.0


class Outlet(Protocol):
    async def keep(self, entry: Json, clip: bytes) -> None:
        """Store a transmission and tell followers, or raise a KalrxError."""

    async def tell(self, live: Json) -> None:
        """Tell followers what is on the air."""


@dataclass
class Tally:
    """The `monitor` of a stream's status."""

    state: Literal["starting", "waiting", "running", "failed"] = "waiting"
    error: str | None = None
    on_air: int = 0
    heard: int = 0
    heard_seconds: float = 0.0
    lost: int = 0
    dropped: int = 0
    failures: int = 0
    cost: float = 0.0


class Watcher:
    """Does nothing while the stream's spec has no `monitor`."""

    def __init__(self, name: str, outlet: Outlet) -> None:
        self._name, self._outlet = name, outlet
        self._ear, self._worker = Ear(), Worker("monitor")
        self._chunks: deque[Chunk] = deque()
        self._behind, self._bytes = 0.0, 0
        self._spec: StreamSpec | None = None
        self._task: asyncio.Task[None] | None = None
        self._news, self._progress, self._idle = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._idle.set()
        self._tally, self._shown, self._shown_at = Tally(), QUIET, 0.0
        self._spent = self._played = 0.0

    def follow(self, spec: StreamSpec) -> None:
        if not spec.monitor:
            self.end()
        elif not self._task:
            self._tally.state = "starting"
            self._task = asyncio.create_task(self._run())
        self._spec = spec if spec.monitor else None

    def status(self) -> Json:
        """To be added to the stream's."""
        return {"monitor": asdict(self._tally)} if self._spec else {}

    async def take(self, work: bytes | int, start: int, late: float) -> None:
        """As an intake gives it. The monitor is waited for only while the stream is ahead of the clock."""
        if not self._spec or isinstance(work, int):
            return self.end() if work == 0 else None
        if self._behind > limits.MONITOR_SECONDS or self._bytes > limits.MONITOR_BYTES:
            self._drop()
        self._append(Chunk(self._spec, start, work, time.time()))
        if late < 0 and self._crowded:
            with suppress(TimeoutError):
                async with asyncio.timeout(-late):
                    while self._crowded:
                        self._progress.clear()
                        await self._progress.wait()
        return None

    def end(self) -> None:
        """The samples have ended, and with them what is on the air."""
        if self._spec and (not self._chunks or self._chunks[-1].data):
            self._append(Chunk(self._spec, 0, b"", 0.0))

    async def drain(self) -> None:
        """Wait, though not for long, until all that has been heard is kept."""
        self.end()
        with suppress(TimeoutError):
            async with asyncio.timeout(limits.CLOSING_SECONDS):
                await self._idle.wait()

    def close(self) -> None:
        self._spec = None
        if self._task:
            self._task.cancel()
        self._worker.close()

    @property
    def _crowded(self) -> bool:
        return self._behind > 2 * _BATCH_SECONDS or self._bytes > limits.MONITOR_BYTES / 2

    def _append(self, chunk: Chunk) -> None:
        self._chunks.append(chunk)
        self._behind += chunk.samples / chunk.spec.rate
        self._bytes += len(chunk.data) + _CHUNK_BYTES
        self._idle.clear()
        self._news.set()

    def _pop(self, seconds: float) -> list[Chunk]:
        batch, left = [], self._behind - seconds
        while self._chunks and self._behind > left:
            batch.append(chunk := self._chunks.popleft())
            self._behind -= chunk.samples / chunk.spec.rate
            self._bytes -= len(chunk.data) + _CHUNK_BYTES
        self._progress.set()
        return batch

    def _drop(self) -> None:
        """All at once, since each gap ends what is on the air."""
        self._tally.dropped += (count := sum(each.samples for each in self._pop(float("inf"))))
        logs.warning("monitor dropped samples", stream=self._name, samples=count)

    async def _run(self) -> None:
        pause = 1.0
        while True:
            try:
                await self._worker(ear.warm_up)
                self._tally.state = "waiting"
                while True:
                    await self._step()
                    pause = 1.0 if self._played else pause
            except Exception as error:
                logs.fault("monitor failed", error, stream=self._name)
                self._ear, tally = Ear(), self._tally
                tally.state, tally.error, tally.on_air = "failed", describe(error), 0
                tally.failures += 1
                self._played = self._spent = 0.0
                await asyncio.sleep(pause)
                pause, tally.error = min(2 * pause, _LONGEST_RETRY), None

    async def _step(self) -> None:
        if not self._chunks:
            self._idle.set()
            self._news.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(None if self._shown is QUIET else limits.MONITOR_SILENCE):
                    await self._news.wait()
                    await asyncio.sleep(_PAUSE_SECONDS)
        batch = self._pop(_BATCH_SECONDS)
        heard, live = await self._worker(
            self._hear, (lambda: self._ear.take(batch)) if batch else self._ear.rest
        )
        self._measure(sum(each.samples / each.spec.rate for each in batch))
        self._tally.state = "waiting" if live is QUIET else "running"
        self._tally.on_air = len(live["transmissions"])
        for each in heard:
            await self._keep(*each)
        pause = _RENEW_SECONDS if live["transmissions"] == self._shown["transmissions"] else _SHOW_SECONDS
        due = heard or QUIET in (live, self._shown) or time.monotonic() > self._shown_at + pause
        if due and live is not self._shown:
            self._shown, self._shown_at = live, time.monotonic()
            await self._outlet.tell(live)

    def _hear(self, work: Callable[[], ear.Heard]) -> tuple[ear.Heard, Json]:
        began, heard = clock(), work()
        self._spent += clock() - began
        return heard, self._ear.live

    def _measure(self, seconds: float) -> None:
        if self._played >= 2:
            self._tally.cost = round(self._spent / (self._played + seconds), 4)
            self._spent = self._played = 0.0
        else:
            self._played += seconds

    async def _keep(self, entry: Json, clip: bytes) -> None:
        tally = self._tally
        try:
            await self._outlet.keep(entry, clip)
        except KalrxError as error:
            if tally.error != str(error):
                logs.warning("transmission not kept", stream=self._name, error=str(error))
            tally.error, tally.lost = str(error), tally.lost + 1
        else:
            tally.error, tally.heard = None, tally.heard + 1
            tally.heard_seconds = round(tally.heard_seconds + entry["duration"], 3)
