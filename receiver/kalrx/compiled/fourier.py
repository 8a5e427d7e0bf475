"""An FFT that a kernel can call, for sizes that are powers of two from 64 up.

It decimates in frequency: in place down to runs of 64, and then in Pease's constant geometry, so that
every pass is a loop over whole vectors. The bins come out in bit-reversed order.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalrx.compiled.jit import Floats, helper, kernel
from kalrx.compiled.lanes import WIDTH, add, fma, fnma, load, store
from kalrx.compiled.shuffles import multiply, subtract, unzipped, zipped

LEAST = 64
_HALF, _PASSES = LEAST // 2, 6
_FIRST = _PASSES * _HALF
Order = NDArray[np.int32]
Lanes = Any


@lru_cache(maxsize=16)
def tables(largest: int) -> tuple[Floats, Order]:
    """Rows of twiddles, and where each bin lies, for that size and any smaller."""
    k = np.arange(_HALF)
    turns = [(k >> each << each) / LEAST for each in range(_PASSES)] + [np.zeros(LEAST)]
    order = np.zeros(1, np.int32)
    while len(order) < largest:
        order = np.concatenate([2 * order, 2 * order + 1])
        if len(order) > LEAST:
            turns.append(np.arange(len(order) // 2) / len(order))
    twiddles = np.exp(-2j * np.pi * np.concatenate(turns))
    return np.array([twiddles.real, twiddles.imag], np.float32), order


@helper
def _forth(a: Lanes, b: Lanes, c: Lanes, d: Lanes, cos: Lanes, sin: Lanes) -> Lanes:
    """The sum of a + jb and c + jd, and their difference turned."""
    x, y = subtract(a, c), subtract(b, d)
    return add(a, c), add(b, d), fnma(y, sin, multiply(x, cos)), fma(y, cos, multiply(x, sin))


@helper
def _back(a: Lanes, b: Lanes, x: Lanes, y: Lanes, cos: Lanes, sin: Lanes) -> Lanes:
    c, d = fma(y, sin, multiply(x, cos)), fnma(x, sin, multiply(y, cos))
    return add(a, c), add(b, d), subtract(a, c), subtract(b, d)


@helper
def _four(x: Floats, at: int) -> Lanes:
    return load(x, at), load(x, at + WIDTH), load(x, at + 2 * WIDTH), load(x, at + 3 * WIDTH)


@helper
def _put(x: Floats, at: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    store(x, at, a)
    store(x, at + WIDTH, b)
    store(x, at + 2 * WIDTH, c)
    store(x, at + 3 * WIDTH, d)


@helper
def _put_pair(re: Floats, im: Floats, low: int, high: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    store(re, low, a)
    store(im, low, b)
    store(re, high, c)
    store(im, high, d)


@kernel
def transform(re: Floats, im: Floats, twiddles: Floats) -> None:
    """In place."""
    half = len(re) // 2
    while half >= LEAST:
        cos, sin = twiddles[0, _FIRST + half :], twiddles[1, _FIRST + half :]
        for at in range(0, len(re), 2 * half):
            for k in range(0, half, WIDTH):
                low, high = at + k, at + half + k
                a, b, c, d = _forth(
                    load(re, low), load(im, low), load(re, high), load(im, high), load(cos, k), load(sin, k)
                )
                _put_pair(re, im, low, high, a, b, c, d)
        half //= 2
    for at in range(0, len(re), LEAST):
        a, b, c, d = _four(re, at)
        e, f, g, h = _four(im, at)
        for first in range(0, _FIRST, _HALF):
            a, e, c, g = _forth(a, e, c, g, load(twiddles[0], first), load(twiddles[1], first))
            b, f, d, h = _forth(
                b, f, d, h, load(twiddles[0], first + WIDTH), load(twiddles[1], first + WIDTH)
            )
            (a, b), (c, d), (e, f), (g, h) = zipped(a, c), zipped(b, d), zipped(e, g), zipped(f, h)
        _put(re, at, a, b, c, d)
        _put(im, at, e, f, g, h)


@kernel
def inverse(re: Floats, im: Floats, twiddles: Floats) -> None:
    """The same passes backwards, from bit-reversed bins to their count times the samples."""
    for at in range(0, len(re), LEAST):
        a, b, c, d = _four(re, at)
        e, f, g, h = _four(im, at)
        for first in range(_FIRST - _HALF, -1, -_HALF):
            (a, c), (b, d), (e, g), (f, h) = unzipped(a, b), unzipped(c, d), unzipped(e, f), unzipped(g, h)
            a, e, c, g = _back(a, e, c, g, load(twiddles[0], first), load(twiddles[1], first))
            b, f, d, h = _back(b, f, d, h, load(twiddles[0], first + WIDTH), load(twiddles[1], first + WIDTH))
        _put(re, at, a, b, c, d)
        _put(im, at, e, f, g, h)
    half = LEAST
    while half < len(re):
        cos, sin = twiddles[0, _FIRST + half :], twiddles[1, _FIRST + half :]
        for at in range(0, len(re), 2 * half):
            for k in range(0, half, WIDTH):
                low, high = at + k, at + half + k
                a, b, c, d = _back(
                    load(re, low), load(im, low), load(re, high), load(im, high), load(cos, k), load(sin, k)
                )
                _put_pair(re, im, low, high, a, b, c, d)
        half *= 2


@helper
def size_for(count: int) -> int:
    size = LEAST
    while size < count:
        size *= 2
    return size
