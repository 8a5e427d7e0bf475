"""A Fourier transform of any size that a kernel can call: two products with small matrices.

With N = N₁·N₂, the first takes N₂ transforms of N₁ points, and the second N₁ of N₂ (Cooley and Tukey).
Both run along whole vectors of the N₁ axis, so nothing is transposed and the bins come out in order.
In each, points j and −j share their products: their sum meets only cosines, and their difference only sines.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalrx.compiled.jit import Floats, helper, kernel
from kalrx.compiled.lanes import WIDTH, add, fma, fnma, load, padded, splat, store
from kalrx.compiled.linkage import scratch
from kalrx.compiled.record import Row, fixed
from kalrx.compiled.shuffles import multiply, subtract

Lanes = Any
_PAIR = 4 * WIDTH
"""Floats to a pair of points: a vector each of the sums of I and of Q, and of their differences."""


class Transform(NamedTuple):
    """Tables are in the order in which they are read, so that the loops have few addresses to keep."""

    inner: int
    outer: int
    first: Row
    """For each vector of bins and each pair, the cosines and the sines."""
    twiddles: Row
    """For each vector of bins and each of an even number of rows, the same."""
    second: Row
    """For each pair of rows and each pair, a cosine and a sine."""
    paired: Row
    middle: Row
    spread: Row


def _turns(rows: int, columns: int, size: int) -> NDArray[np.complex128]:
    return np.asarray(np.exp(-2j * np.pi * (np.outer(np.arange(rows), np.arange(columns)) % size) / size))


def _halved(size: int) -> NDArray[np.complex128]:
    """The rows up to the middle. One that is its own partner is summed with itself, so it counts half."""
    table = _turns(size // 2 + 1, size, size)
    table[2 * np.arange(len(table)) % size == 0] /= 2
    return table


def _in_vectors(table: NDArray[np.complex128]) -> Row:
    cut = np.pad(table, ((0, 0), (0, -table.shape[1] % WIDTH))).reshape(len(table), -1, WIDTH).swapaxes(0, 1)
    return fixed(np.stack([cut.real, cut.imag], axis=2).ravel())


def cost(size: int, inner: int) -> float:
    outer = size // inner
    return padded(inner) * (outer + outer % 2) * (inner / 2 + outer / 4 + 6)


@lru_cache(maxsize=64)
def transform(size: int) -> Transform:
    inner = min((n for n in range(1, size + 1) if size % n == 0), key=lambda n: cost(size, n))
    outer = size // inner
    second = _halved(outer)[:, : outer // 2 + 1].T.astype(np.complex64, order="C")
    return Transform(
        inner,
        outer,
        _in_vectors(_halved(inner)),
        _in_vectors(_turns(outer + outer % 2, inner, size)),
        fixed(second.view(np.float32).ravel()),
        scratch((max(inner, outer) // 2 + 1) * _PAIR),
        scratch(2 * (outer + 1) * padded(inner)),
        scratch(2 * outer * padded(inner)),
    )


@helper
def _each(x: Floats, at: int) -> Lanes:
    return splat(x[np.uint64(at)])


@helper
def _pair(re: Floats, im: Floats, count: int, stride: int, out: Floats) -> None:
    """Of `count` vectors that lie `stride` apart."""
    for j in range(count // 2 + 1):
        at, partner = j * stride, (count - j) * stride if j else 0
        a, b, c, d = load(re, at), load(im, at), load(re, partner), load(im, partner)
        store(out, j * _PAIR, add(a, c))
        store(out, j * _PAIR + WIDTH, add(b, d))
        store(out, j * _PAIR + 2 * WIDTH, subtract(a, c))
        store(out, j * _PAIR + 3 * WIDTH, subtract(b, d))


@kernel
def _first(paired: Floats, table: Floats, twiddles: Floats, pairs: int, out: Floats) -> None:
    """One vector of bins, for as many rows as `out` has room for: up to a vector's worth, two at a time."""
    for n in range(0, len(out) // (2 * WIDTH), 2):
        a = b = c = d = splat(0)
        for j in range(pairs):
            cos, sin, x = load(table, 2 * WIDTH * j), load(table, 2 * WIDTH * j + WIDTH), j * _PAIR + n
            a = fnma(_each(paired, x + 3 * WIDTH), sin, fma(_each(paired, x), cos, a))
            b = fma(_each(paired, x + 2 * WIDTH), sin, fma(_each(paired, x + WIDTH), cos, b))
            c = fnma(_each(paired, x + 1 + 3 * WIDTH), sin, fma(_each(paired, x + 1), cos, c))
            d = fma(_each(paired, x + 1 + 2 * WIDTH), sin, fma(_each(paired, x + 1 + WIDTH), cos, d))
        at = 2 * WIDTH * n
        _turn(a, b, twiddles, at, out)
        _turn(c, d, twiddles, at + 2 * WIDTH, out)


@helper
def _turn(x: Lanes, y: Lanes, twiddles: Floats, at: int, out: Floats) -> None:
    cos, sin = load(twiddles, at), load(twiddles, at + WIDTH)
    store(out, at, fnma(y, sin, multiply(x, cos)))
    store(out, at + WIDTH, fma(y, cos, multiply(x, sin)))


@kernel
def _second(paired: Floats, table: Floats, outer: int, stride: int, re: Floats, im: Floats) -> None:
    """Rows n and −n are the sum and the difference of the same products too."""
    pairs = outer // 2 + 1
    for n in range(pairs):
        a = b = c = d = splat(0)
        for j in range(pairs):
            cos, sin, at = _each(table, 2 * (n * pairs + j)), _each(table, 2 * (n * pairs + j) + 1), j * _PAIR
            a, b = fma(cos, load(paired, at), a), fma(cos, load(paired, at + WIDTH), b)
            c, d = fma(sin, load(paired, at + 2 * WIDTH), c), fma(sin, load(paired, at + 3 * WIDTH), d)
        mirror = (outer - n) * stride if n else 0
        store(re, mirror, add(a, d))
        store(im, mirror, subtract(b, c))
        store(re, n * stride, subtract(a, d))
        store(im, n * stride, add(b, c))


@kernel
def forward(t: Transform, re: Floats, im: Floats, out_re: Floats, out_im: Floats) -> None:
    """All four need a vector to spare. The outputs may be the inputs. With I and Q swapped, it goes back."""
    inner, outer, pairs = t.inner, t.outer, t.inner // 2 + 1
    even, width = outer + outer % 2, (inner + WIDTH - 1) // WIDTH * WIDTH
    for n in range(0, outer, WIDTH):
        _pair(re[n:], im[n:], inner, outer, t.paired)
        for k in range(0, width, WIDTH):
            at, end = 2 * (k * even + n * WIDTH), 2 * (k * even + min(n + WIDTH, even) * WIDTH)
            _first(t.paired, t.first[2 * k * pairs :], t.twiddles[at:], pairs, t.middle[at:end])
    whole, half = inner == width, outer * width
    to_re, to_im = out_re if whole else t.spread, out_im if whole else t.spread[half:]
    for k in range(0, width, WIDTH):
        _pair(t.middle[2 * k * even :], t.middle[2 * k * even + WIDTH :], outer, 2 * WIDTH, t.paired)
        _second(t.paired, t.second, outer, width, to_re[k:], to_im[k:])
    for n in range(0 if whole else outer):  # In order, since a row's padding is written over by the next row.
        for k in range(0, width, WIDTH):
            store(out_re, n * inner + k, load(to_re, n * width + k))
            store(out_im, n * inner + k, load(to_im, n * width + k))
