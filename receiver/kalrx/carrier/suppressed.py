"""DSB's frames. Its carrier can be found only once the message has begun, so the start is turned again."""

import numpy as np

from kalrx.compiled.frame import Frame, Framing, plain
from kalrx.compiled.jit import cos_sin, f32
from kalrx.compiled.linkage import Port, entry, unpack
from kalrx.compiled.stage import given


@entry
def _cut(table: int, port: Port) -> None:
    frame, x = unpack(Frame, port.frame, port.arena), given(port)
    window, first, restarted = frame.window, frame.facts[0].at, False
    re, im, lock, turns, size = x[0, first:], x[1, first:], x[2, first:], x[3, first:], len(window)
    for k in range(size):
        restarted |= lock[k] < 1
    if not (restarted and lock[size - 1] > 0):
        plain(x, frame)
        return
    i, q, last, frequency = frame.arms[0], frame.arms[1], turns[size - 1], x[4, first + size - 1]
    for k in range(size):
        error = turns[k] - last + frequency * f32(np.int32(size - 1 - k))
        c, s = cos_sin(error - np.rint(error))
        i[k], q[k] = (re[k] * c - im[k] * s) * window[k], (im[k] * c + re[k] * s) * window[k]


class Suppressed(Framing):
    """For rows of I, Q, lock and the oscillator's phase and frequency.

    Where the oscillator was restarted within a frame, its newest phase is carried back to the frame's start.
    """

    entry = _cut
