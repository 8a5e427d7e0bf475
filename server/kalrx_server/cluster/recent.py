"""What nodes ask of one another directly, while replicated NATS gets over the loss of a server.

Its store then stops for an election, and messages that were passing through that server are gone. Plain
requests work again at once, so the node that feeds a stream gives out its samples itself, and one that runs
a receiver gives its last frames again. A question is JSON, and an empty answer means "no such thing".
"""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import aclosing, suppress

from nats.aio.client import Client

from kalrx.wire import strict_json
from kalrx_server.cluster import bus
from kalrx_server.cluster.samples import Piece, Samples, labelled
from kalrx_server.settings import limits

_PATIENCE_SECONDS = 0.3
_POLL_SECONDS = 0.02
_TRIES = 6
_BATCH = 32


def subject(node: str) -> str:
    return f"kalrx.node.{node}.recent"


async def ask(client: Client, node: str | None, **question: object) -> bytes:
    for _ in range(_TRIES if node else 0):
        try:
            return (await client.request(subject(node or ""), strict_json(question).encode(), 0.5)).data
        except bus.FAILURES:
            await asyncio.sleep(0.1)
    return b""


def pack(piece: Piece) -> bytes:
    return f"{piece.time} {piece.label}\n".encode() + piece.data


async def read(
    samples: Samples, sequence: int, fetch: Callable[[int], Awaitable[bytes]]
) -> AsyncGenerator[list[Piece], None]:
    """As `Samples.read`. Whenever the store is quiet, pieces are fetched from the feed."""
    stored: asyncio.Queue[list[Piece]] = asyncio.Queue(1)

    async def follow() -> None:
        while True:
            with suppress(*bus.FAILURES):
                async with aclosing(samples.read(sequence)) as batches:
                    async for batch in batches:
                        await stored.put(batch)
            await asyncio.sleep(limits.RENEW_SECONDS)

    clock = asyncio.get_running_loop().time
    following, heard, fetched = asyncio.create_task(follow()), clock(), -1.0
    try:
        while not following.done():
            pieces: list[Piece] = []
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL_SECONDS if clock() < fetched + 1 else _PATIENCE_SECONDS):
                    pieces = [each for each in await stored.get() if each.sequence >= sequence]
            if pieces:
                heard, fetched = clock(), -1.0
            elif clock() >= heard + _PATIENCE_SECONDS:
                while len(pieces) < _BATCH and (packed := await fetch(sequence + len(pieces))):
                    head, _, data = packed.partition(b"\n")
                    when, _, label = head.decode().partition(" ")
                    pieces.append(labelled({"Kalrx": label}, data, sequence + len(pieces), float(when)))
                    fetched = clock()
            if pieces:
                sequence = pieces[-1].sequence + 1
                yield pieces
        following.result()
    finally:
        following.cancel()
