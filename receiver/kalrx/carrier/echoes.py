"""Undoing echoes of wide FM with the filter that makes its envelope constant again.

The criterion is the constant-modulus one. FM's spectrum is too uneven for a gradient to find the filter
quickly, so each round takes a Gauss-Newton step. A narrower filter also steadies the envelope, by dropping
noise, and would distort the next loud passage: so the taps are drawn towards no filter in proportion to the
ripple that is left, and are used only if they much lessen the ripple of samples that they were not fitted to.
"""

from typing import Annotated, NamedTuple

import numpy as np

from kalrx.compiled.block import Clock
from kalrx.compiled.jit import Doubles, Floats, copy, dot, f32, helper, kernel, summing_kernel
from kalrx.compiled.linkage import Port, entry, scratch, unpack
from kalrx.compiled.record import (
    Records,
    Rows,
    Rows64,
    records,
)
from kalrx.compiled.stage import Stage, given, output

TAPS, AHEAD = 48, 11
MAIN = TAPS - 1 - AHEAD
"""The tap that falls on the sample itself. A filter is its real taps, then its imaginary ones."""
SEGMENT, PROBES = 256, 32
"""Samples over which the station's strength is taken as steady, and how many of them are fitted."""
FITTED, USED, FADING, GAINS = range(4)
"""The filters: the best known, the one in use, and the one before it; then each tap's effect on the gain."""
ROUND = 16
"""Segments to a step."""
_REST = 12
"""Rounds without a step after one that gained little."""
_FAINT = 5e-4
"""The ripple of an echo 30 dB down. A ripple is the envelope's variance over its squared mean."""
_PULL, _HOLD, _DAMPING, _MEMORY = 2.0, 30.0, 1e-3, 0.4


class Equaliser:
    fill: float
    """The share of the sample rate that the noise occupies."""

    on: bool
    changed: bool
    """Whether the next segment fades from one filter to another."""
    segments: int
    """Of this round so far."""
    rest: int
    before: float
    """This and the next are the ripple without and with the fitted filter, summed over the round."""
    after: float
    benefit: float
    """The logarithm of their ratio, lately."""
    worst: float
    """The ripple without the filter in the loudest recent round."""
    settled: float
    """The ripple with it at the last step."""
    gain: float
    """The logarithm of the filter's gain, summed over the round."""


@summing_kernel
def _filter(re: Floats, im: Floats, taps: Floats, out_re: Floats, out_im: Floats) -> None:
    for k in range(SEGMENT):
        out_re[k], out_im[k] = 0, 0
    for j in range(0, TAPS, 4):
        p, q, a, b = re[j:], im[j:], taps[j:], taps[TAPS + j :]
        a0, a1, a2, a3, b0, b1, b2, b3 = a[0], a[1], a[2], a[3], b[0], b[1], b[2], b[3]
        for k in range(SEGMENT):
            p0, p1, p2, p3 = p[k], p[k + 1], p[k + 2], p[k + 3]
            q0, q1, q2, q3 = q[k], q[k + 1], q[k + 2], q[k + 3]
            out_re[k] += a0 * p0 + a1 * p1 + a2 * p2 + a3 * p3 - b0 * q0 - b1 * q1 - b2 * q2 - b3 * q3
            out_im[k] += a0 * q0 + a1 * q1 + a2 * q2 + a3 * q3 + b0 * p0 + b1 * p1 + b2 * p2 + b3 * p3


@summing_kernel
def _ripple(re: Floats, im: Floats) -> tuple[float, float]:
    """The envelope's mean, and its ripple."""
    first, second = 0.0, 0.0
    for k in range(SEGMENT):
        power = re[k] * re[k] + im[k] * im[k]
        first, second = first + np.sqrt(power), second + power
    ripple = SEGMENT * second / (first * first) - 1 if first > 1e-15 else 0.0
    return first / SEGMENT + 2e-18, min(ripple, 0.5)  # More is the edge of a gap.


@summing_kernel
def _slopes(re: Floats, im: Floats, y_re: Floats, y_im: Floats, slopes: Floats, gains: Floats) -> float:
    """How each probe's size, over the mean size, moves with each tap. The last row is that ratio less 1.

    Gives the mean size, and adds to `gains` how its logarithm moves.
    """
    stride, sizes, level = SEGMENT // PROBES, slopes[2 * TAPS], f32(1e-18)
    for k in range(PROBES):
        sizes[k] = np.sqrt(y_re[k * stride] ** 2 + y_im[k * stride] ** 2) + f32(1e-18)
        level += sizes[k] / f32(PROBES)
    for k in range(PROBES):
        at = k * stride
        c, s, p, q = y_re[at] / sizes[k], y_im[at] / sizes[k], re[at:], im[at:]
        for j in range(TAPS):
            slopes[j, k], slopes[TAPS + j, k] = c * p[j] + s * q[j], s * p[j] - c * q[j]
    for k in range(PROBES):
        sizes[k] /= level
    for j in range(2 * TAPS):
        row, usual = slopes[j], f32(0)
        for k in range(PROBES):
            usual += row[k] / f32(PROBES)
        gains[j] += min(max(usual / level, f32(-100)), f32(100)) / f32(ROUND)
        for k in range(PROBES):
            row[k] = min(max((row[k] - usual * sizes[k]) / level, f32(-100)), f32(100))
    for k in range(PROBES):
        sizes[k] -= f32(1)
    return level


@summing_kernel
def _solve(a: Doubles, b: Doubles) -> None:
    """By Cholesky's method, in place, from the lower triangle."""
    for i in range(len(b)):
        row = a[i]
        for j in range(i + 1):
            other, total = a[j], 0.0
            for k in range(j):
                total += row[k] * other[k]
            row[j] = (row[j] - total) / other[j] if j < i else np.sqrt(max(row[j] - total, _DAMPING))
        for k in range(i):
            b[i] -= row[k] * b[k]
        b[i] /= row[i]
    for i in range(len(b) - 1, -1, -1):
        b[i] /= a[i, i]
        for k in range(i):
            b[k] -= a[i, k] * b[i]


@kernel
def _step(
    slopes: Floats, ripple: float, gain: float, filters: Floats, curvature: Doubles, work: Doubles
) -> float:
    """Move the taps, and hold their gain at 1. Gives the share of the ripple that this should remove."""
    n, count, pull = 2 * TAPS, slopes.shape[1], _PULL * ripple
    taps, gains, step, downhill = filters[FITTED], filters[GAINS], work[n], work[n + 1]
    for i in range(n):
        for j in range(i + 1):
            curvature[i, j] = _MEMORY * curvature[i, j] + dot(slopes[i], slopes[j]) / count + 1e-30
            work[i, j] = curvature[i, j] + _HOLD * gains[i] * gains[j]
        work[i, i] += pull + _DAMPING
        downhill[i] = -dot(slopes[i], slopes[n]) / count - pull * (taps[i] - (i == MAIN))
        step[i] = downhill[i] - _HOLD * gain * gains[i]
    _solve(work, step)
    fall = 0.0
    for i in range(n):
        taps[i] += step[i]
        fall += step[i] * downhill[i]
    return fall / (ripple + 1e-30)


@kernel
def _noise_gain(taps: Floats, fill: float) -> float:
    re, im = taps[:TAPS], taps[TAPS:]
    gain = np.float64(dot(taps, taps))
    for lag in range(1, TAPS):
        turn = np.pi * fill * lag
        gain += 2 * np.sin(turn) / turn * (dot(re[lag:], re) + dot(im[lag:], im))
    return gain


@helper
def _clear(taps: Floats) -> None:
    for j in range(len(taps)):
        taps[j] = j == MAIN


@helper
def _give_up(e: Records, filters: Floats) -> None:
    """The echo has changed or gone."""
    if e.on and not e.changed:
        copy(filters[USED], 0, filters[FADING])
    e.on, e.changed, e.benefit, e.rest = False, e.on, 0.0, _REST
    _clear(filters[FITTED])
    _clear(filters[USED])


@kernel
def _end_round(
    equalisers: Records, filters: Floats, slopes: Floats, curvature: Doubles, work: Doubles
) -> None:
    e, taps = equalisers[0], filters[FITTED]
    before, after = e.before / ROUND, e.after / ROUND
    if after > 0:  # The filter gets no credit for dropping noise.
        after /= min(max(_noise_gain(taps, e.fill), 0.01), 1.0)
    e.worst = max(before, e.worst * (1 - 1 / 256) * e.on)
    # In a quiet passage an echo leaves no ripple, so there is nothing to learn or to judge by.
    telling = not e.on or max(before, after) > e.worst / 4
    if telling and (e.on or e.rest == 0):
        benefit = np.log((before + _FAINT / 4) / (after + _FAINT / 4))
        e.benefit += (benefit - e.benefit) / 4
        e.on = e.on or e.benefit > np.log(2.5)
        if not benefit > -0.5 or (e.on and e.benefit < np.log(1.5)):
            _give_up(e, filters)
    if e.rest > 0:
        e.rest = 0 if e.on and telling and after > 2 * e.settled else e.rest - 1
    elif telling:
        worthwhile = before > _FAINT and _step(slopes, after, e.gain / ROUND, filters, curvature, work) > 0.2
        e.rest, e.settled = 0 if worthwhile or (not e.on and e.benefit > 0.2) else _REST, after
    else:
        e.rest = 1
    e.segments, e.before, e.after, e.gain = 0, 0.0, 0.0, 0.0
    for j in range(len(taps)):
        filters[GAINS, j] = 0
    if e.on:
        e.changed = True
        copy(filters[USED], 0, filters[FADING])
        copy(taps, 0, filters[USED])


@kernel
def _equalise(
    x: Floats,
    equalisers: Records,
    filters: Floats,
    trial: Floats,
    probes: Floats,
    slopes: Floats,
    curvature: Doubles,
    work: Doubles,
    out: Floats,
) -> None:
    """From I and Q, with MAIN samples before and AHEAD after, write whole segments."""
    e, y_re, y_im = equalisers[0], trial[0], trial[1]
    for at in range(0, out.shape[1], SEGMENT):
        re, im, out_re, out_im = x[0, at:], x[1, at:], out[0, at : at + SEGMENT], out[1, at : at + SEGMENT]
        if e.on or e.rest == 0:
            _filter(re, im, filters[FITTED], y_re, y_im)
            size, ripple = _ripple(re[MAIN:], im[MAIN:])
            left = _ripple(y_re, y_im)[1]
            e.before, e.after = e.before + ripple, e.after + left
            if e.on and left > 2 * ripple + max(e.worst / 4, _FAINT):  # Not a whole round of that.
                _give_up(e, filters)
        if e.rest == 0:
            first = e.segments % (SEGMENT // PROBES)
            level = _slopes(re[first:], im[first:], y_re[first:], y_im[first:], probes, filters[GAINS])
            e.gain += min(max(np.log(level / size), -1.0), 1.0)
            for j in range(len(probes)):
                copy(probes[j], 0, slopes[j, e.segments * PROBES : (e.segments + 1) * PROBES])
        copy(y_re if e.on else re[MAIN:], 0, out_re)
        copy(y_im if e.on else im[MAIN:], 0, out_im)
        if e.changed:
            _filter(re, im, filters[FADING], y_re, y_im)
            for k in range(SEGMENT):
                old = f32(1 - (k + 1) / SEGMENT)
                out_re[k] += old * (y_re[k] - out_re[k])
                out_im[k] += old * (y_im[k] - out_im[k])
        e.changed, e.segments = False, e.segments + 1
        if e.segments == ROUND:
            _end_round(equalisers, filters, slopes, curvature, work)


class _Equalising(NamedTuple):
    equaliser: Annotated[Records, Equaliser]
    filters: Rows
    trial: Rows
    probes: Rows
    slopes: Rows
    curvature: Rows64
    work: Rows64


@entry
def _run(table: int, port: Port) -> None:
    s, x = unpack(_Equalising, table, port.arena), given(port)
    port.used = max(x.shape[1] - TAPS + 1, 0) // SEGMENT * SEGMENT
    _equalise(
        x,
        s.equaliser,
        s.filters,
        s.trial,
        s.probes,
        s.slopes,
        s.curvature,
        s.work,
        output(port, 2, port.used),
    )


class Echoes(Stage):
    """I and Q to I and Q without the echoes. While it finds none that it can undo, it changes nothing."""

    entry, lead, keeps = _run, MAIN, SEGMENT + TAPS

    def __init__(self, clock: Clock, fill: float) -> None:
        self.clock, self.delay, unknowns = clock, float((SEGMENT - 1 + AHEAD) / clock.rate), 2 * TAPS
        filters = np.zeros((4, unknowns), np.float32)
        filters[:GAINS, MAIN] = 1
        self.state = _Equalising(
            records(Equaliser, fill=fill),
            filters,
            scratch(2, SEGMENT),
            scratch(unknowns + 1, PROBES),
            np.zeros((unknowns + 1, PROBES * ROUND), np.float32),
            np.zeros((unknowns, unknowns)),
            np.zeros((unknowns + 2, unknowns)),
        )
