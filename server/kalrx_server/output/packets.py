"""What waits in a listener's queue."""

from typing import Any, NamedTuple


class Packet(NamedTuple):
    """An encoded frame."""

    data: bytes
    seconds: float
    """Of signal."""
    detail: Any = None
    """For a route that does more than pass `data` on."""
