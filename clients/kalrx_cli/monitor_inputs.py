"""What `kalrx monitor` listens to: a recording, a pipe or a radio, each as a run of events."""

import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import NamedTuple, Protocol

from kalrx.errors import KalrxError
from kalrx.io import Recording
from kalrx.io.samples import Samples
from kalrx.radio import Radio
from kalrx.radio.reader import DEAD_SECONDS
from kalrx_cli.inputs import Warnings
from kalrx_cli.tuning import centres


class Retune(NamedTuple):
    frequency: float


Event = Samples | int | Retune
"""Samples, a count of lost ones, or a new centre."""


class Band(Protocol):
    sample_rate: float
    frequency: float | None
    first: int
    """The number of the first sample."""
    time: datetime | None
    """That of sample 0. A live band learns it as its samples come."""
    live: bool
    """Whether what is not taken now is gone."""
    patience: float | None
    """If it is read ahead, the seconds that closing it must wait for a read to end."""

    def __iter__(self) -> Iterator[Event]: ...


class Recorded:
    def __init__(self, recording: Recording, first: int, count: int | None, began: datetime | None) -> None:
        self.patience: float | None = 0.0 if recording.length is None and not recording.files else None
        self._recording, self._count, self.first = recording, count, first
        self.sample_rate, self.live = recording.sample_rate, recording.length is None
        self.frequency, self._moves = centres(recording, first, count)
        self.time = began or recording.time
        self._clock = _Clock() if self.live and not self.time else None

    def __iter__(self) -> Iterator[Event]:
        recording, warnings = self._recording, Warnings(self._recording)
        warnings.tell()
        recording.seek(self.first)
        for end, centre in [*self._moves, (self._count and self.first + self._count, None)]:
            for chunk in recording.chunks(count=end and end - recording.position):
                if self._clock:
                    self.time = self._clock.origin(recording.position / self.sample_rate)
                warnings.tell()
                yield chunk
            if centre is not None:
                yield Retune(centre)
        warnings.tell()
        if recording.position <= self.first:
            raise KalrxError(
                f"{recording.name}: holds no samples" + (" from --start on" if self.first else "")
            )


class Tuned:
    first, live = 0, True
    patience: float | None = DEAD_SECONDS + 1

    def __init__(self, radio: Radio, frequency: float | None, seconds: float | None) -> None:
        self._radio, self.sample_rate, self.frequency = radio, radio.sample_rate, frequency
        self._count = round(min(seconds * self.sample_rate, 2**62)) if seconds else 2**62
        self.time: datetime | None = None

    def __iter__(self) -> Iterator[Event]:
        clock, position = _Clock(), 0
        for chunk in self._radio:
            if not isinstance(chunk, int):
                chunk = chunk[: self._count - position]
            position += chunk if isinstance(chunk, int) else len(chunk)
            self.time = clock.origin(position / self.sample_rate)
            yield chunk
            if position >= self._count:
                return


class _Clock:
    """Samples are from now, if they come no faster than a radio makes them."""

    _WINDOW = 30.0
    """Seconds in which some chunk is sure to come without having waited in a buffer."""

    def __init__(self) -> None:
        self._first: tuple[float, float] | None = None
        self._origins: dict[int, datetime] = {}

    def origin(self, seconds: float) -> datetime | None:
        """The time of sample 0, once that many seconds of samples have come.

        It is the earliest that recent chunks imply, so it follows a radio whose clock is off, a pipe that
        loses samples, and a machine whose own clock is set late.
        """
        began, ahead = self._first = self._first or (time.monotonic(), seconds)
        passed = time.monotonic() - began
        if passed < 0.5 or seconds - ahead > 1.25 * passed + 2.5:
            return None
        window, origin = int(passed / self._WINDOW), datetime.now(UTC) - timedelta(seconds=seconds)
        self._origins = {at: each for at, each in self._origins.items() if at >= window - 1}
        self._origins[window] = min(self._origins.get(window, origin), origin)
        return min(self._origins.values())
