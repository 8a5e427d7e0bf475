"""What an AM carrier did in each tick of about a millisecond: whether it was there, how strong, and in phase.

The last ticks are kept, so that what is learned later can still be applied to them.
"""

from typing import Annotated, NamedTuple

import numpy as np

from kalrx.carrier import jumps, trend
from kalrx.compiled.jit import Floats, f32, helper, kernel, summing_kernel
from kalrx.compiled.record import (
    Records,
)

_YOUNG = 0.028
"""Seconds for which a new carrier's level is the loops', and not yet fitted."""


class Tick:
    coherent: float
    """The mean of the in-phase arm."""
    quadrature: float
    """That of the other."""
    size: float
    """The mean of the envelope."""
    across: float
    """The mean square of the other arm."""
    level: float
    """The carrier's amplitude."""
    envelope: bool
    """The envelope stands in for the in-phase arm."""
    cut: bool
    """Left out of the frames: the edge of a transmission, or what may become one."""
    heard: bool
    """There is a carrier to give the estimate its scale."""


class Keying:
    """Counts are in ticks."""

    tick: int
    """Samples to a tick."""
    seconds: float
    """To a tick, at the pace of audio."""
    pace: float
    step: int
    """To a step of the level's fits."""
    sound: bool
    """A jump of the level is a station that comes or goes, and not the message."""

    now: int
    noise: float
    """The other arm's usual power."""
    floor: float
    """The least that it has been of late."""
    usual: float
    """The envelope's usual size."""
    share: float
    """Of the envelope that has lately been in phase."""
    tilt: float
    """And in the other arm."""
    rising: int
    """For how long the envelope has been far over that."""
    rise: float
    """Its sum over that time."""
    carrier: bool
    locked: bool
    began: int
    taken: int
    """When the loops took that carrier."""
    highest: float
    """The level's recent peak, by which a carrier that comes out of a fade is known. Zero after key-off."""
    arrived: int
    """When a carrier last began that was not the old one returning."""
    odd: int
    """For how long the carrier has been out of phase."""
    doubted: int
    """For how long the loops have been in doubt."""
    filled: int
    total: float
    """Of the arm, so far in this step."""
    station: bool
    changed: int
    """When a station last came or went."""


class Watch(NamedTuple):
    keying: Annotated[Records, Keying]
    ticks: Annotated[Records, Tick]
    """A ring, whose length is a power of two."""
    fits: Annotated[Records, trend.Fit]
    fitting: Annotated[Records, trend.Fitting]


@summing_kernel
def _measure(i: Floats, q: Floats, tick: Tick) -> None:
    coherent = quadrature = size = across = f32(0)
    for k in range(len(i)):
        coherent += i[k]
        quadrature += q[k]
        size += np.sqrt(i[k] * i[k] + q[k] * q[k])
        across += q[k] * q[k]
    tick.coherent, tick.size, tick.across = coherent / len(i), size / len(i), across / len(i)
    tick.quadrature = quadrature / len(i)


@helper
def tick_at(ticks: Records, number: int) -> Tick:
    return ticks[number & (len(ticks) - 1)]


@helper
def _arm(tick: Tick) -> float:
    return tick.size if tick.envelope else tick.coherent


@helper
def _ticks(s: Keying, seconds: float) -> int:
    return max(round(seconds / s.seconds), 1)


@helper
def _begin(s: Keying, e: Watch, first: int) -> None:
    """A carrier has been there since tick `first`."""
    s.carrier, s.began, s.taken, s.filled, s.total = True, first, first, 0, 0.0
    trend.forget(e.fits)
    if tick_at(e.ticks, s.now).size > 2 * s.highest:
        s.arrived, s.highest = first, 0.0
    for n in range(first, s.now):
        tick = tick_at(e.ticks, n)
        tick.cut, tick.heard = False, True
        s.filled, s.total = s.filled + 1, s.total + _arm(tick)


@helper
def _end(s: Keying, e: Watch) -> int:
    """The carrier has gone. Find and give the tick, and leave out what followed."""
    edge, best, total = s.now, 0.0, 0.0
    for n in range(s.now - 1, max(s.now - _ticks(s, 0.024), s.began), -1):
        tick = tick_at(e.ticks, n)
        total += 0.4 * tick_at(e.ticks, s.now - _ticks(s, 0.024)).level - _arm(tick)
        if total > best:
            edge, best = n, total
    if tick_at(e.ticks, s.now - _ticks(s, 0.024)).level > 0.35 * s.highest:
        s.highest = 0.0
    first = edge - _ticks(s, 0.003) if s.sound else s.now
    for n in range(first, s.now):
        tick = tick_at(e.ticks, n)
        tick.cut, tick.heard = n < edge + _ticks(s, 0.002), False
        tick.level, tick.envelope = 0.0, False
    s.carrier, s.usual = False, tick_at(e.ticks, s.now).size if edge < s.now else s.usual
    if s.station:
        s.station, s.changed = False, first
    return edge


@helper
def _watch_for_rise(s: Keying, e: Watch, tick: Tick) -> None:
    """What is far over the usual is left out until it is known for a station, or for an impulse."""
    over = tick.size > 2.4 * s.usual if not s.rising else s.rise + tick.size > 2 * s.usual * (s.rising + 1)
    if not over or (s.rising and tick.size < 1.2 * s.usual):
        faded = s.carrier and tick.level < 0.5 * s.highest and s.rise < 1.5 * s.highest * s.rising
        for n in range(s.now - s.rising - 1, s.now if s.rising and (s.doubted > s.rising or faded) else 0):
            tick_at(e.ticks, n).cut = False  # A beat or a syllable, not an impulse.
        s.rising, s.rise = 0, 0.0
        s.usual += (tick.size + 1e-150 - s.usual) * max(min(s.seconds / 0.016, 1.0), 1 / (s.now + 1))
        return
    s.rising, s.rise, tick.cut = s.rising + 1, s.rise + tick.size, True
    tick_at(e.ticks, s.now - s.rising).cut = True
    if s.rising < _ticks(s, 0.006):
        return
    first, arm = s.now - s.rising + 1, 0.0
    for n in range(first, s.now + 1):
        arm += _arm(tick_at(e.ticks, n)) / s.rising
    if arm > 2 * tick_at(e.ticks, first - 1).level and arm > 0.6 * s.rise / s.rising:
        _begin(s, e, min(first + _ticks(s, 0.002), s.now))
    else:  # Sidebands, in a fade of their carrier.
        for n in range(first - 1, s.now):
            tick_at(e.ticks, n).cut = False
    s.usual, s.rising, s.rise, tick.cut = s.rise / s.rising, 0, 0.0, False


@helper
def _borrow_level(s: Keying, e: Watch, level: float) -> None:
    """Until the loops have taken a carrier, it may lie on the filter's skirt and so seem weaker."""
    recent, early = 0.0, 0.0
    for n in range(max(s.now - 3, s.began), s.now + 1):
        recent += tick_at(e.ticks, n).size / min(s.now + 1 - s.began, 4)
    strong = recent**2 > 16 * s.noise
    if strong and not 0.25 * recent < level < 2 * recent:
        s.taken = s.now + 1
    for n in range(s.began, s.taken):
        early += _arm(tick_at(e.ticks, n)) / (s.taken - s.began)
    level = recent if strong and level < 0.75 * recent and s.now - s.taken < 8 else level
    for n in range(s.began, s.now + 1):
        tick_at(e.ticks, n).level = early if n < s.taken else level
    s.filled = min(s.now + 1 - s.taken, s.step // 2)
    s.total = level * s.filled


@helper
def _follow_level(s: Keying, e: Watch, tick: Tick) -> None:
    fits, fitting = e.fits, e.fitting[0]
    fresh = fits[0].age == 0
    level = fitting.now + (s.filled + 0.5) * fitting.rise
    # A jump of phase dents the carrier for a moment.
    odd = s.sound and (tick.across > 9 * s.noise or tick.coherent < 0) and tick.level**2 > 16 * s.noise
    s.odd = s.odd + 1 if odd or tick.envelope else 0
    passed_over = (tick.cut and not fresh) or 0 < s.odd < _ticks(s, 0.012)
    s.total += (tick.level if fresh else level) if passed_over else _arm(tick)
    s.filled += 1
    tick.level = level
    if fresh:
        for n in range(max(s.now - s.filled, s.now - len(e.ticks)) + 1, s.now + 1):
            tick_at(e.ticks, n).level = s.total / s.filled
    if s.filled < s.step:
        return
    seen, top = s.total / s.filled, fits[fitting.best]
    s.total, s.filled = 0.0, 0
    fitting.now += s.step * fitting.rise
    miss = abs(seen - top.value)
    large = miss > 0.4 * max(seen, top.value) and miss**2 > 16 * top.error
    if s.sound and not fresh and (large or (tick.envelope and miss > 0.15 * seen)):
        trend.forget(fits)  # What has jumped is learned afresh.
        s.arrived = s.now if top.value > 0.35 * s.highest else s.arrived
    else:
        trend.step(fits, fitting, seen, s.step)


@helper
def _prefer_envelope(s: Keying, e: Watch, first: int) -> None:
    """From tick `first` on, wherever the other arm shows a strong signal out of phase, and beside there."""
    for n in range(max(first, 0), s.now + 1):
        tick = tick_at(e.ticks, n)
        wrong = tick.across > 5 * s.floor or tick.coherent < 0
        if wrong and max(tick.size, tick.level) ** 2 > 10 * s.floor:
            tick.envelope = tick_at(e.ticks, n - 1).envelope = True
            if n < s.now:
                tick_at(e.ticks, n + 1).envelope = True


@kernel
def advance(e: Watch, i: Floats, q: Floats, lock: float, level: float) -> None:
    s, station = e.keying[0], level > 0
    tick, last = tick_at(e.ticks, s.now), tick_at(e.ticks, s.now - 1)
    _measure(i, q, tick)
    tick.envelope, tick.cut, tick.level = False, False, last.level * s.carrier
    if s.now < 8 or s.noise < 1e-60:
        s.noise, s.usual = max(s.noise, tick.across), max(s.usual, tick.size)
    if s.sound:
        s.share += (tick.coherent / (tick.size + 1e-30) + 1e-30 - s.share) * min(s.seconds / 0.008, 1.0)
        s.tilt += (tick.quadrature / (tick.size + 1e-30) + 1e-30 - s.tilt) * min(s.seconds / 0.008, 1.0)
        astray = s.share < 0.5 and s.usual**2 > max(32 * s.floor, 0.25 * s.highest**2)
        lock = (
            min(lock, 0.5) if astray else lock
        )  # Whatever the loops believe, a strong carrier is not theirs.
        # A weaker station raises doubts, but its beat is quick, and the in-phase arm bears it better.
        held = 0.9 < s.share < 0.995 and abs(s.tilt) < 0.06 and s.now - s.began > _ticks(s, 0.1)
        if (lock < 1 and not held) or s.rising or tick.size > 2.4 * s.usual:
            _prefer_envelope(s, e, s.now - (_ticks(s, 0.009) if lock == 0.5 else 0))
        _watch_for_rise(s, e, tick)
        if lock == 1 and s.doubted > _ticks(s, 0.04) and last.level > 0.35 * s.highest:
            s.arrived = s.now  # One of two stations is left.
            trend.forget(e.fits)
        s.doubted = s.doubted + 1 if lock == 0.5 else 0
    rate = min(s.seconds / (0.016 if tick.across < s.noise / 4 else 0.064), 1.0)
    s.noise += (min(tick.across, 3 * s.noise) - s.noise) * rate + 1e-70
    s.floor = min(s.noise, s.floor * (1 + 5 * s.seconds)) if s.now > 64 and s.floor > 1e-60 else s.noise
    unheard = s.now - s.began > _ticks(s, 0.15) and not lock  # A rise that no search has borne out.
    if s.carrier and ((s.locked and not lock) or unheard):
        edge = _end(s, e)
        if s.sound and not unheard and min(tick.size, last.size) ** 2 > 32 * s.floor:  # Another is left.
            s.noise = s.floor
            _prefer_envelope(s, e, edge)
            _begin(s, e, min(edge + 1, s.now))
    elif lock and not s.carrier:
        _begin(s, e, s.now)
    s.locked, tick.heard = lock > 0, s.carrier
    if s.carrier and s.sound and s.now - s.began < _ticks(s, _YOUNG):
        _borrow_level(s, e, abs(level) * (lock > 0))
    elif s.carrier:
        _follow_level(s, e, tick)
    else:
        tick.level = 0.0
    s.highest = max(tick.level, s.highest * (1 - s.seconds / 3) + 1e-150)
    if station != s.station and (s.carrier or not station):
        since = s.now - s.rising if s.rising else max(s.began, s.changed)
        s.station, s.changed = station, since if station else s.now
    s.now += 1


@kernel
def mend_jump(s: Keying, ticks: Records, i: Floats, q: Floats) -> None:
    """In the last four ticks, whose samples these are, if a strong carrier has a new phase."""
    first, last = tick_at(ticks, s.now - 4), tick_at(ticks, s.now - 1)
    old, new = complex(first.coherent, first.quadrature), complex(last.coherent, last.quadrature)
    clean = min(abs(old) / (first.size + 1e-30), abs(new) / (last.size + 1e-30)) > 0.98
    if not (clean and first.level**2 > 200 * s.floor and 0.25 * first.size < last.size < 4 * first.size):
        return
    old, new = old * (1 / abs(old)), new * (1 / abs(new))
    if abs(new - old) > 0.4 and jumps.mend(i, q, old, new, s.floor / first.level**2):
        for n in range(s.now - 4, s.now):
            tick_at(ticks, n).envelope = True
