"""A steady Kalman filter as its kernel runs it, and the mending of cycles that it slips."""

import numpy as np

from kalrx.compiled.block import Rows, empty
from kalrx.compiled.jit import mean
from kalrx.compiled.lanes import WIDTH
from kalrx.design.steady import Gains, Steady
from kalrx.models.process import Matrix
from kalrx.stated import kalman, lifted

_USUAL_WATCH = 1 << 14
"""Samples between looks for a slip, once the loop has run for a while. Each look costs a kernel call."""
_SURE = 14.0
"""The log-likelihood ratio at which a slip is mended."""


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

        tables = np.vstack(
            [
                triangle(1, -tied[:, 0] @ gain),
                triangle(0, readout @ free @ gain),
                -tied[:WIDTH, 0].T,
                (readout @ free[:WIDTH]).T,
                (free[WIDTH - 1 :: -1] @ gain).T,
            ]
        )
        growth = (1 + abs(tied[:, 0] @ gain).sum()) * (1 + abs(free[:, 0] @ gain).sum())
        loudest = WIDTH * 1e10 * self.gains.noise / growth**2
        return (
            np.where(abs(tables) > 1e-30, tables, 0).astype(np.float32, order="C"),
            free[WIDTH].copy(),
            loudest,
        )


class SlipWatch:
    """A PM loop can lock whole turns away from a message that stays near zero, and would stay there.

    Holding that offset takes a steady pull, which shows as the mean of the innovations. Page's sequential
    test looks for it in either direction.
    """

    def __init__(self) -> None:
        self._size = self.left = 256
        """Samples until the next look."""
        self._sum, self._looks, self._scores = 0.0, 0, {1: 0.0, -1: 0.0}
        self._last = 0.0

    def load(self, steady: Steady) -> None:
        self._offset = np.linalg.solve(np.eye(len(steady.gain)) - steady.closed_loop, steady.gain)
        self._pull = float(1 - self._offset[0]) or 1e-99
        # The mean of this many samples errs by a turn.
        self._doubt = min(steady.innovation_variance / self._pull**2, 1e15)
        self._shortest = int(4 * self._doubt) + 96

    def hurry(self) -> None:
        """Look often again, as after a gap."""
        self._sum, self._looks = 0.0, 0
        self._size = self.left = self._shortest

    def see(self, innovation: Rows, state: Matrix, unsettled: bool) -> None:
        self._sum, self.left = self._sum + len(innovation) * mean(innovation), self.left - len(innovation)
        if self.left:
            return
        turns, scores = self._sum / self._size / self._pull, self._scores
        for way in scores:  # The slip itself disturbs one look, so two must agree.
            evidence = min(self._size / self._doubt * (way * turns - 0.5), 0.6 * _SURE)
            scores[way] = max(scores[way] + evidence, 0.0)
            if scores[way] > _SURE:
                whole = max(round(min(way * turns, way * self._last) - 0.2), 1)
                state[: len(self._offset)] -= way * whole * self._offset
                scores[way], self._looks = 0.0, 0
        self._sum, self._last, self._looks = 0.0, turns, self._looks + 1
        hurried = unsettled or any(scores.values()) or self._looks < 16
        self._size = self.left = max(self._shortest, 0 if hurried else _USUAL_WATCH)
