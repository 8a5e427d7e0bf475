"""A filter whose taps are given, directly or by FFT."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalrx.compiled.block import Block, Clock, Rows, Tape, fft
from kalrx.compiled.jit import Floats, exported
from kalrx.compiled.lanes import WIDTH, fma, load, splat, store

_DIRECT = 320
"""Past this many taps an FFT is the faster way to filter."""


@exported
def _directly(x: Floats, taps: Floats, out: Floats) -> None:
    """out[k] += Σ taps[j] · x[k+j]. Each sum is taken in the same order, wherever in `out` it falls."""
    wide = len(out) - len(out) % (4 * WIDTH)
    for k in range(0, wide, 4 * WIDTH):
        a, b, c, d = load(out, k), load(out, k + WIDTH), load(out, k + 2 * WIDTH), load(out, k + 3 * WIDTH)
        for j in range(len(taps)):
            tap, at = splat(taps[j]), k + j
            a, b = fma(tap, load(x, at), a), fma(tap, load(x, at + WIDTH), b)
            c, d = fma(tap, load(x, at + 2 * WIDTH), c), fma(tap, load(x, at + 3 * WIDTH), d)
        store(out, k, a)
        store(out, k + WIDTH, b)
        store(out, k + 2 * WIDTH, c)
        store(out, k + 3 * WIDTH, d)
    narrow = len(out) - len(out) % WIDTH
    for k in range(wide, narrow, WIDTH):
        a = load(out, k)
        for j in range(len(taps)):
            a = fma(splat(taps[j]), load(x, k + j), a)
        store(out, k, a)
    for k in range(narrow, len(out)):
        rest, value = x[k:], out[k]
        for j in range(len(taps)):
            value += taps[j] * rest[j]
        out[k] = value


def correlate(x: NDArray[np.float32], taps: NDArray[np.float32], out: NDArray[np.float32]) -> None:
    """out[k] += Σ taps[j] · x[k+j]."""
    if len(taps) <= _DIRECT or len(out) <= _DIRECT:
        _directly(x, taps, out)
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
            both = np.empty(x.shape[1], np.complex64)
            both.real, both.imag = x[:2]
            out[0] = _by_fft(both, self._taps[0] + 1j * self._taps[1], count)
        else:
            for row, taps in zip(x, self._taps, strict=False):
                correlate(row, taps, out[0])
        self._tape.drop(count)
        return out
