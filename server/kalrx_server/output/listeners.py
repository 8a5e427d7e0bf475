"""Frames on their way to listeners: encoded once for each view, queued once for each listener."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from kalrx.wire import strict_json
from kalrx_server.errors import Refusal
from kalrx_server.output.packets import Packet
from kalrx_server.settings import limits
from kalrx_server.settings.specs import Json

Encoder = Callable[[Any], Packet | None]
Write = Callable[[bytes], bool]
"""Sends a message if it can without waiting, and says whether it did."""
WRITE = "kalrx.write"
"""The ASGI extension under which a WebSocket offers one."""


class Listener:
    """A queue that never makes its filler wait. It drops its oldest frames instead, and says so."""

    def __init__(self) -> None:
        self._frames: deque[tuple[float, Packet]] = deque()
        self._bytes = 0
        self._notices: dict[str, Json] = {}
        self._ended: Refusal | None = None
        self._news = asyncio.Event()
        self._write: Write | None = None

    def put(self, packet: Packet, now: float) -> int:
        """Queue a frame, and give the number dropped to make room."""
        if self._write and not self._news.is_set() and self._write(packet.data):
            return 0
        self._frames.append((now, packet))
        self._bytes += len(packet.data)
        self._news.set()
        dropped = 0
        while len(self._frames) > 1 and (
            self._bytes > limits.QUEUE_BYTES or now - self._frames[0][0] > limits.QUEUE_SECONDS
        ):
            notice = self._notices.setdefault("dropped", {"type": "dropped", "frames": 0, "seconds": 0.0})
            notice["frames"] += 1
            notice["seconds"] += self._pop().seconds
            dropped += 1
        return dropped

    def tell(self, notice: Json) -> None:
        """Queue a text message. It goes ahead of the frames, and replaces an unsent one of its type."""
        self._notices[notice["type"]] = notice
        self._news.set()

    def end(self, reason: Refusal) -> None:
        self._ended = self._ended or reason
        self._news.set()

    async def get(self, write: Write | None = None) -> bytes | str:
        """The next message. After the last, raises the reason for the end.

        While this waits, frames that `write` takes skip the queue. Waking a task costs more than a write.
        """
        self._write = write
        try:
            message = await self.take()
        finally:
            self._write = None
        return message if isinstance(message, str) else message.data

    async def take(self) -> Packet | str:
        while not (self._notices or self._frames):
            if self._ended:
                raise Refusal(self._ended.status, str(self._ended))
            self._news.clear()
            await self._news.wait()
        if self._notices:
            return strict_json(self._notices.pop(next(iter(self._notices))))
        return self._pop()

    def _pop(self) -> Packet:
        packet = self._frames.popleft()[1]
        self._bytes -= len(packet.data)
        return packet


@dataclass(eq=False)
class _Audience:
    encode: Encoder
    listeners: set[Listener] = field(default_factory=set)


Encoded = list[tuple[_Audience, Packet]]


class Fanout:
    """The listeners of one receiver or spectrum. Only `encode` may be called off the event loop."""

    def __init__(self, encoder: Callable[[Any], Encoder]) -> None:
        self._encoder = encoder
        self.views: dict[Hashable, _Audience] = {}
        self.sent = 0
        self.dropped = 0

    @property
    def listeners(self) -> list[Listener]:
        return [listener for audience in self.views.values() for listener in audience.listeners]

    @property
    def wanted(self) -> bool:
        return bool(self.views)

    def counts(self) -> Json:
        views = [each for view, each in self.views.items() if not getattr(view, "further", False)]
        listeners = sum(len(each.listeners) for each in views)
        return {"listeners": listeners, "frames": self.sent, "dropped_frames": self.dropped}

    @contextmanager
    def join(self, view: Hashable) -> Iterator[Listener]:
        if view not in self.views:
            self.views[view] = _Audience(self._encoder(view))
        audience, listener = self.views[view], Listener()
        audience.listeners.add(listener)
        try:
            yield listener
        finally:
            audience.listeners.remove(listener)
            if not audience.listeners:
                del self.views[view]

    def encode(self, value: Any) -> Encoded:
        return [(each, packet) for each in self.views.copy().values() if (packet := each.encode(value))]

    def deliver(self, encoded: Encoded) -> None:
        now = time.monotonic()
        for audience, packet in encoded:
            self.sent += len(audience.listeners)
            for listener in audience.listeners:
                self.dropped += listener.put(packet, now)

    def tell(self, notice: Json) -> None:
        for listener in self.listeners:
            listener.tell(notice)

    def end(self, reason: Refusal) -> None:
        for listener in self.listeners:
            listener.end(reason)
