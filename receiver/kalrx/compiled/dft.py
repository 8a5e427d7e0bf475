"""A Fourier transform of any size that a kernel can call: two products with small matrices.

With N = N₁·N₂, the first takes N₂ transforms of N₁ points, and the second N₁ of N₂ (Cooley and Tukey).
Both run along whole vectors of the N₁ axis, so nothing is transposed and the bins come out in order.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kalrx.compiled.jit import Floats, kernel
from kalrx.compiled.lanes import WIDTH, fma, fnma, load, padded, splat, store
from kalrx.compiled.linkage import scratch
from kalrx.compiled.record import Cube, Row, fixed


class Transform(NamedTuple):
    first: Cube
    """Real and imaginary parts, as in the next two."""
    twiddles: Cube
    second: Cube
    middle: Row
    spread: Row


def _turns(rows: int, columns: int, size: int, width: int) -> Cube:
    turned = np.exp(-2j * np.pi * (np.outer(np.arange(rows), np.arange(width)) % size) / size)
    turned[:, columns:] = 0
    return fixed([turned.real, turned.imag])


def cost(size: int, inner: int) -> float:
    outer = size // inner
    return padded(inner) * (outer + outer % 2) * (inner + outer / 2 + 6)


@lru_cache(maxsize=64)
def transform(size: int) -> Transform:
    inner = min((n for n in range(1, size + 1) if size % n == 0), key=lambda n: cost(size, n))
    outer, width = size // inner, padded(inner)
    tables = (
        _turns(inner, inner, inner, width),
        _turns(outer, inner, size, width),
        _turns(outer, outer, outer, outer),
    )
    return Transform(*tables, scratch(2 * outer * width), scratch(2 * outer * width))


@kernel
def forward(t: Transform, re: Floats, im: Floats, out_re: Floats, out_im: Floats) -> None:
    """The outputs need a vector to spare, and may be the inputs. With I and Q swapped, it goes back."""
    first, twiddles, middle, zero = t.first, t.twiddles, t.middle, splat(0)
    inner, outer, width = first.shape[1], twiddles.shape[1], first.shape[2]
    half, below = outer * width, inner * width
    for k in range(0, width, WIDTH):
        for n in range(0, outer, 2):
            m, a, b, c, d = min(n + 1, outer - 1), zero, zero, zero, zero
            for j in range(inner):
                cos, sin = load(first, j * width + k), load(first, below + j * width + k)
                x, y = splat(re[np.uint64(j * outer + n)]), splat(im[np.uint64(j * outer + n)])
                a, b = fnma(y, sin, fma(x, cos, a)), fma(y, cos, fma(x, sin, b))
                x, y = splat(re[np.uint64(j * outer + m)]), splat(im[np.uint64(j * outer + m)])
                c, d = fnma(y, sin, fma(x, cos, c)), fma(y, cos, fma(x, sin, d))
            for at, x, y in (n * width + k, a, b), (m * width + k, c, d):
                cos, sin = load(twiddles, at), load(twiddles, half + at)
                store(middle, at, fnma(y, sin, fma(x, cos, zero)))
                store(middle, half + at, fma(y, cos, fma(x, sin, zero)))
    one = splat(1)
    for n in range(outer // 2 + 1):  # Rows n and −n are the sum and the difference of the same products.
        cosines, sines, mirror = t.second[0, n], t.second[1, n], (outer - n) * width if n else 0
        for k in range(0, width, WIDTH):
            a, b, c, d = zero, zero, zero, zero
            for j in range(outer):
                x, y = load(middle, j * width + k), load(middle, half + j * width + k)
                cos, sin = splat(cosines[j]), splat(sines[j])
                a, b, c, d = fma(cos, x, a), fma(cos, y, b), fma(sin, x, c), fma(sin, y, d)
            store(t.spread, mirror + k, fma(one, d, a))
            store(t.spread, half + mirror + k, fnma(one, c, b))
            store(t.spread, n * width + k, fnma(one, d, a))
            store(t.spread, half + n * width + k, fma(one, c, b))
    for n in range(outer):  # In order, since a row's padding is written over by the next row.
        for k in range(0, width, WIDTH):
            store(out_re, n * inner + k, load(t.spread, n * width + k))
            store(out_im, n * inner + k, load(t.spread, half + n * width + k))
