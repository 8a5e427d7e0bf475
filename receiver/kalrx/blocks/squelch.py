"""The verdict that a station is there."""

from kalrx.blocks.base import Block, Clock, Rows, Status, empty
from kalrx.kernels import squelch
from kalrx.kernels.record import records

_GRACE = 8
"""Leads for which a station may be under the threshold: a quarter of a second, between syllables."""


class Squelch(Block):
    """Rows of estimate, innovation, age and strength, to rows of estimate, innovation and presence.

    Age and strength are what a detector says `ahead` seconds later. The age is how many seconds ago it
    thinks that the station came or, if negative, went. So an edge is put where it was, not where it was
    noticed, and a state that lasts less than `ahead` is passed over. The strength is the station's power
    over the noise's, which must reach `threshold` if that is not 0. `hang` is in seconds.

    Where the message rides on the phase of a `carrier`, none means that there is no message either.
    """

    def __init__(
        self, clock: Clock, ahead: float, threshold: float = 0, hang: float = 0, carrier: bool = False
    ) -> None:
        self.clock, self._carrier, lead = clock, carrier, ahead * float(clock.rate)
        self._gates = records(squelch.Gate, ahead=ahead, threshold=threshold, hang=round(hang * clock.rate))
        self._gates["proof"], self._gates["grace"] = round(lead / 2), round(_GRACE * lead) + 1

    def process(self, x: Rows) -> Rows:
        out = empty(3, x.shape[1])
        squelch.run(x, self._gates, out)
        return out

    def report(self, status: Status) -> None:
        status["signal"] = self._gates["open"].item()
        if self._carrier and not status["locked"]:
            status["snr_db"] = min(status["snr_db"], status["cnr_db"], 0.0)
