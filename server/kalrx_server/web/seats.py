"""The connections that carry signal: how many there may be, whose they are, and ending one."""

import asyncio
import ipaddress
import secrets
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Literal

from starlette.requests import HTTPConnection

from kalrx_server import logs
from kalrx_server.errors import Refusal, full, missing
from kalrx_server.settings.options import Options, Role
from kalrx_server.settings.specs import Json

Kind = Literal["listeners", "private", "producers"]


@dataclass(eq=False)
class Seat:
    kind: Kind
    client: str
    role: Role
    path: str
    lease: asyncio.Timeout
    """It never runs out, unless the operator says so."""
    id: str = field(default_factory=lambda: secrets.token_hex(6))
    since: float = field(default_factory=time.monotonic)
    cost: Callable[[], float | None] = lambda: None
    """The share of a core that is spent on this connection alone."""

    def describe(self) -> Json:
        cost = self.cost()
        return {key: getattr(self, key) for key in ("id", "kind", "client", "role", "path")} | {
            "seconds": round(time.monotonic() - self.since, 1),
            "cost": None if cost is None else round(cost, 5),
        }


class Seats:
    def __init__(self, options: Options) -> None:
        self._limits = {
            "listeners": ("listeners", options.max_listeners, options.max_client_listeners),
            "private": ("private receivers", options.max_private, options.max_client_private),
        }
        self._seats: dict[str, Seat] = {}
        self._held: Counter[tuple[Kind, str]] = Counter()
        self.counts: Counter[Kind] = Counter()

    @asynccontextmanager
    async def take(self, kind: Kind, connection: HTTPConnection, role: Role) -> AsyncIterator[Seat]:
        """Count a connection while it lasts, or refuse one too many. Streams bound the producers."""
        client = connection.client.host if connection.client else ""
        holder = kind, _household(client)
        if kind in self._limits:
            what, most, each = self._limits[kind]
            if self.counts[kind] >= most:
                raise full(what, most, f"--max-{kind}")
            if role != "control" and self._held[holder] >= each:
                raise Refusal(
                    429, f"your address has its limit of {each} {what}; --max-client-{kind} sets it"
                )
        seat = Seat(kind, client, role, connection.scope["path"], asyncio.timeout(None))
        self._seats[seat.id] = seat
        self.counts[kind] += 1
        self._held[holder] += 1
        try:
            async with seat.lease:
                yield seat
        except TimeoutError:
            if seat.lease.expired():
                raise Refusal(403, "the operator has ended this connection") from None
            raise
        finally:
            self._seats.pop(seat.id, None)
            self.counts[kind] -= 1
            self._held[holder] -= 1
            if not self._held[holder]:
                del self._held[holder]

    def describe(self) -> list[Json]:
        """The costliest first."""
        return sorted(
            (each.describe() for each in self._seats.values()), key=lambda each: -(each["cost"] or 0)
        )

    def end(self, key: str) -> None:
        if not (seat := self._seats.pop(key, None)):
            raise missing("connection", key)
        seat.lease.reschedule(0)
        logs.info("connection ended", client=seat.client, path=seat.path)


def _household(client: str) -> str:
    """One IPv6 subscriber has a whole /64 to choose from."""
    try:
        address = ipaddress.IPv6Address(client)
    except ValueError:
        return client
    return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))
