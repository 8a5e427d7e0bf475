"""The equaliser of wide FM."""

import numpy as np

from kalrx.blocks.base import Block, Clock, Rows, Tape, empty
from kalrx.kernels import echoes as k
from kalrx.kernels.record import records


class Echoes(Block):
    """I and Q to I and Q without the echoes. While it finds none that it can undo, it changes nothing."""

    def __init__(self, clock: Clock, fill: float) -> None:
        self.clock, self.delay = clock, float((k.SEGMENT - 1 + k.AHEAD) / clock.rate)
        self._tape, unknowns = Tape(k.MAIN), 2 * k.TAPS
        filters = np.zeros((4, unknowns), np.float32)
        filters[: k.GAINS, k.MAIN] = 1
        self._state = (
            records(k.Equaliser, fill=fill),
            filters,
            empty(2, k.SEGMENT),
            empty(unknowns + 1, k.PROBES),
            empty(unknowns + 1, k.PROBES * k.ROUND),
            np.zeros((unknowns, unknowns)),
            np.zeros((unknowns + 2, unknowns)),
        )

    def process(self, x: Rows) -> Rows:
        x = self._tape.extend(x)
        out = empty(2, max(x.shape[1] - k.TAPS + 1, 0) // k.SEGMENT * k.SEGMENT)
        k.equalise(x, *self._state, out)
        self._tape.drop(out.shape[1])
        return out
