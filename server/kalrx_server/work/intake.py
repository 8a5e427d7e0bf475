"""The way into a stream: its source or producer, and the backlog that they fill."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress

from kalrx_server import logs, sources
from kalrx_server.errors import Refusal
from kalrx_server.settings import limits
from kalrx_server.settings.specs import FileSource, Json, SimulatorSource, StreamSpec
from kalrx_server.sources.policy import Policy
from kalrx_server.work.backlog import Backlog
from kalrx_server.work.meter import Meter
from kalrx_server.work.tempo import Tempo


class Producer:
    """The way in for a stream's one WebSocket producer."""

    def __init__(self, backlog: Backlog) -> None:
        self.reason: asyncio.Future[Refusal] = asyncio.get_running_loop().create_future()
        self.gone = asyncio.Event()
        self.write, self.skip, self.end = backlog.write, backlog.skip, backlog.end

    async def evicted(self) -> None:
        raise await asyncio.shield(self.reason)


def reopens(old: StreamSpec, new: StreamSpec) -> bool:
    """Whether a change needs the source opened anew, or the producer sent away."""
    live = {"gain", "ppm", "antenna"}
    was, now = (each.source and each.source.model_dump(exclude=live) for each in (old, new))
    return new.kind != old.kind or was != now


def changed() -> Refusal:
    return Refusal(409, "the stream's rate, format or source was changed")


def taken(spec: StreamSpec) -> Refusal:
    """Why a producer cannot come in."""
    if spec.source:
        return Refusal(409, f"the stream takes its samples from its {spec.source.kind} source")
    return Refusal(409, "the stream already has a producer")


class Intake:
    """Gives `step` up to `most()` samples at a time, or else a count of lost ones, and how late they are.

    A step that gives True has lightened the work.
    """

    def __init__(
        self,
        name: str,
        spec: StreamSpec,
        policy: Policy,
        step: Callable[[bytes | int, float], Awaitable[bool | None]],
        most: Callable[[], int],
        drops: bool = True,
    ) -> None:
        self._name, self.spec, self._policy = name, spec, policy
        self._step, self._most = step, most
        self.backlog = Backlog(drops)
        self.backlog.restart(spec.rate, spec.sample_bytes)
        self._producer: Producer | None = None
        self._changing = False
        self._link = sources.Link(name, spec)
        self._source: asyncio.Task[None] | None = None
        self._meter = Meter(name)
        self._tempo, self._live_since = Tempo(), 0.0
        self._tasks = [asyncio.create_task(self._work()), asyncio.create_task(self._measure())]

    def open(self, played: int = 0) -> None:
        """Start the source, a recording after its first `played` samples, or let a producer in."""
        self._changing = False
        self._link = sources.Link(self._name, self.spec)
        self._tempo.restart()
        if self.spec.source:
            self._source = asyncio.create_task(
                sources.run(self.spec, self._policy, self.backlog, self._link, played)
            )

    def retune(self, spec: StreamSpec) -> None:
        """A radio follows at once. A change that `reopens` needs the intake shut first."""
        self.spec = self._link.spec = spec
        self._link.retuned.set()

    @contextmanager
    def produce(self) -> Iterator[Producer]:
        if self._changing and not self.spec.source:
            raise Refusal(503, "the stream is being changed")
        if self.spec.source or self._producer:
            raise taken(self.spec)
        self._producer = producer = Producer(self.backlog)
        self._link.report("live")
        try:
            yield producer
        finally:
            self._producer = None
            self.backlog.forget_partial()
            self._link.report("waiting")
            producer.gone.set()

    def status(self) -> Json:
        link, backlog = self._link, self.backlog
        quiet = time.monotonic() - max(backlog.heard, link.since)
        silent = link.state == "live" and quiet > max(limits.SILENT_SECONDS, 2 / self.spec.rate)
        return {
            "state": "silent" if silent else link.state,
            "error": link.error,
            "received": backlog.received,
            "dropped": backlog.dropped,
            "reconnects": link.reconnects,
            "overflows": link.overflows,
            "measured_rate": self._tempo.rate,
            "warnings": [each for each in (link.warning, self._tempo.warning) if each],
            **self._meter.measured,
            **link.facts,
        }

    async def shut(self, reason: Refusal) -> None:
        """Stop what feeds the stream, and pass on all that it has fed."""
        self._changing = True
        if source := self._source:
            self._source = None
            source.cancel()
            await asyncio.wait([source])
        if producer := self._producer:
            producer.reason.set_result(reason)
            await producer.gone.wait()
        await self.backlog.end()

    async def close(self, reason: Refusal) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(limits.CLOSING_SECONDS):
                await self.shut(reason)
        for task in self._tasks:
            task.cancel()

    async def _work(self) -> None:
        while True:
            await self.backlog.wait()
            work, due = self.backlog.take(self._most())
            with self._meter.working(due):
                if await self._step(work, time.monotonic() - due):
                    self.backlog.spare()

    async def _measure(self) -> None:
        backlog, silent = self.backlog, False
        while True:
            await self._meter.second(lambda: (backlog.received, backlog.dropped))
            was_silent, silent = silent, self.status()["state"] == "silent"
            if silent and not was_silent:
                logs.warning("source silent", stream=self._name)
            self._compare_rates(self._link.state == "live" and not silent)

    def _compare_rates(self, live: bool) -> None:
        backlog, tempo, since = self.backlog, self._tempo, self._link.since
        if not live or since != self._live_since:
            self._live_since = since
            tempo.restart()
        if live and backlog.heard > since and not isinstance(self.spec.source, FileSource | SimulatorSource):
            warned = tempo.warning
            tempo.note(backlog.heard, backlog.received + backlog.skipped, self.spec.rate)
            if tempo.warning and not warned:
                logs.warning("source rate differs", stream=self._name, stated=self.spec.rate, rate=tempo.rate)
            elif warned and not tempo.warning:
                logs.info("source rate agrees", stream=self._name)
