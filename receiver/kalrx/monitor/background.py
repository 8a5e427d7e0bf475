"""What a band holds when nobody talks: its noise, its steady spurs, and the images of its stations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from kalrx.monitor.past import KEPT, TICK, Levels, Past

_GROUP = 4
"""Cells that are averaged for the floor."""
_NARROW, _WIDE = 40e3, 320e3
"""Hz. What is broader than the first is floor to a voice channel; than the second, to broadcast FM."""
_BIAS = 1.18
"""The least of 40 groups of noise is under their mean by this much."""
_RANGE = 1e-9
"""What the window can tell from the strongest cell."""
_RAISED = 3.2
"""A tick of one cell's noise has about 64 degrees of freedom, and passes this less than once in 10¹²."""
_TICKS = KEPT // TICK


def threshold(cells: int) -> float:
    """What one frame of noise in that many cells passes, over its mean, about once in a million."""
    return 1 + 5.5 / (4 * cells) ** 0.5 + 2.5 / cells


class Background:
    """The floor is each tick's spectrum with its bumps cut off, so it follows slopes, edges and steps."""

    def __init__(self, past: Past) -> None:
        self._past, shape = past, (_TICKS, past.cells)
        self._levels, self._floors = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        self._groups = np.arange(0, past.cells, _GROUP)
        self._sizes = np.diff(self._groups, append=past.cells)
        self.steady = np.zeros(past.cells, np.float32)
        """The level of what was found to be a spur."""
        self.image = np.zeros(past.cells, np.float32)
        """The share of its mirror's level that a cell was found to get."""

    def _opened(self, groups: NDArray[Any], width: float, share: float) -> Levels:
        size = max(round(min(width / (_GROUP * self._past.width), share * len(groups))), 3)
        return ndimage.grey_opening(groups, size, mode="wrap")

    def add(self, frames: Levels) -> None:
        row = (self._past.count // TICK - 1) % _TICKS
        level = self._levels[row] = frames.mean(axis=0)
        floor = self._opened(np.add.reduceat(level, self._groups) / self._sizes, _NARROW, 0.4)
        floor = ndimage.maximum_filter1d(floor, 3, mode="wrap")  # For the cells on a filter's edge.
        self._floors[row] = np.repeat(_BIAS * floor, self._sizes) + (_RANGE * level.max() + 1e-30)

    def level(self, frame: int) -> Levels:
        """Each cell's mean over the tick of that frame."""
        return self._levels[frame // TICK % _TICKS]

    def floor(self, first: int, end: int, cells: slice) -> Levels:
        return self._floors[np.arange(first, end) // TICK % _TICKS, cells]

    def expected(self, first: int, end: int, cells: slice) -> Levels:
        """The level of each frame and cell with no station in it."""
        expected = self.floor(first, end, cells) + self.steady[cells]
        if self.image[cells].any():
            expected += self.image[cells] * self._past.levels(first, end, self.mirror(cells))[:, ::-1]
        return expected

    def mirror(self, cells: slice) -> slice:
        return slice(self._past.cells - cells.stop, self._past.cells - cells.start)

    def raised(self, frame: int) -> NDArray[np.bool_]:
        """The cells that hold something more in the tick of that frame."""
        level, floor = self.level(frame), self._floors[frame // TICK % _TICKS]
        return level > _RAISED * (floor + self.steady + self.image * _spread(level[::-1]))

    def humps(self, frame: int) -> list[slice]:
        """Where the floor itself stands up, as it does under broadcast FM."""
        floor = self._floors[frame // TICK % _TICKS, ::_GROUP]
        labels = ndimage.label(floor > 4 * self._opened(floor, _WIDE, 0.85))[0]
        return [slice(_GROUP * at.start, _GROUP * at.stop) for (at,) in ndimage.find_objects(labels)]

    def learn(self, cells: slice, level: Levels) -> None:
        """Take that level for a spur's, with room for it to wander."""
        self.steady[cells] = np.maximum(self.steady[cells], _spread(level))

    def follow(self, frame: int, idle: NDArray[Any]) -> None:
        """Let the spurs in idle cells drift, and forget those that have gone."""
        floor = self._floors[frame // TICK % _TICKS]
        known = np.flatnonzero(idle & (self.steady > 0))
        now = _spread(self.level(frame) - floor)[known]
        level = self.steady[known] + 0.05 * (now - self.steady[known])
        self.steady[known] = level * (level > 0.3 * floor[known])


def _spread(level: Levels) -> Levels:
    return ndimage.maximum_filter1d(level, 3)
