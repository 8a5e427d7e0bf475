"""AM's frames: the coherent arm or the envelope, whichever the evidence favours, less the carrier's level.

A frame is cut only when its last sample has come, so what is learned in the meantime can still be applied
to its earlier samples. That look-ahead costs no delay.
"""

from math import log10

import numpy as np

from kalrx.carrier import trend
from kalrx.carrier.keying import Keying, Tick, Watch, advance, mend_jump, tick_at
from kalrx.compiled.block import Status
from kalrx.compiled.frame import AGE, GATE, STRENGTH, Frame, Framing
from kalrx.compiled.jit import Floats, f32, helper, kernel
from kalrx.compiled.lanes import WIDTH, fma, load, splat, store
from kalrx.compiled.linkage import Port, entry, unpack
from kalrx.compiled.record import (
    Records,
    records,
)
from kalrx.compiled.stage import Report, given, report

_RAMP = np.arange(WIDTH, dtype=np.float32)


@helper
def _hiss(number: int) -> float:
    """White noise of variance 1, as a function of a sample's number."""
    mixed = np.uint64(number) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return f32(np.int32(mixed >> np.uint64(32))) * f32(3**0.5 / 2**31)


@helper
def _lay(
    s: Keying, ticks: Records, n: int, re: Floats, im: Floats, window: Floats, i: Floats, q: Floats
) -> None:
    """Tick n of a frame. Where the other arm is spoilt, hiss at its usual level keeps the noise's measure."""
    before, tick, after = tick_at(ticks, n - 1), tick_at(ticks, n), tick_at(ticks, min(n + 1, s.now - 1))
    joined = before.heard == tick.heard == after.heard and not (before.cut or after.cut)
    slope = f32((after.level - before.level) / (2 * len(window))) if joined else f32(0)
    level = f32(tick.level) - slope * f32(len(window) - 1) / f32(2)
    if not (tick.cut or tick.envelope):
        for k in range(len(window)):
            i[k], q[k] = (re[k] - (level + slope * f32(np.int32(k)))) * window[k], im[k] * window[k]
        return
    deviation = f32(np.sqrt(1.2 * s.floor))
    for k in range(len(window)):
        size = np.sqrt(re[k] * re[k] + im[k] * im[k])
        i[k] = f32(0) if tick.cut else (size - (level + slope * f32(k))) * window[k]
        q[k] = deviation * _hiss(n * len(window) + k) * window[k]


@kernel
def _lay_all(ticks: Records, first: int, re: Floats, im: Floats, frame: Frame, size: int) -> None:
    """The same for a whole frame of the in-phase arm."""
    window, i, q = frame.window, frame.arms[0], frame.arms[1]
    count = len(window) // size
    for n in range(count):
        before, tick, after = (
            tick_at(ticks, first + n - 1),
            tick_at(ticks, first + n),
            tick_at(ticks, first + min(n + 1, count - 1)),
        )
        slope, levels = f32((after.level - before.level) / (2 * size)), i[n * size :]
        level = f32(tick.level) - slope * f32(size - 1) / f32(2)
        for k in range(0, size, WIDTH):
            store(levels, k, fma(splat(slope), load(_RAMP, 0), splat(level + slope * f32(k))))
    for k in range(len(window)):
        i[k], q[k] = (re[k] - i[k]) * window[k], im[k] * window[k]


@entry
def _cut(table: int, port: Port) -> None:
    """From rows of I and Q, and of lock and the loops' level if there are loops."""
    e, frame, x = unpack(Watch, table, port.arena), unpack(Frame, port.frame, port.arena), given(port)
    s, facts, hop, ticks, tracked = e.keying[0], frame.facts[0], len(frame.window) // 4, e.ticks, len(x) > 2
    size, count = s.tick, hop // s.tick
    for n in range(count):
        at = facts.at + 3 * hop + n * size
        lock, level = (x[2, at + size - 1], x[3, at + size - 1]) if tracked else (f32(1), f32(1))
        advance(e, x[0, at : at + size], x[1, at:], lock, level)
        turned = abs(tick_at(ticks, s.now - 1).quadrature) > 0.2 * tick_at(ticks, s.now - 1).coherent
        if turned and s.sound and s.carrier and 6 <= size <= hop:
            mend_jump(s, ticks, x[0, at - 3 * size : at + size], x[1, at - 3 * size :])
    first = s.now - 5 * count
    steady = True
    for n in range(first + count - 1, s.now):
        tick = tick_at(ticks, n)
        steady &= tick.heard == tick_at(ticks, s.now - 1).heard and not (tick.cut or tick.envelope)
    if steady:
        _lay_all(ticks, first + count, x[0, facts.at :], x[1, facts.at :], frame, size)
    for n in range(0 if steady else 4 * count):
        at, into = facts.at + n * size, n * size
        window, i, q = frame.window[into : into + size], frame.arms[0, into:], frame.arms[1, into:]
        _lay(s, ticks, first + count + n, x[0, at:], x[1, at:], window, i, q)
    level, most = tick_at(ticks, first + 2 * count).level, 0.0
    for n in range(4 * count):
        most = max(most, tick_at(ticks, first + n).level)
    facts.level, facts.fresh = most if most > 2 * level else level, s.sound and s.arrived >= first - count
    seen, level = report(port), max(tick_at(ticks, s.now - 1).level, 0.0)
    seen.amplitude, seen.cnr = level, min(level**2 / (2 * s.noise + 1e-60), 1e30)
    gate, ages, strengths = frame.beside[GATE], frame.beside[AGE], frame.beside[STRENGTH]
    for n in range(count):
        before, tick, after = (
            tick_at(ticks, first + n - 1),
            tick_at(ticks, first + n),
            tick_at(ticks, first + n + 1),
        )
        start, end = f32(before.heard and tick.heard), f32(tick.heard and after.heard)
        age = max(s.now - count + n - s.changed, 0.5) * s.seconds / s.pace
        for k in range(n * size, (n + 1) * size):
            gate[k] = start if start == end else start + (end - start) * f32((k + 0.5) / size - n)
            ages[k], strengths[k] = age if s.station else -age, seen.cnr


class Envelope(Framing):
    """For AM. Its level is fitted in steps of `step` seconds; if it `scales`, that is the message's unit."""

    entry, shows_station = _cut, True

    def __init__(self, step: float, pace: float, sound: bool, scales: bool) -> None:
        self._step, self._pace, self._sound, self.scales = step, pace, sound, scales

    def prepare(self, rate: float, hop: int) -> None:
        sizes = [size for size in range(1, hop + 1) if hop % size == 0]
        tick = min(sizes, key=lambda size: abs(log10(size * 1000 * self._pace / rate)))
        seconds, step = tick / rate * self._pace, max(round(self._step * rate / tick), 1)
        keying = records(Keying, tick=tick, seconds=seconds, pace=self._pace, step=step, sound=self._sound)
        ticks = records(Tick, 1 << int(max(5 * hop / tick, 0.04 / seconds) + 2).bit_length())
        self.state = Watch(keying, ticks, trend.new_fits("level"), records(trend.Fitting))

    def tell(self, seen: Report, status: Status) -> None:
        status["amplitude"], status["cnr_db"] = seen.amplitude, 10 * log10(min(max(seen.cnr, 1e-3), 1e15))
