"""The exact start of a smoother, as a correction to the steady one.

The steady filter is exact but for its first state, of which it is too sure. That state's extra error is
a constant unknown which shows in the innovations, so least squares finds it. The result is that of the
time-varying Kalman gains, at a cost that does not grow with the lag.
"""

from collections.abc import Sequence

import numpy as np

from kalrx.compiled.block import Rows, empty
from kalrx.design.steady import Steady
from kalrx.errors import ConfigError
from kalrx.stated import first_state


class ExactStart:
    """`spread` is the variance of the steady innovations as the smoother sees them."""

    def __init__(self, steady: Steady, lags: Sequence[int], spread: float) -> None:
        self._steady, self._widened = steady, spread / steady.innovation_variance
        if np.any(
            np.diag(steady.system.start) > 1e12 * (abs(np.diag(steady.covariance)) + steady.system.noise)
        ):
            raise ConfigError("exact_start: the first state's variance is over 1e12 times the steady error")
        self._waits = np.maximum(lags, 0).astype(float)
        self._first_paths = np.array([steady.start_path(lag) for lag in lags])
        self.reset()

    def reset(self) -> None:
        steady, self._paths = self._steady, self._first_paths.copy()
        self._excess = np.ascontiguousarray(steady.system.start - steady.covariance)
        self._state = np.zeros((3, len(steady.gain)))
        self._state[1, 0] = 1
        self._seen = 0

    def refine(self, samples: Rows, innovation: Rows) -> Rows:
        """The kernel's rows for the steady filter's next innovations."""
        out, steady = empty(len(self._waits) + 2, len(innovation)), self._steady
        first_state.refine(
            samples,
            innovation,
            self._seen,
            steady.memory,
            steady.innovation_variance,
            self._widened,
            steady.closed_loop,
            self._waits,
            self._paths,
            self._excess,
            self._state,
            out,
        )
        self._seen += len(innovation)
        return out
