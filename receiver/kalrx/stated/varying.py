"""The exact recursion, for where steady gains are not the best.

That is at an exact start, in and after missing samples, and under a carrier whose weight the loop is too
quick to average: a filter that takes in much of each innovation would err there, and at last go unstable.
"""

from collections.abc import Sequence

import numpy as np

from kalrx import limits
from kalrx.compiled.block import Rows
from kalrx.compiled.record import records
from kalrx.design.steady import Steady
from kalrx.models.process import Matrix
from kalrx.stated import recursion
from kalrx.stated.loop import Loop


def longest_lag(states: int, rows: int) -> int:
    """The most samples that the recursion looks ahead, for that many rows of estimates."""
    return min(limits.MAX_VARYING_WORK // states**3, limits.MAX_VARYING_MEMORY // (states * rows))


class Varying:
    """Runs on the state and the tally of `loop`, while it is `active`."""

    def __init__(self, loop: Loop, lags: Sequence[int], readouts: int) -> None:
        self._loop, self.active, n = loop, False, len(loop.gains.gain)
        self._horizon = max(-lags[0], 0)
        self._lags = np.clip(lags, 0, longest_lag(n, readouts * len(lags)))
        self._runs = records(recursion.Run, predicts=self._horizon > 0)
        self._windows = records(recursion.Window, len(lags), lag=self._lags)
        size, count, zeros = int(self._lags.max()) + 1, len(lags), np.zeros
        gain, seen = zeros((2, size, n))
        self._past = recursion.Past(gain, seen, zeros((size, readouts, n)), *zeros((3, size)))
        rings = zeros((count, size, readouts)), zeros((count, size, readouts, n)), zeros((count, size))
        self._sums = recursion.Sums(*rings, zeros((count, n)), *zeros((2, count, n, n)))
        self._covariance, self._work = zeros((n, n)), zeros((4, n, n))

    def load(self, steady: Steady, readouts: Matrix, follows: bool) -> None:
        system, run, ahead = steady.system, self._runs[0], max(self._horizon - 1, 0)
        self._steady, self._unseen = steady, steady.unseen(ahead, readouts[0])
        readouts = readouts @ np.linalg.matrix_power(system.transition, ahead)
        parts = system.transition, system.drive, system.cross, steady.covariance, readouts, system.beside
        self._model = recursion.Model(*(np.array(part, float, order="C") for part in parts))
        run.noise, run.variance = system.noise, steady.innovation_variance
        run.taken = max(1 - system.noise / steady.innovation_variance, 1e-9)
        run.follows, run.stays = follows, follows or len(readouts) > 1
        run.enough = min(int(self._lags.max()), steady.memory) + 1

    def begin(self, covariance: Matrix) -> None:
        """Take over from the steady gains, whose innovations still count for the estimates that wait."""
        steady, past, readouts = self._steady, self._past, self._model.readouts
        self._covariance[:], self.active = covariance, True
        past.gain[:], past.seen[:] = steady.gain, np.eye(len(covariance))[0]
        past.entries[:], past.unaided[:] = (
            readouts @ steady.covariance,
            readouts[0] @ steady.covariance @ readouts[0],
        )
        past.pull[:], past.weight[:] = 0, 1 / steady.innovation_variance
        self._runs["now"] = self._runs["calm"] = 0
        self._windows["edge"] = -self._lags

    def run(self, kind: int, first: Rows, second: Rows, out: Rows, place: int) -> Rows:
        """Adds to `out` from column `place`. Gives a steady filter's innovations for the samples it did."""
        steps, run = np.empty(len(first), np.float32), self._runs[0]
        done = recursion.run(
            kind,
            first,
            second,
            self._runs,
            self._windows,
            self._model,
            self._past,
            self._sums,
            self._loop.state[: len(self._covariance)],
            self._covariance,
            self._work,
            self._loop.tally,
            steps,
            out,
            place,
        )
        if run.calm >= run.enough and not run.stays:
            self._hand_back(out, place + done)
        return steps[:done]

    def _hand_back(self, out: Rows, end: int) -> None:
        """Give the estimates that still wait what the samples so far have shown."""
        now, self.active = int(self._runs[0].now), False
        for w, lag in enumerate(np.minimum(self._lags, end).tolist()):
            if lag:
                recursion.look_back(
                    self._model.transition, self._past, self._sums, w, now - 1, lag, self._work
                )
                gained = self._sums.gained[w, :, 0].take(np.arange(now - lag, now), mode="wrap")
                out[w + (w > 0), end - lag : end] += gained

    @property
    def missing(self) -> int:
        return int(self._runs[0].missing)

    @property
    def widening(self) -> float:
        return float(self._runs[0].widening)

    def errors(self) -> list[float]:
        """Of the latest estimate at each lag. Under a carrier, their recent mean, or a gap's if more."""
        run, errors = self._runs[0], []
        for window in self._windows:
            error = window.error
            if run.follows and window.weight:
                mean = window.total / window.weight
                error = mean if run.whole > window.lag else max(mean, error)
            errors.append(max(float(error), 0.0) + self._unseen)
        return errors
