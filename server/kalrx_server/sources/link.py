"""What a stream wants of its source, and how that is doing."""

import asyncio
import os
import time
from typing import Literal

from kalrx.errors import KalrxError
from kalrx_server import logs
from kalrx_server.settings.specs import Json, StreamSpec

State = Literal["waiting", "connecting", "live", "ended", "failed"]


class Link:
    def __init__(self, stream: str, spec: StreamSpec) -> None:
        self.stream, self.spec = stream, spec
        self.retuned = asyncio.Event()
        """Set when `spec` has changed. The source clears it."""
        self.state: State = "waiting"
        self.error: str | None = None
        self.warning: str | None = None
        self.since = time.monotonic()
        self.reconnects = self.overflows = 0
        self.facts: Json = {}
        """What the source adds to the stream's status."""

    def warn(self, message: str | None) -> None:
        old, self.warning = self.warning, message
        if message and message != old:
            logs.warning("source doubtful", stream=self.stream, warning=message)

    def report(self, state: State, error: Exception | None = None) -> None:
        message = describe(error) if error else None
        if (state, message) == (self.state, self.error):
            return
        self.state, self.error, self.since = state, message, time.monotonic()
        if error and not isinstance(error, KalrxError | OSError):
            logs.fault("source failed", error, stream=self.stream)
        else:
            (logs.warning if error else logs.info)(f"source {state}", stream=self.stream, error=message)


def describe(error: Exception) -> str:
    """The cause, without the server's paths."""
    if isinstance(error, OSError) and error.errno:  # Windows has no words for a socket's errno.
        return (
            os.strerror(error.errno)
            if error.errno > 0 and not hasattr(error, "winerror")
            else str(error.strerror)
        )
    return str(error) if isinstance(error, KalrxError | OSError) else f"internal {type(error).__name__}"
