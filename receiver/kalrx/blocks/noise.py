"""Where the blind estimator learns its noise. Each source also says which spectrum holds the message."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from kalrx.blocks.base import Rows, Status, empty
from kalrx.kernels import noise
from kalrx.kernels.jit import TINY, Doubles, Spectra

Shape = Callable[[Doubles], Doubles]
"""A function of frequency in Hz."""


class NoiseSource:
    """`side` picks the observation: 0 is the in-phase arm, ±1 one of two sidebands, ±½ the only one."""

    rows = 2
    """How many arms it needs."""
    selective: NDArray[np.float32] | None = None
    """For each of the latest frames, the share of the message that was out of phase."""
    fresh: Rows | None = None
    """Marks those of the coming frames in which a station begins."""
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

    def report(self, status: Status) -> None:
        """Amend what the estimator has reported."""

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
