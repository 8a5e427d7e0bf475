"""How a stream's source is doing."""

import os
import time
from typing import Literal

from kalrx.errors import KalrxError
from kalrx_server import logs
from kalrx_server.settings.specs import Json

State = Literal["waiting", "connecting", "live", "ended", "failed"]


class Link:
    def __init__(self, stream: str) -> None:
        self._stream = stream
        self.state: State = "waiting"
        self.error: str | None = None
        self.warning: str | None = None
        self.since = time.monotonic()
        self.reconnects = 0
        self.facts: Json = {}
        """What the source adds to the stream's status."""

    def warn(self, message: str | None) -> None:
        self.warning = message
        if message:
            logs.warning("source doubtful", stream=self._stream, warning=message)

    def report(self, state: State, error: Exception | None = None) -> None:
        message = describe(error) if error else None
        if (state, message) == (self.state, self.error):
            return
        self.state, self.error, self.since = state, message, time.monotonic()
        if error and not isinstance(error, KalrxError | OSError):
            logs.fault("source failed", error, stream=self._stream)
        else:
            (logs.warning if error else logs.info)(f"source {state}", stream=self._stream, error=message)


def describe(error: Exception) -> str:
    """The cause, without the server's paths."""
    if isinstance(error, OSError) and error.errno:  # Windows has no words for a socket's errno.
        return (
            os.strerror(error.errno)
            if error.errno > 0 and not hasattr(error, "winerror")
            else str(error.strerror)
        )
    return str(error) if isinstance(error, KalrxError | OSError) else f"internal {type(error).__name__}"
