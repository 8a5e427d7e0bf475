"""Telling from its innovations that a stated model does not fit."""

from math import log

from kalrx.blocks.base import Rows
from kalrx.kernels import innovations
from kalrx.kernels.record import records

_LEVEL, _COLOUR = log(1.3), log(1.6)
"""What the innovations' variance, and their density within the loop's band, may be off by."""
_DEVIATIONS = 4.5
"""Of each measurement, which are allowed beyond that."""
_FEWEST = 12
"""Sums that a verdict needs."""
_SHORTEST = 32
"""Samples in a sum. Shorter ones would cost more than the filter."""


class Misfit:
    """`response` is the loop's time constant, in samples."""

    def __init__(self, response: float) -> None:
        first = max(_SHORTEST, int(min(response / 2, 1e9)))
        self._scales = records(innovations.Scale, 2, size=[first, innovations.RATIO])

    def normalise(self, innovation: Rows, scale: float, more: Rows, out: Rows) -> None:
        innovations.normalise(innovation, scale, more, self._scales, out)

    def fits(self) -> bool:
        """True until they show otherwise."""
        for *_, count, power, expected, samples in self._scales.tolist():
            if count >= _FEWEST:
                chance = _DEVIATIONS * (2 / min(count, 2 * innovations.MEMORY)) ** 0.5
                if abs(log(expected / samples)) > _LEVEL + chance / samples**0.5 + 4 / count:
                    return False
                if abs(log(power / expected + 1e-99)) > _COLOUR + chance:
                    return False
        return True
