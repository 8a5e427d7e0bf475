"""Filtering and change of rate."""

from fractions import Fraction
from functools import lru_cache
from typing import Annotated, NamedTuple

import numpy as np

from kalrx.compiled.block import Clock
from kalrx.compiled.jit import Floats, helper, kernel
from kalrx.compiled.lanes import WIDTH, fma, load, splat, store, totals
from kalrx.compiled.linkage import Port, entry, unpack
from kalrx.compiled.record import Records, Rows, fixed, records
from kalrx.compiled.stage import Stage, given, output
from kalrx.design.filters import LowPass, phases

_PHASES = 128
"""Fractions of a sample for which taps are kept. Interpolating between them errs by −90 dB."""


class _Place:
    """The next output's taps start `at` + `rest` / `unit` samples into the input."""

    at: int
    rest: int


class _Resampling(NamedTuple):
    place: Annotated[Records, _Place]
    table: Rows
    """The taps for evenly spaced fractions of a sample."""
    step: int
    """Outputs are step / unit samples apart."""
    unit: int
    behind: int
    """Samples that an output needs before its own, and in all."""
    span: int
    filtered: int


@lru_cache(maxsize=64)
def _table(lowpass: LowPass, unit: int, whole: int) -> Rows:
    """The taps, after enough zeros to make a multiple of `whole`."""
    table = phases(lowpass, min(unit, _PHASES))[:, : 2 * lowpass.reach + 1 + (unit > 1)]
    return fixed(np.pad(table, ((0, 0), (-table.shape[1] % whole, 0))))


@kernel
def _filter(x: Floats, taps: Floats, out: Floats) -> None:
    """At the same rate: vectors of outputs, the last of which may run past the row's end."""
    for k in range(0, len(out), 4 * WIDTH):
        a = b = c = d = splat(0)
        if len(out) - k > 2 * WIDTH:
            for j in range(len(taps)):
                tap, at = splat(taps[j]), k + j
                a, b = fma(tap, load(x, at), a), fma(tap, load(x, at + WIDTH), b)
                c, d = fma(tap, load(x, at + 2 * WIDTH), c), fma(tap, load(x, at + 3 * WIDTH), d)
            store(out, k + 2 * WIDTH, c)
            store(out, k + 3 * WIDTH, d)
        else:
            for j in range(len(taps)):
                tap = splat(taps[j])
                a, b = fma(tap, load(x, k + j), a), fma(tap, load(x, k + j + WIDTH), b)
        store(out, k, a)
        store(out, k + WIDTH, b)


@kernel
def _resample(s: _Resampling, x: Floats, at: int, rest: int, out: Floats) -> None:
    table, unit, rows = s.table, s.unit, s.filtered
    whole, part, scale = s.step // unit, s.step % unit, (len(table) - 1) / unit
    length, second, exact = table.shape[1], (rows - 1) * x.shape[1], len(table) - 1 == unit
    one, other = out[0], out[rows - 1]
    for m in range(len(one)):
        a = c = zero = splat(0)
        if exact:
            for k in range(0, length, WIDTH):
                tap = load(table, rest * length + k)
                a, c = fma(tap, load(x, at + k), a), fma(tap, load(x, second + at + k), c)
        else:
            row = min(int(rest * scale + 1e-9), len(table) - 2)
            this, following = splat(1 - (rest * scale - row)), splat(rest * scale - row)
            for k in range(0, length, WIDTH):
                tap = fma(following, load(table, (row + 1) * length + k), zero)
                tap = fma(this, load(table, row * length + k), tap)
                a, c = fma(tap, load(x, at + k), a), fma(tap, load(x, second + at + k), c)
        one[m], other[m] = totals(a, c)
        at, rest = at + whole, rest + part
        if rest >= unit:
            at, rest = at + 1, rest - unit


@helper
def _pick(x: Floats, at: int, rest: int, step: int, unit: int, out: Floats) -> None:
    """The sample at or before each of the same instants."""
    whole, part = step // unit, step % unit
    for m in range(0 if part else len(out)):
        out[m] = x[np.uint64(at + m * whole)]
    for m in range(len(out) if part else 0):
        out[m] = x[np.uint64(at)]
        at, rest = at + whole, rest + part
        if rest >= unit:
            at, rest = at + 1, rest - unit


@entry
def _step(table: int, port: Port) -> None:
    s, x = unpack(_Resampling, table, port.arena), given(port)
    place = s.place[0]
    count = max(((x.shape[1] - s.span - place.at + 1) * s.unit - place.rest + s.step - 1) // s.step, 0)
    out = output(port, len(x), count)
    if s.step == s.unit:
        for row in range(s.filtered):
            _filter(x[row, place.at :], s.table[0], out[row])
    elif s.filtered:
        _resample(s, x, place.at, place.rest, out)
    for row in range(s.filtered, len(x)):
        _pick(x[row], place.at + s.behind, place.rest, s.step, s.unit, out[row])
    rest = place.rest + count * s.step
    port.used = min(place.at + rest // s.unit, x.shape[1])
    place.at, place.rest = place.at + rest // s.unit - port.used, rest % s.unit


class Resampler(Stage):
    """Output m is the filtered input at time m / rate, exactly.

    Only the first `filtered` rows (0, 1 or 2) pass through `lowpass`. The others give their latest sample.
    """

    entry = _step

    def __init__(
        self, clock: Clock, rate: Fraction, lowpass: LowPass | None = None, filtered: int = 2
    ) -> None:
        step, unit = (clock.rate / rate).limit_denominator(1 << 40).as_integer_ratio()
        table = _table(lowpass, unit, 1 if step == unit else WIDTH) if lowpass else fixed([[1]])
        span, ahead = table.shape[1], lowpass.reach + (unit > 1) if lowpass else 0
        self.state = _Resampling(
            records(_Place), table, step, unit, span - 1 - ahead, span, filtered if lowpass else 0
        )
        self.delay, self.ratio, self._rate = float(ahead / clock.rate), unit / step, rate
        self.keeps, self.slack = span + step // unit + 1, 2 * WIDTH
        self.begin(clock)

    def begin(self, clock: Clock) -> None:
        s = self.state
        self.clock = Clock(self._rate, clock.start * s.unit // s.step)
        first, s.place["rest"] = divmod(self.clock.start * s.step, s.unit)
        self.lead = clock.start - first + s.behind
