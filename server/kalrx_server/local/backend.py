"""Streams and receivers in this process, saved in a folder if the operator names one."""

import asyncio
import itertools
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, nullcontext
from pathlib import Path
from weakref import WeakValueDictionary

from kalrx.config import Config
from kalrx_server import logs
from kalrx_server.activity.board import Board
from kalrx_server.backend import Change, Producer
from kalrx_server.errors import Refusal, missing, missing_receiver, stopping
from kalrx_server.local.state import State
from kalrx_server.local.stream import Stream
from kalrx_server.output.listeners import Listener
from kalrx_server.output.spectrum import watch
from kalrx_server.output.views import SpectrumView, View
from kalrx_server.settings import bands, layout
from kalrx_server.settings.options import Options
from kalrx_server.settings.specs import Json, StreamSpec, receiver_config
from kalrx_server.sources.policy import Policy
from kalrx_server.work import engine
from kalrx_server.work.admission import Admission
from kalrx_server.work.pipeline import Slot


class LocalBackend:
    """A change is checked, then saved, then made, one at a time on each stream.

    Streams wait for one another only while the file is written. A visitor waits for no turn, and holds none.
    """

    def __init__(self, options: Options) -> None:
        self._options, self._policy = options, Policy(options)
        self._saved = self._declared = layout.declared(options, self._policy)
        self._state = State(Path(options.state)) if options.state is not None else None
        if self._state:
            try:
                self._saved = self._state.resume(self._declared)
            except BaseException:
                self._state.close()
                raise
        self._streams: dict[str, Stream] = {}
        self._worker = engine.Worker("state")
        self._admission = Admission(options, self._policy)
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._saving = asyncio.Lock()
        self._serial = itertools.count(1)
        self._closed = False
        self.ready = False

    async def start(self) -> None:
        for name, entry in self._saved.items():
            spec = StreamSpec.parse(layout.stream_keys(entry))
            self._streams[name] = stream = Stream(name, spec, self._policy, self._options)
            for receiver, keys in entry["receivers"].items():
                await stream.deck.restore(receiver, keys)
        for stream in self._streams.values():
            stream.intake.open()
        self.ready = True

    async def close(self) -> None:
        self.ready, self._closed = False, True
        async with AsyncExitStack() as turns:
            for turn in list(self._turns.values()):
                await turns.enter_async_context(turn)
            await asyncio.gather(*(stream.close(stopping()) for stream in self._streams.values()))
            self._worker.close()
            self._admission.close()
            if self._state:
                self._state.close()

    async def streams(self) -> dict[str, Json]:
        return {name: stream.spec.to_dict() for name, stream in self._streams.items()}

    async def change_stream(self, stream: str, change: Change) -> tuple[Json, bool]:
        async with self._turn(stream):
            self._check_open()
            old = self._streams.get(stream)
            others = self._others(stream)
            spec = await self._admission.stream(change(old.spec.to_dict() if old else None), not old, others)
            if old and spec == old.spec:
                return old.spec.to_dict(), False
            receivers = self._saved[stream]["receivers"] if old else {}
            await self._admission.fit(spec, receivers)
            async with self._saving:
                self._admission.room_for(spec, not old, self._others(stream))
                await self._save(self._saved | {stream: spec.to_dict() | {"receivers": receivers}})
            if old:
                await old.change(spec)
            else:
                self._streams[stream] = Stream(stream, spec, self._policy, self._options)
                self._streams[stream].intake.open()
            logs.info("stream changed" if old else "stream created", stream=stream)
            return spec.to_dict(), not old

    async def delete_stream(self, stream: str) -> None:
        async with self._turn(stream):
            self._stream(stream)
            async with self._saving:
                await self._save({name: entry for name, entry in self._saved.items() if name != stream})
            await self._streams.pop(stream).close(Refusal(410, "the stream was deleted"), delete=True)
            logs.info("stream deleted", stream=stream)

    async def stream_status(self, stream: str) -> Json:
        return self._stream(stream).status()

    async def receivers(self, stream: str) -> dict[str, Json]:
        return {name: slot.keys for name, slot in self._stream(stream).slots.items() if not slot.private}

    async def change_receiver(self, stream: str, receiver: str, change: Change) -> tuple[Json, bool]:
        private = "/" in receiver

        def wanted() -> tuple[Json, Config]:
            home = self._stream(stream)
            old = home.slots.get(receiver)
            if not (old or private):
                self._one_more_receiver()
            was = old.keys if old else None
            if private:
                return receiver_config(home.spec, change(was))
            return bands.shared_config(home.spec, change(was), was)

        # A design can take seconds, so it is tried before others are made to wait.
        rate, cost = await self._admission.trial(tried := wanted()[1], private)
        async with nullcontext() if private else self._turn(stream):
            while (config := wanted()[1]) != tried:
                rate, cost = await self._admission.trial(tried := config, private)
            keys, home = wanted()[0], self._streams[stream]
            new = receiver not in home.slots
            if private:
                home.deck.check_room(receiver, cost)
                await home.deck.tune(receiver, keys, config, cost, rate)
                return keys, new
            before = self._saved[stream]["receivers"]
            await self._save_receivers(stream, before | {receiver: keys})
            try:
                if bands.parked(home.spec, keys):
                    await home.deck.restore(receiver, keys)
                else:
                    await home.deck.tune(receiver, keys, config, cost, rate)
            except Exception:
                await self._save_receivers(stream, before)
                raise
            logs.info("receiver created" if new else "receiver retuned", stream=stream, receiver=receiver)
            return keys, new

    async def delete_receiver(self, stream: str, receiver: str) -> None:
        async with self._turn(stream):
            self._slot(stream, receiver)
            kept = {name: keys for name, keys in self._saved[stream]["receivers"].items() if name != receiver}
            await self._save_receivers(stream, kept)
            self._streams[stream].deck.remove(receiver, Refusal(410, "the receiver was deleted"))
            logs.info("receiver deleted", stream=stream, receiver=receiver)

    async def receiver_status(self, stream: str, receiver: str) -> Json:
        return self._slot(stream, receiver).status()

    async def gains(self, stream: str, receiver: str) -> Json:
        return await self._stream(stream).deck.gains(self._slot(stream, receiver))

    @asynccontextmanager
    async def private(self, stream: str, config: Json) -> AsyncIterator[str]:
        name = f"private/{next(self._serial)}"
        try:
            await self.change_receiver(stream, name, lambda _: config)
            yield name
        finally:
            if home := self._streams.get(stream):
                home.deck.remove(name, Refusal(410, "the receiver was closed"))

    @asynccontextmanager
    async def produce(self, stream: str) -> AsyncIterator[Producer]:
        with self._stream(stream).intake.produce() as producer:
            yield producer

    @asynccontextmanager
    async def listen(self, stream: str, receiver: str, view: View) -> AsyncIterator[Listener]:
        slot = self._slot(stream, receiver)
        with slot.fanout.join(view) as listener:
            listener.tell(slot.notice)
            yield listener

    @asynccontextmanager
    async def spectrum(self, stream: str, view: SpectrumView) -> AsyncIterator[Listener]:
        with watch(self._stream(stream).spectra, view) as listener:
            yield listener

    async def activity(self, stream: str) -> Board:
        return self._stream(stream).board

    def cost(self, stream: str, receiver: str) -> float | None:
        home = self._streams.get(stream)
        return home.slots[receiver].cost if home and receiver in home.slots else None

    def running_here(self) -> list[tuple[str, Json, dict[str, Json]]]:
        return [
            (
                name,
                each.status(),
                {key: slot.status() for key, slot in each.slots.items() if not slot.private},
            )
            for name, each in self._streams.items()
        ]

    def _check_open(self) -> None:
        if self._closed:
            raise stopping()

    def _stream(self, name: str) -> Stream:
        self._check_open()
        if name not in self._streams:
            raise missing("stream", name)
        return self._streams[name]

    def _slot(self, stream: str, name: str) -> Slot:
        if not (slot := self._stream(stream).slots.get(name)):
            raise missing_receiver(name)
        return slot

    def _turn(self, stream: str) -> asyncio.Lock:
        return self._turns.setdefault(stream, asyncio.Lock())

    def _others(self, stream: str) -> list[StreamSpec]:
        return [
            StreamSpec.parse(layout.stream_keys(each)) for name, each in self._saved.items() if name != stream
        ]

    def _one_more_receiver(self) -> None:
        self._admission.one_more_receiver(sum(len(each["receivers"]) for each in self._saved.values()))

    async def _save_receivers(self, stream: str, receivers: dict[str, Json]) -> None:
        async with self._saving:
            if len(receivers) > len(self._saved[stream]["receivers"]):
                self._one_more_receiver()
            await self._save(self._saved | {stream: self._saved[stream] | {"receivers": receivers}})

    async def _save(self, streams: layout.Layout) -> None:
        if self._state:
            try:
                await self._worker(self._state.save, streams, self._declared)
            except OSError as error:
                logs.fault("state not saved", error)
                raise Refusal(507, f"the change could not be saved: {error.strerror}") from None
        self._saved = streams
