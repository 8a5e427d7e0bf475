"""Whether a station is there, sample by sample, from a detector that runs ahead of the estimate."""

from typing import Annotated, NamedTuple

from kalrx.compiled.block import Clock, Status
from kalrx.compiled.jit import copy, f32
from kalrx.compiled.linkage import Port, entry, unpack
from kalrx.compiled.record import (
    Records,
    records,
)
from kalrx.compiled.stage import Report, Stage, given, output, report

_HYSTERESIS = 0.63
"""2 dB."""
_GRACE = 8
"""Leads for which a station may be under the threshold: a quarter of a second, between syllables."""


class Gate:
    ahead: float
    """Seconds by which the detector leads."""
    threshold: float
    """The strength that a station needs; 0 for none."""
    proof: int
    """Samples for which it must have that strength."""
    grace: int
    """Samples for which it may then lack it."""
    hang: int
    """Samples for which the gate stays open after a station."""

    there: bool
    proved: int
    grace_left: int
    hang_left: int
    open: bool


class _Gating(NamedTuple):
    gate: Annotated[Records, Gate]


@entry
def _step(table: int, port: Port) -> None:
    gate, x = unpack(_Gating, table, port.arena).gate[0], given(port)
    out = output(port, 3, x.shape[1])
    age, strength, present = x[2], x[3], out[2]
    copy(x[0], 0, out[0])
    copy(x[1], 0, out[1])
    settled = gate.threshold == 0 and gate.open == gate.there and gate.hang_left == gate.hang * gate.there
    for k in range(len(present)):
        settled &= (age[k] > 0) == gate.there
        present[k] = f32(gate.open)
    for k in range(0 if settled else len(present)):
        if abs(age[k]) >= gate.ahead:  # What the detector says reaches back to this sample.
            if gate.there and age[k] < 0:
                gate.grace_left = 0  # The next station must be strong enough itself.
            gate.there = age[k] > 0
        heard = gate.there
        if gate.threshold > 0:
            needed = gate.threshold * (_HYSTERESIS if gate.grace_left else 1.0)
            gate.proved = gate.proved + 1 if strength[k] >= needed else 0
            gate.grace_left = gate.grace if gate.proved > gate.proof else max(gate.grace_left - 1, 0)
            heard = heard and gate.grace_left > 0
        gate.open = heard or gate.hang_left > 0
        gate.hang_left = gate.hang if heard else max(gate.hang_left - 1, 0)
        present[k] = gate.open
    report(port).signal = gate.open


class Squelch(Stage):
    """Rows of estimate, innovation, age and strength, to rows of estimate, innovation and presence.

    Age and strength are what a detector says `ahead` seconds later. The age is how many seconds ago it
    thinks that the station came or, if negative, went. So an edge is put where it was, not where it was
    noticed, and a state that lasts less than `ahead` is passed over. The strength is the station's power
    over the noise's, which must reach `threshold` if that is not 0. `hang` is in seconds.

    Where the message rides on the phase of a `carrier`, none means that there is no message either.
    """

    entry = _step

    def __init__(
        self, clock: Clock, ahead: float, threshold: float = 0, hang: float = 0, carrier: bool = False
    ) -> None:
        self.clock, self._carrier, lead = clock, carrier, ahead * float(clock.rate)
        gate = records(Gate, ahead=ahead, threshold=threshold, hang=round(hang * clock.rate))
        gate["proof"], gate["grace"] = round(lead / 2), round(_GRACE * lead) + 1
        self.state = _Gating(gate)

    def rows(self, given: int) -> int:
        return 3

    def tell(self, seen: Report, status: Status) -> None:
        status["signal"] = seen.signal
        if self._carrier and not status["locked"]:
            status["snr_db"] = min(status["snr_db"], status["cnr_db"], 0.0)
