"""The noise of AM and DSB, from the difference of their sidebands."""

import numpy as np

from kalrx.blocks.base import Rows
from kalrx.blocks.noise import NoiseSource
from kalrx.kernels import noise, sidebands
from kalrx.kernels.jit import TINY, Doubles, Spectra
from kalrx.kernels.record import records


class Sidebands(NoiseSource):
    """The sidebands are combined by their strength and noise, and their difference is the noise."""

    def __init__(self, carried: bool) -> None:
        super().__init__()
        self._balance = records(sidebands.Balance, carried=carried)

    def prepare(self, frequencies: Doubles, first: int, count: int) -> None:
        super().prepare(frequencies, first, count)
        self._rows, self._ages = np.zeros((sidebands.ROWS, count), np.float32), np.zeros(1)
        self._rows[[sidebands.A, sidebands.B, sidebands.COS]] = 1
        self._floor = np.full((3, count + 2 * noise.REACH), TINY)

    def _fill(self, y: Spectra, arms: Spectra, out: Rows) -> None:
        self.selective = np.empty(len(y), np.float32)
        fresh = np.zeros(len(y), np.float32) if self.fresh is None else self.fresh
        sidebands.combine(
            y, arms[1], fresh, self._rows, self._floor, self._ages, self._balance, out, self.selective
        )
