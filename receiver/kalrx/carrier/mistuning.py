"""Taking each FM station's mistuning off its message, with the predictors of `trend`."""

from typing import Annotated, NamedTuple

import numpy as np

from kalrx.carrier import trend
from kalrx.compiled.block import Clock, Status
from kalrx.compiled.jit import Floats, copy, f32, kernel, summing_kernel
from kalrx.compiled.linkage import Port, entry, unpack
from kalrx.compiled.record import (
    Records,
    records,
)
from kalrx.compiled.stage import Report, Stage, given, output, report

_KEYED, _STILL_KEYED = 0.84, 0.76
"""The squared mean of |x| over the mean of x². It is 1 for two levels, 0.81 for a sine and 0.64 for noise."""
_LONGEST_RUN = 32
"""Steps for which data may stay at one level."""


class Tuning:
    size: int
    """Samples to a step."""
    filled: int
    age: float
    """The station's, at the last sample."""
    weight: float
    """This and the next four are weighted sums over the step: of 1, and of x less its trend as named."""
    plain: float
    signs: float
    sizes: float
    squares: float
    trend: float
    shape: float
    """To compare with _KEYED."""
    keyed: bool
    swing: float
    """From the middle to either level."""
    run: int
    """Steps since both were seen."""


@summing_kernel
def _take_off(x: Floats, weight: Floats, now: float, rise: float, tunings: Records, out: Floats) -> None:
    total, plain, signs, sizes, squares, levels = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(len(x)):
        level, w = now + k * rise, weight[k]
        rest = x[k] - level
        out[k] = rest
        total, plain, signs = total + w, plain + w * rest, signs + (w if rest > 0 else -w)
        sizes, squares, levels = sizes + w * abs(rest), squares + w * rest * rest, levels + w * level
    t = tunings[0]
    t.weight, t.plain, t.signs = t.weight + total, t.plain + plain, t.signs + signs
    t.sizes, t.squares, t.trend = t.sizes + sizes, t.squares + squares, t.trend + levels


@kernel
def _conclude(tunings: Records, fits: Records, state: trend.Fitting) -> None:
    t, top = tunings[0], fits[state.best]
    weight = t.weight + 1e-30
    seen, balance = (t.trend + t.plain) / weight, t.signs / weight
    t.run = 0 if abs(balance) < 0.9 else t.run + 1
    if abs(balance) < 0.6 and fits[0].age > 0:
        rate = max(1 / 8, 1 / fits[0].age)
        t.shape += rate * (t.sizes**2 / (weight * t.squares + 1e-60) - t.shape)
        t.swing += rate * (t.sizes / weight - t.swing)
    t.keyed = t.shape > (_STILL_KEYED if t.keyed else _KEYED)
    if t.keyed and t.run < _LONGEST_RUN:  # Data need not be balanced: its middle is the carrier.
        seen -= t.swing * balance
    if top.age > 4 and t.weight < 0.5 * t.size and t.age > -0.25:
        seen = top.value  # Coast through a fade.
    state.now += t.size * state.rise
    trend.step(fits, state, seen, t.size)


@kernel
def _remove(x: Floats, tunings: Records, fits: Records, state: trend.Fitting, out: Floats) -> None:
    """From rows of steps, noise, age, strength and weight, write the steps less their trend."""
    t, steps, age, weight, at = tunings[0], x[0], x[2], x[4], 0
    while at < len(out):
        if age[at] > 0 and not 0 < t.age <= age[at]:  # A new station
            trend.forget(fits)
            t.filled, t.shape = 0, 0.0
        if t.filled == 0:
            t.weight = t.plain = t.signs = t.sizes = t.squares = t.trend = 0.0
        end, last = at + 1, min(len(out), at + t.size - t.filled)
        while end < last and (age[end] <= 0 or 0 < age[end - 1] <= age[end]):
            end += 1
        if fits[0].age == 0:  # The mean so far is all that is known.
            for k in range(at, end):
                t.weight, t.trend = t.weight + weight[k], t.trend + weight[k] * np.float64(steps[k])
                out[k] = steps[k] - f32(t.trend / (t.weight + 1e-30))
        else:
            now = state.now + (t.filled + 0.5) * state.rise
            _take_off(steps[at:end], weight[at:], now, state.rise, tunings, out[at:])
        t.filled, t.age, at = t.filled + end - at, age[end - 1], end
        if t.filled == t.size:
            _conclude(tunings, fits, state)
            t.filled = 0


class _Centring(NamedTuple):
    tuning: Annotated[Records, Tuning]
    fits: Annotated[Records, trend.Fit]
    fitting: Annotated[Records, trend.Fitting]
    hertz: float


@entry
def _step(table: int, port: Port) -> None:
    s, x = unpack(_Centring, table, port.arena), given(port)
    out = output(port, len(x), x.shape[1])
    _remove(x, s.tuning, s.fits, s.fitting[0], out[0])
    for row in range(1, len(x)):
        copy(x[row], 0, out[row])
    report(port).mistuning = s.hertz * trend.offset(s.fits, s.fitting[0])


class Mistuning(Stage):
    """FM's trend, for the rows of a phase loop, in units of `hertz`. It is learned for each station."""

    entry = _step

    def __init__(self, clock: Clock, step: float, hertz: float) -> None:
        tuning = records(Tuning, size=max(1, round(step * clock.rate)))
        self.clock, self.state = (
            clock,
            _Centring(tuning, trend.new_fits("frequency"), records(trend.Fitting), hertz),
        )

    def tell(self, seen: Report, status: Status) -> None:
        status["carrier"] += seen.mistuning
