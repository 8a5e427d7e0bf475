"""What every container is reduced to: rows of float32 values, and the facts that its header gave."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from kalrx.errors import KalrxError
from kalrx.io import limits
from kalrx.io.samples import component_type, to_float

Rows = NDArray[np.float32]
"""[instants, columns]"""
Pairing = Literal["iq", "real", "stereo", "audio", "unknown"]
"""Whether columns pair up as I and Q: they do, they do not, they usually do, they seldom do, or who knows."""

BLOCK_BYTES = 2**22
"""The most that is read at once."""


class RecordingError(KalrxError, ValueError):
    """A recording is damaged, ambiguous or of an unknown kind."""


@dataclass
class Facts:
    """What is known of a recording. `reasons` says how, by the name of the fact."""

    container: str
    component: str
    """A SigMF datatype without its c or r."""
    columns: int
    pairing: Pairing
    sample_rate: float | None = None
    frequency: float | None = None
    frequency_wraps: bool = False
    """Whether the writer tunes above 2³² Hz, and stores only the remainder."""
    time: datetime | None = None
    retunes: list[tuple[int, float]] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    reasons: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not 1 <= self.columns <= limits.MAX_COLUMNS:
            raise RecordingError(f"has {self.columns} channels; from 1 to {limits.MAX_COLUMNS} can be read")

    def learn(self, fact: Literal["sample_rate", "frequency"], value: float, reason: str) -> None:
        setattr(self, fact, float(value))
        self.reasons[fact] = reason

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)


class Source(Protocol):
    facts: Facts
    length: int | None
    """Rows; None where they can only be read in order."""
    hops: bool
    """Whether it is cheap and safe to look at rows from all over the file."""

    def seek(self, row: int) -> None: ...

    def read(self, count: int) -> Rows:
        """From one to `count` rows, or none at the end."""


class Bytes(Protocol):
    """The bytes of the samples, without whatever the container puts among them."""

    size: int | None

    def seek(self, position: int) -> None: ...

    def read(self, count: int) -> bytes: ...


class Packed:
    """Rows stored one after another as binary numbers.

    `stored` is their type where no SigMF datatype names it: one of numpy's, or "i24" or "offset8".
    """

    def __init__(self, data: Bytes, facts: Facts, stored: np.dtype | str | None = None, gain: float = 1):
        self.facts = facts
        self.stored = component_type("r" + facts.component) if stored is None else stored
        width = (
            {"i24": 3, "offset8": 1}[self.stored] if isinstance(self.stored, str) else self.stored.itemsize
        )
        self.hops = True
        self._data = data
        self._gain = gain
        self._row = width * facts.columns
        self._held = b""
        self.length = None if data.size is None else data.size // self._row
        if data.size:
            self._note_cut(data.size % self._row)

    def seek(self, row: int) -> None:
        self._data.seek(row * self._row)
        self._held = b""

    def read(self, count: int) -> Rows:
        wanted = min(count, BLOCK_BYTES // self._row) * self._row
        data = self._held
        while len(data) < self._row:
            more = self._data.read(wanted - len(data))
            if not more:
                self._note_cut(len(data))
                break
            data += more
        whole = len(data) - len(data) % self._row
        self._held = data[whole:]
        values = self._decode(np.frombuffer(data, np.uint8, whole))
        if self._gain != 1:
            values *= self._gain
        return values.reshape(-1, self.facts.columns)

    def _decode(self, octets: NDArray[np.uint8]) -> NDArray[np.float32]:
        if not isinstance(self.stored, str):
            values = octets.view(self.stored)
            # 64-bit integers come from arithmetic, not from a converter, and so have no full scale.
            wide = values.dtype.kind != "f" and values.itemsize == 8
            return values.astype(np.float32) if wide else to_float(values)
        if self.stored == "offset8":
            return to_float((octets ^ 0x80).view(np.int8))
        padded = np.zeros((len(octets) // 3, 4), np.uint8)
        padded[:, 1:] = octets.reshape(-1, 3)
        return to_float(padded.view("<i4").ravel())

    def _note_cut(self, spare: int) -> None:
        if spare:
            self.facts.warn(
                f"ends in mid-sample; that sample, with {spare} of {self._row} bytes, is left out"
            )
