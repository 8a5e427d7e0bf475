"""How a message appears after coherent demodulation, as a system for the Kalman filter."""

from dataclasses import dataclass

import numpy as np

from kalrx.design.steady import System
from kalrx.models.process import Process


@dataclass(frozen=True, eq=False)
class Observation:
    """y = gain · (the message, or its running sum) + coloured noise + white noise."""

    message: Process
    noise: float
    gain: float = 1.0
    summed: bool = False
    """True for FM, whose phase is the sum of the message up to and including the present sample."""
    colored: Process | None = None

    def system(self) -> System:
        parts = [self.message] + ([self.colored] if self.colored else [])
        size, order = sum(len(part.readout) for part in parts) + self.summed, len(self.message.readout)
        transition, drive, seen, wanted = np.eye(size), np.zeros((size, size)), *np.zeros((2, size))
        at = first = int(self.summed)
        for part in parts:
            own = slice(at, at := at + len(part.readout))
            transition[own, own], drive[own, own], seen[own] = part.transition, part.drive, part.readout
        message = slice(first, first + order)
        wanted[message] = self.message.readout
        seen[message] *= self.gain
        if self.summed:
            add = np.eye(size)
            add[0, message] = seen[message]
            transition, drive = add @ transition, add @ drive @ add.T
            seen[0], seen[message] = 1, 0
        # Make what is seen the first state, which keeps a product out of the kernels' serial loop.
        pivot = 0 if self.summed else int(np.argmax(abs(seen[message])))
        basis = np.vstack([seen, np.delete(np.eye(size), pivot, axis=0)])
        back = np.linalg.inv(basis)
        return System(basis @ transition @ back, basis @ drive @ basis.T, wanted @ back, self.noise)
