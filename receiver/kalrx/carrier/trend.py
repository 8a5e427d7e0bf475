"""A slow trend under a message: AM's carrier level, FM's mistuning, PM's carrier phase.

Several polynomial predictors run on the means of steps. Each is the least-squares fit to all that it has
seen until that reaches its memory, and fades after (Morrison, Introduction to Sequential Smoothing and
Prediction). The one that has lately predicted best is followed.
"""

from typing import Annotated, Literal, NamedTuple

import numpy as np

from kalrx.compiled.block import Clock, Status
from kalrx.compiled.jit import Floats, copy, helper, kernel, summing_kernel
from kalrx.compiled.linkage import Port, entry, unpack
from kalrx.compiled.record import (
    Records,
    records,
)
from kalrx.compiled.stage import Report, Stage, given, output, report

NARROW = 0.008
"""Mean-square phase in turn², under which half a turn is out of reach."""
# Each predictor's degree, and its memory in steps.
_PREDICTORS = {
    "level": [(0, 4096), (0, 128), (1, 48), (1, 10), (2, 6), (2, 2)],
    "frequency": [(0, 65536), (0, 512), (1, 512), (1, 64), (1, 16)],
    "phase": [(1, 4096), (1, 256), (2, 256), (2, 40), (2, 10), (2, 4)],
}
_JUMPY = 0.045
"""Seconds. With steps shorter than this the message is audio, so a jump is not part of it."""


class Fit:
    """A polynomial, as it will be in the middle of the coming step."""

    value: float
    slope: float
    curve: float
    age: float
    error: float
    """The mean square of its recent misses."""
    degree: float
    memory: float


class Fitting:
    patience: int
    """Steps without a signal after which the next is a new one."""
    jumpy: bool
    """A jump is not the message."""

    now: float
    """The trend at the start of this step, and how far it rises in a sample."""
    rise: float
    sum: float
    filled: int
    best: int
    integral: float
    was_present: bool
    absent: int
    swing: float
    """A phase's mean square."""


def new_fits(kind: str) -> Records:
    degree, memory = np.transpose([*_PREDICTORS[kind], (2, 200)])
    return records(Fit, len(degree), degree=degree, memory=memory)


@helper
def _gains(degree: float, n: float, memory: float) -> tuple[float, float, float]:
    if degree == 0 or n == 0:
        return 1 / (min(n, memory) + 1), 0.0, 0.0
    if degree == 1 or n == 1:
        n = min(n, 2 * memory)
        return 2 * (2 * n + 1) / ((n + 1) * (n + 2)), 6 / ((n + 1) * (n + 2)), 0.0
    n = min(n, 3 * memory)
    d = (n + 1) * (n + 2) * (n + 3)
    return 3 * (3 * n * n + 3 * n + 2) / d, 18 * (2 * n + 1) / d, 60 / d


@kernel
def _advance(v: Fit, error: float) -> None:
    a, b, c = _gains(v.degree, v.age, v.memory)
    slope, curve = v.slope + b * error, v.curve + c * error
    v.value += a * error + slope + curve / 2
    v.slope, v.curve, v.age = slope + curve + 1e-60, curve, v.age + 1


@kernel
def forget(fits: Records) -> None:
    for i in range(len(fits)):
        fits[i].age = fits[i].error = fits[i].slope = fits[i].curve = 0


@kernel
def step(fits: Records, state: Fitting, seen: float, size: int) -> None:
    best, least = 0, 0.0
    # The last fit does not compete. It is to the running sum, whose slope is FM's carrier far more exactly.
    fits[-1].value -= seen
    _advance(fits[-1], -fits[-1].value)
    for i in range(len(fits) - 1):
        v = fits[i]
        error = seen - v.value
        if v.age > 2:
            v.error += (error * error + 1e-60 - v.error) / 32
        _advance(v, error)
        score = v.error * (1 + 0.15 * i)  # Steadier fits come first, and win a tie.
        if i == 0 or score < least:
            best, least = i, score
    top = fits[best]
    for i in range(best):  # A steadier fit that has been left behind starts again from the best.
        v = fits[i]
        if v.error > 4 * top.error:
            v.value, v.age, v.error = top.value, min(top.age, top.memory), 2 * top.error
            v.slope, v.curve = top.slope * (v.degree > 0), top.curve * (v.degree > 1)
    state.best = best
    if top.age <= 2:
        state.now = top.value - top.slope / 2
    state.rise = (top.value + top.slope / 2 - state.now) / size


@summing_kernel
def _level_off(x: Floats, now: float, rise: float, rest: Floats, trend: Floats) -> float:
    total = 0.0
    for k in range(len(x)):
        level = np.float32(now + k * rise)
        total += x[k]
        rest[k], trend[k] = x[k] - level, level
    return total


@kernel
def _remove(
    x: Floats,
    present: Floats,
    always: bool,
    size: int,
    summed: bool,
    fits: Records,
    state: Fitting,
    out: Floats,
) -> None:
    """Write x less its trend as the first row of `out`, and the trend as the last.

    If `summed`, x holds the steps of a phase in turns. The fits start afresh when a signal comes after none.
    """
    at = 0
    while at < len(x):
        if (always or present[at] > 0) and not state.was_present:
            state.was_present, state.filled, state.sum = True, 0, 0
            forget(fits)
        filled = state.filled
        end = min(len(x), at + size - filled)
        if not state.was_present:
            for k in range(end - 1, at, -1):
                end = k if (always or present[k] > 0) else end
        part, rest, trend = x[at:end], out[0, at:], out[len(out) - 1, at:]
        total, rise, integral = state.sum, state.rise, state.integral
        now, fresh = state.now + (filled + 0.5) * rise, fits[0].age == 0
        if summed or fresh:
            settled, swing = summed and fits[0].age > 2, state.swing
            for k in range(len(part)):
                integral = integral * summed + part[k]
                level = (total + integral) / (filled + k + 1) if fresh else now + k * rise
                if settled:  # A phase that never swings far has slipped a cycle if it seems to.
                    there = always or present[at + k] > 0
                    integral -= np.rint(integral - level) if swing < NARROW or not there else 0.0
                    swing += (min((integral - level) ** 2, 0.1) + 1e-30 - swing) * (0.03 / size * there)
                total += integral
                # A phase has no reference until two steps have given its slope.
                rest[k], trend[k] = 0 if summed and fits[0].age < 2 else integral - level, level
            state.swing = swing
        else:
            total += _level_off(part, now, rise, rest, trend)
        state.sum, state.integral, state.filled, at = total, integral, filled + end - at, end
        if state.filled < size:
            continue
        state.sum, state.filled, state.now = 0, 0, state.now + size * rise
        state.absent = 0 if (always or present[end - 1] > 0) else state.absent + 1
        if state.absent > state.patience:
            state.was_present = False
        seen, top = total / size, fits[state.best]
        miss = abs(seen - top.value)
        large = (
            abs(miss - np.rint(miss)) > 0.1 and top.age > 8 if summed else miss > 0.4 * max(seen, top.value)
        )
        if state.absent and top.age > 4:  # Coast.
            seen = top.value
        elif state.jumpy and top.age > 0 and large and miss * miss > 16 * top.error:
            forget(fits)  # What has jumped is learned afresh.
            continue
        if summed:  # Keep the numbers small, and undo a cycle that the phase has slipped.
            slip = round(seen - top.value) if top.age > 8 and top.error < 0.02 else 0
            state.integral -= seen
            seen -= slip
            state.now -= seen
            for i in range(len(fits)):
                fits[i].value -= seen
            seen = 0.0
        step(fits, state, seen, size)


class _Levelling(NamedTuple):
    fits: Annotated[Records, Fit]
    fitting: Annotated[Records, Fitting]
    size: int
    gated: bool
    summed: bool
    hertz: float


@helper
def offset(fits: Records, state: Fitting) -> float:
    """FM's mistuning."""
    return fits[-1].slope if state.best <= 2 and fits[-1].age > 8 else fits[state.best].value


@entry
def _level(table: int, port: Port) -> None:
    s, x, seen = unpack(_Levelling, table, port.arena), given(port), report(port)
    out, state = output(port, len(x) + (len(x) > 2), x.shape[1]), s.fitting[0]
    _remove(x[0], x[min(2, len(x) - 1)], len(x) == 2, s.size, s.summed, s.fits, state, out)
    for row in range(1, len(x)):
        copy(x[row], 0, out[row])
    if s.gated:  # Before lock there is only the carrier's whistle.
        for k in range(x.shape[1]):
            out[0, k], out[1, k] = out[0, k] * x[2, k], out[1, k] * x[2, k]
        seen.amplitude = max(s.fits[state.best].value, 0.0)
    else:
        seen.mistuning = s.hertz * (s.fits[state.best].slope if s.summed else offset(s.fits, state))


class Trend(Stage):
    """Takes the trend off the first row, and adds it as a last row. The third row shows a signal.
    Given only two rows, it takes the signal as always there, and gives two.

    A "level" is AM's carrier. A "frequency" is FM's mistuning, in units of `hertz`. For a "phase", the
    row holds its steps in turns, and comes out as their sum; `wide` says that it is known to swing far.
    """

    entry = _level

    def __init__(
        self,
        clock: Clock,
        kind: Literal["level", "frequency", "phase"],
        step: float,
        hertz: float = 0,
        wide: bool = False,
    ) -> None:
        size = max(1, round(step * clock.rate))
        fitting = records(
            Fitting,
            patience=0 if kind == "level" else 16,
            swing=0.1 * wide,
            jumpy=kind != "frequency" and step < _JUMPY,
        )
        hertz = float(clock.rate) / size if kind == "phase" else hertz
        self.clock, self.state = (
            clock,
            _Levelling(new_fits(kind), fitting, size, kind == "level", kind == "phase", hertz),
        )

    def rows(self, given: int) -> int:
        return given + (given > 2)

    def _best(self) -> dict[str, float]:
        fits = self.state.fits
        return dict(zip(fits.dtype.names, fits.item(self.state.fitting["best"].item()), strict=True))

    @property
    def value(self) -> float:
        return self._best()["value"]

    @property
    def error(self) -> float:
        """The variance of the trend: the part of its predictions' error that is the fit's own."""
        fit = self._best()
        terms = fit["degree"] + 1
        share = terms**2 / (min(fit["age"], 2 * terms * fit["memory"]) + terms**2)
        return float(share * fit["error"] / (1 - (31 / 32) ** max(fit["age"] - 3, 1)))

    def tell(self, seen: Report, status: Status) -> None:
        if self.state.gated:
            status["amplitude"] = seen.amplitude
        status["carrier"] += seen.mistuning
