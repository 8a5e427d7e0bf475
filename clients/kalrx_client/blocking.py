"""The blocking client: the asyncio one, run on a thread that keeps its sockets alive meanwhile."""

import asyncio
import os
import queue
import sys
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Generator, Iterable
from concurrent import futures
from contextlib import suppress
from functools import cache, wraps
from typing import Any, Concatenate, Generic, ParamSpec, Self, TypeVar

from kalrx.result import Result
from kalrx_client import activity, feeds, producer
from kalrx_client.asynchronous import DEFAULT_URL, AsyncClient
from kalrx_client.connection import Json
from kalrx_client.demodulation import Chunk, several

P = ParamSpec("P")
T = TypeVar("T")
Made = TypeVar("Made")
_END = object()
_starting = threading.Lock()


@cache
def _loop_of(process: int) -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="kalrx-client", daemon=True).start()
    return loop


def _loop() -> asyncio.AbstractEventLoop:
    with _starting:
        return _loop_of(os.getpid())  # A forked child has no threads.


def _wait(work: Awaitable[T]) -> T:
    async def run() -> T:
        return await work

    future = asyncio.run_coroutine_threadsafe(run(), _loop())
    try:
        # On Windows, Ctrl-C does not end a wait for a lock; it is seen only between two of them.
        while sys.platform == "win32" and not futures.wait([future], 0.1).done:
            pass
        return future.result()
    finally:
        future.cancel()  # After Ctrl-C.


async def _pulled(chunks: Iterable[Chunk]) -> AsyncIterator[Chunk]:
    """`chunks` may block, so it is read on a thread, and one that does not hold up the program's exit."""
    loop, wanted = asyncio.get_running_loop(), queue.SimpleQueue[bool]()
    pulled = asyncio.Queue[tuple[Any, Exception | None]]()

    def pull() -> None:
        try:
            source = iter(chunks)
            while wanted.get():
                loop.call_soon_threadsafe(pulled.put_nowait, (next(source, _END), None))
        except Exception as error:
            loop.call_soon_threadsafe(pulled.put_nowait, (None, error))

    threading.Thread(target=pull, name="kalrx-chunks", daemon=True).start()
    try:
        while True:
            wanted.put(True)
            chunk, error = await pulled.get()
            if error:
                raise error
            if chunk is _END:
                return
            yield chunk
    finally:
        wanted.put(False)


class _Connected(Generic[T]):
    def __init__(self, inner: feeds.Feed | activity.Follower) -> None:
        self._feed: Any = _wait(inner.__aenter__())

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> T:
        if (item := _wait(anext(self._feed, None))) is None:
            raise StopIteration
        return item

    def close(self) -> None:
        _wait(self._feed.close())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __del__(self) -> None:
        # As after a `break` from `for frame in client.listen(...)`.
        if not sys.is_finalizing():
            with suppress(AttributeError):
                feed, loop = self._feed, _loop_of(os.getpid())
                loop.call_soon_threadsafe(lambda: loop.create_task(feed.close()))


class Feed(_Connected[feeds.Frame]):
    """An iterator of frames, connected already. Close it, or use it in `with`."""

    @property
    def receiver(self) -> Json:
        return self._feed.receiver


class Follower(_Connected[Json]):
    """An iterator of transmissions, connected already. Close it, or use it in `with`."""


class Tuner(Feed):
    _feed: feeds.Tuner

    def patch(self, changes: Any) -> Json:
        return _wait(self._feed.patch(changes))

    def put(self, config: Any) -> Json:
        return _wait(self._feed.put(config))

    def gains(self) -> Json:
        return _wait(self._feed.gains())


class Producer:
    """Use it in `with`."""

    def __init__(self, inner: producer.Producer) -> None:
        self._producer = _wait(inner.__aenter__())

    @property
    def lost(self) -> int:
        return self._producer.lost

    def send(self, chunk: Chunk) -> None:
        _wait(self._producer.send(chunk))

    def skip(self, count: int) -> None:
        _wait(self._producer.skip(count))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        _wait(self._producer.__aexit__(*exception))


def _blocking(
    method: Callable[Concatenate[AsyncClient, P], Made], finish: Callable[[Made], T]
) -> Callable[Concatenate["Client", P], T]:
    @wraps(method)
    def call(self: "Client", /, *arguments: P.args, **keywords: P.kwargs) -> T:
        return finish(method(self._client, *arguments, **keywords))

    return call


def _request(
    method: Callable[Concatenate[AsyncClient, P], Awaitable[T]],
) -> Callable[Concatenate["Client", P], T]:
    return _blocking(method, _wait)


class Client:
    """Has the methods of `AsyncClient`, without `await`."""

    def __init__(self, url: str = DEFAULT_URL, token: str | None = None) -> None:
        self._client = AsyncClient(url, token)

    def demodulate(self, config: Any, chunks: Iterable[Chunk]) -> Generator[Result, None, None]:
        """What `kalrx.Receiver(config)` would give for the chunks, which are read on another thread."""
        results = self._client.demodulate(config, _pulled(several(chunks)))
        try:
            while (result := _wait(anext(results, None))) is not None:
                yield result
        except GeneratorExit:
            if not sys.is_finalizing():
                asyncio.run_coroutine_threadsafe(results.aclose(), _loop_of(os.getpid()))
            raise

    role = _request(AsyncClient.role)
    streams = _request(AsyncClient.streams)
    put_stream = _request(AsyncClient.put_stream)
    patch_stream = _request(AsyncClient.patch_stream)
    get_stream = _request(AsyncClient.get_stream)
    delete_stream = _request(AsyncClient.delete_stream)
    stream_status = _request(AsyncClient.stream_status)
    receivers = _request(AsyncClient.receivers)
    put_receiver = _request(AsyncClient.put_receiver)
    patch_receiver = _request(AsyncClient.patch_receiver)
    get_receiver = _request(AsyncClient.get_receiver)
    delete_receiver = _request(AsyncClient.delete_receiver)
    receiver_status = _request(AsyncClient.receiver_status)
    gains = _request(AsyncClient.gains)
    activity = _request(AsyncClient.activity)
    clip = _request(AsyncClient.clip)
    follow = _blocking(AsyncClient.follow, Follower)
    produce = _blocking(AsyncClient.produce, Producer)
    listen = _blocking(AsyncClient.listen, Feed)
    tune = _blocking(AsyncClient.tune, Tuner)
    spectrum = _blocking(AsyncClient.spectrum, Feed)
