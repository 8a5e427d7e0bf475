"""Why a request is refused or a socket is ended."""

from kalrx.errors import KalrxError
from kalrx.validation import shorten


class Refusal(KalrxError):
    """`status` is the HTTP status. A WebSocket closes with `code`."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status

    @classmethod
    def of(cls, error: KalrxError) -> "Refusal":
        return error if isinstance(error, Refusal) else cls(422, str(error))

    @property
    def code(self) -> int:
        return {500: 1011, 503: 1012}.get(self.status, 4000 + self.status)

    @property
    def body(self) -> dict[str, str]:
        return {"type": "error", "message": str(self)}


def missing(what: str, name: str) -> Refusal:
    return Refusal(404, f"there is no {what} {shorten(name)}")


def missing_receiver(name: str) -> Refusal:
    """A private one is missed only by its owner, just after it was shed."""
    if "/" in name:
        return Refusal(429, "the stream is too busy to keep this private receiver")
    return missing("receiver", name)


def full(what: str, limit: int, flag: str) -> Refusal:
    return Refusal(429, f"the server has its limit of {limit} {what}; {flag} sets it")


def stopping() -> Refusal:
    return Refusal(503, "the server is shutting down")
