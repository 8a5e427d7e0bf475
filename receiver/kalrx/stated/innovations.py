"""Whether a stated model fits. Its innovations are then white, so sums have the variance of their parts."""

import numpy as np

from kalrx.compiled.jit import Floats, f32, helper, summing_exported
from kalrx.compiled.record import Records

RATIO = 4
"""Sums of one length that make a sum of the next."""
SHORTEST = 64
"""Samples in a sum. Shorter ones would cost more than the filter."""
MEMORY = 256
"""Sums."""
_LOUDEST, _FARTHEST = 4.0, 5.0
"""The most that one sum counts for, in variance and in deviations: a start or a click is no misfit."""
_LEVEL, _COLOUR = np.log(1.3), np.log(1.6)
"""What the innovations' variance, and their density within the loop's band, may be off by."""
_DEVIATIONS = 4.5
"""Of each measurement, which are allowed beyond that."""
_FEWEST = 12
"""Sums that a verdict needs."""


class Scale:
    size: int
    """Parts to a sum."""
    filled: int
    total: float
    squares: float
    present: float
    count: int
    """Sums so far."""
    power: float
    """Running means of the squared sum, of the sum of squares, and of the samples that were there."""
    expected: float
    samples: float


@helper
def _fits(scales: Records) -> bool:
    for i in range(len(scales)):
        s = scales[i]
        if s.count >= _FEWEST:
            chance = _DEVIATIONS * np.sqrt(2 / min(s.count, 2 * MEMORY))
            if (
                abs(np.log(s.expected / s.samples))
                > _LEVEL + chance / np.sqrt(s.samples) + _LOUDEST / s.count
            ):
                return False
            if abs(np.log(s.power / s.expected + 1e-99)) > _COLOUR + chance:
                return False
    return True


@summing_exported
def normalise(nu: Floats, scale: float, more: Floats, scales: Records, out: Floats) -> bool:
    """out = scale · nu + more, where `more` may be empty. Tallies it, and gives whether the model fits."""
    for k in range(len(out)):
        out[k] = nu[k] * f32(scale)
    for k in range(len(more)):
        out[k] += more[k]
    at, first = 0, scales[0]
    while at < len(out):
        part, total, squares, count = out[at : at + first.size - first.filled], f32(0), f32(0), f32(0)
        for k in range(len(part)):
            total, squares, count = total + part[k], squares + part[k] * part[k], count + f32(part[k] != 0)
        at, first.filled = at + len(part), first.filled + len(part) - 1
        whole, energy, present = np.float64(total), np.float64(squares), np.float64(count)
        for i in range(len(scales)):
            s = scales[i]
            s.total, s.squares, s.present = s.total + whole, s.squares + energy, s.present + present
            s.filled += 1
            if s.filled < s.size:
                break
            present, most = s.present, _FARTHEST * np.sqrt(s.present)
            whole, energy = min(max(s.total, -most), most), min(s.squares, _LOUDEST * present)
            s.total, s.squares, s.present, s.filled = 0.0, 0.0, 0.0, 0
            if energy > 0:  # A gap says nothing.
                s.count += 1
                share = 1 / min(s.count, MEMORY)
                s.power += share * (whole * whole - s.power)
                s.expected += share * (energy - s.expected)
                s.samples += share * (present - s.samples)
    return _fits(scales)


@summing_exported
def first_missing(a: Floats, b: Floats) -> int:
    """The place of the first NaN in either, or their length."""
    for at in range(0, len(a), 512):
        x, y, found = a[at : at + 512], b[at:], False
        for k in range(len(x)):
            found |= (x[k] != x[k]) | (y[k] != y[k])
        if found:
            for k in range(len(x)):
                if x[k] != x[k] or y[k] != y[k]:
                    return at + k
    return len(a)
