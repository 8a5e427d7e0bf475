"""The parts of a thin link. Each is made once for a receiver, and only while some listener wants it."""

import math
import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalrx.result import Result
from kalrx_server.output import opus
from kalrx_server.output.packets import Packet
from kalrx_server.settings.specs import Json

_SILENT, _SIGNAL, _ESTIMATE, _INNOVATION = range(4)
_PERIOD = 0.25
"""Seconds between statuses, and between traces."""
_TRACE = 80
_QUIET_PACKETS = 25


class Run(NamedTuple):
    """Consecutive messages of sound, and what a decoder must know of them."""

    form: Json
    start: int
    messages: list[bytes]


class _Ticks:
    """Every receiver of a stream ticks at the same instants, so that their traces can be overlaid."""

    def __init__(self) -> None:
        self._last: int | None = None

    def __call__(self, result: Result, late: int = 0) -> int | None:
        """The sample at which a new period began, once `late` more have come."""
        tick = math.floor((result.start + len(result.estimate) - late) / result.rate / _PERIOD)
        new, self._last = tick != self._last, tick
        return math.ceil(tick * _PERIOD * result.rate) if new else None


class Status:
    """Rounded, so that it changes less often. Each connection sends on only what has changed for it."""

    def __init__(self) -> None:
        self._ticks = _Ticks()

    def __call__(self, result: Result) -> Packet | None:
        if self._ticks(result) is None:
            return None
        facts = result.status | {"error_variance": result.error_variance}
        facts.pop("innovation_variance", None)  # The innovations' trace gives it.
        return Packet(b"", 0.0, {key: _rounded(key, value) for key, value in facts.items()})


def _rounded(key: str, value: Any) -> Any:
    if not isinstance(value, float | np.floating) or key == "full_scale":
        return value
    if not math.isfinite(value):
        return None
    if key.endswith("_db"):
        return round(value)
    if key in ("carrier", "ctcss"):
        return round(float(value), 2)
    return float(f"{value:.{3 if key == 'error_variance' else 2}g}")


class Trace:
    """A glimpse of the estimate or the innovations, with their moments since the last one."""

    def __init__(self, name: str) -> None:
        self._name, self._ticks = name, _Ticks()
        self._held, self._sums = np.zeros(_TRACE), np.zeros(3)

    def __call__(self, result: Result) -> Packet | None:
        fresh = np.nan_to_num(getattr(result, self._name)).astype(float)
        values = np.concatenate([self._held, fresh])
        self._held = values[-_TRACE:]
        self._sums += len(fresh), fresh @ fresh, fresh @ values[_TRACE - 1 : -1]
        if (start := self._ticks(result, _TRACE)) is None:
            return None
        at = min(max(start - result.start + _TRACE, 0), len(fresh))
        shown = values[at : at + _TRACE]
        innovation = self._name == "innovation"
        step = 1 / 16 if innovation else abs(shown).max() / 127 or 1.0
        moments = np.minimum(self._sums[1:] / max(self._sums[0], 1), 1e30).clip(-1e30)
        self._sums[:] = 0
        tick = round(start / result.rate / _PERIOD) % 2**16
        head = struct.pack("<BH3f", _INNOVATION if innovation else _ESTIMATE, tick, step, *moments)
        return Packet(head + np.rint(shown / step).clip(-127, 127).astype("i1").tobytes(), 0.0)


class Sound:
    """The estimate itself, not levelled: each packet is scaled to suit the codec, and says by how much.

    A rate that Opus lacks is passed off as the nearest that it has, so no sample moves.
    """

    _held: NDArray[np.floating]
    _form: Json

    def __init__(self) -> None:
        self._next: tuple[int, float, int] | None = None
        self._ticks, self._signal = _Ticks(), True

    def __call__(self, result: Result) -> Packet | None:
        samples = np.nan_to_num(_channels(result))
        if self._next != (result.start, result.rate, samples.shape[1]):
            self._begin(result.rate, samples.shape[1])
            # Chunks of 20 ms give results of 16 and 24 ms in turn. Each completes a packet only if
            # packets end where the short ones do.
            if len(samples) < self._encoder.size:
                samples = samples[:0]
        end, size = result.start + len(result.estimate), self._encoder.size
        self._next = end, result.rate, samples.shape[1]
        if result.present is not None:
            self._signal = bool(result.present[-1])
        elif self._ticks(result) is not None:
            self._signal = bool(result.status.get("signal", True))
        held = np.concatenate([self._held, samples])
        whole = len(held) - len(held) % size
        self._held = held[whole:]
        messages = [self._message(held[at : at + size]) for at in range(0, whole, size)]
        run = Run(self._form, end - len(held), messages)
        return Packet(b"".join(messages), whole / result.rate, run) if messages else None

    def _begin(self, rate: float, channels: int) -> None:
        self._encoder = opus.Encoder(opus.nearest_rate(rate), channels)
        self._held = np.zeros((0, channels))
        self._exponent, self._quiet = -128, 0
        sizes = {"samples": self._encoder.size, "delay": self._encoder.delay}
        self._form = {"type": "sound", "rate": rate, "channels": channels} | sizes

    def _message(self, samples: NDArray[np.floating]) -> bytes:
        """The scale rises at once. It falls late and by small steps, which the codec does not smear."""
        needed = min(math.ceil(2 * math.log2(abs(samples).max() + 1e-30)) + 1, 125)
        self._quiet = self._quiet + 1 if needed < self._exponent - 6 else 0
        if needed > self._exponent:
            self._exponent = needed + 2
        elif self._quiet > _QUIET_PACKETS:
            self._exponent = max(self._exponent - 1, -128)
        head = struct.pack("<Bb", _SIGNAL if self._signal else _SILENT, self._exponent)
        scaled = (samples / 2 ** (self._exponent / 2)).clip(-1, 1)
        return head + self._encoder(scaled)[0]


def _channels(result: Result) -> NDArray[np.floating]:
    """Mono, or left and right."""
    middle, side = result.estimate.astype(float), result.side
    return middle[:, None] if side is None else np.stack([middle + side, middle - side], axis=1)
