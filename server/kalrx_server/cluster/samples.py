"""One stream's retained samples: a JetStream stream of its own, bounded by age and by size."""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable, Mapping
from contextlib import suppress
from typing import NamedTuple

from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js import api
from nats.js.errors import APIError, NotFoundError

from kalrx.wire import strict_json
from kalrx_server import logs
from kalrx_server.cluster import bus
from kalrx_server.settings import limits

PIECE_BYTES = bus.SMALLEST_PAYLOAD - bus.HEADER_BYTES
_BATCH = 32
"""Pieces that a node asks for at once. NATS sends no more, so it never finds the node a slow consumer."""
_PULL_SECONDS = 2
_NAME_IN_USE = 10058
_SPARE_BYTES = 2**20
_LEAST_SECONDS = 2
"""Of samples. A producer may be a second ahead of the receivers."""


class Piece(NamedTuple):
    """The samples from `start` to `end`, or without `data` a break: they are lost, and receivers flush."""

    start: int
    end: int
    kind: tuple[float, str]
    data: bytes = b""
    sequence: int = 0
    time: float = 0.0
    """When it was stored, by the clock of NATS."""

    @property
    def label(self) -> str:
        return " ".join(map(str, (self.start, self.end, *self.kind)))


def labelled(headers: Mapping[str, str] | None, data: bytes, sequence: int, stored: float) -> Piece:
    start, end, rate, datatype = (headers or {})["Kalrx"].split()
    return Piece(int(start), int(end), (float(rate), datatype), data, sequence, stored)


class Samples:
    """`flow` gives the stream's bytes a second."""

    def __init__(self, client: Client, stream_id: str, replicas: int, flow: Callable[[], float]) -> None:
        self._flow = flow
        self._client, self._js, self._replicas = client, client.jetstream(), replicas
        self._name, self._subject = f"kalrx-samples-{stream_id}", f"kalrx.samples.{stream_id}"

    async def last_sequence(self) -> int:
        try:
            info = await self._js.stream_info(self._name)
        except NotFoundError:
            await self._reserve(self._js.add_stream)
            info = await self._js.stream_info(self._name)
        return info.state.last_seq

    async def fit(self) -> None:
        """Resize the store for the stream's present rate, as far as NATS has room."""
        with suppress(APIError):
            if (await self._js.stream_info(self._name)).config.max_bytes != self._size(
                limits.RETAINED_SECONDS
            ):
                await self._reserve(self._js.update_stream)

    def _size(self, seconds: float) -> int:
        """NATS counts each message's header too."""
        return _SPARE_BYTES + round(1.1 * seconds * self._flow())

    async def _reserve(self, make: Callable[..., Awaitable[object]]) -> None:
        async def sized(size: int) -> None:
            try:
                await make(
                    name=self._name,
                    subjects=[self._subject],
                    max_age=limits.RETAINED_SECONDS,
                    max_bytes=size,
                    num_replicas=self._replicas,
                )
            except APIError as error:
                if error.err_code != _NAME_IN_USE:  # Another node was quicker, and got another size.
                    raise

        wanted = self._size(limits.RETAINED_SECONDS)
        if (got := await bus.reserve(sized, wanted, self._size(_LEAST_SECONDS))) < wanted:
            logs.warning("NATS has little room for samples", bytes=got, wanted=wanted)

    async def last(self) -> tuple[int, Piece | None]:
        """The last sequence number, and its piece without the data unless that has expired."""
        if sequence := await self.last_sequence():
            with suppress(NotFoundError):
                found = await self._js.get_msg(self._name, sequence)
                return sequence, labelled(
                    found.headers, b"", sequence, found.time.timestamp() if found.time else 0
                )
        return sequence, None

    async def append(self, piece: Piece, after: int) -> int:
        """Raises Conflict if another node has written since `after`."""
        headers = {
            "Kalrx": piece.label,
            "Nats-Expected-Last-Sequence": str(after),
        }
        with bus.expecting():
            return (await self._js.publish(self._subject, piece.data, headers=headers)).seq

    async def delete(self) -> None:
        with suppress(NotFoundError):
            await self._js.delete_stream(self._name)

    async def read(self, sequence: int) -> AsyncGenerator[list[Piece], None]:
        """From `sequence` on, all that have come each time. Raises if NATS loses one on the way.

        This pulls by hand because the client's `fetch` holds messages back until its batch is full.
        """
        config = api.ConsumerConfig(
            deliver_policy=api.DeliverPolicy.BY_START_SEQUENCE,
            opt_start_seq=min(sequence, await self.last_sequence() + 1),
            ack_policy=api.AckPolicy.NONE,
            inactive_threshold=limits.RETAINED_SECONDS,
            mem_storage=True,
            num_replicas=1,
        )
        consumer = (await self._js.add_consumer(self._name, config)).name
        arrived: asyncio.Queue[Msg] = asyncio.Queue()
        inbox = await self._client.subscribe(self._client.new_inbox(), cb=arrived.put)
        pull = strict_json({"batch": _BATCH, "expires": _PULL_SECONDS * 10**9}).encode()
        owed = count = 0
        try:
            while True:
                if not owed:
                    subject, owed = f"$JS.API.CONSUMER.MSG.NEXT.{self._name}.{consumer}", _BATCH
                    await self._client.publish(subject, pull, reply=inbox.subject)
                async with asyncio.timeout(3 * _PULL_SECONDS):
                    messages = [await arrived.get()]
                pieces = []
                for message in messages + [arrived.get_nowait() for _ in range(arrived.qsize())]:
                    if status := (message.headers or {}).get("Status"):
                        if status != "408":  # The pull has expired.
                            raise ConnectionError(f"the samples' consumer ended with status {status}")
                        owed = 0
                        continue
                    owed, count, facts = owed - 1, count + 1, message.metadata
                    if facts.sequence.consumer != count:
                        raise ConnectionError("samples were lost on the way")
                    stored = facts.timestamp.timestamp()
                    pieces.append(labelled(message.headers, message.data, facts.sequence.stream, stored))
                if pieces:
                    yield pieces
        finally:
            with suppress(*bus.FAILURES):
                await inbox.unsubscribe()
                await self._client.publish(f"$JS.API.CONSUMER.DELETE.{self._name}.{consumer}")
