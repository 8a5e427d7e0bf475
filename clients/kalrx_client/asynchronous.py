"""The client for asyncio. docs/clients.md shows it in use."""

from collections.abc import AsyncGenerator, AsyncIterable, Iterable, Sequence
from typing import Any

from kalrx.result import Result
from kalrx_client.activity import Follower
from kalrx_client.connection import Json, Server, keys_of, path, with_query
from kalrx_client.demodulation import Chunk, demodulate
from kalrx_client.feeds import Feed, Tuner
from kalrx_client.producer import Producer

DEFAULT_URL = "http://127.0.0.1:8000"
_ARRAYS = ("estimate", "innovation")


def _view(arrays: Sequence[str], agc: bool | str, squelch: bool) -> Json:
    return {"arrays": arrays if isinstance(arrays, str) else ",".join(arrays), "agc": agc, "squelch": squelch}


class AsyncClient:
    """It holds no connection of its own, so it needs no closing. A config is a dict or a `kalrx.Config`."""

    def __init__(self, url: str = DEFAULT_URL, token: str | None = None) -> None:
        self._server = Server(url, token)
        self._request = self._server.request

    def demodulate(
        self, config: Any, chunks: Iterable[Chunk] | AsyncIterable[Chunk]
    ) -> AsyncGenerator[Result, None]:
        """What `kalrx.Receiver(config)` would give for the chunks, the flushed tail last."""
        return demodulate(self._server, keys_of(config), chunks)

    async def role(self) -> str:
        """What the token allows: "none", "listen" or "control"."""
        return (await self._request("GET", "/v1/access"))["role"]

    async def streams(self) -> dict[str, Json]:
        return {
            each["name"]: each["config"] for each in (await self._request("GET", "/v1/streams"))["streams"]
        }

    async def put_stream(self, stream: str, config: Any) -> Json:
        return await self._request("PUT", path(stream), config)

    async def patch_stream(self, stream: str, changes: Any) -> Json:
        return await self._request("PATCH", path(stream), changes)

    async def get_stream(self, stream: str) -> Json:
        return await self._request("GET", path(stream))

    async def delete_stream(self, stream: str) -> None:
        await self._request("DELETE", path(stream))

    async def stream_status(self, stream: str) -> Json:
        return await self._request("GET", path(stream) + "/status")

    async def receivers(self, stream: str) -> dict[str, Json]:
        listed = await self._request("GET", path(stream) + "/receivers")
        return {each["name"]: each["config"] for each in listed["receivers"]}

    async def put_receiver(self, stream: str, receiver: str, config: Any) -> Json:
        return await self._request("PUT", path(stream, receiver), config)

    async def patch_receiver(self, stream: str, receiver: str, changes: Any) -> Json:
        """Retune live. None removes a key."""
        return await self._request("PATCH", path(stream, receiver), changes)

    async def get_receiver(self, stream: str, receiver: str) -> Json:
        return await self._request("GET", path(stream, receiver))

    async def delete_receiver(self, stream: str, receiver: str) -> None:
        await self._request("DELETE", path(stream, receiver))

    async def receiver_status(self, stream: str, receiver: str) -> Json:
        return await self._request("GET", path(stream, receiver) + "/status")

    async def gains(self, stream: str, receiver: str) -> Json:
        return await self._request("GET", path(stream, receiver) + "/gains")

    async def activity(self, stream: str, **filters: Any) -> list[Json]:
        """What the stream's monitor has heard, the newest first. docs/protocol.md lists the filters."""
        return (await self._request("GET", with_query(path(stream) + "/activity", filters)))["activity"]

    async def clip(self, stream: str, number: int) -> bytes:
        """The WAV file of the transmission whose `id` is `number`."""
        return (await self._server.fetch("GET", f"{path(stream)}/activity/{number:d}/audio.wav")).content

    def follow(self, stream: str, *, after: int | None = None, reconnect: bool = True) -> Follower:
        """Each transmission as it ends: from now on, or from `after` that `id`."""
        return Follower(self._server, path(stream) + "/activity", after, reconnect)

    def produce(self, stream: str, *, reconnect: bool = True) -> Producer:
        return Producer(self._server, path(stream) + "/samples", reconnect)

    def listen(
        self,
        stream: str,
        receiver: str,
        *,
        arrays: Sequence[str] = _ARRAYS,
        agc: bool | str = True,
        squelch: bool = False,
        reconnect: bool = True,
    ) -> Feed:
        return Feed(self._server, path(stream, receiver) + "/output", _view(arrays, agc, squelch), reconnect)

    def tune(
        self,
        stream: str,
        config: Any,
        *,
        arrays: Sequence[str] = _ARRAYS,
        agc: bool | str = True,
        squelch: bool = False,
        reconnect: bool = True,
    ) -> Tuner:
        """A receiver of one's own on a shared stream. The listen role is enough."""
        view = _view(arrays, agc, squelch)
        return Tuner(self._server, path(stream) + "/tune", view, reconnect, keys_of(config))

    def spectrum(
        self,
        stream: str,
        *,
        bins: int | None = None,
        fps: float | None = None,
        low: float | None = None,
        high: float | None = None,
        reconnect: bool = True,
    ) -> Feed:
        view = {"bins": bins, "fps": fps, "low": low, "high": high}
        return Feed(self._server, path(stream) + "/spectrum", view, reconnect)
