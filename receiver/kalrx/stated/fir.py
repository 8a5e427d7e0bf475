"""A filter whose taps are given, directly or by FFT."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from kalrx.compiled import fourier
from kalrx.compiled.block import Block, Clock, Rows, Tape, empty
from kalrx.compiled.jit import Floats, copy, exported, helper
from kalrx.compiled.lanes import WIDTH, fma, fnma, load, splat, store

_DIRECT = 160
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


@helper
def _fill(x: Floats, first: int, out: Floats) -> None:
    count = max(min(len(out), len(x) - first), 0)
    copy(x, first, out[:count])
    rest = out[count:]
    for k in range(len(rest)):
        rest[k] = 0


@exported
def _transform(x: Floats, twiddles: Floats) -> None:
    fourier.transform(x[0], x[1], twiddles)


@exported
def _by_fft(x: Floats, responses: Floats, length: int, twiddles: Floats, work: Floats, out: Floats) -> None:
    """Overlap-save. The taps are real, so one transform takes two blocks, as its real and imaginary parts."""
    size, zero = work.shape[1] - WIDTH, splat(0)
    hop, re, im, sum_re, sum_im = (
        size - length + 1,
        work[0, :size],
        work[1, :size],
        work[2, :size],
        work[3, :size],
    )
    for at in range(0, len(out), 2 * hop):
        for row in range(len(responses)):
            _fill(x[row], at, re)
            _fill(x[row], at + hop, im)
            fourier.transform(re, im, twiddles)
            cos, sin = responses[row, 0], responses[row, 1]
            for k in range(0, size, WIDTH):
                a, b, c, s = load(re, k), load(im, k), load(cos, k), load(sin, k)
                store(sum_re, k, fma(a, c, fma(b, s, load(sum_re, k) if row else zero)))
                store(sum_im, k, fma(b, c, fnma(a, s, load(sum_im, k) if row else zero)))
        fourier.inverse(sum_re, sum_im, twiddles)
        for part, block in (out[at : at + hop], sum_re), (out[at + hop : at + 2 * hop], sum_im):
            for k in range(len(part)):
                part[k] += block[k]


@lru_cache(maxsize=8)
def _responses(taps: bytes, rows: int, size: int) -> Floats:
    responses = np.zeros((rows, 2, size), np.float32)
    for response, row in zip(responses, np.frombuffer(taps, np.float32).reshape(rows, -1), strict=True):
        response[0, : len(row)] = row / size
        _transform(response, fourier.tables(size)[0])
    return responses


def correlate(x: Floats, taps: Floats, out: Floats) -> None:
    """out[k] += Σ taps[j] · x[k+j]. If both have rows, it is the sum over those of the taps."""
    length = taps.shape[-1]
    if length <= _DIRECT or len(out) <= _DIRECT:
        for row, each in zip(x, taps, strict=False) if taps.ndim > 1 else [(x, taps)]:
            _directly(row, each, out)
        return
    x, taps = np.atleast_2d(x, taps)
    size = 1 << (min(5 * length // 2, (len(out) + 1) // 2 + length) - 1).bit_length()
    work = empty(4, size + WIDTH)  # Rows a power of two apart would contend for the cache.
    _by_fft(x, _responses(taps.tobytes(), len(taps), size), length, fourier.tables(size)[0], work, out)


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
        correlate(x, self._taps, out[0])
        self._tape.drop(count)
        return out
