"""A model's Kalman filter, used to whiten."""

from math import log

import numpy as np

from kalrx.compiled.block import Rows
from kalrx.design.observation import Observation
from kalrx.design.steady import Steady
from kalrx.models.process import Matrix, Process
from kalrx.stated import kalman
from kalrx.stated.loop import Loop
from kalrx.stated.startup import ExactStart
from kalrx.validation import calculating


class Whitener:
    """Samples to innovations of unit variance and the log of their variance, exactly from the first."""

    def __init__(self, process: Process | None, white: float, colored: Process | None = None) -> None:
        self._variance, self._start = white, None
        if process:
            with calculating("message"):
                steady = Steady(Observation(process, white, colored=colored).system())
                self._loop, self._variance = Loop(steady.gains(0), 1), steady.innovation_variance
                self._start = ExactStart(steady, [0], self._variance)

    def reset(self) -> None:
        if self._start:
            self._loop.state[:] = 0
            self._start.reset()

    def __call__(self, arm: Rows) -> tuple[Matrix, Matrix | float]:
        if not self._start:
            return arm.astype(float) / self._variance**0.5, log(self._variance)
        white, spread = self._start.refine(arm, self._loop.run(kalman.LINEAR, arm[None])[1])[-2:].astype(
            float
        )
        return white, np.log(spread * self._variance)
