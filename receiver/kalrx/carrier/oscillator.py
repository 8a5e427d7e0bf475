"""Taking a carrier off: an oscillator that the loops steer once a step, and a search that restarts them."""

from typing import Annotated, NamedTuple

import numpy as np

from kalrx.carrier import search
from kalrx.carrier.lines import Bench, rotate
from kalrx.carrier.loops import Loop, Tracker, step
from kalrx.carrier.search import Search
from kalrx.compiled.jit import TINY, Floats, copy, cos_sin, f32, helper, kernel, mean, summing_kernel
from kalrx.compiled.record import (
    Cube,
    Records,
    Row,
    Rows,
)

DOUBTED = 0.5
"""In the row of lock: there is a carrier, but the oscillator's phase may not be its."""


class Spike:
    """The radio's DC offset."""

    frequency: float
    """Cycles a sample, or NaN if it is outside the channel."""
    phase: float
    re: float
    im: float
    age: int
    cancelled: bool


class Carrier(NamedTuple):
    tracker: Annotated[Records, Tracker]
    search: Annotated[Records, Search]
    spike: Annotated[Records, Spike]
    loops: Annotated[Records, Loop]
    held: Rows
    """A step's I and Q as they gather, and two rows of scratch."""
    past: Cube
    window: Row
    turned: Rows
    """Scratch for a step's probes."""


@kernel
def _probe(held: Floats, re: Floats, im: Floats) -> None:
    """Average the step's samples in pairs, again and again, which rejects noise far from the carrier.

    The last two rows of `held` are scratch.
    """
    for row in range(2):
        result, count, source, spare = im if row else re, held.shape[1], row, 2
        while count > len(result):
            count, x, half = count // 2, held[source], held[spare]
            for k in range(count):
                half[k] = f32(0.5) * (x[2 * k] + x[2 * k + 1])
            source, spare = spare, 5 - spare
        copy(held[source], 0, result)


@kernel
def _square(re: Floats, im: Floats, whistle: float, out_re: Floats, out_im: Floats) -> None:
    """The square, after a whistle at that many cycles a sample (or NaN) has been projected out."""
    if whistle == whistle:
        rotate(re, im, 0.0, whistle, 0, out_re, out_im)
        a, b = mean(out_re), mean(out_im)
        for k in range(len(re)):
            out_re[k], out_im[k] = out_re[k] - a, out_im[k] - b
        rotate(out_re, out_im, 0.0, -whistle, 0, out_re, out_im)
        re, im = out_re, out_im
    for k in range(len(re)):
        out_re[k], out_im[k] = re[k] * re[k] - im[k] * im[k], f32(2) * re[k] * im[k]


@summing_kernel
def _weigh(re: Floats, im: Floats, window: Floats) -> tuple[float, float, float]:
    """The windowed mean, and that of the magnitude."""
    a, b, size = 0.0, 0.0, 0.0
    for k in range(len(window)):
        x, y = np.float64(re[k] * window[k]), np.float64(im[k] * window[k])
        a, b, size = a + x, b + y, size + np.sqrt(x * x + y * y)
    return a, b, size


@helper
def _cancel(spike: Spike, first: int, re: Floats, im: Floats) -> None:
    a, b, turn = f32(spike.re), f32(spike.im), np.int64(spike.frequency * 2.0**32)
    phase = np.int64(spike.phase * 2.0**32) + turn * first
    for k in range(len(re)):
        c, s = cos_sin(f32(np.int32(phase + turn * k)) * f32(2.0**-32))
        re[k], im[k] = re[k] - (a * c - b * s), im[k] - (a * s + b * c)


@helper
def _follow_spike(spike: Spike, re: Floats, im: Floats, size: int, window: Floats, turned: Floats) -> None:
    """Average what a step holds at the DC offset's frequency."""
    group = size // len(re)
    start = spike.phase + spike.frequency * (group - 1) / 2
    rotate(re, im, start, spike.frequency * group, 0, turned[0], turned[1])
    a, b, _ = _weigh(turned[0], turned[1], window)
    spike.age += 1
    rate, rest = max(1 / 256, 1 / spike.age), 1 - spike.cancelled
    spike.re += rate * (a + 1e-30 - rest * spike.re)
    spike.im += rate * (b + 1e-30 - rest * spike.im)
    spike.phase = (spike.phase + spike.frequency * size) % 1


@helper
def _end_step(c: Carrier, on: Bench) -> None:
    s, q, spike, past, size = c.tracker[0], c.search[0], c.spike[0], c.past, c.held.shape[1]
    slot, slope = s.steps % past.shape[1], s.slope / len(c.window)
    raw_re, raw_im = past[len(past) - 2, slot], past[len(past) - 1, slot]
    _probe(c.held, raw_re, raw_im)
    if s.squared:
        _square(raw_re, raw_im, q.whistle, past[0, slot], past[1, slot])
    rotate(past[0, slot], past[1, slot], s.start + slope / 2, slope, 0, c.turned[0], c.turned[1])
    re, im, magnitude = _weigh(c.turned[0], c.turned[1], c.window)
    step(s, c.loops, re, im, magnitude)
    if spike.frequency == spike.frequency:
        _follow_spike(spike, raw_re, raw_im, size, c.window, c.turned)
        if s.locked:
            spike.cancelled = abs(s.slope * (0.5 if s.squared else 1.0) - spike.frequency * size) > 0.04
    search.run(s, q, c.loops, past, on, magnitude)


@helper
def _fill(row: Floats, value: float) -> None:
    for k in range(len(row)):
        row[k] = value


@helper
def _describe(s: Tracker, c: Carrier, start: float, slope: float, out: Floats, at: int, end: int) -> None:
    doubted = len(out) > 3 and s.steps < s.doubted_until
    _fill(out[2, at:end], f32(s.locked) * f32(DOUBTED if doubted else 1))
    if len(out) == 4:
        _fill(
            out[3, at:end], f32((max(s.level, 0.0) + TINY) * (1 if search.is_station(s, c.search[0]) else -1))
        )
    elif len(out) == 5:
        _fill(out[4, at:end], f32(0.5 * c.loops[s.best].frequency / c.held.shape[1]))
        for k in range(end - at):
            out[3, at + k] = (start + slope * k) % 1


@kernel
def track(x: Floats, c: Carrier, on: Bench, out: Floats) -> None:
    """Write x less the carrier's phase, and the lock.

    A fourth row is AM's level, negated if its line is no station. A fourth and fifth are DSB's
    oscillator: its phase in turns, and its frequency in turns a sample.
    """
    s, spike, at, size = c.tracker[0], c.spike[0], 0, c.held.shape[1]
    share, filled = 0.5 if s.squared else 1.0, s.filled
    while at < x.shape[1]:
        end, slope = min(x.shape[1], at + size - filled), share * s.slope / size
        start = share * s.start + slope / 2
        re, im = c.held[0, filled : filled + end - at], c.held[1, filled : filled + end - at]
        copy(x[0], at, re)
        copy(x[1], at, im)
        if spike.cancelled:
            _cancel(spike, filled, re, im)
        rotate(re, im, start, slope, filled, out[0, at:end], out[1, at:end])
        _describe(s, c, start + slope * filled, slope, out, at, end)
        filled, at = (filled + end - at) % size, end
        if not filled:
            _end_step(c, on)
    s.filled = filled
