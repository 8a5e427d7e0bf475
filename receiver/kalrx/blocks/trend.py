"""Separating a message from the slow trend under it."""

from typing import Literal

import numpy as np

from kalrx.blocks.base import Block, Clock, Rows, Status, empty
from kalrx.kernels import mistuning
from kalrx.kernels import trend as k
from kalrx.kernels.record import records

# Each predictor's degree, and its memory in steps.
_FITS = {
    "level": [(0, 4096), (0, 128), (1, 48), (1, 10), (2, 6), (2, 2)],
    "frequency": [(0, 65536), (0, 512), (1, 512), (1, 64), (1, 16)],
    "phase": [(1, 4096), (1, 256), (2, 256), (2, 40), (2, 10), (2, 4)],
}
_JUMPY = 0.045
"""Seconds. With steps shorter than this the message is audio, so a jump is not part of it."""


class Trend(Block):
    """Takes the trend off the first row, and adds it as a last row. The third row shows a signal.
    Given only two rows, it takes the signal as always there, and gives two.

    A "level" is AM's carrier. A "frequency" is FM's mistuning, in units of `hertz`. For a "phase", the
    row holds its steps in turns, and comes out as their sum; `wide` says that it is known to swing far.
    """

    def __init__(
        self,
        clock: Clock,
        kind: Literal["level", "frequency", "phase"],
        step: float,
        hertz: float = 0,
        wide: bool = False,
    ) -> None:
        self.clock, self._kind, self._size = clock, kind, max(1, round(step * clock.rate))
        self._fits, self._state, self._hertz = np.zeros((len(_FITS[kind]) + 1, 7)), np.zeros(11), hertz
        self._fits[:, k.DEGREE :] = [*_FITS[kind], (2, 200)]
        self._state[k.PATIENCE] = 0 if kind == "level" else 16
        self._state[k.SWING] = 0.1 * wide
        self._always = np.ones(0, np.float32)
        self._state[k.JUMPY] = kind != "frequency" and step < _JUMPY

    def process(self, x: Rows) -> Rows:
        if len(x) == 2 and len(self._always) < x.shape[1]:
            self._always = np.ones(x.shape[1], np.float32)
        out, present = (
            (empty(2, x.shape[1]), self._always) if len(x) == 2 else (empty(len(x) + 1, x.shape[1]), x[2])
        )
        k.remove(x[0], present, self._size, self._kind == "phase", self._fits, self._state, out)
        out[1 : len(x)] = x[1:]
        if self._kind == "level":  # Before lock there is only the carrier's whistle.
            out[:2] *= out[2]
        return out

    @property
    def value(self) -> float:
        return float(self._fits[int(self._state[k.BEST]), k.VALUE])

    @property
    def error(self) -> float:
        """The variance of the trend: the part of its predictions' error that is the fit's own."""
        fit = self._fits[int(self._state[k.BEST])].tolist()
        terms = fit[k.DEGREE] + 1
        share = terms**2 / (min(fit[k.AGE], 2 * terms * fit[k.MEMORY]) + terms**2)
        return float(share * fit[k.ERROR] / (1 - (31 / 32) ** max(fit[k.AGE] - 3, 1)))

    def report(self, status: Status) -> None:
        best = self._fits[int(self._state[k.BEST])]
        if self._kind == "level":
            status["amplitude"] = max(float(best[k.VALUE]), 0.0)
        elif self._kind == "frequency":
            exact = self._fits[-1]
            steady = self._state[k.BEST] <= 2 and exact[k.AGE] > 8
            status["carrier"] += float(exact[k.SLOPE] if steady else best[k.VALUE]) * self._hertz
        else:
            status["carrier"] += float(best[k.SLOPE] * self.clock.rate) / self._size


class Mistuning(Trend):
    """FM's trend, for the rows of a phase loop. It is learned afresh for each station."""

    def __init__(self, clock: Clock, step: float, hertz: float) -> None:
        super().__init__(clock, "frequency", step, hertz)
        self._tunings = records(mistuning.Tuning, size=self._size)

    def process(self, x: Rows) -> Rows:
        mistuning.remove(x, self._tunings, self._fits, self._state, x[0])
        return x
