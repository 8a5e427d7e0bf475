"""Whether a station is there, sample by sample, from a detector that runs ahead of the estimate."""

from kalrx.kernels.jit import Floats, kernel
from kalrx.kernels.record import Records

_HYSTERESIS = 0.63
"""2 dB."""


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


@kernel
def run(x: Floats, gates: Records, out: Floats) -> None:
    gate, age, strength, present = gates[0], x[2], x[3], out[2]
    for k in range(len(present)):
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
        out[0, k], out[1, k], present[k] = x[0, k], x[1, k], gate.open
