"""An FFT that a kernel can call, for sizes that are powers of two from 64 up.

It decimates in frequency: in place down to runs of 64, and then in Pease's constant geometry, so that
every pass is a loop over whole vectors. The bins come out in bit-reversed order.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from kalrx.compiled.jit import Floats, helper, kernel

LEAST = 64
_HALF, _PASSES = LEAST // 2, 6
_FIRST = _PASSES * _HALF
Order = NDArray[np.int32]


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
def _split(re: Floats, im: Floats, re2: Floats, im2: Floats, cos: Floats, sin: Floats) -> None:
    for k in range(len(re)):
        a, b, c, d = re[k], im[k], re2[k], im2[k]
        x, y = a - c, b - d
        re[k], im[k], re2[k], im2[k] = a + c, b + d, x * cos[k] - y * sin[k], x * sin[k] + y * cos[k]


@helper
def _shuffle(re: Floats, im: Floats, cos: Floats, sin: Floats, out_re: Floats, out_im: Floats) -> None:
    for k in range(len(re) // 2):
        a, b, c, d = re[k], im[k], re[k + _HALF], im[k + _HALF]
        x, y = a - c, b - d
        out_re[2 * k], out_re[2 * k + 1] = a + c, x * cos[k] - y * sin[k]
        out_im[2 * k], out_im[2 * k + 1] = b + d, x * sin[k] + y * cos[k]


@kernel
def transform(re: Floats, im: Floats, twiddles: Floats, spare_re: Floats, spare_im: Floats) -> None:
    """In place. The spares hold at least LEAST values each."""
    half = len(re) // 2
    while half >= LEAST:
        cos, sin = twiddles[0, _FIRST + half :], twiddles[1, _FIRST + half :]
        for at in range(0, len(re), 2 * half):
            _split(re[at : at + half], im[at:], re[at + half :], im[at + half :], cos, sin)
        half //= 2
    for at in range(0, len(re), LEAST):
        a, b, c, d = re[at : at + LEAST], im[at:], spare_re[:LEAST], spare_im[:]
        for first in range(0, _FIRST, _HALF):
            _shuffle(a, b, twiddles[0, first:], twiddles[1, first:], c, d)
            a, b, c, d = c, d, a, b


@helper
def size_for(count: int) -> int:
    size = LEAST
    while size < count:
        size *= 2
    return size
