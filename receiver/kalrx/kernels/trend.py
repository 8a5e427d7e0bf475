"""A slow trend under a message: AM's carrier level, FM's mistuning, PM's carrier phase.

Several polynomial predictors run on the means of steps. Each is the least-squares fit to all that it has
seen until that reaches its memory, and fades after (Morrison, Introduction to Sequential Smoothing and
Prediction). The one that has lately predicted best is followed.
"""

import numpy as np

from kalrx.kernels.jit import Doubles, Floats, helper, kernel, summing_kernel

VALUE, SLOPE, CURVE, AGE, ERROR, DEGREE, MEMORY = range(7)
NOW, RISE, SUM, FILLED, BEST, INTEGRAL, WAS_PRESENT, ABSENT, SWING, PATIENCE, JUMPY = range(11)
NARROW = 0.008
"""Mean-square phase in turn², under which half a turn is out of reach."""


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
def _advance(v: Doubles, error: float) -> None:
    a, b, c = _gains(v[DEGREE], v[AGE], v[MEMORY])
    slope, curve = v[SLOPE] + b * error, v[CURVE] + c * error
    v[VALUE] += a * error + slope + curve / 2
    v[SLOPE], v[CURVE], v[AGE] = slope + curve + 1e-60, curve, v[AGE] + 1


@kernel
def _forget(fits: Doubles) -> None:
    for i in range(len(fits)):
        fits[i, AGE] = fits[i, ERROR] = fits[i, SLOPE] = fits[i, CURVE] = 0


@kernel
def _step(fits: Doubles, state: Doubles, seen: float, size: int) -> None:
    best, least = 0, 0.0
    # The last fit does not compete. It is to the running sum, whose slope is FM's carrier far more exactly.
    fits[-1, VALUE] -= seen
    _advance(fits[-1], -fits[-1, VALUE])
    for i in range(len(fits) - 1):
        v = fits[i]
        error = seen - v[VALUE]
        if v[AGE] > 2:
            v[ERROR] += (error * error + 1e-60 - v[ERROR]) / 32
        _advance(v, error)
        score = v[ERROR] * (1 + 0.15 * i)  # Steadier fits come first, and win a tie.
        if i == 0 or score < least:
            best, least = i, score
    top = fits[best]
    for i in range(best):  # A steadier fit that has been left behind starts again from the best.
        v = fits[i]
        if v[ERROR] > 4 * top[ERROR]:
            v[VALUE], v[AGE], v[ERROR] = top[VALUE], min(top[AGE], top[MEMORY]), 2 * top[ERROR]
            v[SLOPE], v[CURVE] = top[SLOPE] * (v[DEGREE] > 0), top[CURVE] * (v[DEGREE] > 1)
    state[BEST] = best
    if top[AGE] <= 2:
        state[NOW] = top[VALUE] - top[SLOPE] / 2
    state[RISE] = (top[VALUE] + top[SLOPE] / 2 - state[NOW]) / size


@summing_kernel
def _level_off(x: Floats, now: float, rise: float, rest: Floats, trend: Floats) -> float:
    total = 0.0
    for k in range(len(x)):
        level = np.float32(now + k * rise)
        total += x[k]
        rest[k], trend[k] = x[k] - level, level
    return total


@kernel
def remove(
    x: Floats, present: Floats, size: int, summed: bool, fits: Doubles, state: Doubles, out: Floats
) -> None:
    """Write x less its trend as the first row of `out`, and the trend as the last.

    If `summed`, x holds the steps of a phase in turns. The fits start afresh when a signal comes after none.
    """
    at = 0
    while at < len(x):
        if present[at] > 0 and not state[WAS_PRESENT]:
            state[WAS_PRESENT], state[FILLED], state[SUM] = 1, 0, 0
            _forget(fits)
        filled = int(state[FILLED])
        end = min(len(x), at + size - filled)
        if not state[WAS_PRESENT]:
            for k in range(end - 1, at, -1):
                end = k if present[k] > 0 else end
        part, rest, trend = x[at:end], out[0, at:], out[len(out) - 1, at:]
        total, rise, integral = state[SUM], state[RISE], state[INTEGRAL]
        now, fresh = state[NOW] + (filled + 0.5) * rise, fits[0, AGE] == 0
        if summed or fresh:
            settled, swing = summed and fits[0, AGE] > 2, state[SWING]
            for k in range(len(part)):
                integral = integral * summed + part[k]
                level = (total + integral) / (filled + k + 1) if fresh else now + k * rise
                if settled:  # A phase that never swings far has slipped a cycle if it seems to.
                    there = present[at + k] > 0
                    integral -= np.rint(integral - level) if swing < NARROW or not there else 0.0
                    swing += (min((integral - level) ** 2, 0.1) + 1e-30 - swing) * (0.03 / size * there)
                total += integral
                # A phase has no reference until two steps have given its slope.
                rest[k], trend[k] = 0 if summed and fits[0, AGE] < 2 else integral - level, level
            state[SWING] = swing
        else:
            total += _level_off(part, now, rise, rest, trend)
        state[SUM], state[INTEGRAL], state[FILLED], at = total, integral, filled + end - at, end
        if state[FILLED] < size:
            continue
        state[SUM], state[FILLED], state[NOW] = 0, 0, state[NOW] + size * rise
        state[ABSENT] = 0 if present[end - 1] > 0 else state[ABSENT] + 1
        if state[ABSENT] > state[PATIENCE]:
            state[WAS_PRESENT] = 0
        seen, top = total / size, fits[int(state[BEST])]
        miss = abs(seen - top[VALUE])
        large = (
            abs(miss - np.rint(miss)) > 0.1 and top[AGE] > 8 if summed else miss > 0.4 * max(seen, top[VALUE])
        )
        if state[ABSENT] and top[AGE] > 4:  # Coast.
            seen = top[VALUE]
        elif state[JUMPY] and top[AGE] > 0 and large and miss * miss > 16 * top[ERROR]:
            _forget(fits)  # What has jumped is learned afresh.
            continue
        if summed:  # Keep the numbers small, and undo a cycle that the phase has slipped.
            slip = round(seen - top[VALUE]) if top[AGE] > 8 and top[ERROR] < 0.02 else 0
            state[INTEGRAL] -= seen
            seen -= slip
            state[NOW] -= seen
            for i in range(len(fits)):
                fits[i, VALUE] -= seen
            seen = 0.0
        _step(fits, state, seen, size)
