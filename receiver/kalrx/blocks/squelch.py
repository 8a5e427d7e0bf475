"""The verdict that a station is there."""

from kalrx.blocks.base import Block, Clock, Rows, Status, empty
from kalrx.kernels import squelch
from kalrx.kernels.record import records


class Squelch(Block):
    """Rows of estimate, innovation, age and strength, to rows of estimate, innovation and presence.

    Age and strength are what a detector says `ahead` seconds later. The age is how many seconds ago it
    thinks that the station came or, if negative, went. So an edge is put where it was, not where it was
    noticed, and a state that lasts less than `ahead` is passed over. The strength is the station's power
    over the noise's.
    """

    def __init__(self, clock: Clock, ahead: float) -> None:
        self.clock, self._gates = clock, records(squelch.Gate, ahead=ahead)

    def process(self, x: Rows) -> Rows:
        out = empty(3, x.shape[1])
        squelch.run(x, self._gates, out)
        return out

    def report(self, status: Status) -> None:
        status["signal"] = bool(self._gates[0].there)
