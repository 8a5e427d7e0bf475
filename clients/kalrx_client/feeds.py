"""Live frames from a shared stream, across reconnections, with every gap reported."""

import asyncio
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, Self

from numpy.typing import NDArray

from kalrx import wire
from kalrx_client.connection import Json, Server, Socket, keys_of, pauses
from kalrx_client.errors import Disconnected, ServerError

Cause = Literal["slow", "stream", "reconnect"]
_KEEP_SECONDS = 5.0
_KEEP_BYTES = 2**26


@dataclass(frozen=True)
class Gap:
    seconds: float | None
    """Of signal lost; None if the server's count of samples began again."""
    cause: Cause
    """This listener was `slow`, the `stream` lost samples, or the client had to `reconnect`."""


@dataclass(slots=True, eq=False)
class Frame(wire.Frame):
    gap: Gap | None = None
    """What was lost just before this frame."""

    @property
    def estimate(self) -> NDArray[Any]:
        return self.arrays["estimate"]

    @property
    def innovation(self) -> NDArray[Any]:
        return self.arrays["innovation"]

    @property
    def audio(self) -> NDArray[Any]:
        return self.arrays["audio"]

    @property
    def side(self) -> NDArray[Any] | None:
        """Beside a stereo receiver's `estimate`."""
        return self.arrays.get("side")

    @property
    def power(self) -> NDArray[Any]:
        return self.arrays["power"]


class Feed:
    """An async iterator of frames, and a context manager that connects on entry.

    It ends when the receiver or stream is deleted. A frame that is not taken within 5 s is dropped.
    """

    def __init__(self, server: Server, path: str, query: Json, reconnect: bool) -> None:
        self._server, self._path, self._query, self._reconnect = server, path, query, reconnect
        self._queue: deque[tuple[float, bytes | Cause]] = deque()
        self._bytes = 0
        self._news = asyncio.Event()
        self._reader: asyncio.Task[None] | None = None
        self._socket: Socket | None = None
        self._cause: Cause = "stream"
        self._expected: tuple[int, float] | None = None
        self.receiver: Json = {}
        """The receiver's `config`, `output_rate`, `delay` and `error`, as last told."""

    async def __aenter__(self) -> Self:
        if self._reader is None:
            self._reader = asyncio.create_task(self._read(await self._connect()))
            self._reader.add_done_callback(lambda _: self._news.set())
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def close(self) -> None:
        if self._reader:
            self._reader.cancel()
            await asyncio.gather(self._reader, return_exceptions=True)
        if self._socket:
            await self._socket.close()
        self._queue.clear()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Frame:
        await self.__aenter__()
        assert self._reader
        while self._queue or not self._reader.done():
            if not self._queue:
                self._news.clear()
                await self._news.wait()
            elif message := self._pop():
                return self._frame(wire.decode(message))
        if not self._reader.cancelled():
            self._reader.result()
        raise StopAsyncIteration

    def _frame(self, plain: wire.Frame) -> Frame:
        frame = Frame(plain.start, plain.rate, plain.arrays, plain.error_variance, plain.status)
        if self._expected and "power" not in frame.arrays:
            start, rate = self._expected
            seconds = (
                (frame.start - start) / rate
                if rate == frame.rate
                else frame.start / frame.rate - start / rate
            )
            # A change of rate rounds to a whole sample.
            if abs(seconds) > (0 if rate == frame.rate else 2 / min(rate, frame.rate)):
                frame.gap = Gap(seconds if seconds > 0 else None, self._cause)
        self._expected = frame.start + len(next(iter(frame.arrays.values()))), frame.rate
        self._cause = "stream"
        return frame

    def _push(self, entry: bytes | Cause) -> None:
        now = time.monotonic()
        self._queue.append((now, entry))
        self._bytes += len(entry)
        self._news.set()
        while len(self._queue) > 1 and (self._bytes > _KEEP_BYTES or now - self._queue[0][0] > _KEEP_SECONDS):
            if self._pop():
                self._cause = "slow"

    def _pop(self) -> bytes | None:
        entry = self._queue.popleft()[1]
        self._bytes -= len(entry)
        if isinstance(entry, bytes):
            return entry
        self._cause = entry
        return None

    async def _connect(self) -> Socket:
        socket = await self._server.open(self._path, self._query)
        await self._introduce(socket)
        self._hear(await socket.greeting())
        self._socket = socket
        return socket

    async def _introduce(self, socket: Socket) -> None:
        pass

    def _hear(self, notice: Json) -> None:
        if notice["type"] == "receiver":
            self.receiver = {key: value for key, value in notice.items() if key != "type"}
        elif notice["type"] == "dropped":
            self._push("slow")

    def _lost(self) -> None:
        self._socket = None

    async def _read(self, socket: Socket) -> None:
        while True:
            try:
                while (message := await socket.receive()) is not None:
                    if isinstance(message, bytes):
                        self._push(message)
                    else:
                        self._hear(message)
                return
            except ServerError as error:
                if error.status == 410:
                    return
                raise
            except Disconnected:
                if not self._reconnect:
                    raise
            finally:
                self._lost()
                await socket.close()
            self._push("reconnect")
            for pause in pauses():
                await asyncio.sleep(pause)
                with suppress(Disconnected):
                    socket = await self._connect()
                    break


class Tuner(Feed):
    """A feed from a receiver of one's own, which lasts as long as the feed and survives reconnection."""

    def __init__(self, server: Server, path: str, query: Json, reconnect: bool, config: Json) -> None:
        super().__init__(server, path, query, reconnect)
        self.receiver = {"config": config}
        self._asked: deque[asyncio.Future[Json]] = deque()

    async def patch(self, changes: Any) -> Json:
        """Change some keys; None removes one. Gives the new config."""
        return await self._retune("patch", changes)

    async def put(self, config: Any) -> Json:
        return await self._retune("put", config)

    async def gains(self) -> Json:
        return await self._ask({"type": "gains"})

    async def _retune(self, kind: str, config: Any) -> Json:
        self.receiver["config"] = stored = await self._ask({"type": kind, "config": keys_of(config)})
        return stored

    async def _ask(self, request: Json) -> Json:
        await self.__aenter__()
        if self._socket is None:
            raise Disconnected("not connected to the server")
        reply = asyncio.get_running_loop().create_future()
        self._asked.append(reply)
        await self._socket.send(request)
        return await reply

    async def _introduce(self, socket: Socket) -> None:
        await socket.send(self.receiver["config"])

    def _hear(self, notice: Json) -> None:
        if notice["type"] != "reply":
            super()._hear(notice)
        elif not (reply := self._asked.popleft()).cancelled():
            if "error" in notice:
                reply.set_exception(ServerError(notice["error"]))
            else:
                reply.set_result(notice["value"])

    def _lost(self) -> None:
        super()._lost()
        while self._asked:
            if not (reply := self._asked.popleft()).cancelled():
                reply.set_exception(Disconnected("the connection was lost before the server replied"))
