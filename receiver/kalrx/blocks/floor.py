"""The noise of SSB and baseband, from where and when the message is absent."""

import numpy as np

from kalrx.blocks.base import Rows
from kalrx.blocks.noise import NoiseSource, Shape
from kalrx.kernels import floor, noise
from kalrx.kernels.jit import Doubles, Spectra


class Floor(NoiseSource):
    """The guard band, as far as the channel filter's `response` leaves it, and the message's pauses."""

    def __init__(self, side: float, response: Shape, notch: bool) -> None:
        super().__init__(side)
        self._response, self._notch, self.rows = response, notch, 2 if side else 1

    def prepare(self, frequencies: Doubles, first: int, count: int) -> None:
        super().prepare(frequencies, first, count)
        gains = self._response(frequencies[count:-1][:32])
        gains = gains[: np.argmax(np.append(gains, 0) < 0.3)]
        self._guard = (1 / gains**2 / max(len(gains), 1)).astype(np.float32)
        self._first = max(min(max(first, 1), count - 4), 0)
        self._bands = np.full(
            (floor.MINIMA + floor.SPANS, max((count - 2 - self._first) // floor.WIDTH, 1)), 1e99
        )
        self._bands[: floor.MINIMA] = 0
        self._bins, self._state = (
            np.zeros((1 + noise.LEAST_ROWS, count + len(gains)), np.float32),
            np.zeros(7),
        )

    def _fill(self, y: Spectra, arms: Spectra, out: Rows) -> None:
        self.cautious = np.empty_like(out)
        floor.measure(
            y, self._first, self._guard, self._notch, self._bands, self._bins, self._state, out, self.cautious
        )
