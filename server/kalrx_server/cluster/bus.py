"""The connection to NATS, and what its failures mean to a user."""

import asyncio
import os
import ssl
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, cast
from urllib.parse import unquote, urlsplit

from nats import errors
from nats.aio.client import Client, RawCredentials
from nats.js.errors import APIError

from kalrx.errors import ConfigError
from kalrx.io import text
from kalrx_server import logs
from kalrx_server.errors import Refusal
from kalrx_server.settings.options import Options

FAILURES = errors.Error, OSError
"""All that a call to NATS raises. A TimeoutError is an OSError."""
MOST_FAILURES = 3
"""In a row, of what a node must do to stay one. Then it gives up the connection."""
HEADER_BYTES = 512
"""Headers count towards a server's `max_payload`."""
SMALLEST_PAYLOAD = 2**17
_OLDEST_SERVER = 2, 11
_WRONG_LAST_SEQUENCE = 10071, 10164
_NO_ROOM = 10005, 10023, 10047, 10122
"""No suitable peers, resources or storage, and more than an account lets one stream have."""


class Conflict(Exception):
    """Another node wrote first."""


class Dialler:
    """Reads the operator's files at once, so that a mistake in them stops the start."""

    def __init__(self, options: Options) -> None:
        self._urls = [each.strip() for each in (options.nats or "").split(",")]
        self._replicated = options.nats_replicas > 1
        self.where = ", ".join(map(_without_secrets, self._urls))
        for flag in "creds", "ca", "cert", "key":
            if (path := getattr(options, f"nats_{flag}")) is not None and not os.path.isfile(path):
                raise ConfigError(f"--nats-{flag}: {path} is not a file")
        self._credentials = None if options.nats_creds is None else _credentials(options.nats_creds)
        self._tls = _tls(options) if options.nats_ca or options.nats_cert or options.nats_key else None

    async def __call__(self) -> tuple[Client, asyncio.Event]:
        """One connection, and the event of its end. ConfigError means that trying again is of no use."""
        failure: Exception | None = None
        for url in self._urls:
            client, lost = Client(), asyncio.Event()
            try:
                await client.connect(
                    url,
                    name="kalrx",
                    allow_reconnect=False,
                    max_reconnect_attempts=1,
                    reconnect_time_wait=0,
                    ping_interval=cast(int, 0.4 if self._replicated else 5),
                    closed_cb=_setter(lost),
                    error_cb=_complaints(client),
                    user_credentials=self._credentials,
                    tls=self._tls,
                    **_login(url),
                )
                self._check(client)
                if self._replicated:
                    self._roam(client)
                return client, lost
            except BaseException as error:
                await hang_up(client)
                if isinstance(error, ConfigError) or not isinstance(error, (*FAILURES, ValueError)):
                    raise
                failure = error
        cause = describe(failure)
        lasting = ssl.SSLError, ValueError, errors.SecureConnWantedError
        if isinstance(failure, lasting) or "authorization" in cause.lower():
            raise ConfigError(f"--nats: {self.where}: {cause}")
        raise ConnectionError(f"NATS at {self.where} cannot be reached: {cause}")

    def _roam(self, client: Client) -> None:
        """From now on, move to another server of the NATS cluster when this one is lost."""
        found = [each.geturl() for each in client.discovered_servers]
        client.set_server_pool([*self._urls, *found])
        client.options.update(
            allow_reconnect=True, max_reconnect_attempts=10, reconnect_time_wait=0.05, connect_timeout=0.5
        )

    def _check(self, client: Client) -> None:
        version = client.connected_server_version
        if (version.major, version.minor) < _OLDEST_SERVER:
            raise ConfigError(f"--nats: {self.where} should be nats-server 2.11 or later")
        if client.max_payload < SMALLEST_PAYLOAD:
            raise ConfigError(f"--nats: {self.where} should have a max_payload of at least 128 KiB")


def _setter(event: asyncio.Event) -> Callable[[], Awaitable[None]]:
    async def set_it() -> None:
        event.set()

    return set_it


def _complaints(client: Client) -> Callable[[Exception], Awaitable[None]]:
    async def complain(error: Exception) -> None:
        if client.is_connected:
            logs.warning("NATS complained", error=describe(error))
        elif isinstance(error, OSError) and not (
            client.is_closed or client.options["allow_reconnect"] or client.connected_url
        ):
            raise error  # Or the client would hide the cause behind "no servers available".

    return complain


def unstick(client: Client) -> None:
    """The client would wait for a lost server to read what is unsent, and has no public way out."""
    with suppress(AttributeError):
        transport = cast(Any, client)._transport._io_writer.transport
        if client.is_reconnecting and transport.is_closing() and transport.get_write_buffer_size():
            transport.abort()


async def hang_up(client: Client) -> None:
    with suppress(*FAILURES, AttributeError, AssertionError):
        async with asyncio.timeout(1):
            await client.close()


def _without_secrets(url: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(url)
        if (
            parts.scheme in ("nats", "tls")
            and parts.hostname
            and parts.port != 0
            and not parts.path.strip("/")
        ):
            return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
    raise ConfigError("--nats: should be nats://HOST:PORT or tls://HOST:PORT, or several joined by commas")


def _login(url: str) -> dict[str, Any]:
    """The client would send a URL's percent signs as they are."""
    parts = urlsplit(url)
    if parts.password is not None:
        return {"user": unquote(parts.username or ""), "password": unquote(parts.password)}
    return {"token": unquote(parts.username)} if parts.username else {}


def _credentials(path: str | os.PathLike[str]) -> RawCredentials:
    with open(path, "rb") as file:
        lines = [each.strip() for each in text.decode(file.read(2**16)).splitlines()]
    if not all(f"-----BEGIN {each}-----" in lines for each in ("NATS USER JWT", "USER NKEY SEED")):
        raise ConfigError(f"--nats-creds: {path} should hold a user's JWT and seed")
    return RawCredentials("\n".join([*lines, ""]))


def _tls(options: Options) -> ssl.SSLContext:
    if options.nats_key and not options.nats_cert:
        raise ConfigError("--nats-key: needs --nats-cert")
    flag = "--nats-ca"
    try:
        context = ssl.create_default_context(cafile=options.nats_ca)
        flag = "--nats-cert and --nats-key"
        if options.nats_cert:
            context.load_cert_chain(options.nats_cert, options.nats_key, password="")
    except ssl.SSLError as error:
        raise ConfigError(f"{flag}: should be PEM, without a password ({error.reason or 'unread'})") from None
    return context


def describe(error: BaseException | None) -> str:
    if isinstance(error, APIError):
        return error.description or "JetStream does not answer; is it enabled?"
    return str(error).removeprefix("nats: ") or type(error).__name__


async def reserve(make: Callable[[int], Awaitable[object]], wanted: int, least: int) -> int:
    """Call `make` with `wanted` bytes, or else with the first half, quarter and so on that NATS has."""
    while True:
        try:
            await make(wanted)
            return wanted
        except APIError as error:
            if error.err_code not in _NO_ROOM or wanted <= least:
                raise
            wanted = max(wanted // 2, least)


def away() -> Refusal:
    return Refusal(503, "the node has no connection to NATS")


@contextmanager
def refusing() -> Iterator[None]:
    """Turn a failure of NATS into a refusal."""
    try:
        yield
    except FAILURES as error:
        raise Refusal(503, f"NATS failed: {describe(error)}") from None


@contextmanager
def expecting() -> Iterator[None]:
    """Around a write that names the sequence number that it expects to follow."""
    try:
        yield
    except APIError as error:
        if error.err_code in _WRONG_LAST_SEQUENCE:
            raise Conflict from None
        raise
