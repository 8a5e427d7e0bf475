"""Finding carriers' lines in the spectrum of a stretch of samples. Frequencies are in cycles a sample."""

from typing import Annotated, NamedTuple

import numpy as np

from kalrx.compiled import fourier
from kalrx.compiled.jit import TINY, Floats, angle, copy, cos_sin, f32, helper, kernel, summing_kernel
from kalrx.compiled.linkage import scratch
from kalrx.compiled.record import (
    Form,
    Records,
    Rows,
    fixed,
)

MOST = 4
"""Lines that one look finds, beside the radio's DC offset."""
_FALSE_ALARM = 1e-7
"""The chance that one look finds a line in noise."""


class Line:
    frequency: float
    phase: float
    """In turns, at the middle of the samples."""
    amplitude: float
    snr: float
    is_spike: bool


class Bench(NamedTuple):
    """Tables and scratch. Nothing in it outlasts one search."""

    twiddles: Rows
    order: Annotated[fourier.Order, Form(np.int32, 1)]
    samples: Rows
    """I, Q and the window that they are under."""
    bins: Rows
    """I and Q."""
    power: Rows
    """From −½ to ½ cycle a sample: as it is, and less what stronger lines explain."""
    lines: Annotated[Records, Line]


def bench(longest: int) -> Bench:
    size = max(1 << (longest - 1).bit_length(), fourier.LEAST)
    twiddles, order = fourier.tables(size)
    return Bench(
        fixed(twiddles),
        fixed(order, np.int32),
        scratch(3, size),
        scratch(2, size),
        scratch(2, size),
        scratch(MOST + 1),
    )


@kernel
def rotate(
    re: Floats, im: Floats, start: float, slope: float, first: int, out_re: Floats, out_im: Floats
) -> None:
    """Turn sample k back by start + slope · (first + k) turns."""
    phase, step = np.int64((start - np.rint(start)) * 2.0**32), np.int64((slope - np.rint(slope)) * 2.0**32)
    phase += step * first
    for k in range(len(out_re)):
        c, s = cos_sin(f32(np.int32(phase + step * k)) * f32(2.0**-32))
        a, b = re[k], im[k]
        out_re[k], out_im[k] = a * c + b * s, b * c - a * s


@summing_kernel
def load(past: Floats, end: int, steps: int, samples: Floats) -> float:
    """Take `steps` up to step `end` from a ring of I and Q, under a Hann window. Gives their unit.

    In that unit their squares are well within float32's range.
    """
    width, size = past.shape[2], f32(0)
    re, im, window = samples[0, : steps * width], samples[1], samples[2]
    for n in range(steps):
        slot = (end - steps + n) % past.shape[1]
        copy(past[0, slot], 0, re[n * width : (n + 1) * width])
        copy(past[1, slot], 0, im[n * width : (n + 1) * width])
    for k in range(len(re)):
        size += abs(re[k]) + abs(im[k])
    unit, step = size / f32(len(re)) + TINY, f32(1 / len(re))
    scale = f32(1) / unit
    for k in range(len(re)):
        window[k] = step * (f32(1) + cos_sin((f32(np.int32(k)) + f32(0.5)) * step - f32(0.5))[0])
    for k in range(len(re)):
        re[k], im[k] = re[k] * scale * window[k], im[k] * scale * window[k]
    return unit


@summing_kernel
def tone(samples: Floats, count: int, frequency: float) -> tuple[float, float]:
    """What the loaded samples hold of one frequency, with its phase at their middle."""
    re, im, a, b = samples[0, :count], samples[1], f32(0), f32(0)
    start = -frequency * (count - 1) / 2
    phase, step = np.int64((start - np.rint(start)) * 2.0**32), np.int64(frequency * 2.0**32)
    for k in range(len(re)):
        c, s = cos_sin(f32(np.int32(phase + step * k)) * f32(2.0**-32))
        a, b = a + re[k] * c + im[k] * s, b + im[k] * c - re[k] * s
    return np.float64(a), np.float64(b)


@kernel
def _transform(on: Bench, count: int, frequency: float, phase: float) -> int:
    """Of the loaded samples less that carrier's phase. Gives the transform's size."""
    size = fourier.size_for(count)
    re, im, start = on.bins[0, :size], on.bins[1, :size], phase - frequency * (count - 1) / 2
    if frequency or phase:
        rotate(on.samples[0], on.samples[1], start, frequency, 0, re[:count], im)
    else:
        copy(on.samples[0], 0, re[:count])
        copy(on.samples[1], 0, im[:count])
    for k in range(count, size):
        re[k] = im[k] = 0
    fourier.transform(re, im, on.twiddles)
    return size


@kernel
def _spectrum(on: Bench, count: int) -> int:
    size = _transform(on, count, 0.0, 0.0)
    re, im, power, mixed = on.bins[0], on.bins[1], on.power[0], on.power[1, :size]
    for k in range(size):
        mixed[k] = re[k] * re[k] + im[k] * im[k]
    stride, upper = np.uint64(len(on.order) // size), power[size // 2 :]
    for k in range(size // 2):  # In bit-reversed order, a bin lies next to the one half a cycle away.
        at = np.uint64(on.order[np.uint64(k) * stride])
        upper[k], power[k] = mixed[at], mixed[at + np.uint64(1)]
    copy(power, 0, mixed)
    return size


@summing_kernel
def _median(x: Floats) -> float:
    """To 1%, by bisection."""
    total = f32(0)
    for k in range(len(x)):
        total += x[k]
    level, ratio = total / f32(len(x) << 14), f32(1 << 8)
    for _ in range(11):
        under = np.int32(0)
        for k in range(len(x)):
            under = np.int32(under + np.int32(x[k] < level))
        level, ratio = level * ratio if 2 * under < len(x) else level / ratio, np.sqrt(ratio)
    return np.float64(level)


@kernel
def _peak(x: Floats, low: int, high: int, least: float) -> int:
    """Where x is largest from `low` to `high`, if that is over `least`; or else −1."""
    part, found, over, top = x[low : high + 1], -1, False, f32(least)
    for k in range(len(part)):
        over |= part[k] > top
    for k in range(len(part) if over else 0):
        if part[k] > top:
            top, found = part[k], low + k
    return found


@helper
def _between(power: Floats, k: int) -> float:
    """How many bins above its peak a line lies. To this power, a Hann window's lobe is a parabola."""
    low, top, high = power[k - 1] ** 0.115, power[k] ** 0.115, power[k + 1] ** 0.115
    return min(max(0.5 * (high - low) / max(2 * top - low - high, 1e-30), -0.5), 0.5)


@kernel
def _explain(
    power: Floats, left: Floats, centre: float, own: float, reach: int, wide: int, unseen: float
) -> None:
    """Take from `left` what may be the sidebands of a line at bin `centre`, within `reach` of it.

    A sideband has a twin. Where the twin would be past the band's edge, it is taken to be `unseen`.
    """
    middle, twice = len(power) // 2, round(2 * centre)
    for k in range(max(int(centre) - reach, middle - wide), min(int(centre) + reach, middle + wide) + 1):
        j = twice - k
        if power[k] < own:
            left[k] -= 8 * max(power[j - 1], power[j], power[j + 1]) if abs(j - middle) <= wide else unseen


@helper
def _stands_out(power: Floats, k: int, needed: float, noise: float, span: int) -> bool:
    """Whether a line is clear of noise that may be stronger near it than elsewhere."""
    local = _median(power[max(k - span, 0) : k + span + 1]) if span else 0.0
    return power[k] > needed * max(1.2 * local / np.log(2) / noise, 1.0)


@helper
def _note(line: Line, frequency: float, a: float, b: float, unit: float, noise: float, spike: bool) -> None:
    line.frequency, line.phase, line.is_spike = frequency, angle(f32(a), f32(b)), spike
    line.amplitude, line.snr = unit * np.sqrt(a * a + b * b), (a * a + b * b) / noise + 1e-9


@kernel
def find(
    on: Bench,
    count: int,
    unit: float,
    reach: float,
    band: float,
    spike: float,
    sidebands: float,
    unseen: float,
    eager: bool,
) -> int:
    """Write the lines within ±reach that stand clear of the noise within ±band, and give their count.

    `spike` is where the radio's own DC offset would be, or NaN; a line there comes last. With `sidebands`,
    the width of a message, the weaker lines that are no stronger one's sidebands follow the strongest.
    `unseen` is the share of a line's power that a sideband may have if its twin cannot be seen.
    An `eager` look takes more risk, where a wrong line costs little and the message would pass for noise.
    """
    spike_re = spike_im = 0.0
    if spike == spike:
        spike_re, spike_im = tone(on.samples, count, spike)
        re, im, window = on.bins[0, :count], on.bins[1], on.samples[2]
        for k in range(count):
            re[k], im[k] = window[k] * f32(spike_re), window[k] * f32(spike_im)
        rotate(re, im, spike * (count - 1) / 2, -spike, 0, re, im)
        for row in range(2):
            loaded, offset = on.samples[row, :count], on.bins[row]
            for k in range(count):
                loaded[k] -= offset[k]
    size, offset_power = _spectrum(on, count), spike_re**2 + spike_im**2
    power, left, middle = on.power[0, :size], on.power[1, :size], size // 2
    wide = min(max(int(band * size), 8 * size // count), middle - 2)
    near = min(int(reach * size + 0.5), middle - 2)
    noise = _median(power[middle - wide : middle + wide]) / np.log(2) + 1e-9 / count + 1e-12 * offset_power
    # The threshold allows for a noise level that is itself measured, from this many values.
    values, risk = wide * count / size / 1.5, _FALSE_ALARM * (1000 if eager else 1)
    needed = noise * values * ((risk / (2 * near + 1)) ** (-1 / values) - 1)
    span, lobe = 20 * size // count if values > 20 and not eager else 0, 2 * size // count
    on_spike = False
    if offset_power > needed:
        at = min(max(middle + round(spike * size), 0), size - 1)
        power[at] = offset_power
        on_spike = _stands_out(power, at, needed, noise, span)
        power[at] = 0
        _explain(power, left, middle + spike * size, offset_power, size, wide, 0.0)
    found = 0
    for _ in range(MOST if sidebands else 2):
        k = _peak(left, middle - near, middle + near, needed)
        if k < 0:
            break
        place = k + _between(power, k)
        frequency, is_peak = (place - middle) / size, power[k] >= max(power[k - 1], power[k + 1])
        if is_peak and abs(frequency) <= reach + 0.1 / count and _stands_out(power, k, needed, noise, span):
            a, b = tone(on.samples, count, frequency)
            _note(on.lines[found], frequency, a, b, unit, noise, False)
            found += 1
            if not sidebands:
                break
            _explain(power, left, place, np.float64(power[k]), int(sidebands * size), wide, unseen * power[k])
        for j in range(max(k - lobe, 0), min(k + lobe + 1, size)):
            left[j] = 0
    if on_spike:
        _note(on.lines[found], spike, spike_re, spike_im, unit, noise, True)
    return found + on_spike


@kernel
def lone_tone(on: Bench, count: int) -> float:
    """The frequency of a strong line that has no twin, and so is no part of a DSB signal; or else NaN."""
    size = _spectrum(on, count)
    power, lobe = on.power[0, :size], 3 * size // count
    k, rest = _peak(power, 1, size - 2, 0.0), 0.0
    if k < 0:
        return np.nan
    for j in range(size):
        if abs(j - k) > lobe:
            rest += power[j]
            if 9 * power[j] > power[k]:
                return np.nan
    return (k + _between(power, k)) / size - 0.5 if 12 * power[k] * size > rest * count else np.nan


@kernel
def symmetry(on: Bench, count: int, frequency: float, phase: float, low: float, high: float) -> float:
    """How far the bins from `low` to `high` either side of a line are in phase with it, as AM's are.

    It is in deviations of what noise, whistles and other stations give.
    """
    size = _transform(on, count, frequency, phase)
    re, im, weights, cosines = on.bins[0], on.bins[1], on.power[0], on.power[1]
    first, stride = max(int(low * size), 3 * size // count), len(on.order) // size
    bins = min(int(high * size), size // 2 - 1) - first
    if bins < 4:
        return 0.0
    for k in range(bins):
        upper, lower = on.order[(first + k) * stride], on.order[(size - first - k) * stride]
        u, v = re[upper] ** 2 + im[upper] ** 2, re[lower] ** 2 + im[lower] ** 2
        weights[k] = min(u, v)
        cosines[k] = (re[upper] * re[lower] - im[upper] * im[lower]) / (np.sqrt(u) * np.sqrt(v) + TINY)
    most, total, squares = 30 * _median(weights[:bins]) + 1e-12, 0.0, 1e-60
    for k in range(bins):
        weight = min(weights[k], most)
        total, squares = total + weight * cosines[k], squares + weight * weight
    return total / np.sqrt(squares * 0.7 * size / count)
