"""What a monitor gives back."""

from dataclasses import dataclass, fields
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalrx.io.writers import wav_header


def stamp(time: datetime | None) -> str | None:
    return time.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z") if time else None


@dataclass(frozen=True, eq=False)
class Transmission:
    start: float
    """Seconds from the input's first sample to the first of `audio`."""
    duration: float
    carrier: float
    """Hz within the samples."""
    frequency: float | None
    """On the dial, if the band's centre is known."""
    time: datetime | None
    mode: str
    """am, fm, usb, lsb, cw or unknown."""
    snr_db: float
    """The upper quartile of its receiver's `status["snr_db"]`."""
    bandwidth: float
    """Hz of the channel that it took."""
    channel: float | None
    """The listed frequency, or the grid's, that it is on."""
    name: str | None
    continued: bool
    """Whether it goes on from an earlier clip, with no gap."""
    audio: NDArray[np.int16]
    rate: int
    """Samples a second of `audio`."""

    def describe(self) -> dict[str, Any]:
        """All but the audio, JSON-ready."""
        entry = {each.name: getattr(self, each.name) for each in fields(self)[:-2]}
        return entry | {"time": stamp(self.time)}

    def wav(self) -> bytes:
        """The audio as a file."""
        return wav_header(self.rate, 2 * len(self.audio), False) + self.audio.astype("<i2").tobytes()
