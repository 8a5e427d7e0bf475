"""Gains that follow the carrier, for a loop too quick to average over it.

In real samples the message's weight swings with the carrier, and steady gains assume its mean. A filter
that takes in much of each innovation then errs, and at last goes unstable.
"""

from collections.abc import Sequence

import numpy as np

from kalrx import limits
from kalrx.blocks.base import Rows, Tape, empty
from kalrx.blocks.loop import Loop
from kalrx.design.steady import Gains, Steady
from kalrx.errors import ConfigError
from kalrx.kernels import kalman, varying

QUICK = 0.12
"""The share of an innovation taken in, times the variance of the weight, past which steady gains lose."""


class Varying:
    """Runs on the state of `loop`. `held` samples that the loop filtered still await their estimates."""

    def __init__(self, loop: Loop, steady: Steady, lags: Sequence[int], held: int, exact: bool) -> None:
        order, system = len(steady.gain), steady.system
        if order > limits.MAX_VARYING_STATES or system.cross.any():
            raise ConfigError(
                "message: at this SNR the gains must follow the carrier, which takes at most "
                f"{limits.MAX_VARYING_STATES} states and no noise.correlation; use complex samples"
            )
        self.state, self._lags = loop.state, np.maximum(lags, 0).astype(float)
        # A phase loop that is sure of its first state may never lock.
        doubt = 1 / max(1, system.start[0, 0] / steady.innovation_variance / 1e9)
        first = system.start if exact else steady.covariance + doubt * system.start
        self._covariance = np.array(first, order="C")
        self._longest = min(max(0, *lags), limits.MAX_VARYING_WORK // order**2)
        self._pending = np.zeros((2, order + 1, self._longest + 2))
        self._tally = np.r_[loop.tally[0], np.zeros(varying.ERRORS - 1 + len(lags))]
        self._tape, self._count = Tape(held), 0

    def load(self, steady: Steady, gains: Gains, scale: float) -> None:
        system = steady.system
        self._noise, self._taken = system.noise, 1 - system.noise / steady.innovation_variance
        self._reach = min(self._longest, 2 * steady.enough_lag(self._longest, 1e-4) + 32)
        self._pending[:, :, : -self._reach - 1] = 0
        self._model = np.vstack([system.transition, system.drive, *[gains.readout * scale] * 3])
        self._unseen = steady.unseen(gains.horizon) * scale**2

    def run(self, kind: int, x: Rows, start: int = 0, end: int | None = None) -> Rows:
        """As `Loop.run`. The second row is the innovation that would move the steady filter as far."""
        first, second = x[0, start:end], x[1, start:end]
        out = empty(2, len(first))
        self._later = self._tape.extend(np.zeros((len(self._lags) + 1, len(first)), np.float32))
        varying.run(
            kind == kalman.REAL_SINE, first, second, self._noise, self._model, self._lags, self._reach,
            self._count, self.state, self._covariance, self._pending, self._tally, out, self._later,
        )  # fmt: skip
        self._count += len(first)
        out[1] /= max(self._taken, 1e-9)
        return out

    def add(self, out: Rows) -> None:
        """To the smoother's rows, what the innovations since each estimate have shown."""
        count = out.shape[1]
        for row in range(len(self._lags)):
            out[row + (row > 0)] += self._later[row, :count]
        out[1] += self._later[-1, :count]
        self._tape.drop(count)

    def means(self) -> tuple[float, float, list[float]] | None:
        """Of the squared innovation, the evidence for a signal, and the error at each lag."""
        if self._count <= self._reach:
            return None
        weight, spread, evidence, *errors = self._tally[varying.WEIGHT :].tolist()
        late = 1 - (1 - self._tally[varying.RATE]) ** (self._count - np.minimum(self._lags, self._reach))
        return spread / weight, evidence / weight, (np.maximum(errors, 0) / late + self._unseen).tolist()
