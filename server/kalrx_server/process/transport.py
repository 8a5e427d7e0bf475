"""Sockets that hold little and let go of dead peers. uvicorn's defaults do neither."""

import asyncio
import socket
from contextlib import suppress
from functools import lru_cache
from importlib import import_module
from typing import Any

from websockets.frames import Frame, Opcode
from websockets.http11 import Request
from websockets.protocol import State

from kalrx.errors import ConfigError
from kalrx_server import logs
from kalrx_server.output.listeners import WRITE
from kalrx_server.settings import limits
from kalrx_server.settings.options import Options

_Base: Any = object
_UNSENT_BYTES = 2**14
"""In the kernel, and again in asyncio. Left alone, the kernel holds a minute of a slow listener's audio."""


def bind(options: Options) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in options.host else socket.AF_INET
        return socket.create_server((options.host, options.port), family=family, backlog=2048)
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise ConfigError(f"cannot listen on {options.host} port {options.port}: {cause}") from None


def tune(transport: asyncio.Transport, patience: float) -> None:
    """Hold little unsent data, and find out within about `patience` seconds that a peer is dead."""
    transport.set_write_buffer_limits(_UNSENT_BYTES)
    connection, tcp, idle = transport.get_extra_info("socket"), socket.IPPROTO_TCP, max(int(patience), 1)

    def took(level: int, name: str, value: int) -> bool:
        try:
            connection.setsockopt(level, getattr(socket, name), value)
        except (AttributeError, OSError):  # Not every system has every option.
            return False
        return True

    took(tcp, "TCP_NODELAY", 1)
    if not took(tcp, "TCP_NOTSENT_LOWAT", _UNSENT_BYTES):  # Windows
        took(socket.SOL_SOCKET, "SO_SNDBUF", 4 * _UNSENT_BYTES)
    # A WAV listener cannot be pinged, so TCP has to find out whether it is there.
    took(socket.SOL_SOCKET, "SO_KEEPALIVE", 1)
    if not took(tcp, "TCP_KEEPIDLE", idle):  # macOS
        took(tcp, "TCP_KEEPALIVE", idle)
    took(tcp, "TCP_KEEPINTVL", min(idle, 5))
    took(tcp, "TCP_USER_TIMEOUT", int(1000 * max(patience, 60)))


def protocols(options: Options) -> dict[str, Any]:
    """uvicorn's `http` and `ws`. It promises neither class, so its own choice stands in for a missing one."""
    chosen: dict[str, Any] = {}
    for key, mixin, module, name in (
        ("http", Http, "http.h11_impl", "H11Protocol"),
        ("ws", Socket, "websockets.websockets_sansio_impl", "WebSocketsSansIOProtocol"),
    ):
        try:
            base = getattr(import_module(f"uvicorn.protocols.{module}"), name)
        except (ImportError, AttributeError):
            logs.warning("this uvicorn's sockets cannot be tuned", missing=name)
        else:
            chosen[key] = type(mixin.__name__, (mixin, base), {"_ping": options.ping})
    return chosen


@lru_cache(maxsize=1)
def _framed(data: bytes) -> bytes:
    """A receiver's listeners are served in a row, so they share it."""
    return Frame(Opcode.BINARY, data).serialize(mask=False)


class _Mixin(_Base):
    """Goes before a class of uvicorn's. If that lacks a hook or an attribute, it keeps its own ways."""

    _ping: float

    def connection_made(self, transport: Any) -> None:
        self._wire: asyncio.Transport = transport
        super().connection_made(transport)

    def abandon_unsent(self) -> None:
        if self._wire.get_write_buffer_size():
            self._wire.abort()


class Http(_Mixin):
    """Every connection begins here, WebSockets too."""

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        tune(transport, 2 * self._ping)
        self._greeting = asyncio.get_running_loop().call_later(limits.GREETING_SECONDS, self._close_if_mute)

    def connection_lost(self, exc: Exception | None) -> None:
        self._greeting.cancel()
        super().connection_lost(exc)

    def _close_if_mute(self) -> None:
        if self._wire.get_protocol() is self and getattr(self, "cycle", True) is None:
            self._wire.close()


class Socket(_Mixin):
    _moved = False
    """Whether data has gone either way since the last ping, as far as a dead peer could not make it."""

    def handle_connect(self, event: Request) -> None:
        with suppress(AttributeError):
            if not event.path.partition("?")[0].endswith(("/samples", "/demodulate")):
                self.conn.max_message_size = 2 * limits.MAX_TEXT_BYTES
        super().handle_connect(event)
        with suppress(AttributeError, KeyError):
            if not self.conn.extensions:  # They would change the framing.
                self.scope["extensions"][WRITE] = self._write_at_once

    def _write_at_once(self, data: bytes) -> bool:
        if self.conn.state is not State.OPEN or self._wire.is_closing() or self._wire.get_write_buffer_size():
            return False
        self._wire.write(_framed(data))
        return True

    def handle_ping(self, *arguments: Any) -> None:
        super().handle_ping(*arguments)
        if self._wire.get_write_buffer_size() > limits.MAX_SAMPLES_BYTES:
            self._wire.abort()

    async def receive(self) -> Any:
        message = await super().receive()
        self._moved = True
        return message

    def resume_writing(self) -> None:
        self._moved = True
        super().resume_writing()

    def send_keepalive_ping(self) -> None:
        self._moved = False
        super().send_keepalive_ping()

    def keepalive_timeout(self) -> None:
        if self._moved and hasattr(self, "pong_timer"):
            # Under back-pressure, the pong waits behind the data.
            self._moved = False
            self.pong_timer = asyncio.get_running_loop().call_later(self._ping, self.keepalive_timeout)
        else:
            super().keepalive_timeout()
            self._wire.abort()  # Closing would wait for the dead peer to read.
