"""Where streams, receivers and listeners live. The routes know nothing else of them.

Methods raise `Refusal`, or `ConfigError` for a bad config, and then have changed nothing.
"""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from typing import Protocol

from kalrx_server.activity.board import Board
from kalrx_server.output.listeners import Listener
from kalrx_server.output.views import SpectrumView, View
from kalrx_server.settings.specs import Json

Change = Callable[[Json | None], Json]
"""The new config, from the present one if there is one. It is pure, so it may be tried again."""


class Inlet(Protocol):
    """Where a producer or a source puts a stream's samples."""

    async def write(self, data: bytes) -> None:
        """Bytes in the stream's format, cut anywhere. Waits while the sender is far ahead of the clock."""

    async def skip(self, count: int) -> None:
        """So many samples were lost on the way."""

    async def end(self) -> None:
        """Return when all that was written, and the tail held back by the lag, has gone to listeners."""


class Producer(Inlet, Protocol):
    async def evicted(self) -> None:
        """Wait until the stream can take no more from this producer, and raise the reason."""


class Backend(Protocol):
    @property
    def ready(self) -> bool: ...

    async def start(self) -> None:
        """Bring up the saved and declared streams. Called once kernels are warm."""

    async def close(self) -> None:
        """Send listeners what is left and end them."""

    async def streams(self) -> dict[str, Json]:
        """Each stream's config."""

    async def change_stream(self, stream: str, change: Change) -> tuple[Json, bool]:
        """The config as it is now durably stored, and whether the stream is new."""

    async def delete_stream(self, stream: str) -> None: ...

    async def stream_status(self, stream: str) -> Json: ...

    async def receivers(self, stream: str) -> dict[str, Json]:
        """Each receiver's config, private ones left out."""

    async def change_receiver(self, stream: str, receiver: str, change: Change) -> tuple[Json, bool]: ...

    async def delete_receiver(self, stream: str, receiver: str) -> None: ...

    async def receiver_status(self, stream: str, receiver: str) -> Json: ...

    async def gains(self, stream: str, receiver: str) -> Json: ...

    def private(self, stream: str, config: Json) -> AbstractAsyncContextManager[str]:
        """A receiver that is neither listed nor saved. Its name has a '/', so no route can reach it."""

    def produce(self, stream: str) -> AbstractAsyncContextManager[Producer]: ...

    def listen(self, stream: str, receiver: str, view: View) -> AbstractAsyncContextManager[Listener]: ...

    def spectrum(self, stream: str, view: SpectrumView) -> AbstractAsyncContextManager[Listener]: ...

    async def activity(self, stream: str) -> Board:
        """It has all that was heard before this call, whether or not the stream is still monitored."""

    def cost(self, stream: str, receiver: str) -> float | None:
        """The share of a core that a receiver takes, if it runs in this process."""

    def running_here(self) -> list[tuple[str, Json, dict[str, Json]]]:
        """For metrics and logs: each stream that this process works on, its status and its receivers'."""
