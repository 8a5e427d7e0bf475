"""The Kalman filter and fixed-lag smoother with the covariance carried from sample to sample.

With A = F − K·hᵀ, an estimate c·x[k] gains (P[k]·c)ᵀ · Σ (A[j−1]…A[k])ᵀ · h[j] · ν[j] / S[j] from the
samples j = k … k + lag. That sum is split at an edge. One backward pass does the part before the edge for
a whole lag of estimates, and the part after it is common to them, so the work does not grow with the lag.
"""

from typing import NamedTuple

import numpy as np

from kalrx.compiled.jit import Doubles, Floats, exported, helper
from kalrx.compiled.record import Records
from kalrx.stated import kalman
from kalrx.stated.first_state import inner

_SETTLED = 1e-4
"""The share of each state's steady error within which the covariance has come back."""


class Run:
    now: int
    """Samples since the recursion took over."""
    calm: int
    """Samples since the covariance came back."""
    enough: int
    """Of those, after which the steady gains take over."""
    whole: int
    """Samples since the last that was missing."""
    stays: bool
    follows: bool
    """Whether the gains know each sample's weight, and not just their mean."""
    predicts: bool
    noise: float
    variance: float
    """Of a steady innovation."""
    taken: float
    """The share of one that a steady filter takes in."""
    missing: int
    widening: float
    """The running mean of log(S / variance)."""


class Window:
    lag: int
    edge: int
    """The first sample that the last backward pass did not see."""
    error: float
    """Of the latest estimate."""
    total: float
    """A running mean of the errors, and its weight."""
    weight: float


class Model(NamedTuple):
    transition: Doubles
    drive: Doubles
    cross: Doubles
    """The covariance of the drive with the noise."""
    steady: Doubles
    """The covariance at which the filter settles."""
    readouts: Doubles
    """The estimate's, then those of any states. Only the first lag gives them all."""
    beside: Doubles
    """The part of the first state that a chopper leaves alone."""


class Past(NamedTuple):
    """Rings of the last samples."""

    gain: Doubles
    seen: Doubles
    """h"""
    entries: Doubles
    """P·c for each readout."""
    pull: Doubles
    """ν / S"""
    weight: Doubles
    """1 / S"""
    unaided: Doubles
    """cᵀ·P·c"""


class Sums(NamedTuple):
    """For each lag. The first three are rings of what the last backward pass left for each estimate."""

    gained: Doubles
    links: Doubles
    errors: Doubles
    pull: Doubles
    information: Doubles
    leap: Doubles


@helper
def _product(a: Doubles, b: Doubles, out: Doubles) -> None:
    for i in range(len(out)):
        for j in range(len(out)):
            total = 0.0
            for m in range(len(out)):
                total += a[i, m] * b[m, j]
            out[i, j] = total if abs(total) > 1e-140 else 0.0  # No denormals.


@helper
def _assign(source: Doubles, out: Doubles) -> None:
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] = source[i, j]


@helper
def _form(matrix: Doubles, vector: Doubles) -> float:
    total = 0.0
    for i in range(len(vector)):
        for j in range(len(vector)):
            total += vector[i] * matrix[i, j] * vector[j]
    return total


@helper
def _close(transition: Doubles, gain: Doubles, seen: Doubles, out: Doubles) -> None:
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] = transition[i, j] - gain[i] * seen[j]


@helper
def _clear(pull: Doubles, information: Doubles, leap: Doubles) -> None:
    for i in range(len(pull)):
        pull[i] = 0
        for j in range(len(pull)):
            information[i, j], leap[i, j] = 0, i == j


@exported
def look_back(transition: Doubles, past: Past, sums: Sums, w: int, now: int, lag: int, work: Doubles) -> None:
    """The backward pass of window `w`, from sample `now` to `lag` before it."""
    n, size = len(transition), len(past.pull)
    pull, information, leap = sums.pull[w], sums.information[w], sums.leap[w]
    closed, product, moved = work[1], work[2], work[3, 0]
    _clear(pull, information, leap)
    for back in range(lag + 1):
        at = (now - back + size) % size
        seen = past.seen[at]
        _close(transition, past.gain[at], seen, closed)
        _product(information, closed, product)
        _product(closed.T, product, information)
        _product(leap, closed, product)
        _assign(product, leap)
        for i in range(n):
            moved[i] = seen[i] * past.pull[at] + 1e-140
            for j in range(n):
                moved[i] += closed[j, i] * pull[j]
                information[i, j] += seen[i] * seen[j] * past.weight[at]
        for i in range(n):
            pull[i] = moved[i]
        for r in range(past.entries.shape[1]):
            entry = past.entries[at, r]
            sums.gained[w, at, r] = inner(entry, pull)
            for i in range(n):
                sums.links[w, at, r, i] = inner(leap[i], entry)
        sums.errors[w, at] = past.unaided[at] - _form(information, past.entries[at, 0])
    _clear(pull, information, leap)


@helper
def _look_on(closed: Doubles, past: Past, at: int, sums: Sums, w: int, work: Doubles) -> None:
    """Add the newest sample to the sums after the edge."""
    n, leap, path = len(closed), sums.leap[w], work[3, 0]
    for i in range(n):
        path[i] = 0
        for j in range(n):
            path[i] += leap[j, i] * past.seen[at, j]
    for i in range(n):
        sums.pull[w, i] += path[i] * past.pull[at]
        for j in range(n):
            sums.information[w, i, j] += path[i] * path[j] * past.weight[at]
    _product(closed, leap, work[2])
    _assign(work[2], leap)


@helper
def _real_sine(a: float, b: float, x: float, p: float, noise: float) -> tuple[float, float, float, float]:
    """The innovation, the phase's slope in it, the noise, and evidence for a signal.

    The phase is taken to second order, as in Prasad and Mahalanabis, equations 33 and 37.
    """
    c, s, blur = np.cos(2 * np.pi * (a - x)), np.sin(2 * np.pi * (a - x)), min(2 * np.pi**2 * p, 0.5)
    nu = (b - 2 * c * (1 - blur)) * np.sign(s) / (2**1.5 * np.pi)
    return nu, 2**0.5 * abs(s), noise + (blur * c / np.pi) ** 2, 0.25 - 0.25 * b * c


@helper
def _measure(
    kind: int, a: float, b: float, run: Run, beside: Doubles, x: Doubles, doubt: float, seen: Doubles
) -> tuple[float, float, float]:
    """Fills in h. Gives the innovation, its noise, and evidence for a signal."""
    if kind == kalman.CHOPPED:
        for i in range(len(seen)):
            seen[i] = (1 - b) * beside[i]
        seen[0] += b
        return a - inner(seen, x), run.noise, a * a
    if not run.follows or kind not in (kalman.WEIGHTED, kalman.REAL_SINE):
        nu, evidence = kalman.detect(kind, a, b, x[0])
        seen[0] = 1
        return nu, run.noise, evidence
    if kind == kalman.REAL_SINE:
        nu, seen[0], noise, evidence = _real_sine(a, b, x[0], doubt, run.noise)
        return nu, noise, evidence
    seen[0] = np.sqrt(b)
    return a / seen[0] - seen[0] * x[0], run.noise, a * a / b


@helper
def _carry(model: Model, closed: Doubles, gain: Doubles, noise: float, p: Doubles, product: Doubles) -> bool:
    """P one step on, in Joseph's form. Gives whether it is the steady one."""
    _product(closed, p, product)
    settled, cross = True, model.cross
    for i in range(len(p)):
        for j in range(i + 1):
            driven = model.drive[i, j] + gain[i] * (noise * gain[j] - cross[j]) - cross[i] * gain[j]
            p[i, j] = p[j, i] = inner(product[i], closed[j]) + driven
        settled &= abs(p[i, i] - model.steady[i, i]) <= _SETTLED * model.steady[i, i] + 1e-100
    return settled


@exported
def run(
    kind: int,
    first: Floats,
    second: Floats,
    runs: Records,
    windows: Records,
    model: Model,
    past: Past,
    sums: Sums,
    x: Doubles,
    p: Doubles,
    work: Doubles,
    tally: Doubles,
    steps: Floats,
    out: Floats,
    place: int,
) -> int:
    """Until the samples end or the steady gains can take over. Gives how many it did.

    `out` has rows of estimate, whitened innovation, further lags and states, with these samples from column
    `place`. `steps` gets the innovation that would move a steady filter as far.
    """
    s, n, size, rate = runs[0], len(p), len(past.pull), tally[0]
    closed, moved, readouts = work[0], work[3, 0], model.readouts
    for k in range(len(first)):
        a, b, at, column = np.float64(first[k]), np.float64(second[k]), s.now % size, place + k
        gain, seen = past.gain[at], past.seen[at]
        for i in range(n):
            seen[i] = gain[i] = 0
        there = a + b == a + b
        s.whole, s.missing = (s.whole + 1) * there, s.missing + (not there)
        # A sample of exactly zero has lost the carrier's phase, so it is as good as missing.
        if s.follows and ((kind == kalman.WEIGHTED and a * b == 0) or (kind == kalman.REAL_SINE and b == 0)):
            there = False
        nu, noise, weight, steps[k] = 0.0, 0.0, 0.0, 0
        if there:
            nu, noise, evidence = _measure(kind, a, b, s, model.beside, x, max(p[0, 0], 0.0), seen)
            for i in range(n):
                moved[i] = inner(p[i], seen)
            weight = 1 / (noise + max(inner(seen, moved), 0.0))
            for i in range(n):
                gain[i] = (inner(model.transition[i], moved) + model.cross[i]) * weight
            tally[1] += rate * (nu * nu * weight * s.variance + 1e-99 - tally[1])
            tally[2] += rate * (evidence + 1e-99 - tally[2])
            if s.follows:
                s.widening += rate * (1e-99 - np.log(weight * s.variance) - s.widening)
            out[1, column], steps[k] = nu * np.sqrt(weight), moved[0] * nu * weight / s.taken
        elif s.whole:  # There was a sample, so the means go on.
            tally[1] += rate * (s.variance * (b == 0 and kind == kalman.WEIGHTED) + 1e-99 - tally[1])
            tally[2] += rate * ((0.25 if kind == kalman.REAL_SINE else s.noise * (b == 0)) - tally[2])
            s.widening += rate * (np.log(s.noise / s.variance) - s.widening)
        for r in range(len(readouts)):
            for i in range(n):
                past.entries[at, r, i] = inner(p[i], readouts[r])
            if not s.predicts:
                out[r + len(windows) * (r > 0), column] += inner(readouts[r], x)
        for w in range(1, len(windows)):
            out[w + 1, column] += inner(readouts[0], x)
        past.pull[at], past.weight[at] = nu * weight, weight
        past.unaided[at] = inner(readouts[0], past.entries[at, 0])

        for i in range(n):
            moved[i] = inner(model.transition[i], x) + gain[i] * nu
        for i in range(n):
            x[i] = moved[i] if abs(moved[i]) > 1e-140 else 0.0
        _close(model.transition, gain, seen, closed)
        s.calm = (s.calm + 1) * _carry(model, closed, gain, noise, p, work[2]) * (s.whole > 0)

        for w in range(len(windows)):
            window, due = windows[w], s.now - windows[w].lag
            if s.predicts:
                window.error = _form(p, readouts[0])
                for r in range(len(readouts)):
                    out[r + (r > 0), column] += inner(readouts[r], x)
            elif not window.lag:
                window.error = past.unaided[at] - inner(past.entries[at, 0], seen) ** 2 * weight
                for r in range(1 if w else len(readouts)):
                    row = w + 1 if w else r + len(windows) * (r > 0)
                    out[row, column] += inner(past.entries[at, r], seen) * nu * weight
            else:
                if due >= window.edge:
                    look_back(model.transition, past, sums, w, s.now, window.lag, work)
                    window.edge = s.now + 1
                else:
                    _look_on(closed, past, at, sums, w, work)
                old = (due + size) % size
                window.error = sums.errors[w, old] - _form(sums.information[w], sums.links[w, old, 0])
                for r in range(1 if w else len(readouts)):
                    if column >= window.lag:
                        more = sums.gained[w, old, r] + inner(sums.links[w, old, r], sums.pull[w])
                        out[w + 1 if w else r + len(windows) * (r > 0), column - window.lag] += more
            if s.whole > window.lag and due >= 0:
                window.total += rate * (window.error - window.total)
                window.weight += rate * (1 - window.weight)
        s.now += 1
        if s.calm >= s.enough and not s.stays:
            return k + 1
    return len(first)
