"""A receiver's results on their subject: from the node that runs it to each node that has listeners.

A message is the lease's revision, a byte for its kind, and a frame or a notice. The listeners' own node
makes their views, so a takeover does not disturb the AGC.
"""

import json
import struct
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Any

import numpy as np
from nats.aio.msg import Msg

from kalrx import wire
from kalrx.result import Result
from kalrx_server.cluster import bus
from kalrx_server.output.listeners import Fanout
from kalrx_server.output.views import encoder
from kalrx_server.settings.specs import Json

LEASE = struct.Struct("<Q")
_FRAME, _NOTICE = b"F", b"N"
_MOST = (bus.SMALLEST_PAYLOAD - 2**14) // 10
"""Output samples in a message, at 10 bytes each, with room for the status."""


def subject(receiver_id: str) -> str:
    return f"kalrx.frames.{receiver_id}"


def end_of(message: bytes) -> float:
    """The time in the stream at which a frame's message ends; 0 for a notice."""
    if message[LEASE.size : LEASE.size + 1] == _NOTICE:
        return 0.0
    frame = wire.decode(message[LEASE.size + 1 :])
    return (frame.start + len(frame.arrays["estimate"])) / frame.rate


def _part(result: Result, begin: int, end: int | None = None) -> Result:
    kept = slice(begin, end)
    return replace(
        result,
        start=result.start + begin,
        estimate=result.estimate[kept],
        innovation=result.innovation[kept],
        by_lag=None if result.by_lag is None else result.by_lag[:, kept],
        state=None if result.state is None else result.state[:, kept],
        present=None if result.present is None else result.present[kept],
        side=None if result.side is None else result.side[kept],
    )


class Outlet(Fanout):
    """Stands for all of a receiver's listeners, wherever they are. Nothing before `quiet_until` is sent."""

    def __init__(self, send: Callable[[bytes], None], quiet_until: float) -> None:
        super().__init__(encoder)
        self._send, self._quiet_until = send, quiet_until

    @property
    def wanted(self) -> bool:
        return True

    def encode(self, value: Result) -> Any:
        count = len(value.estimate)
        if (value.start + count) / value.rate <= self._quiet_until:
            return []
        further = sum(len(rows) for rows in (value.by_lag, value.state) if rows is not None)
        messages, most = [], _MOST // (1 + further + (value.side is not None))
        for part in (
            [value] if count <= most else [_part(value, at, at + most) for at in range(0, count, most)]
        ):
            arrays: dict[str, Any] = {"estimate": part.estimate, "innovation": part.innovation}
            if part.by_lag is not None:
                arrays |= {f"by_lag_{n}": row for n, row in enumerate(part.by_lag)}
            if part.state is not None:
                arrays |= {f"state_{n}": row for n, row in enumerate(part.state)}
            if part.side is not None:
                arrays["side"] = part.side
            if part.present is not None:
                arrays["present"] = part.present.astype(np.int16)
            frame = wire.Frame(part.start, part.rate, arrays, part.error_variance, part.status)
            messages.append(_FRAME + wire.encode(frame))
        return messages

    def deliver(self, encoded: Any) -> None:
        for message in encoded:
            self._send(message)

    def tell(self, notice: Json) -> None:
        self._send(_NOTICE + wire.strict_json(notice).encode())


class Relay:
    """One node's listeners of one receiver. They get no sample twice, and none from an ousted node."""

    def __init__(self) -> None:
        self.fanout = Fanout(encoder)
        self.notice: Json | None = None
        self.again: Callable[[float], Awaitable[bytes]] | None = None
        """Fetches the first frame that ends after a time, in case it was lost on the way."""
        self._lease = 0
        self._end, self._rate = 0, 1.0

    async def take(self, message: Msg) -> None:
        (lease,), kind = LEASE.unpack_from(message.data), message.data[LEASE.size : LEASE.size + 1]
        if lease < self._lease:
            return
        self._lease, body = lease, message.data[LEASE.size + 1 :]
        if kind == _NOTICE:
            self.announce(json.loads(body))
            return
        frame = wire.decode(body)
        while self.again and self._end and (frame.start - 0.5) / frame.rate > self._end / self._rate:
            missed = await self.again((self._end + 0.5) / self._rate)
            if not missed or not self._pass_on(wire.decode(missed[LEASE.size + 1 :])):
                break
        self._pass_on(frame)

    def _pass_on(self, frame: wire.Frame) -> bool:
        if result := self._unheard(frame):
            self.fanout.deliver(self.fanout.encode(result))
        return result is not None

    def announce(self, notice: Json) -> None:
        if notice != self.notice:
            self.notice = notice
            self.fanout.tell(notice)

    def _unheard(self, frame: wire.Frame) -> Result | None:
        # The audio kernel takes writable arrays, and would otherwise be compiled again.
        estimate, innovation = frame.arrays["estimate"].copy(), frame.arrays["innovation"]
        present = frame.arrays["present"] > 0 if "present" in frame.arrays else None
        variance = np.nan if frame.error_variance is None else frame.error_variance
        result = Result(frame.start, estimate, innovation, variance, frame.status, frame.rate, present)
        result.by_lag, result.state = frame.table("by_lag"), frame.table("state")
        result.side = frame.arrays.get("side")
        # Where two rates join, they may overlap by less than a sample.
        heard = self._end if frame.rate == self._rate else int((self._end - 1) * frame.rate / self._rate)
        if (end := frame.start + len(estimate)) <= heard:
            return None
        self._end, self._rate = end, frame.rate
        return _part(result, heard - frame.start) if heard > frame.start else result
