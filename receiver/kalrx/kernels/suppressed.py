"""DSB's frames. Its carrier can be found only once the message has begun, so the start is turned again."""

import numpy as np

from kalrx.kernels.jit import Floats, cos_sin, f32, kernel


@kernel
def cut(x: Floats, window: Floats, frames: Floats) -> None:
    """From rows of I, Q, lock and the oscillator's phase and frequency, write frames of both arms.

    Where the oscillator was restarted within a frame, its newest phase is carried back to the frame's start.
    """
    hop, size = len(window) // 4, len(window)
    for number in range(frames.shape[1]):
        first, restarted = (number + 1) * hop, False
        re, im, lock, turns = x[0, first:], x[1, first:], x[2, first:], x[3, first:]
        i, q = frames[0, number], frames[len(frames) - 1, number]
        for k in range(size):
            restarted |= lock[k] < 1
        if restarted and lock[size - 1] > 0:
            last, frequency = turns[size - 1], x[4, first + size - 1]
            for k in range(size):
                error = turns[k] - last + frequency * f32(np.int32(size - 1 - k))
                c, s = cos_sin(error - np.rint(error))
                q[k] = (im[k] * c + re[k] * s) * window[k]
                i[k] = (re[k] * c - im[k] * s) * window[k]
        else:
            for k in range(size):
                q[k] = im[k] * window[k]
            for k in range(size):
                i[k] = re[k] * window[k]
