"""A stream's monitor on its own thread: bytes in, entries and clips out."""

from datetime import UTC, datetime, timedelta
from functools import cache
from typing import NamedTuple

from kalrx import monitor
from kalrx.io.samples import SampleDecoder
from kalrx_server.activity.archive import VERSION
from kalrx_server.activity.board import QUIET
from kalrx_server.settings.specs import Json, RadioSource, StreamSpec

Heard = list[tuple[Json, bytes]]
_SETTLING_SECONDS = 0.5
"""After a radio is retuned, what it gives may still be from before."""
_DRIFT = timedelta(seconds=2)
"""How far the count of samples may stray from the clock before it is set again."""


class Chunk(NamedTuple):
    spec: StreamSpec
    start: int
    data: bytes
    """None of it means that the samples have ended."""
    arrived: float
    """Unix time."""

    @property
    def samples(self) -> int:
        return len(self.data) // self.spec.sample_bytes


@cache
def warm_up() -> None:
    monitor.warm_up()


class Ear:
    """A jump in `start` is a gap. Another rate, centre or gain ends what is on the air."""

    def __init__(self) -> None:
        self._monitor: monitor.Monitor | None = None
        self._spec: StreamSpec | None = None
        self._position = self._settled = 0

    @property
    def live(self) -> Json:
        if not self._monitor:
            return QUIET
        now = round(self._position / self._monitor.sample_rate, 3)
        return QUIET | {"now": now, "transmissions": self._monitor.live}

    def take(self, chunks: list[Chunk]) -> Heard:
        return [each for chunk in chunks for each in self._take(chunk)]

    def rest(self) -> Heard:
        """End what is on the air, and give the memory back."""
        old, self._monitor = self._monitor, None
        return _packed(old.flush()) if old else []

    def _take(self, chunk: Chunk) -> Heard:
        spec, old, heard = chunk.spec, self._spec, []
        if not chunk.data:
            return self.rest()
        if old and (_tuning(old) != _tuning(spec) or chunk.start < self._position):
            heard = self.rest()
            settling = _SETTLING_SECONDS if isinstance(spec.source, RadioSource) else 0
            self._settled = chunk.start + round(settling * spec.rate)
        gap, self._spec, self._position = chunk.start - self._position, spec, chunk.start + chunk.samples
        if chunk.start < self._settled:
            return heard
        if not (current := self._monitor):
            self._monitor = current = monitor.Monitor(
                spec.rate, spec.monitor, frequency=spec.frequency, start=chunk.start
            )
        elif gap:
            heard += _packed(current.skip(gap))
        assert spec.monitor
        current.watch = spec.monitor
        zero = _time_zero(chunk.arrived, self._position / spec.rate)
        if current.time is None or abs(zero - current.time) > _DRIFT:
            current.time = zero
        return heard + _packed(current.process(SampleDecoder(spec.datatype).decode(chunk.data)))


def _time_zero(arrived: float, seconds: float) -> datetime:
    return datetime.fromtimestamp(arrived, UTC) - timedelta(seconds=seconds)


def _tuning(spec: StreamSpec) -> object:
    return spec.kind, spec.frequency, spec.source


def _packed(heard: "list[monitor.Transmission]") -> Heard:
    clips = [(each.describe(), each.wav()) for each in heard]
    return [({"version": VERSION} | entry | {"size": len(clip)}, clip) for entry, clip in clips]
