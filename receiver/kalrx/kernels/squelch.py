"""Whether a station is there, sample by sample, from a detector that runs ahead of the estimate."""

from kalrx.kernels.jit import Floats, kernel
from kalrx.kernels.record import Records


class Gate:
    ahead: float
    """Seconds by which the detector leads."""
    there: bool


@kernel
def run(x: Floats, gates: Records, out: Floats) -> None:
    gate, age, present = gates[0], x[2], out[2]
    for k in range(len(present)):
        if abs(age[k]) >= gate.ahead:  # What the detector says reaches back to this sample.
            gate.there = age[k] > 0
        out[0, k], out[1, k], present[k] = x[0, k], x[1, k], gate.there
