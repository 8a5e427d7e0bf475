"""What can go wrong between a client and its server."""

from kalrx.errors import KalrxError


class ServerError(KalrxError):
    """The server refused something. `status` is as in HTTP, for a WebSocket too."""

    def __init__(self, message: str, status: int = 422) -> None:
        super().__init__(message)
        self.status = status


class Disconnected(KalrxError, ConnectionError):
    """The server cannot be reached, or has gone away."""
