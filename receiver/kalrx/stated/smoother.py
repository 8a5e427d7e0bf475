"""The optimal receiver for a stated model: its design, what it learns, and what it claims."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from math import log, log10
from typing import Any, Literal

import numpy as np

from kalrx import limits
from kalrx.compiled.block import Block, Clock, Rows, Status, empty
from kalrx.design.observation import Observation
from kalrx.design.steady import Steady
from kalrx.errors import ConfigError
from kalrx.stated import kalman
from kalrx.stated.fixed_lag import FixedLag
from kalrx.stated.learners import Learner, Model
from kalrx.stated.level import Level
from kalrx.stated.loop import SlipWatch
from kalrx.validation import calculating

Detector = Literal["linear", "weighted", "chopped", "angle", "real angle"]
"""The input rows: an arm; an arm and the message's weight in it; the samples and their carrier; I and Q;
those of real samples."""
Loss = Callable[[Observation, Steady, int], float]
"""What the blocks around the smoother add to its error at a lag."""

_STRONG = 1 / (8 * np.pi**2 * 20)
"""Phase noise in turn², at a carrier 13 dB over the noise. With less, the phase detector needs no sine."""
_QUICK = 0.12
"""The share of an innovation taken in, times the variance of the weight, past which steady gains lose."""
_RIPPLE = 0.01
"""The variance of the weight as the loop passes it, past which they lose too."""


class Smoother(Block):
    """Rows of observation to rows of estimate, innovation, the estimates at any further lags, and states.

    `lags` are in samples. `span` is the message's correlation time in samples, which sets how long the
    status looks back, and `band` is the bandwidth, in cycles a sample, in which it gives the SNR.
    """

    def __init__(
        self,
        clock: Clock,
        model: Model,
        detector: Detector,
        lags: Sequence[int],
        *,
        span: float,
        band: float,
        learner: Learner | None = None,
        exact: bool = False,
        judged: bool = True,
    ) -> None:
        self._lags, self.clock, self.delay = lags, clock, float(max(0, *lags) / clock.rate)
        self._detector, self._learner, self._band = detector, learner, band
        self._exact, self._judged, span = exact, judged, max(2048, 32 * span)
        seen, self._angle = model.observation, detector in ("angle", "real angle")
        slips = self._angle and not seen.summed and seen.message.stationary
        self._filter = FixedLag(lags, span, SlipWatch() if slips else None)
        # The filter for coloured noise with no message, which a signal must predict better than.
        self._rival = FixedLag([0], span) if seen.colored and not self._angle else None
        # A phase loop can follow coloured noise too, but that lacks the carrier's size.
        self._size = Level(span) if seen.colored and self._angle else None
        self.gaps: Callable[[], object] = lambda: True
        """False if no sample can be missing, which saves looking."""
        self.losses: list[Loss] = []
        self._design(model)
        self.rows = self._filter.rows
        self._segment, self._filled = empty(2, learner.size if learner else 0), 0

    def _design(self, model: Model) -> None:
        seen, running = model.observation, self._filter.count > 0
        with calculating("message"):
            steady, snr = Steady(seen.system()), seen.snr(self._band)
            follows = (running and self._filter.follows) or self._must_follow(model, steady)
            states = steady.system.states * seen.state_scales(model.output_scale) if seen.states else None
            self._filter.load(steady, model.output_scale, model.unevenness, follows, states)
            if self._rival and seen.colored:
                alone = Steady(Observation(seen.colored, seen.white).system())
                self._rival.load(alone, follows=follows and self._detector == "weighted")
        for each in self._filter, self._rival:
            if each and not each.exact and (self._exact or each.follows or each.rows > len(self._lags) + 1):
                each.vary(self._first_covariance(each))
        self.model, self.steady = model, steady
        self._lost: list[float] | None = None
        self._snr_db = 10 * log10(min(max(snr, 1e-10), 1e30))
        self._kind = {
            "linear": kalman.LINEAR,
            "weighted": kalman.WEIGHTED,
            "chopped": kalman.CHOPPED,
            "angle": kalman.SAWTOOTH if steady.system.noise < _STRONG else kalman.SINE,
            "real angle": kalman.REAL_SINE,
        }[self._detector]

    def _must_follow(self, model: Model, steady: Steady) -> bool:
        """Whether gains that know only the carrier's mean weight would lose."""
        if self._detector == "chopped":
            return True
        if not model.unevenness or (self._learner and not self._filter.count):
            return False
        able = len(steady.gain) <= limits.MAX_VARYING_STATES and not steady.system.cross.any()
        if (1 - steady.system.noise / steady.innovation_variance) * model.unevenness > _QUICK and not able:
            raise ConfigError(
                "message: at this SNR the gains must follow the carrier, which takes at most "
                f"{limits.MAX_VARYING_STATES} states and no noise.correlation; use complex samples"
            )
        quick = (1 - steady.system.noise / steady.innovation_variance) * model.unevenness > _QUICK
        cycles, powers = model.ripple
        return able and (quick or float(powers @ abs(steady.passed(cycles)) ** 2) > _RIPPLE)

    def _first_covariance(self, smoother: FixedLag) -> np.ndarray:
        steady = smoother.steady
        start = steady.system.start
        if self._exact:
            if np.any(np.diag(start) > 1e12 * (abs(np.diag(steady.covariance)) + steady.system.noise)):
                raise ConfigError(
                    "exact_start: the first state's variance is over 1e12 times the steady error"
                )
            return start
        # A phase loop that is sure of its first state may never lock.
        doubt = 1 / max(1, start[0, 0] / steady.innovation_variance / 1e9)
        return steady.covariance + smoother.follows * doubt * start

    def process(self, x: Rows) -> Rows:
        if not self._learner:
            return self._smooth(x)
        parts, size = [], self._learner.size
        while x.size:
            part, x = np.ascontiguousarray(x[:, : size - self._filled]), x[:, size - self._filled :]
            parts.append(self._smooth(part))
            self._segment[:, self._filled : self._filled + part.shape[1]] = part[:2]
            self._filled = (self._filled + part.shape[1]) % size
            if not self._filled and (model := self._learner.revise(self._segment, self.model)):
                with suppress(ConfigError):  # The last design that could be made stays.
                    self._design(model)
        return np.concatenate(parts, axis=1)

    def _smooth(self, x: Rows) -> Rows:
        if self._angle:
            polar = empty(2, x.shape[1])
            kalman.polar(x, self.model.input_scale if self.model.scaled else np.nan, polar)
            x = polar
            if self._size:
                self._size.see(x[1])
        if self._rival:
            self._rival.listen(kalman.LINEAR if self._kind == kalman.CHOPPED else self._kind, x)
        out, state = (
            self._filter.run(self._kind, x, self.model.scaled and bool(self.gaps())),
            self._filter.loop.state,
        )
        if self.model.observation.summed and abs(state[0]) > 1e3:
            state[0] %= 1
        return out

    def lost(self, lag: int) -> float:
        """What the blocks around the smoother add to its error at a lag in samples."""
        model = self.model
        return sum(loss(model.observation, self.steady, lag) for loss in self.losses) * model.output_scale**2

    def report(self, status: Status) -> None:
        spread, evidence, widening, samples = self._filter.means()
        if self._angle:  # Noise alone leaves a mean phase error of a quarter turn.
            heard = abs(evidence) > 1e-90 and (not self._size or self._size.value > 0.5)
            status["signal"] = status["locked"] = (0.25 - evidence) * samples**0.5 > 1 and heard
        else:  # The estimator-correlator: twice the log-likelihood ratio to noise alone.
            noise, variance = self.steady.system.noise, self.steady.innovation_variance
            if self._rival:
                noise, (evidence, _, wider, _) = self._rival.steady.innovation_variance, self._rival.means()
                widening -= wider
            ratio = evidence / noise - spread / variance - log(variance / noise) - widening
            status["signal"] = ratio * samples > 14
        errors = self._filter.errors()
        if self.losses:
            self._lost = self._lost or [self.lost(lag) for lag in self._lags]
            errors = [max(error + more, 0.0) for error, more in zip(errors, self._lost, strict=True)]
        status["error_variance"] = errors[0]
        if len(errors) > 1:
            status["lag_errors"] = errors[1:]
        status["innovation_variance"] = spread / self._filter.spread
        if self._judged:
            status["model_fits"] = self._filter.fits
        status["snr_db"] = self._snr_db

    def describe(self) -> dict[str, Any]:
        gains = self._filter.loop.gains
        return {
            "kind": "stated",
            "rate": float(self.clock.rate),
            "transition": gains.transition.tolist(),
            "gain": gains.gain.tolist(),
            "readout": gains.readout.tolist(),
            "follows_carrier": self._filter.follows,
            "lag": self._lags[0],
            "lag_gains": gains.taps[:4096].tolist(),
            "innovation_variance": gains.innovation_variance,
        }
