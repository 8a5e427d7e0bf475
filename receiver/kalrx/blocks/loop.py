"""A steady Kalman filter as its kernel runs it, and the mending of cycles that it slips."""

from typing import Protocol

import numpy as np

from kalrx.blocks.base import Rows, empty
from kalrx.design.steady import Gains, Steady
from kalrx.kernels import kalman, lifted
from kalrx.kernels.jit import mean
from kalrx.kernels.lanes import WIDTH
from kalrx.models.process import Matrix

_USUAL_WATCH = 1 << 14
"""Samples between looks for a slip, once the loop has run for a while. Each look costs a kernel call."""


class Filtering(Protocol):
    state: Matrix

    def run(self, kind: int, x: Rows, start: int = 0, end: int | None = None) -> Rows: ...


class Loop:
    """`tally` averages over `span` samples."""

    def __init__(self, gains: Gains, span: float) -> None:
        self.tally = np.array([1 / span, 0, 0])
        self.state: Matrix = np.zeros(0)
        self.load(gains)

    def load(self, gains: Gains, scale: float = 1.0) -> None:
        self.gains, order = gains, len(gains.gain)
        size = max(order, kalman.SMALL)
        self._matrix = np.zeros((size + 2, size))
        self._matrix[:order, :order], self._matrix[size, :order] = gains.transition, gains.gain
        self._matrix[size + 1, :order] = gains.readout * scale
        self._run = kalman.run_small if size == kalman.SMALL else kalman.run
        self._lifted: tuple[Rows, Matrix, float] | None = None
        if len(self.state) != 2 * size:
            self.state = np.zeros(2 * size)

    def run(self, kind: int, x: Rows, start: int = 0, end: int | None = None) -> Rows:
        """Rows of predicted readout and innovation, for those columns of x."""
        first = x[0, start:end]
        second, out = first if kind == kalman.LINEAR else x[1, start:end], empty(2, len(first))
        done = 0
        if len(first) >= 4 * WIDTH:  # The quick kernels stop at whatever they cannot do.
            if kind == kalman.LINEAR:
                self._lifted = self._lifted or self._lift()
                done = lifted.run(first, *self._lifted, self.state, self.tally, out)
            elif kind == kalman.SAWTOOTH and self._run is kalman.run_small:
                done = kalman.run_strong(first, second, self._matrix, self.state, self.tally, out)
        if done < len(first):
            rest = empty(2, len(first) - done) if done else out
            self._run(kind, first[done:], second[done:], self._matrix, self.state, self.tally, rest)
            if done:
                out[:, done:] = rest
        return out

    def _lift(self) -> tuple[Rows, Matrix, float]:
        """The tables that take the filter a block at a time, its transition over a block, and a limit.

        In a block with more power than that, float32's rounding would show beside the noise.
        """
        order = len(self.gains.gain)
        transition, gain, readout = self.gains.transition, self.gains.gain, self._matrix[-1, :order]
        closed = transition - np.outer(gain, np.eye(order)[0])
        free, tied = (
            np.array([np.linalg.matrix_power(m, k) for k in range(WIDTH + 1)]) for m in (transition, closed)
        )

        def triangle(now: float, later: Matrix) -> Matrix:
            return np.array([np.r_[np.zeros(j), now, later][:WIDTH] for j in range(WIDTH)])

        tables = np.vstack([
            triangle(1, -tied[:, 0] @ gain), triangle(0, readout @ free @ gain), -tied[:WIDTH, 0].T,
            (readout @ free[:WIDTH]).T, (free[WIDTH - 1 :: -1] @ gain).T,
        ])  # fmt: skip
        growth = (1 + abs(tied[:, 0] @ gain).sum()) * (1 + abs(free[:, 0] @ gain).sum())
        loudest = WIDTH * 1e10 * self.gains.noise / growth**2
        return (
            np.where(abs(tables) > 1e-30, tables, 0).astype(np.float32, order="C"),
            free[WIDTH].copy(),
            loudest,
        )


class SlipWatch:
    """A PM loop can lock whole turns away from a message that stays near zero, and would stay there.

    Holding that offset takes a steady pull, which shows as the mean of the innovations.
    """

    def __init__(self) -> None:
        self._size = self._left = 256
        self._sum, self._last, self._looks = 0.0, 0, 0

    def load(self, steady: Steady) -> None:
        self._offset = np.linalg.solve(np.eye(len(steady.gain)) - steady.closed_loop, steady.gain)
        self._pull = float(1 - self._offset[0])
        # Enough samples that half a turn's pull is five deviations of the mean.
        self._enough = int(min(100 * steady.innovation_variance / (self._pull**2 + 1e-99), 1e15)) + 256

    def run(self, loop: Filtering, kind: int, x: Rows) -> Rows:
        parts, at = [], 0
        while at < x.shape[1]:
            parts.append(loop.run(kind, x, at, at + self._left))
            count = parts[-1].shape[1]
            at, self._left, self._sum = at + count, self._left - count, self._sum + count * mean(parts[-1][1])
            if not self._left:
                self._look(loop)
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def _look(self, loop: Filtering) -> None:
        turns = round(self._sum / self._size / self._pull) if self._size >= self._enough else 0
        if turns * self._last > 0:  # The slip itself disturbs one look, so two must agree.
            loop.state[: len(self._offset)] -= min(turns, self._last, key=abs) * self._offset
            turns = self._looks = 0
        self._sum, self._last, self._looks = 0.0, turns, self._looks + 1
        hurried = turns or self._looks < 16
        self._size = self._left = self._enough if hurried else max(self._enough, _USUAL_WATCH)
