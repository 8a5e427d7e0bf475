"""Mixing, filtering and resampling."""

import numpy as np

from kalrx.kernels.jit import Floats, Spectra, cos_sin, f32, kernel, summing_kernel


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
    """out[k] += Σ taps[j] · x[k+j], eight taps to a pass over a run that stays in the cache."""
    whole = len(taps) - len(taps) % 8
    for at in range(0, len(out), 2048):
        run = out[at : at + 2048]
        for j in range(0, whole, 8):
            t, v = taps[j:], x[at + j :]
            t0, t1, t2, t3, t4, t5, t6, t7 = t[0], t[1], t[2], t[3], t[4], t[5], t[6], t[7]
            for k in range(len(run)):
                first = run[k] + t0 * v[k] + t1 * v[k + 1] + t2 * v[k + 2] + t3 * v[k + 3]
                run[k] = first + t4 * v[k + 4] + t5 * v[k + 5] + t6 * v[k + 6] + t7 * v[k + 7]
        for j in range(whole, len(taps)):
            tap, v = taps[j], x[at + j :]
            for k in range(len(run)):
                run[k] += tap * v[k]


@summing_kernel
def resample(
    x: Floats, table: Floats, at: int, rest: int, step: int, unit: int, rows: int, out: Floats
) -> None:
    """Output m starts at + (rest + m·step) / unit samples into the first `rows` (1 or 2) rows of x.

    The table holds the taps for evenly spaced fractions of a sample; between them it is interpolated.
    """
    whole, part, scale = step // unit, step % unit, (len(table) - 1) / unit
    for m in range(out.shape[1]):
        place = rest * scale
        row = min(int(place), len(table) - 2)
        taps, re, im, a, b = table[row], x[0, at:], x[rows - 1, at:], f32(0), f32(0)
        if len(table) - 1 == unit:
            for k in range(len(taps)):
                a += taps[k] * re[k]
                b += taps[k] * im[k]
        else:
            following, share = table[row + 1], f32(place - row)
            for k in range(len(taps)):
                tap = taps[k] + share * (following[k] - taps[k])
                a += tap * re[k]
                b += tap * im[k]
        out[0, m], out[rows - 1, m] = a, b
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


@kernel
def select(spectra: Spectra, centre: int, response: Floats, out: Spectra) -> None:
    """The bins about `centre`, times a response, in the order of an FFT."""
    size, half = spectra.shape[1], len(response) // 2
    for number in range(len(out)):
        for side in range(2):
            first = (centre - side * half) % size
            row, part, weight = spectra[number], out[number, side * half :], response[side * half :]
            for k in range(half):
                z = row[np.uint64(first + k if first + k < size else first + k - size)]
                part[k] = complex(z.real * weight[k], z.imag * weight[k])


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
