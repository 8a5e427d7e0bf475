"""Live frames into a file or a pipe."""

import json
from contextlib import ExitStack
from typing import Any

import numpy as np

from kalrx.errors import KalrxError
from kalrx.io.destination import Destination
from kalrx.io.writers import MAX_WAV_RATE, NpzWriter, WavWriter, speakers
from kalrx_client import Frame

_LONGEST_FILL = 2**24
"""Samples."""


class Capture:
    """A file gets zeros for a gap, so that its time stays true. A pipe does not, so that no delay builds."""

    def __init__(self, name: str, kind: str, seconds: float | None, stack: ExitStack) -> None:
        self._kind, self._seconds, self._stack = kind, seconds, stack
        self._destination = Destination(name)
        stack.callback(self._destination.discard)
        self._wav: WavWriter | None = None
        self._npz: NpzWriter | None = None
        self._channels = 1
        self._last: Frame | None = None
        self._start = self.count = 0
        self._limit = 2**62

    def write(self, frame: Frame) -> bool:
        """False once there is enough."""
        if self._last is None:
            self._begin(frame)
        elif frame.rate != self._last.rate:
            raise KalrxError(f"the receiver's output rate became {frame.rate:g} S/s, so the output ends here")
        self._last, arrays = frame, self._arrays(frame)
        if frame.gap and frame.gap.seconds and self._destination.rewinds:
            lost = min(round(frame.gap.seconds * frame.rate), _LONGEST_FILL)
            self._append([np.zeros((lost, *each.shape[1:]), each.dtype) for each in arrays])
        self._append(arrays)
        return self.count < self._limit

    def keep(self) -> None:
        """Finish the file, if anything came. What is live cannot be had again, so this follows errors too."""
        if not (self.count and (last := self._last)):
            return
        if self._wav:
            self._wav.finish()
        elif self._npz:
            facts = {"output_rate": last.rate, "start": self._start, "status": json.dumps(last.status)}
            self._npz.finish(facts | {"error_variance": last.error_variance or 0.0})
        self._destination.keep()

    def _begin(self, frame: Frame) -> None:
        self._start = frame.start
        if self._seconds:
            self._limit = max(round(min(self._seconds * frame.rate, self._limit)), 1)
        self._channels = 2 if frame.arrays.keys() & {"side", "audio_side"} else 1
        if self._kind == "npz":
            self._npz = NpzWriter(self._destination, ("estimate", "innovation", "side")[: 1 + self._channels])
            self._stack.callback(self._npz.close)
        elif self._kind == "wav":
            if not 1 <= round(frame.rate) <= MAX_WAV_RATE // self._channels:
                raise KalrxError(f"WAV cannot hold {frame.rate:g} samples a second; write .npz")
            self._wav = WavWriter(self._destination, round(frame.rate), self._channels)

    def _arrays(self, frame: Frame) -> list[Any]:
        """The output stays mono or stereo as it began, though the receiver may be retuned."""
        if "audio" in frame.arrays:
            return [speakers(frame.audio, frame.arrays.get("audio_side"), self._channels)]
        if not self._npz:
            return [speakers(frame.estimate, frame.side, self._channels)]
        side = np.zeros_like(frame.estimate) if frame.side is None else frame.side
        return [frame.estimate, frame.innovation, side][: 1 + self._channels]

    def _append(self, arrays: list[Any]) -> None:
        arrays = [each[: self._limit - self.count] for each in arrays]
        self.count += len(arrays[0])
        if self._npz:
            self._npz.write(*arrays)
        elif self._wav:
            self._wav.write(arrays[0])
        else:
            self._destination.write(arrays[0].tobytes())
