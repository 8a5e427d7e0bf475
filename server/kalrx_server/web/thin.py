"""A listener's socket. On a thin link it carries changes of status, and the parts that its peer wants."""

import asyncio
import zlib
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress

from starlette.websockets import WebSocketDisconnect

from kalrx.wire import strict_json
from kalrx_server.backend import Backend
from kalrx_server.errors import Refusal
from kalrx_server.output.listeners import Listener
from kalrx_server.output.thin import Run
from kalrx_server.output.views import Part, ThinView, View
from kalrx_server.settings.specs import Json
from kalrx_server.web.sessions import Session

Join = Callable[[View], AbstractAsyncContextManager[Listener]]
_PARTS = "sound", "estimate", "innovation"
_WANT_SECONDS = 0.02
"""The pause after each change of what is wanted."""
_SURVEY_SECONDS = 1.0
_STEADY = "state", "error", "overloaded", "warnings", "stations", "radio"
"""The keys of a stream's status that are not counters or measurements."""


async def tell_changes(session: Session, backend: Backend, stream: str) -> None:
    """So that a page need not poll: a number that changes when the answers to its questions would."""
    told = None
    while True:
        # The spectrum's own listener gives the reason if the stream has gone.
        with suppress(Refusal):
            status, receivers = await backend.stream_status(stream), await backend.receivers(stream)
            streams = {name: _public(config) for name, config in (await backend.streams()).items()}
            facts = {"streams": streams, "receivers": receivers} | {key: status.get(key) for key in _STEADY}
            if (digest := zlib.crc32(strict_json(facts).encode())) != told:
                await session.send({"type": "changed", "digest": (told := digest)})
        await asyncio.sleep(_SURVEY_SECONDS)


def _public(config: Json) -> Json:
    """Without the operator's paths and hosts, which a digest would let a listener guess."""
    source = config.get("source", {})
    return config | {"source": [source.get(key) for key in ("kind", "gain", "ppm", "antenna")]}


class Link:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.thin = "thin" in session.query and ThinView.parse(session.query).thin
        arrays = {key: value for key, value in session.query.items() if key != "thin"}
        self._view = Part(name="status") if self.thin else View.parse(arrays)
        self._parts: dict[str, asyncio.Task[None]] = {}

    @asynccontextmanager
    async def open(self, join: Join) -> AsyncIterator[Listener]:
        self._join = join
        async with join(self._view) as listener:
            try:
                yield listener
            finally:
                await self._keep([])

    async def relay(self, listener: Listener) -> None:
        if not self.thin:
            return await self._session.relay(listener)
        told: Json = {}
        while True:
            message = await listener.take()
            if isinstance(message, str):
                await self._session.send(message)
                continue
            now = dict.fromkeys(told) | message.detail
            if changes := {key: value for key, value in now.items() if value != told.get(key)}:
                await self._session.send({"type": "status"} | changes)
            told = now

    async def take_wants(self) -> None:
        while True:
            await self.want(await self._session.receive())

    async def want(self, wish: bytes | Json) -> None:
        match wish:
            case {"type": "want", "parts": list(parts)} if all(each in _PARTS for each in parts):
                await self._keep(parts)
            case _:
                raise Refusal(400, f'send {{"type": "want", "parts": [...]}} with any of {", ".join(_PARTS)}')
        await asyncio.sleep(_WANT_SECONDS)

    async def _keep(self, parts: list[str]) -> None:
        going = [self._parts.pop(name) for name in list(self._parts) if name not in parts]
        for task in going:
            task.cancel()
        await asyncio.gather(*going, return_exceptions=True)
        for name in set(parts) - set(self._parts):
            self._parts[name] = asyncio.create_task(self._carry(name))

    async def _carry(self, name: str) -> None:
        """Notices, and the reason for the end, reach the peer by `relay`."""
        send, expected = self._session.send, None
        with suppress(Refusal, WebSocketDisconnect):
            async with self._join(Part.parse({"name": name})) as listener:
                while True:
                    message = await listener.take()
                    if isinstance(message, str):
                        continue
                    if not isinstance(run := message.detail, Run):
                        await send(message.data)
                        continue
                    if expected != (run.form, run.start):
                        await send(run.form | {"start": run.start})
                    expected = run.form, run.start + len(run.messages) * run.form["samples"]
                    for each in run.messages:
                        await send(each)
