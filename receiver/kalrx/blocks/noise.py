"""Where the blind estimator learns its noise. Each source also says which spectrum holds the message."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from kalrx.blocks.base import Rows, empty
from kalrx.kernels import floor, noise, sidebands
from kalrx.kernels.jit import TINY, Doubles, Spectra

Shape = Callable[[Doubles], Doubles]
"""A function of frequency in Hz."""


class NoiseSource:
    """`side` picks the observation: 0 is the in-phase arm, ±1 one of two sidebands, ±½ the only one."""

    rows = 2
    """How many arms it needs."""
    selective: NDArray[np.float32] | None = None
    """For each of the latest frames, how far the fading was selective."""
    cautious: Rows | None = None
    """The most that their noise may be, where that is in doubt."""

    def __init__(self, side: float = 0) -> None:
        self._side = side

    def prepare(self, frequencies: Doubles, first: int, count: int) -> None:
        """The passband is from bin `first` to before `count`."""
        self._count = count

    def measure(self, arms: Spectra) -> tuple[Spectra, Rows]:
        """Frames of the observation, and their noise."""
        y = arms[0]
        if self._side:
            y = y * np.float32(abs(self._side)) + arms[1] * np.complex64(1j * self._side)
        out = empty(len(y), self._count)
        self._fill(y, arms, out)
        return y, out

    def _fill(self, y: Spectra, arms: Spectra, out: Rows) -> None:
        raise NotImplementedError


class Known(NoiseSource):
    """The config states it."""

    def __init__(self, side: float, density: Shape) -> None:
        super().__init__(side)
        self._density, self.rows = density, 2 if side else 1

    def prepare(self, frequencies: Doubles, first: int, count: int) -> None:
        super().prepare(frequencies, first, count)
        self._noise = self._density(frequencies[:count]) + TINY

    def _fill(self, y: Spectra, arms: Spectra, out: Rows) -> None:
        out[:] = self._noise


class OtherArm(NoiseSource):
    """The second row has the same noise, but for a known `shape`, and no message."""

    def __init__(self, shape: Shape = np.ones_like) -> None:
        super().__init__()
        self._shape_at = shape

    def prepare(self, frequencies: Doubles, first: int, count: int) -> None:
        super().prepare(frequencies, first, count)
        self._shape = self._shape_at(frequencies[:count]).astype(np.float32)
        self._rows, self._state = np.full((3, count + 2 * noise.REACH), TINY), np.zeros(1)

    def _fill(self, y: Spectra, arms: Spectra, out: Rows) -> None:
        noise.from_arm(arms[1], self._shape, self._state, self._rows, out)


class Sidebands(NoiseSource):
    """The sidebands are combined by their strength and noise, and their difference is the noise."""

    def prepare(self, frequencies: Doubles, first: int, count: int) -> None:
        super().prepare(frequencies, first, count)
        self._rows, self._state = np.zeros((sidebands.ROWS, count), np.float32), np.zeros(4)
        self._rows[[sidebands.A, sidebands.B, sidebands.COS]] = 1
        self._floor = np.full((3, count + 2 * noise.REACH), TINY)

    def _fill(self, y: Spectra, arms: Spectra, out: Rows) -> None:
        self.selective = np.empty(len(y), np.float32)
        sidebands.combine(y, arms[1], self._rows, self._floor, self._state, out, self.selective)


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
