"""Filtering and change of rate."""

from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalrx.blocks.base import Block, Clock, Rows, Tape, empty, fft
from kalrx.design.filters import LowPass, phases
from kalrx.kernels import filtering

_PHASES = 128
"""Fractions of a sample for which taps are kept. Interpolating between them errs by −90 dB."""
_DIRECT = 320
"""Past this many taps an FFT is the faster way to filter."""


@lru_cache(maxsize=64)
def _table(lowpass: LowPass, unit: int) -> Rows:
    """The taps, after enough zeros to fill whole vector registers."""
    count = min(unit, _PHASES)
    table = phases(lowpass, count)[:, : 2 * lowpass.reach + 1 + (unit > 1)]
    return np.ascontiguousarray(np.pad(table, ((0, 0), (-table.shape[1] % 32, 0))))


class Resampler(Block):
    """Output m is the filtered input at time m / rate, exactly.

    Only the first `filtered` rows (0, 1 or 2) pass through `lowpass`. The others give their latest sample.
    """

    def __init__(
        self, clock: Clock, rate: Fraction, lowpass: LowPass | None = None, filtered: int = 2
    ) -> None:
        step = (clock.rate / rate).limit_denominator(1 << 40)
        self._step, self._unit = step.as_integer_ratio()
        self._next = clock.start * self._unit // self._step
        self.clock = Clock(rate, self._next)
        self._filtered, self._behind, self._ahead = 0, 0, 0
        if lowpass:
            self._filtered, self._table = filtered, _table(lowpass, self._unit)
            self._ahead = lowpass.reach + (self._unit > 1)
            self._behind = self._table.shape[1] - 1 - self._ahead
        self.delay = float(self._ahead / clock.rate)
        self._first = self._next * self._step // self._unit - self._behind
        self._tape = Tape(clock.start - self._first)

    def process(self, x: Rows) -> Rows:
        x = self._tape.extend(x)
        end = self._first + x.shape[1]
        out = empty(len(x), max(-((self._ahead - end) * self._unit // self._step) - self._next, 0))
        if out.size:
            at, rest = divmod(self._next * self._step, self._unit)
            at -= self._first
            if self._filtered:
                filtering.resample(
                    x, self._table, at - self._behind, rest, self._step, self._unit, self._filtered, out
                )
            for row in range(self._filtered, len(x)):
                filtering.pick(x[row], at, rest, self._step, self._unit, out[row])
            self._next += out.shape[1]
        first = min(self._next * self._step // self._unit - self._behind, end)
        self._tape.drop(first - self._first)
        self._first = first
        return out


def correlate(x: NDArray[np.float32], taps: NDArray[np.float32], out: NDArray[np.float32]) -> None:
    """out[k] += Σ taps[j] · x[k+j]."""
    if len(taps) <= _DIRECT or len(out) <= _DIRECT:
        filtering.correlate(x, taps, out)
    else:
        out += _by_fft(x, taps, len(out))


@lru_cache(maxsize=8)
def _response(taps: bytes, kind: str, size: int) -> NDArray[np.complex64]:
    return (fft().rfft if kind == "f" else fft().fft)(np.frombuffer(taps, kind), size).conj()


def _by_fft(x: NDArray[Any], taps: NDArray[Any], count: int) -> NDArray[np.float32]:
    """The real part of Σ conj(taps[j]) · x[k+j], by overlap-save."""
    size = 1 << (min(5 * len(taps) // 2, count + len(taps)) - 1).bit_length()
    hop, real = size - len(taps) + 1, x.dtype.kind == "f"
    forward, back = (fft().rfft, fft().irfft) if real else (fft().fft, fft().ifft)
    padded = np.zeros((-(-count // hop) - 1) * hop + size, x.dtype)
    padded[: count + len(taps) - 1] = x[: count + len(taps) - 1]
    spectra = forward(np.lib.stride_tricks.sliding_window_view(padded, size)[::hop])
    spectra *= _response(taps.tobytes(), taps.dtype.char, size)
    return back(spectra, overwrite_x=True).real[:, :hop].ravel()[:count]


class Fir(Block):
    """The first row becomes the sum of the first len(taps) rows, each correlated with its taps.

    The last `ahead` taps fall on later samples. Rows beyond those are passed on.
    """

    def __init__(self, clock: Clock, taps: NDArray[np.float64], ahead: int) -> None:
        self.clock, self.delay = clock, float(ahead / clock.rate)
        self._taps, self._behind = np.ascontiguousarray(taps, np.float32), taps.shape[1] - 1 - ahead
        self._tape = Tape(self._behind)

    def process(self, x: Rows) -> Rows:
        x, used = self._tape.extend(x), len(self._taps)
        count = max(x.shape[1] - self._taps.shape[1] + 1, 0)
        out = np.zeros((len(x) - used + 1, count), np.float32)
        out[1:] = x[used:, self._behind : self._behind + count]
        if used == 2 and min(count, self._taps.size) > _DIRECT:  # One complex transform does for both.
            both = np.empty((1, x.shape[1]), np.complex64)
            filtering.frame(x, 0, both)
            out[0] = _by_fft(both[0], self._taps[0] + 1j * self._taps[1], count)
        else:
            for row, taps in zip(x, self._taps, strict=False):
                correlate(row, taps, out[0])
        self._tape.drop(count)
        return out
