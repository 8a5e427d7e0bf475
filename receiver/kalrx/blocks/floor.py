"""The noise of SSB and baseband, from where and when the message is absent."""

from math import inf, log10

import numpy as np

from kalrx.blocks.base import Rows, Status
from kalrx.blocks.noise import NoiseSource, Shape
from kalrx.kernels import floor, noise, occupied
from kalrx.kernels.jit import Doubles, Spectra
from kalrx.kernels.record import records

_PROVEN = 24.0
"""dB of depth from which a step in the floor is a filter's. A shallower may be the room behind a voice."""
_PRESUMED_IN_RADIO = 40.0
"""The same with no pause as proof, where a modem that looks like noise is likelier than a filter."""


class Floor(NoiseSource):
    """The guard band, as far as the channel filter's `response` leaves it, and the message's pauses.

    `audio` says that the samples are another receiver's sound, so that a filter is to be expected.
    """

    def __init__(self, side: float, response: Shape, notch: bool, audio: bool = False) -> None:
        super().__init__(side)
        # At baseband a steady message that fills only part of the band is the usual thing.
        presumed = _PROVEN if audio else _PRESUMED_IN_RADIO if side else inf
        self._filters = records(occupied.Occupied, proven=_PROVEN, presumed=presumed)
        self._response, self._notch, self.rows = response, notch, 2 if side else 1
        self._audio = audio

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
        self._skirts = np.zeros((2, count + len(gains)), np.float32)
        if self._audio:
            own = self._response(frequencies[: count + len(gains)])
            self._skirts[0] = np.where(own < 0.3, 0, own**2)
            self._skirts[0, self._first : count] = 0
        self._shapes = np.zeros((occupied.ROWS, count - 2 - self._first), np.float32)

    def _fill(self, y: Spectra, arms: Spectra, out: Rows) -> None:
        self.cautious = np.empty_like(out)
        memory = self._bands, self._bins, self._state, self._skirts, self._shapes, self._filters
        floor.measure(y, self._first, self._guard, self._notch, *memory, out, self.cautious)

    def report(self, status: Status) -> None:
        """In a narrowed channel `snr_db` is over the floor, whether or not that is yet taken for noise."""
        state = self._filters[0]
        if state.depth > state.presumed and state.mean_floor:
            most = 10 * log10(max(state.mean_power / state.mean_floor - 1, 1e-3))
            status["snr_db"] = min(status["snr_db"], most)
