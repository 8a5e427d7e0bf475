"""A stream's power spectrum, for a waterfall."""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from kalrx import wire
from kalrx.io.samples import Samples
from kalrx.limits import MAX_SAMPLE
from kalrx_server.errors import Refusal
from kalrx_server.output.listeners import Fanout, Listener
from kalrx_server.output.packets import Packet
from kalrx_server.output.views import SpectrumView
from kalrx_server.settings import limits

_LARGEST_FFT = 2**16
_AVERAGED = 2**15
"""Samples that go into one row, if so many have come and the FFT is shorter. It bounds the work."""
_FLOOR = 1e-20
_THIN_BITS = 2.5
"""For each bin of a thin row, on average. A longer row delays the next."""


class Block(NamedTuple):
    """Consecutive samples of a stream."""

    samples: Samples
    start: int
    rate: float
    frequency: float | None


@contextmanager
def watch(spectra: Fanout, view: SpectrumView) -> Iterator[Listener]:
    """Join a stream's `Fanout(Analyser)`."""
    if view not in spectra.views and len(spectra.views) >= limits.MAX_SPECTRA:
        raise Refusal(429, f"the stream has its limit of {limits.MAX_SPECTRA} different spectrum views")
    with spectra.join(view) as listener:
        listener.tell({"type": "spectrum", "bins": view.bins, "fps": view.fps})
        yield listener


class Analyser:
    """Welch's estimate with a Hann window, scaled so that a full-scale tone reads 0 dB."""

    def __init__(self, view: SpectrumView) -> None:
        self._view = view
        self._kind: tuple[float, bool] | None = None

    def _plan(self, block: Block) -> None:
        view, rate, real = self._view, block.rate, block.samples.dtype.kind == "f"
        bottom, top = 0.0 if real else -rate / 2, rate / 2
        narrowest = rate / _LARGEST_FFT
        self._low = min(max(bottom if view.low is None else view.low, bottom), top - narrowest)
        self._high = max(min(top if view.high is None else view.high, top), self._low + narrowest)
        wanted = view.bins * rate / (self._high - self._low)
        self._size = size = min(2 ** math.ceil(math.log2(wanted) - 1e-9), _LARGEST_FFT)
        window = np.hanning(size + 1)[:-1]
        self._window = (window / window.sum() * (2 if real else 1)).astype(np.float32)
        # Each bin shows the highest FFT line in it, so that a carrier keeps its level at any zoom.
        edges = np.linspace(self._low, self._high, view.bins + 1) * size / rate + size // 2
        self._edges = np.ceil(edges - 1e-6).astype(int).clip(0, size - 1)
        if wanted > size:
            self._edges = np.rint(edges).astype(int).clip(0, size - 1)
        self._recent = block.samples[:0]
        self._fresh = 0
        self._kind = rate, real

    def __call__(self, block: Block) -> Packet | None:
        if self._kind != (block.rate, block.samples.dtype.kind == "f"):
            self._plan(block)
        size, period = self._size, max(block.rate / self._view.fps, 1)
        keep = max(size, min(int(period), _AVERAGED))
        self._recent = np.concatenate([self._recent, block.samples[-keep:]])[-keep:]
        self._fresh += len(block.samples)
        if self._fresh < period or len(self._recent) < size:
            return None
        self._fresh = int(self._fresh % period)
        used = self._recent[len(self._recent) % size :]
        with np.errstate(over="ignore", invalid="ignore"):
            segments = np.where(np.abs(used) < MAX_SAMPLE, used, 0).reshape(-1, size)
        lines = fft.fftshift(np.mean(np.abs(fft.fft(segments * self._window)) ** 2, axis=0))
        power = 10 * np.log10(np.maximum.reduceat(lines, self._edges)[:-1] + _FLOOR)
        if self._view.thin:
            row, allowed = self._thin(power), self._view.bins * _THIN_BITS / 8 + 32
            self._fresh -= int(period * max(len(row) / allowed - 1, 0))
            return Packet(row, period / block.rate)
        status = {"low": self._low, "high": self._high, "frequency": block.frequency}
        start = block.start + len(block.samples) - len(used)
        frame = wire.Frame(start, block.rate, {"power": power}, None, status)
        return Packet(wire.encode(frame), period / block.rate)

    def _thin(self, power: NDArray[np.floating]) -> bytes:
        """A byte for each bin, deflated. Steps much finer than the noise's scatter would only cost bits."""
        step, top = 1 if np.median(abs(np.diff(power))) < 2 else 2, math.ceil(power.max() / 2) * 2
        packer = zlib.compressobj(strategy=zlib.Z_RLE)
        depths = np.rint((top - power) / step).clip(0, 255).astype("u1").tobytes()
        return (
            struct.pack("<ddhB", self._low, self._high, top, step) + packer.compress(depths) + packer.flush()
        )
