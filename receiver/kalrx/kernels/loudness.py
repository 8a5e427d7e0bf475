"""A hang AGC and a squelch's gate."""

import numpy as np
from numpy.typing import NDArray

from kalrx.kernels.jit import Doubles, Floats, kernel

PEAK, LEVEL, HANG, GATE, HEARD, OFFSET, SIZE = range(7)
TARGET = 0.5
"""Of full scale, for the peaks of a signal."""
IDLE = 0.05
"""The same for noise, before any signal has been heard."""


@kernel
def shape(
    x: Floats, present: NDArray[np.bool_], rate: float, agc: bool, squelch: bool, state: Doubles, out: Floats
) -> None:
    """The level rises within 2 ms, holds for a second and then falls by 20 dB a second."""
    attack, ramp, fall = min(500 / rate, 1.0), min(200 / rate, 1.0), 0.1 ** (1 / rate)
    peak, level, hang, gate, heard = state[PEAK], state[LEVEL], state[HANG], state[GATE], state[HEARD]
    offset, drain = state[OFFSET], min(60 / rate, 0.0075)  # A loudspeaker has no use for what is under 10 Hz.
    for k in range(len(x)):
        value = np.float64(x[k])
        if agc:
            offset += (value + 1e-99 - offset) * drain
            value -= offset
            size = abs(value)
            heard = max(heard, present[k])
            wanted = size if heard else size * (TARGET / IDLE)
            if wanted > 0.7 * peak:
                peak, hang = max(peak, wanted), rate
            elif present[k] or not heard:
                hang -= 1
                if hang < 0:  # Far too quiet a signal is brought up faster.
                    peak = max(peak * (fall if hang > -0.5 * rate else fall**4), 1e-30)
            level = max(level + attack * (peak - level), size * TARGET / 0.98, 1e-30)
            value *= TARGET / level
        if squelch:
            gate = min(max(gate + (ramp if present[k] else -ramp), 0.0), 1.0)
            value *= gate
        out[k] = min(max(value, -1.0), 1.0)
    state[OFFSET] = offset
    state[PEAK], state[LEVEL], state[HANG], state[GATE], state[HEARD] = peak, level, hang, gate, heard
