"""A running stream: its source or producer, its backlog, its worker thread and its listeners."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from kalrx.config import Config
from kalrx_server import limits, logs, sources
from kalrx_server.engine import Worker
from kalrx_server.errors import Refusal
from kalrx_server.listeners import Fanout
from kalrx_server.local.backlog import Backlog
from kalrx_server.local.pipeline import Pipeline, Slot
from kalrx_server.sources.policy import Policy
from kalrx_server.specs import Json, RtlTcpSource, StreamSpec, receiver_config
from kalrx_server.spectrum import Analyser


class Producer:
    """The way in for a stream's one WebSocket producer."""

    def __init__(self, backlog: Backlog) -> None:
        self.reason: asyncio.Future[Refusal] = asyncio.get_running_loop().create_future()
        self.gone = asyncio.Event()
        self.write, self.skip, self.end = backlog.write, backlog.skip, backlog.end

    async def evicted(self) -> None:
        raise await asyncio.shield(self.reason)


class Stream:
    """Its coroutines must not overlap one another, or be cancelled. The back end sees to that."""

    def __init__(self, name: str, spec: StreamSpec, policy: Policy) -> None:
        self.name, self.spec, self._policy = name, spec, policy
        self.slots: dict[str, Slot] = {}
        self.spectra = Fanout(Analyser)
        self._worker = Worker("stream")
        self._pipeline = Pipeline(name, spec, self.spectra)
        self._backlog = Backlog()
        self._backlog.restart(spec.rate, spec.sample_bytes)
        self._producer: Producer | None = None
        self._changing = False
        self._link = sources.Link(name)
        self._source: asyncio.Task[None] | None = None
        self._busy = self._delay = 0.0
        self._measured = {"rate": 0.0, "load": 0.0, "delay": 0.0}
        self._tasks = [asyncio.create_task(self._work()), asyncio.create_task(self._measure())]

    def open(self) -> None:
        """Start the source, or let a producer in."""
        self._changing = False
        self._link = sources.Link(self.name)
        if self.spec.source:
            self._source = asyncio.create_task(
                sources.run(self.spec, self._policy, self._backlog, self._link)
            )

    @contextmanager
    def produce(self) -> Iterator[Producer]:
        if self.spec.source:
            raise Refusal(409, f"the stream takes its samples from its {self.spec.source.kind} source")
        if self._changing:
            raise Refusal(503, "the stream is being changed")
        if self._producer:
            raise Refusal(409, "the stream already has a producer")
        self._producer = producer = Producer(self._backlog)
        self._link.report("live")
        try:
            yield producer
        finally:
            self._producer = None
            self._backlog.forget_partial()
            self._link.report("waiting")
            producer.gone.set()

    async def tune(self, name: str, keys: Json, config: Config, output_rate: float | None = None) -> None:
        slot = self.slots.get(name) or Slot(name, keys)
        await self._worker(self._pipeline.tune, slot, config, output_rate)
        slot.keys, self.slots[name] = keys, slot
        slot.announce()

    async def restore(self, name: str, keys: Json) -> None:
        """Take a receiver that was accepted earlier. If it cannot run now, it shows as failed."""
        slot = self.slots.setdefault(name, Slot(name, keys))
        try:
            await self.tune(name, keys, receiver_config(self.spec, keys)[1])
        except Exception as error:
            slot.config = None
            await self._worker(self._pipeline.fail, slot, error)
            slot.announce()

    def remove(self, name: str, reason: Refusal) -> None:
        if slot := self.slots.pop(name, None):
            slot.fanout.end(reason)
            self._worker.submit(lambda: self._pipeline.remove(slot))

    async def gains(self, slot: Slot) -> Json:
        return await self._worker(self._pipeline.gains, slot)

    async def change(self, spec: StreamSpec) -> None:
        """Listeners stay. The source or producer stays too, unless the change concerns it."""
        old = self.spec
        same_samples = (spec.rate, spec.datatype) == (old.rate, old.datatype)
        retuned = isinstance(spec.source, RtlTcpSource) and spec.frequency != old.frequency
        reopen = not same_samples or spec.source != old.source or retuned
        if reopen:
            await self._shut(Refusal(409, "the stream's rate, format or source was changed"))
        self.spec = spec
        if same_samples:
            self._pipeline.spec = spec
        else:
            position = round(self._pipeline.position * spec.rate / old.rate)
            self._pipeline = Pipeline(self.name, spec, self.spectra, position)
            self._backlog.restart(spec.rate, spec.sample_bytes)
        for name, slot in list(self.slots.items()):
            if name in self.slots:
                await self.restore(name, slot.keys)
        if reopen:
            self.open()

    async def close(self, reason: Refusal) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(limits.CLOSING_SECONDS):
                await self._shut(reason)
        for task in self._tasks:
            task.cancel()
        for fanout in self.spectra, *(slot.fanout for slot in self.slots.values()):
            fanout.end(reason)
        self.slots.clear()
        self._worker.close()

    def status(self) -> Json:
        link, backlog = self._link, self._backlog
        quiet = time.monotonic() - max(backlog.heard, link.since)
        silent = link.state == "live" and quiet > max(limits.SILENT_SECONDS, 2 / self.spec.rate)
        return {
            "state": "silent" if silent else link.state,
            "error": link.error,
            "position": self._pipeline.position,
            "received": backlog.received,
            "dropped": backlog.dropped,
            "reconnects": link.reconnects,
            "receivers": len(self.slots),
            "listeners": sum(len(slot.fanout.listeners) for slot in self.slots.values()),
            **self._measured,
            **link.facts,
        }

    async def _shut(self, reason: Refusal) -> None:
        """Stop what feeds the stream, and deliver all that it has fed."""
        self._changing = True
        if source := self._source:
            self._source = None
            source.cancel()
            await asyncio.wait([source])
        if producer := self._producer:
            producer.reason.set_result(reason)
            await producer.gone.wait()
        await self._backlog.end()

    async def _work(self) -> None:
        while True:
            await self._backlog.wait()
            work, due = self._backlog.take(self._pipeline.step_samples)
            began = time.monotonic()
            for deliver in await self._worker(self._pipeline.step, work):
                deliver()
            now = time.monotonic()
            self._busy += now - began
            self._delay = max(self._delay, now - due)

    async def _measure(self) -> None:
        backlog, silent = self._backlog, False
        while True:
            began, received, dropped = time.monotonic(), backlog.received, backlog.dropped
            self._busy = self._delay = 0.0
            await asyncio.sleep(1)
            span = time.monotonic() - began
            self._measured = {
                "rate": round((backlog.received - received) / span, 1),
                "load": round(min(self._busy / span, 1), 4),
                "delay": round(self._delay, 4),
            }
            if backlog.dropped > dropped:
                logs.warning("samples dropped", stream=self.name, samples=backlog.dropped - dropped)
            was_silent, silent = silent, self.status()["state"] == "silent"
            if silent and not was_silent:
                logs.warning("source silent", stream=self.name)
