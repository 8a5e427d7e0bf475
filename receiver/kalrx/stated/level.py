"""Whether a carrier of a stated amplitude is there."""

from math import exp

import numpy as np

from kalrx.compiled.block import Block, Clock, Rows, Status
from kalrx.compiled.jit import mean
from kalrx.stated.pointwise import carrier_weight


class Level:
    """The mean of a row over about `span` samples, without those that are missing."""

    def __init__(self, span: float) -> None:
        self._span, self._total, self._weight = span, 0.0, 1e-99

    def see(self, row: Rows) -> None:
        row = row[-int(self._span) :]
        if (value := mean(row)) != value:
            row = row[~np.isnan(row)]
            value = mean(row)
        share = 1 - exp(-len(row) / self._span)
        self._total += share * (value - self._total)
        self._weight += share * (1 - self._weight)

    @property
    def value(self) -> float:
        return self._total / self._weight


class LessCarrier(Block):
    """AM's arm less the carrier's `level`. With `weighted`, a second row has the message's weight in it."""

    def __init__(self, clock: Clock, level: float, weighted: bool, span: float) -> None:
        self.clock, self._level, self._weighted, self._seen = clock, level, weighted, Level(span)

    def process(self, x: Rows) -> Rows:
        self._seen.see(x[0])
        return carrier_weight(x, self._level) if self._weighted else x[:1] - np.float32(self._level)

    def require(self, status: Status) -> None:
        """With no carrier the arm is far from zero, but that is no message."""
        status["signal"] &= self._seen.value > self._level / 2
