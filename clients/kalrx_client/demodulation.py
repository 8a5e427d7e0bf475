"""A private, lossless receiver on the server."""

import asyncio
import warnings
from collections.abc import AsyncGenerator, AsyncIterable, Iterable
from typing import Any

import numpy as np

from kalrx import wire
from kalrx.io import samples
from kalrx.result import Result
from kalrx_client.connection import Json, Server, Socket

Chunk = Any
"""An array of samples, or bytes that are already in the stream's format."""
_BYTES = bytes, bytearray, memoryview


def as_bytes(chunk: Chunk, format: str) -> bytes:
    return bytes(chunk) if isinstance(chunk, _BYTES) else samples.encode(chunk, format)


def several(chunks: Any) -> Any:
    """One array, given in place of chunks, is one chunk."""
    whole = isinstance(chunks, _BYTES) or (isinstance(chunks, np.ndarray) and chunks.ndim == 1)
    return [chunks] if whole else chunks


async def _each(chunks: Iterable[Chunk] | AsyncIterable[Chunk]) -> AsyncGenerator[Chunk, None]:
    if isinstance(chunks, AsyncIterable):
        async for chunk in chunks:
            yield chunk
    else:
        for chunk in chunks:
            yield chunk
            await asyncio.sleep(0)


async def _interleaved(chunks: AsyncIterable[Chunk], width: int) -> AsyncGenerator[Chunk, None]:
    """An array of another shape than [samples, channels] is left as it is."""
    async for chunk in chunks:
        yield np.ravel(chunk) if np.shape(chunk)[1:] == (width,) else chunk


async def demodulate(
    server: Server, config: Json, chunks: Iterable[Chunk] | AsyncIterable[Chunk]
) -> AsyncGenerator[Result, None]:
    if width := config.get("channels") or len(config.get("sensors") or ()):
        chunks = _interleaved(_each([chunks] if isinstance(chunks, np.ndarray) else several(chunks)), width)
    source, first = _each(several(chunks)), b""
    if config.get("format") is None:
        async for first in source:
            if len(first):
                break
        real = not isinstance(first, _BYTES) and not np.iscomplexobj(first)
        config = config | {"format": "rf32_le" if real or config.get("mode") == "baseband" else "cf32_le"}

    async def send(socket: Socket) -> None:
        try:
            if await socket.send(config) and await socket.send(as_bytes(first, config["format"])):
                async for chunk in source:
                    if not await socket.send(as_bytes(chunk, config["format"])):
                        return
                await socket.send({"type": "end"})
        except Exception:
            await socket.close()
            raise

    # Under back-pressure a pong can wait behind any amount of data.
    socket = await server.open("/v1/demodulate", keepalive=False)
    sender = asyncio.create_task(send(socket))
    try:
        while (message := await socket.receive()) is not None:
            if isinstance(message, bytes):
                frame = wire.decode(message)
                estimate, innovation = frame.arrays["estimate"].copy(), frame.arrays["innovation"].copy()
                variance = np.nan if frame.error_variance is None else frame.error_variance
                result = Result(frame.start, estimate, innovation, variance, frame.status, frame.rate)
                result.by_lag, result.state = frame.table("by_lag"), frame.table("state")
                result.side = frame.arrays["side"].copy() if "side" in frame.arrays else None
                yield result
            elif message["type"] == "warning":
                warnings.warn(message["message"], stacklevel=1)
        await sender
    except ConnectionError:
        await asyncio.wait([sender], timeout=0.1)
        if sender.done():
            sender.result()  # The caller's own error is the cause.
        raise
    finally:
        sender.cancel()
        await socket.close()
