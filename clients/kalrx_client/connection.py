"""Requests and sockets, with every failure turned into a ServerError or a Disconnected."""

import json
import random
import re
import ssl
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

import httpx
import numpy as np
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException

from kalrx.errors import ConfigError, KalrxError
from kalrx_client.errors import Disconnected, ServerError

Json = dict[str, Any]
MESSAGE_BYTES = 2**18
"""Longer chunks are cut, so that none meets the server's limit and pings get through."""
_TIMEOUT = 300.0
"""Long, because a server's first start compiles its kernels before it answers."""
_SCHEMES = {"http": "http", "https": "https", "ws": "http", "wss": "https"}


def path(stream: str, receiver: str | None = None) -> str:
    if receiver is None:
        return f"/v1/streams/{_segment(stream)}"
    return f"{path(stream)}/receivers/{_segment(receiver)}"


def with_query(path: str, query: Json) -> str:
    given = urlencode({key: value for key, value in query.items() if value is not None})
    return f"{path}?{given}" if given else path


def _segment(name: str) -> str:
    if name in ("", ".", "..") or "/" in name:
        raise ConfigError(f"a name cannot be empty, '.' or '..', or contain '/'; it is {name!r:.40}")
    return quote(name, safe="", errors="surrogatepass")


def keys_of(config: Any) -> Json:
    """A dict, from a mapping or a `kalrx.Config`."""
    return dict(config) if isinstance(config, Mapping) else config.to_dict()


def dumps(value: Any) -> str:
    return json.dumps(
        value, default=lambda each: each.item() if isinstance(each, np.generic) else keys_of(each)
    )


def pauses() -> Iterator[float]:
    """Seconds between attempts to reconnect. They are spread, so that clients do not return at once."""
    pause = 0.1
    while True:
        yield pause * random.uniform(0.5, 1)
        pause = min(2 * pause, 5.0)


@cache
def _tls() -> ssl.SSLContext:
    return ssl.create_default_context()


def _refusal(status: int, body: bytes | bytearray) -> KalrxError:
    try:
        message = str(json.loads(body)["message"])
    except (ValueError, KeyError, TypeError):
        message = f"the server answered with HTTP {status}"
    return Disconnected(message) if status in (502, 503, 504) else ServerError(message, status)


class Server:
    def __init__(self, url: str, token: str | None) -> None:
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            valid = parts.scheme in _SCHEMES and parts.hostname and parts.port != 0 and url.isprintable()
        except ValueError:
            valid = False
        if not valid or parts.query or "@" in parts.netloc:
            raise ConfigError("the server's URL should be like http://127.0.0.1:8000")
        if token and not re.fullmatch(r"[!-~]+", token):
            raise ConfigError("a token is ASCII without spaces")
        self.url = f"{_SCHEMES[parts.scheme]}://{parts.netloc}{parts.path.rstrip('/')}"
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._remote = parts.hostname not in ("localhost", "127.0.0.1", "::1")
        """Whether the environment's proxy applies."""

    async def request(self, method: str, path: str, body: Any = None) -> Any:
        response = await self.fetch(method, path, body)
        try:
            return response.json() if response.content else None
        except ValueError:
            raise ServerError(f"{self.url} is not a kalrx server", response.status_code) from None

    async def fetch(self, method: str, path: str, body: Any = None) -> httpx.Response:
        headers = self._headers | {"Content-Type": "application/json"}
        content = None if body is None else dumps(body)
        try:
            async with httpx.AsyncClient(verify=_tls(), trust_env=self._remote, timeout=_TIMEOUT) as http:
                response = await http.request(method, self.url + path, content=content, headers=headers)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise self._unreachable(error) from None
        if not response.is_success:
            raise _refusal(response.status_code, response.content)
        return response

    async def open(self, path: str, query: Json | None = None, keepalive: bool = True) -> "Socket":
        try:
            return Socket(
                await connect(
                    f"ws{self.url.removeprefix('http')}{with_query(path, query or {})}",
                    additional_headers=self._headers,
                    compression=None,
                    max_size=2**26,
                    proxy=self._remote or None,
                    open_timeout=_TIMEOUT,
                    close_timeout=1,
                    ping_timeout=20 if keepalive else None,
                )
            )
        except InvalidStatus as error:
            raise _refusal(error.response.status_code, error.response.body) from None
        except (OSError, WebSocketException) as error:
            raise self._unreachable(error) from None

    def _unreachable(self, error: Exception) -> Disconnected:
        return Disconnected(f"cannot reach a server at {self.url}: {str(error) or type(error).__name__}")


class Socket:
    def __init__(self, connection: ClientConnection) -> None:
        self._connection = connection
        self._refusal: str | None = None

    async def send(self, message: bytes | Json) -> bool:
        """False if the socket has closed; `receive` then says why."""
        try:
            if isinstance(message, dict):
                await self._connection.send(dumps(message))
            else:
                for at in range(0, len(message), MESSAGE_BYTES):
                    await self._connection.send(memoryview(message)[at : at + MESSAGE_BYTES])
        except ConnectionClosed:
            return False
        return True

    async def receive(self) -> bytes | Json | None:
        """The next message, or None after a normal close."""
        try:
            while isinstance(message := await self._connection.recv(), str):
                notice = json.loads(message)
                if notice["type"] != "error":
                    return notice
                self._refusal = notice["message"]
            return message
        except ConnectionClosed as closed:
            code, reason = (closed.rcvd.code, closed.rcvd.reason) if closed.rcvd else (1006, "")
        if code == 1000:
            return None
        if code >= 4000 or code == 1009:
            raise ServerError(self._refusal or reason, code - 4000 if code >= 4000 else 413)
        raise Disconnected(self._refusal or reason or "the connection to the server was lost")

    async def greeting(self) -> Json:
        """The text with which the server accepts a listener or a producer."""
        try:
            if isinstance(message := await self.receive(), dict):
                return message
            raise Disconnected("the server did not greet as kalrx does")
        except BaseException:
            await self.close()
            raise

    async def close(self) -> None:
        await self._connection.close()
