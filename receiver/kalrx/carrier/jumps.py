"""Mending the click that a jump of phase, as from lost samples, leaves in AM's envelope.

The channel filter takes the carrier from the old phase to the new along a straight line, which passes nearer
to zero. But the part along the direction half-way between the two is all the while the envelope, times the
cosine of half the jump.
"""

import numpy as np

from kalrx.compiled.jit import Floats, helper, kernel

_DENT = 2
"""Samples each side of a jump that have no envelope left when it is half a turn."""


@helper
def _pair(i: Floats, q: Floats, k: int) -> complex:
    return complex(i[k], q[k])


@helper
def _along(z: complex, direction: complex) -> float:
    return z.real * direction.real + z.imag * direction.imag


@kernel
def mend(i: Floats, q: Floats, old: complex, new: complex, noise: float) -> bool:
    """Of four runs of samples, the first lies along `old` and the last along `new`, which have size 1.

    If the phase jumped within half a run of the middle, give the samples about there their envelope back.
    `noise` is an arm's, over the carrier's power.
    """
    run, across, at = len(i) // 4, new - old, 0
    for k in range(2 * run - run // 2, 3 * run - run // 2):
        if _along(_pair(i, q, k - 1), across) < 0 <= _along(_pair(i, q, k), across):
            at = k
    before, after = _pair(i, q, max(at - _DENT - 1, 0)), _pair(i, q, at + _DENT)
    if not at or min(_along(before, old) / abs(before), _along(after, new) / abs(after)) < 0.95:
        return False  # It turned slowly, as in a beat or a fade.
    half_way = (old + new) / 2
    share = 1 / (abs(half_way) ** 2 + 0.001 + 25 * noise)
    for k in range(at - run, at + run):
        z, place = _pair(i, q, k), (k - at + _DENT + 1) / (2 * _DENT + 1)
        guess = abs(before) + place * (abs(after) - abs(before)) if 0 < place < 1 else abs(z)
        size = guess + share * (_along(z, half_way) - guess * abs(half_way) ** 2)
        side = (old if k < at else new) * np.maximum(size, 0.0)
        i[k], q[k] = side.real, side.imag
    return True
