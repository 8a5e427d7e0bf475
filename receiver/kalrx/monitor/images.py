"""A radio whose I and Q differ adds a·Z*(−f) to each Z(f). This takes that image out of the transforms."""

import numpy as np
from numpy.typing import NDArray

_WEAKER = 25
"""An image is at least 14 dB under its source, so only such cells are touched."""
_MEMORY = 0.98
_LEFT = 0.01
"""The share of an image's power that may remain."""


class Images:
    """`a` changes with frequency, so it is fitted for each block of cells, by weighted least squares.

    A cell weighs by the inverse of its own power. So a station that is truly there, and is independent of
    the one opposite, neither spoils the fit nor is harmed by it.
    """

    def __init__(self, cells: int) -> None:
        self._block = min(max(cells // 96, 1), 16)
        self._shared, self._sources = (
            np.zeros(cells // self._block + 1, complex),
            np.zeros(cells // self._block + 1),
        )

    def remove(self, spectra: NDArray[np.complex64], levels: NDArray[np.float32]) -> NDArray[np.float32]:
        """Amend some frames' bins and cells. Gives the most that each cell may still hold of an image."""
        level = levels.mean(axis=0)
        cells, left = np.flatnonzero(level[::-1] > _WEAKER * level + 1e-30), np.zeros_like(level)
        width = spectra.shape[1] // len(level)
        bins = width * cells[:, None] + np.arange(width)
        own, other = spectra[:, bins], spectra[:, -bins]
        source, blocks = np.mean(abs(other) ** 2, axis=0, dtype=float).sum(axis=1), cells // self._block
        weights = 1 / (level[cells] + 1e-10 * source + 1e-60)
        self._shared[blocks] *= _MEMORY
        self._sources[blocks] *= _MEMORY
        np.add.at(self._shared, blocks, weights * np.mean(own * other, axis=0, dtype=complex).sum(axis=1))
        np.add.at(self._sources, blocks, weights * source)
        share = (self._shared[blocks] / (self._sources[blocks] + 1e-9)).astype(np.complex64)
        own -= share[:, None] * other.conj()
        spectra[:, bins], levels[:, cells] = own, np.sum(abs(own) ** 2, axis=2)
        left[cells] = _LEFT * abs(share) ** 2 * source
        return left
