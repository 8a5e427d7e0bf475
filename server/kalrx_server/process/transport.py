"""Sockets that hold little and let go of dead peers. uvicorn's defaults do neither."""

import asyncio
import socket
from contextlib import suppress
from typing import Any

from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.http11 import Request

from kalrx.errors import ConfigError
from kalrx_server.settings import limits
from kalrx_server.settings.options import Options

_UNSENT_BYTES = 2**14
"""In the kernel, and again in asyncio. Left alone, the kernel holds a minute of a slow listener's audio."""


def bind(options: Options) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in options.host else socket.AF_INET
        return socket.create_server((options.host, options.port), family=family, backlog=2048)
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise ConfigError(f"cannot listen on {options.host} port {options.port}: {cause}") from None


class Http(H11Protocol):
    """Every connection begins here, WebSockets too."""

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        transport.set_write_buffer_limits(_UNSENT_BYTES)
        patience = 2 * (self.config.ws_ping_interval or 0)
        for level, name, value in (
            (socket.IPPROTO_TCP, "TCP_NODELAY", 1),
            (socket.IPPROTO_TCP, "TCP_NOTSENT_LOWAT", _UNSENT_BYTES),
            # A WAV listener cannot be pinged, so TCP has to find out whether it is there.
            (socket.SOL_SOCKET, "SO_KEEPALIVE", 1),
            (socket.IPPROTO_TCP, "TCP_KEEPIDLE", max(int(patience), 1)),
            (socket.IPPROTO_TCP, "TCP_USER_TIMEOUT", int(1000 * max(patience, 60))),
        ):
            with suppress(AttributeError, OSError):  # Not every system has every option.
                transport.get_extra_info("socket").setsockopt(level, getattr(socket, name), value)
        self._greeting = self.loop.call_later(limits.GREETING_SECONDS, self._close_if_mute)

    def connection_lost(self, exc: Exception | None) -> None:
        self._greeting.cancel()
        super().connection_lost(exc)

    def handle_websocket_upgrade(self, event: Any) -> None:
        self._greeting.cancel()
        super().handle_websocket_upgrade(event)

    def _close_if_mute(self) -> None:
        if self.cycle is None:
            self.transport.close()


class Socket(WebSocketsSansIOProtocol):
    _moved = False
    """Whether data has gone either way since the last ping, as far as a dead peer could not make it."""

    def handle_connect(self, event: Request) -> None:
        if not event.path.partition("?")[0].endswith(("/samples", "/demodulate")):
            self.conn.max_message_size = 2 * limits.MAX_TEXT_BYTES
        super().handle_connect(event)

    def handle_ping(self) -> None:
        super().handle_ping()
        if self.transport.get_write_buffer_size() > limits.MAX_SAMPLES_BYTES:
            self.transport.abort()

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
        if self._moved and self.ping_timeout:
            # Under back-pressure, the pong waits behind the data.
            self._moved = False
            self.pong_timer = asyncio.get_running_loop().call_later(self.ping_timeout, self.keepalive_timeout)
        else:
            super().keepalive_timeout()
            self.transport.abort()  # Closing would wait for the dead peer to read.
