"""Taking each FM station's mistuning off its message, with the predictors of `trend`."""

import numpy as np

from kalrx.kernels import trend
from kalrx.kernels.jit import Doubles, Floats, f32, kernel, summing_kernel
from kalrx.kernels.record import Records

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
def _conclude(tunings: Records, fits: Doubles, state: Doubles) -> None:
    t, top = tunings[0], fits[int(state[trend.BEST])]
    weight = t.weight + 1e-30
    seen, balance = (t.trend + t.plain) / weight, t.signs / weight
    t.run = 0 if abs(balance) < 0.9 else t.run + 1
    if abs(balance) < 0.6 and fits[0, trend.AGE] > 0:
        rate = max(1 / 8, 1 / fits[0, trend.AGE])
        t.shape += rate * (t.sizes**2 / (weight * t.squares + 1e-60) - t.shape)
        t.swing += rate * (t.sizes / weight - t.swing)
    t.keyed = t.shape > (_STILL_KEYED if t.keyed else _KEYED)
    if t.keyed and t.run < _LONGEST_RUN:  # Data need not be balanced: its middle is the carrier.
        seen -= t.swing * balance
    if top[trend.AGE] > 4 and t.weight < 0.5 * t.size and t.age > -0.25:
        seen = top[trend.VALUE]  # Coast through a fade.
    state[trend.NOW] += t.size * state[trend.RISE]
    trend._step(fits, state, seen, t.size)


@kernel
def remove(x: Floats, tunings: Records, fits: Doubles, state: Doubles, out: Floats) -> None:
    """From rows of steps, noise, age, strength and weight, write the steps less their trend."""
    t, steps, age, weight, at = tunings[0], x[0], x[2], x[4], 0
    while at < len(out):
        if age[at] > 0 and not 0 < t.age <= age[at]:  # A new station
            trend._forget(fits)
            t.filled, t.shape = 0, 0.0
        if t.filled == 0:
            t.weight = t.plain = t.signs = t.sizes = t.squares = t.trend = 0.0
        end, last = at + 1, min(len(out), at + t.size - t.filled)
        while end < last and (age[end] <= 0 or 0 < age[end - 1] <= age[end]):
            end += 1
        if fits[0, trend.AGE] == 0:  # The mean so far is all that is known.
            for k in range(at, end):
                t.weight, t.trend = t.weight + weight[k], t.trend + weight[k] * np.float64(steps[k])
                out[k] = steps[k] - f32(t.trend / (t.weight + 1e-30))
        else:
            now = state[trend.NOW] + (t.filled + 0.5) * state[trend.RISE]
            _take_off(steps[at:end], weight[at:], now, state[trend.RISE], tunings, out[at:])
        t.filled, t.age, at = t.filled + end - at, age[end - 1], end
        if t.filled == t.size:
            _conclude(tunings, fits, state)
            t.filled = 0
