"""From estimates to something to listen to: level control and squelch."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kalrx.kernels import loudness
from kalrx.result import Result

__all__ = ["Audio", "pcm16"]


class Audio:
    """Turns one receiver's results, in order, into samples within ±1. It adds no delay.

    The AGC brings peaks to half of full scale, and holds its gain while there is no signal. The squelch
    is silent while there is none.
    """

    def __init__(self, rate: float, agc: bool = True, squelch: bool = False) -> None:
        self.rate, self.agc, self.squelch = float(rate), agc, squelch
        self._state = np.zeros(loudness.SIZE)

    def process(self, result: Result) -> NDArray[np.float32]:
        estimate = np.require(result.estimate, np.float32, ["C", "W"])
        present = result.present
        if present is None:
            present = np.full(len(estimate), bool(result.status.get("signal", True)))
        out = np.empty_like(estimate)
        loudness.shape(estimate, present, self.rate, bool(self.agc), bool(self.squelch), self._state, out)
        return out


def pcm16(samples: ArrayLike) -> NDArray[np.int16]:
    """Samples within ±1 as 16-bit integers."""
    return np.rint(np.clip(samples, -1, 1) * 32767).astype(np.int16)
