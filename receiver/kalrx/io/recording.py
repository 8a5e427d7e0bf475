"""An open recording: what it is, and its samples."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Self

import numpy as np

from kalrx.io import channels
from kalrx.io.samples import Samples
from kalrx.io.source import RecordingError, Rows, Source

CHUNK = 2**17
"""Samples: large enough that Python's share of the work is small, small enough to stay in the cache."""
_PROBE = 1024
_PROBES = 32


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Begin every refusal with the recording's name."""
    try:
        yield
    except RecordingError as error:
        raise RecordingError(f"{name}: {error}") from None


class Recording:
    """Made by `open_recording`. Samples are float32 or complex64, with integers scaled to ±1."""

    sample_rate: float
    """Samples a second."""

    def __init__(
        self,
        name: str,
        source: Source,
        stack: ExitStack,
        iq: bool | None,
        channel: int | str | None,
        swap_iq: bool,
    ) -> None:
        self._source, self._stack, self._facts = source, stack, source.facts
        facts = source.facts
        self._ahead: Rows = np.empty((0, facts.columns), np.float32)
        self._unchecked: list[Rows] | None = []
        self._paired, self._channel = channels.choose(facts, iq, channel, self._probe)
        self._swap = swap_iq
        if swap_iq and not self._paired:
            raise RecordingError("is read as a real signal, so there is no I and Q to swap")
        self.name = name
        self.container: str = facts.container
        """WAV, SigMF, raw, CSV and so on."""
        self.format: str = ("c" if self._paired else "r") + facts.component
        """The SigMF datatype nearest to how the samples are stored."""
        self.channels: int = facts.columns // (2 if self._paired else 1)
        """Signals in the file. I and Q together are one."""
        self.length: int | None = source.length
        """Samples; None for a pipe."""
        self.frequency: float | None = None
        """The radio frequency in Hz that is at 0 Hz in the samples."""
        self.time: datetime | None = facts.time
        """When the first sample was taken, if the recording says so in UTC."""
        self.retunes: list[tuple[int, float]] = facts.retunes
        """(sample, frequency) for each later change of `frequency`."""
        self.warnings: list[str] = facts.warnings
        """What a user should be told. Reading can add more."""
        self.reasons: dict[str, str] = facts.reasons
        """How `format`, `signal` (IQ or real), `sample_rate` and `frequency` were found."""
        self.files: list[Path] = facts.files
        """Every file that is read."""
        self.position = 0
        """Index of the next sample."""
        if self.length and facts.component in ("u8", "i8"):
            self._check(self._probe(), last=True)

    @property
    def duration(self) -> float | None:
        """Seconds; None for a pipe."""
        return None if self.length is None else self.length / self.sample_rate

    def seek(self, sample: int) -> None:
        """Go to a sample, or to the end if there are fewer. A pipe can only go forward."""
        with naming(self.name):
            if sample < (self.position if self.length is None else 0):
                raise RecordingError(f"cannot go back to sample {sample}")
            if self.length is not None:
                self.position = min(sample, self.length)
                self._source.seek(self.position)
                self._ahead = self._ahead[:0]
                return
        for _ in self.chunks(count=sample - self.position):
            pass

    def chunks(self, size: int = CHUNK, count: int | None = None) -> Iterator[Samples]:
        """The next `count` samples, or all, in arrays of at most `size`. A pipe's come as they arrive."""
        if size < 1:
            raise ValueError(f"size should be at least 1, not {size}")
        while count is None or count > 0:
            rows = self._rows(size if count is None else min(size, count))
            if not len(rows):
                return
            count = None if count is None else count - len(rows)
            yield self._samples(rows)

    def read(self, count: int | None = None) -> Samples:
        """The next `count` samples, or all. It gives fewer only at the end."""
        parts = list(self.chunks(count=count))
        return parts[0] if len(parts) == 1 else np.concatenate([self._samples(self._ahead[:0]), *parts])

    def close(self) -> None:
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _rows(self, count: int) -> Rows:
        if len(self._ahead):
            rows, self._ahead = self._ahead[:count], self._ahead[count:]
        else:
            with naming(self.name):
                rows = self._source.read(count)
        self.position += len(rows)
        self._check(rows, last=not len(rows))
        return rows

    def _samples(self, rows: Rows) -> Samples:
        samples: Samples = rows
        if self._paired:
            if self._swap:
                rows = rows[:, np.arange(rows.shape[1]) ^ 1]
            samples = np.ascontiguousarray(rows).view(np.complex64)
        return samples if self._channel is None else np.ascontiguousarray(samples[:, self._channel])

    def _check(self, rows: Rows, last: bool) -> None:
        if self._unchecked is None:
            return
        self._unchecked.append(rows[: _PROBE * _PROBES].copy())
        count = sum(map(len, self._unchecked))
        if last or count >= _PROBE:
            if count >= 64:
                channels.check_format(np.concatenate(self._unchecked), self._facts, self.format)
            self._unchecked = None

    def _probe(self) -> Rows:
        """Rows from all over a file, or else the first that are not silence, which are kept to be read."""
        source, parts = self._source, [self._ahead]
        if source.length is not None and source.hops:
            for start in range(0, source.length, max(source.length // _PROBES, _PROBE)):
                source.seek(start)
                parts.append(source.read(_PROBE))
            source.seek(0)
            return np.concatenate(parts)
        heard = seen = 0
        while heard < _PROBE // 4 and seen < 8 * CHUNK and len(rows := source.read(_PROBE)):
            parts.append(rows)
            seen += rows.size
            heard += int((np.abs(rows) > 2**-13).any(axis=1).sum())
        self._ahead = np.concatenate(parts)
        return self._ahead
