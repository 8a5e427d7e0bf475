"""The phase of a PM or FM signal whose message is unknown."""

from math import log10

import numpy as np

from kalrx.blocks.base import Block, Clock, Rows, Status, Tape, empty
from kalrx.kernels import phase as k

_SEGMENT, _SURVEY = 0.002, 0.04
"""Seconds for which one loop is followed, and over which the carrier's strength is judged."""
_LOOPS = [  # The share of the error that corrects phase, the share for frequency, and frequency's decay.
    (0.015, 0.0001, 0.999), (0.05, 0.0005, 0.99), (0.11, 0.002, 0.98), (0.2, 0.005, 0.95),
    (0.32, 0.01, 0.9), (0.5, 0.02, 0.9), (0.75, 0.03, 0.9), (0.25, 0.035, 0.97),
    (0.38, 0.08, 0.95), (0.5, 0.15, 0.92), (0.62, 0.25, 0.88), (0.75, 0.35, 0.7),
    (0.6, 0.2, 0.99), (0.8, 0.45, 0.95), (0.95, 0.75, 0.9), (1.0, 0.0, 0.0),
]  # fmt: skip


class PhaseLoop(Block):
    """I and Q to three rows: the phase's steps in turns, an equal noise without the message, and lock.

    FM can be `soft`: it needs the steps, not their sum, so a doubtful one may be replaced. `fill` is the
    share of the rate that the noise occupies.
    """

    def __init__(
        self, clock: Clock, capture: float, pace: float, soft: bool = False, fill: float = 1
    ) -> None:
        rate = float(clock.rate)
        size = min(max(round(_SEGMENT / pace * rate), 8), 256)
        self.clock, self.delay, self._tape = clock, (size - 1 + k.AHEAD) / rate, Tape(k.BEHIND)
        self._steps, self._loops = empty(size, k.LANES), np.zeros(8 * k.LANES, np.float32)
        self._loops[k.ALPHA : k.BEFORE] = np.transpose(_LOOPS).ravel()
        self._state, self._soft = np.zeros(11), soft
        self._state[k.RANGE], self._state[k.RATE] = (
            capture / rate,
            min(size / rate * pace / _SURVEY, size / 400),
        )
        self._state[k.KURTOSIS], self._state[k.FILL] = 2, max(fill, 2 / size)

    def process(self, x: Rows) -> Rows:
        x, size = self._tape.extend(x), len(self._steps)
        count = max(x.shape[1] - k.BEHIND - k.AHEAD, 0) // size * size
        rows, out = empty(4, count), empty(3, count)
        k.prepare(x, rows)
        k.follow(rows, self._soft, self._loops, self._state, self._steps, out)
        self._tape.drop(count)
        return out

    def report(self, status: Status) -> None:
        share = min(max(2 - float(self._state[k.KURTOSIS]), 1e-4) ** 0.5, 1 - 1e-6)
        status["locked"] = bool(self._state[k.LOCKED])
        status["amplitude"] = (float(self._state[k.POWER]) * share) ** 0.5
        status["cnr_db"] = 10 * log10(share / (1 - share))
