"""The first look at the input: missing samples and impulses."""

import numpy as np

from kalrx.kernels.jit import Doubles, Floats, f32, helper, kernel, summing_kernel

IMPULSE = 25.0
"""A sample with this many times the power of its surroundings is an impulse."""


@helper
def audible(x: float) -> float:
    """Zero for a value whose square would be denormal."""
    return x if abs(x) > f32(1e-18) else f32(0)


@kernel
def split(pairs: Floats, limit: float, fill: float, out: Floats) -> int:
    """Interleaved I and Q to two rows, with `fill` for missing samples. Gives their count."""
    re, im, missing = out[0], out[1], 0
    for k in range(len(re)):
        x, y = pairs[2 * k], pairs[2 * k + 1]
        good = (abs(x) <= f32(limit)) & (abs(y) <= f32(limit))
        re[k] = audible(x) if good else f32(fill)
        im[k] = audible(y) if good else f32(fill)
        missing += not good
    return missing


@kernel
def widen(real: Floats, limit: float, fill: float, out: Floats) -> int:
    """The same for real samples."""
    re, im, missing = out[0], out[1], 0
    for k in range(len(re)):
        good = abs(real[k]) <= f32(limit)
        re[k] = audible(real[k]) if good else f32(fill)
        im[k] = 0
        missing += not good
    return missing


@summing_kernel
def _mean_power(re: Floats, im: Floats) -> float:
    total = f32(0)
    for k in range(len(re)):
        total += re[k] * re[k] + im[k] * im[k]
    return total / f32(len(re))


@kernel
def _trimmed(x: Floats, at: int, size: int) -> float:
    """The mean power of a block, less its strongest sample."""
    re, im, total, most = x[0, at : at + size], x[1, at:], 0.0, 0.0
    for k in range(size):
        power = np.float64(re[k] * re[k] + im[k] * im[k])
        total, most = total + power, max(most, power)
    return f32((total - most) / (size - 1))


@helper
def surroundings(now: float, soon: float, later: float, usual: Doubles) -> float:
    """The power above which a sample is an impulse, from its block's power and that of the next two.

    An impulse stands above both what came before and what follows, which the start of a signal does not.
    """
    level = max(usual[0], min(soon, later))
    usual[0] = max(0.98 * usual[0] + 1e-38, min(now, level))
    return f32(IMPULSE * level)


@kernel
def blank(x: Floats, size: int, usual: Doubles, out: Floats) -> int:
    """Zero the impulses in all but the last two blocks of `size` samples. Gives their count.

    `usual` holds the recent power.
    """
    blanked = 0
    soon, later = _mean_power(x[0, :size], x[1, :size]), _mean_power(x[0, size : 2 * size], x[1, size:])
    for at in range(0, out.shape[1], size):
        now, soon = soon, later
        later = _mean_power(x[0, at + 2 * size : at + 3 * size], x[1, at + 2 * size :])
        ahead = soon
        if min(soon, later) > 4 * usual[0]:  # Perhaps only more impulses.
            ahead = min(_trimmed(x, at + size, size), _trimmed(x, at + 2 * size, size))
        limit = surroundings(now, ahead, later, usual)
        re, im, out_re, out_im = x[0, at : at + size], x[1, at:], out[0, at:], out[1, at:]
        for k in range(size):
            good = re[k] * re[k] + im[k] * im[k] <= limit
            out_re[k] = re[k] if good else f32(0)
            out_im[k] = im[k] if good else f32(0)
            blanked += not good
    return blanked
