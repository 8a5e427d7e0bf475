"""The sample rate of a table, from its column of times."""

import math

import numpy as np
from numpy.typing import NDArray


class Timebase:
    """Watches the times go by, a block at a time, for whether they are evenly spaced."""

    def __init__(self) -> None:
        self._first = self._last = math.nan
        self._count = 0
        self._least, self._most = (math.inf, 0), (-math.inf, 0)
        """The extreme steps, each with its line."""
        self._marks: list[tuple[int, float, int]] = []
        """Row, time and line, here and there."""

    def add(self, times: NDArray[np.float64], lines: list[int]) -> None:
        if not self._count:
            self._first = float(times[0])
        with np.errstate(all="ignore"):
            steps = np.diff(times, prepend=self._last)[0 if self._count else 1 :]
        steps[~np.isfinite(steps)] = math.inf
        if len(steps):
            self._least = min(self._least, (float(steps.min()), lines[int(steps.argmin()) - len(steps)]))
            self._most = max(self._most, (float(steps.max()), lines[int(steps.argmax()) - len(steps)]))
        for row in range(0, len(times), max(len(times) // (2 if self._count else 32), 1)):
            self._marks.append((self._count + row, float(times[row]), lines[row]))
        self._count += len(times)
        self._last = float(times[-1])

    @property
    def step(self) -> float:
        return (self._last - self._first) / (self._count - 1) if self._count > 1 else math.nan

    def uneven_line(self) -> int | None:
        """A line where the spacing is wrong by more than rounding the times can explain."""
        step = self.step
        if not 1e-30 < step < math.inf or self._most[0] > 1.6 * step:
            return self._most[1] or self._marks[0][2]
        if self._least[0] < 0.4 * step:
            return self._least[1]
        error, line = max((abs(time - self._first - row * step), line) for row, time, line in self._marks)
        return line if error > step else None

    def rate(self, seconds_per_unit: float) -> float:
        """The roundest rate that the times allow."""
        rate = 1 / (self.step * seconds_per_unit)
        doubt = (self._most[0] - self._least[0]) / (self._last - self._first) + 1e-12
        rounded = (float(f"{rate:.{digits}e}") for digits in range(17))
        return next(each for each in rounded if abs(each - rate) <= doubt * rate)
