"""Mixing, filtering and resampling."""

import numpy as np

from kalrx.kernels.jit import Floats, Spectra, cos_sin, f32, helper, kernel
from kalrx.kernels.lanes import WIDTH, fma, load, splat, store, total


@kernel
def mix(x: Floats, phase: int, step: int, gain: float, out: Floats) -> None:
    """Multiply by gain · exp(j(phase + step·k)). A turn is 2⁶⁴, so the phase wraps exactly."""
    re, im, out_re, out_im = x[0], x[1], out[0], out[1]
    for k in range(len(out_re)):
        c, s = cos_sin(f32(np.int32((phase + step * k) >> 32)) * f32(2.0**-32))
        a, b = re[k] * f32(gain), im[k] * f32(gain)
        out_re[k], out_im[k] = a * c - b * s, a * s + b * c


@kernel
def correlate(x: Floats, taps: Floats, out: Floats) -> None:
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


@kernel
def resample(
    x: Floats, table: Floats, at: int, rest: int, step: int, unit: int, rows: int, out: Floats
) -> None:
    """Output m starts at + (rest + m·step) / unit samples into the first `rows` (1 or 2) rows of x.

    The table holds the taps for evenly spaced fractions of a sample; between them it is interpolated.
    Its rows are a multiple of two vectors long.
    """
    whole, part, scale = step // unit, step % unit, (len(table) - 1) / unit
    length, second = table.shape[1], (rows - 1) * x.shape[1]
    for m in range(out.shape[1]):
        row, a = min(int(rest * scale + 1e-9), len(table) - 2), splat(0)
        b, c, d, first = a, a, a, row * length
        if len(table) - 1 == unit:
            for k in range(0, length, 2 * WIDTH):
                even, odd = load(table, first + k), load(table, first + k + WIDTH)
                a, b = fma(even, load(x, at + k), a), fma(odd, load(x, at + k + WIDTH), b)
                c, d = fma(even, load(x, second + at + k), c), fma(odd, load(x, second + at + k + WIDTH), d)
        else:
            this, following = splat(1 - (rest * scale - row)), splat(rest * scale - row)
            for k in range(0, length, WIDTH):
                tap = fma(this, load(table, first + k), fma(following, load(table, first + length + k), b))
                a, c = fma(tap, load(x, at + k), a), fma(tap, load(x, second + at + k), c)
        out[0, m], out[rows - 1, m] = total(a, b), total(c, d)
        at, rest = at + whole, rest + part
        if rest >= unit:
            at, rest = at + 1, rest - unit


@kernel
def pick(x: Floats, at: int, rest: int, step: int, unit: int, out: Floats) -> None:
    """The sample at or before each of the same instants."""
    whole, part = step // unit, step % unit
    for m in range(len(out)):
        out[m] = x[at]
        at, rest = at + whole, rest + part
        if rest >= unit:
            at, rest = at + 1, rest - unit


@kernel
def overlap_add(frames: Floats, window: Floats, gains: Floats, held: Floats, out: Floats) -> None:
    """Add windowed frames, each a quarter of a frame after the last, to what `held` has of earlier ones."""
    hop = len(window) // 4
    for number in range(len(frames)):
        frame, done, gain = frames[number], out[number * hop :], gains[number]
        for k in range(hop):
            done[k] = held[k] + frame[k] * window[k] * gain
        for at in range(hop, 4 * hop, hop):
            part, shape, old, new = frame[at:], window[at:], held[at:], held[at - hop :]
            for k in range(hop):
                new[k] = old[k] + part[k] * shape[k] * gain


@kernel
def frame(x: Floats, hop: int, out: Spectra) -> None:
    """Overlapping runs of I and Q rows, as complex numbers."""
    for number in range(len(out)):
        re, im, run = x[0, number * hop :], x[1, number * hop :], out[number]
        for k in range(len(run)):
            run[k] = complex(re[k], im[k])


@helper
def _weighted(z: Spectra, weight: Floats, out: Spectra) -> None:
    for k in range(len(out)):
        out[k] = complex(z[k].real * weight[k], z[k].imag * weight[k])


@kernel
def select(spectra: Spectra, centre: int, response: Floats, out: Spectra) -> None:
    """The bins about `centre`, times a response, in the order of an FFT."""
    size, half = spectra.shape[1], len(response) // 2
    for number in range(len(out)):
        for side in range(2):
            first = (centre - side * half) % size
            straight = min(half, size - first)
            part, weight = out[number, side * half :], response[side * half :]
            _weighted(spectra[number, first:], weight, part[:straight])
            _weighted(spectra[number], weight[straight:], part[straight:half])


@kernel
def join_middles(runs: Spectra, out: Floats) -> None:
    """The middle half of each run, end to end, as I and Q rows."""
    half = runs.shape[1] // 2
    for number in range(len(runs)):
        middle, re, im = runs[number, half // 2 :], out[0, number * half :], out[1, number * half :]
        for k in range(half):
            re[k], im[k] = middle[k].real, middle[k].imag


@kernel
def window_frames(x: Floats, first: int, window: Floats, out: Floats) -> None:
    """Windowed frames of each row of x, from sample `first`, each a quarter of a frame after the last."""
    for row in range(len(out)):
        for number in range(out.shape[1]):
            part, result = x[row, first + number * (len(window) // 4) :], out[row, number]
            for k in range(len(window)):
                result[k] = part[k] * window[k]
