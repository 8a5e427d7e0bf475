"""Low-pass filters by Kaiser's window method. Frequencies are in cycles a sample."""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil

import numpy as np
from numpy.typing import NDArray

SELECTIVE = 90.0
"""dB of rejection: a neighbour 60 dB stronger than the station ends up 30 dB under it."""


@dataclass(frozen=True)
class LowPass:
    """Flat up to `passes`, and `rejection` dB down from `stops`. It has no delay: its taps are centred."""

    passes: float
    stops: float
    rejection: float = SELECTIVE
    advance: float = 0.0
    """Samples by which the output is taken early."""

    @property
    def reach(self) -> int:
        """Samples that the filter needs on either side."""
        return ceil((self.rejection - 7.95) / (28.72 * (self.stops - self.passes)) + abs(self.advance))

    def impulse(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        excess = self.rejection - 21
        shape = 0.1102 * (excess + 12.3) if excess > 29 else 0.5842 * excess**0.4 + 0.07886 * excess
        inside = 1 - (times / (self.reach + 1 - abs(self.advance))) ** 2
        window = np.i0(shape * np.sqrt(inside.clip(0))) / np.i0(shape) * (inside > 0)
        width = self.passes + self.stops
        return width * np.sinc(width * times) * window

    def taps(self) -> NDArray[np.float32]:
        return phases(self, 1)[0, : 2 * self.reach + 1]

    def response(self, cycles: NDArray[np.float64]) -> NDArray[np.float64]:
        times = np.arange(-self.reach, self.reach + 1.0)
        return np.cos(2 * np.pi * np.outer(cycles, times)) @ self.impulse(times)


@lru_cache(maxsize=64)
def phases(lowpass: LowPass, count: int) -> NDArray[np.float32]:
    """Row p holds the taps for an output that lies p / count of a sample after the centre tap."""
    offsets = np.arange(count + 1)[:, None] / count + lowpass.advance
    table = lowpass.impulse(np.arange(-lowpass.reach, lowpass.reach + 2) - offsets)
    if count == 1:
        table[0, -1] = 0
    return (table / table.sum(axis=1, keepdims=True)).astype(np.float32)


def one_sided(
    transition: float, rejection: float, top: float = 0.5, mirror: float = 0.5
) -> NDArray[np.complex128]:
    """Centred taps that keep the frequencies from zero, included, to `top`, and stop the negative ones.

    Those from −`top` to −`mirror` are kept too, so that the noise in the real part is still white.
    """
    reach = LowPass(0, transition, rejection).reach
    times = np.arange(-reach, reach + 1.0)

    def band(low: float, high: float) -> NDArray[np.complex128]:
        half = (high - low) / 2
        taps = LowPass(half - transition / 2, half + transition / 2, rejection).impulse(times)
        return np.asarray(taps * np.exp(1j * np.pi * (low + high) * times), complex)

    taps = band(-transition / 2, top + transition / 2 * (top == 0.5))
    return taps + band(-mirror, -top) if top < mirror else taps
