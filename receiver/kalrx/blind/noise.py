"""The noise's spectrum, from an arm that holds none of the message."""

import numpy as np

from kalrx.compiled.jit import (
    TINY,
    Floats,
    copy,
    f32,
    helper,
    kernel,
    summing_kernel,
)

REACH = 4
"""Bins on either side over which the noise is taken to be smooth."""
MEAN, SEEN, INVERSE = range(3)


@summing_kernel
def _surprise(seen: Floats, mean: Floats) -> float:
    """How much stronger this frame is than the mean, by a measure that a few whistles cannot move."""
    total = f32(0)
    for k in range(len(seen)):
        total += seen[k] / (seen[k] + mean[k])
    share = min(max(total / f32(len(seen)), f32(0.003)), f32(0.97))
    return (share / (f32(1) - share) * f32(1.477)) ** f32(1.3)  # 1 for exponential powers of that mean


@helper
def follow(rows: Floats, age: int, out: Floats) -> None:
    """Average the powers in rows[SEEN] over time and nearby bins, keeping the peaks of whistles."""
    count = len(out)
    seen, mean, inverse = rows[SEEN, :count], rows[MEAN, :count], rows[INVERSE]
    jump, doubt = _surprise(seen, mean), f32(np.exp(7.5 / np.sqrt(count) + 12 / count))
    scale = jump if not 1 / doubt < jump < doubt else f32(1)  # A sudden change of level is taken at once.
    rate = f32(max(1 / 40, 1 / (max(age - 3, 0) + 1)))
    inner = inverse[REACH:]
    for k in range(count):
        before = min(mean[k] * scale, f32(1e30))
        mean[k] = (f32(1) - rate) * before + rate * seen[k] + TINY
        inner[k] = f32(1) / mean[k]
    for k in range(REACH):
        inverse[k], inner[count + k] = inner[min(REACH - k, count - 1)], inner[max(count - 2 - k, 0)]
    unbias = f32(2 * REACH + 1) * (f32(1) + min(f32(1.1) * rate, f32(0.7)))
    for k in range(count):
        x = inverse[k:]
        smooth = unbias / (x[0] + x[1] + x[2] + x[3] + x[4] + x[5] + x[6] + x[7] + x[8])
        out[k] = max(smooth, mean[k] - smooth)


LEAST_ROWS, _SPAN = 5, 24


@kernel
def follow_least(seen: Floats, age: int, rows: Floats) -> None:
    """Keep in rows[0] each bin's least power in half a second: a steady tone's, or a third of noise's."""
    least, recent, newest, middle, oldest = rows[0], rows[1], rows[2], rows[3], rows[4]
    rate = f32(max(0.25, 1 / (max(age - 3, 0) + 1)))
    for k in range(len(least)):
        recent[k] = (f32(1) - rate) * recent[k] + rate * seen[k]
    if age < 8:
        for row in range(2, LEAST_ROWS):
            copy(recent, 0, rows[row])
    elif age % _SPAN == 0:
        copy(middle, 0, oldest)
        copy(newest, 0, middle)
        copy(recent, 0, newest)
    for k in range(len(least)):
        newest[k] = min(newest[k], recent[k])
        least[k] = min(newest[k], min(middle[k], oldest[k]))
