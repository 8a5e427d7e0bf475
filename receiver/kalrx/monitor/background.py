"""What a band holds when nobody talks: its noise, and the spurs and humps that stand on it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from kalrx.monitor.past import KEPT, TICK, Levels, Past

Mask = NDArray[np.bool_]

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
_FIFTH, _TENTH = 0.7, 0.44
"""Of one frame of noise, a fifth of groups and a tenth of cells are under these shares of the floor."""
_HUMP = 5
"""Cells. A hump of noise is at least this broad."""
_TICKS = KEPT // TICK


def threshold(cells: int) -> float:
    """What one frame of noise in that many cells passes, over its mean, about once in a million."""
    return 1 + 5.5 / (4 * cells) ** 0.5 + 2.5 / cells


class Background:
    """The floor is each tick's spectrum with its bumps cut off, so it follows slopes, edges and steps."""

    def __init__(self, past: Past) -> None:
        self._past, shape = past, (_TICKS, past.cells)
        self._levels, self._floors = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        self._surges = np.ones(KEPT, np.float32)
        """Each frame's floor over its tick's, where static or a step of gain makes them differ."""
        self._groups = np.arange(0, past.cells, _GROUP)
        self._sizes = np.diff(self._groups, append=past.cells)
        self._shape: NDArray[Any] | None = None
        """The floor of each group, in the last tick that was even."""
        self.steady = np.zeros(past.cells, np.float32)
        """The level of what was found to be a spur or a hump."""

    def _opened(self, groups: NDArray[Any], width: float, share: float) -> Levels:
        size = max(round(min(width / (_GROUP * self._past.width), share * len(groups))), 3)
        return ndimage.grey_opening(groups, size, mode="wrap")

    def add(self, frames: Levels) -> None:
        row = (self._past.count // TICK - 1) % _TICKS
        level = self._levels[row] = frames.mean(axis=0)
        floor, surges = self._floor(np.add.reduceat(frames, self._groups, axis=1) / self._sizes)
        least = self._past.imaged + (_RANGE * level.max() + 1e-30)
        self._floors[row] = np.repeat(floor, self._sizes) + least
        self._surges[row * TICK : (row + 1) * TICK] = surges

    def _floor(self, groups: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any] | float]:
        """A tick's floor in each group, and each frame's surge."""
        if self._shape is not None:
            fifth = len(self._shape) // 5
            surges = np.partition(groups / self._shape, fifth, axis=1)[:, fifth] / _FIFTH + 1e-4
            if 1e6 > surges.max() > 2.5 * surges.min():
                # Static, a gap or a step of gain. So few frames are ragged, so the last shape is kept.
                surges *= np.where(surges > 2 * surges.min(), 2, 1)
                return self._shape * surges.mean(), surges / surges.mean()
        floor = self._opened(groups.mean(axis=0), _NARROW, 0.4)
        floor = _BIAS * ndimage.maximum_filter1d(floor, 3, mode="wrap")  # For the cells on a filter's edge.
        if floor.all():
            self._shape = floor
        return floor, 1.0

    def level(self, frame: int) -> Levels:
        """Each cell's mean over the tick of that frame."""
        return self._levels[frame // TICK % _TICKS]

    def floor(self, first: int, end: int, cells: slice) -> Levels:
        frames = np.arange(first, end) % KEPT
        return self._floors[frames // TICK, cells] * self._surges[frames, None]

    def expected(self, first: int, end: int, cells: slice) -> Levels:
        """The level of each frame and cell with no station in it."""
        return self.floor(first, end, cells) + self.steady[cells]

    def raised(self, frame: int) -> Mask:
        """The cells that hold something more in the tick of that frame."""
        return self.level(frame) > _RAISED * (self._floors[frame // TICK % _TICKS] + self.steady)

    def plateaus(self, frame: int) -> list[slice]:
        """Where the floor itself stands up, as it does under broadcast FM."""
        floor = self._floors[frame // TICK % _TICKS, ::_GROUP]
        labels = ndimage.label(floor > 4 * self._opened(floor, _WIDE, 0.85))[0]
        return [slice(_GROUP * at.start, _GROUP * at.stop) for (at,) in ndimage.find_objects(labels)]

    def learn(self, cells: slice, level: Levels) -> None:
        """Take that level for a spur's, with room for it to wander."""
        self.steady[cells] = np.maximum(self.steady[cells], _spread(level))

    def learn_hump(self, first: int, end: int, cells: slice) -> bool:
        """Take what is broad, and there from one frame to the other, for noise. Says if there was any."""
        rows = np.arange(first // TICK, end // TICK) % _TICKS
        if len(rows) < TICK or cells.stop - cells.start < _HUMP:
            return False
        least = np.quantile(self._past.levels(first, end, cells), 0.1, axis=0)
        always = ndimage.grey_opening(least, _HUMP) / _TENTH
        new = always > 2 * (self._floors[rows, cells].mean(axis=0) + self.steady[cells])
        if np.count_nonzero(new) < _HUMP:
            return False
        self.learn(cells, 1.2 * always)
        return True

    def follow(self, frame: int, idle: Mask) -> None:
        """Let the spurs in idle cells drift, and forget those that have gone."""
        if not self.level(frame).any():
            return
        floor = self._floors[frame // TICK % _TICKS]
        known = np.flatnonzero(idle & (self.steady > 0))
        # A spur that static has buried has not gone.
        known = known[
            floor[known] <= np.maximum(4 * np.median(self._floors[:, known], axis=0), self.steady[known] / 4)
        ]
        now, level = _spread(self.level(frame) - floor)[known], self.steady[known]
        level += np.where(now < 0.1 * level, 0.3, 0.05) * (now - level)
        self.steady[known] = level * (level > 0.3 * floor[known])


def _spread(level: Levels) -> Levels:
    return ndimage.maximum_filter1d(level, 3)
