"""The optimal receiver for a stated model: a steady Kalman filter, and an FIR over its innovations."""

from collections.abc import Sequence
from contextlib import suppress
from math import exp, log, log10
from typing import Any, Literal

import numpy as np

from kalrx.blocks.base import Block, Clock, Rows, Status, Tape, empty
from kalrx.blocks.learners import Learner, Model
from kalrx.blocks.loop import Loop, SlipWatch
from kalrx.blocks.resampler import correlate
from kalrx.blocks.startup import ExactStart
from kalrx.blocks.varying import QUICK, Varying
from kalrx.design.observation import Observation
from kalrx.design.steady import Steady
from kalrx.errors import ConfigError
from kalrx.kernels import kalman
from kalrx.validation import calculating

Detector = Literal["linear", "weighted", "angle", "real angle"]
"""The input rows: an arm; an arm and the message's weight in it; I and Q; those of real samples."""

_STRONG = 1 / (8 * np.pi**2 * 20)
"""Phase noise in turn², at a carrier 13 dB over the noise. With less, the phase detector needs no sine."""


class _NoiseAlone:
    """The filter for coloured noise with no message, which a signal must predict better than."""

    def __init__(self, steady: Steady, span: float) -> None:
        self._loop = Loop(steady.gains(0), span)
        self._varying: Varying | None = None

    def load(self, steady: Steady) -> None:
        self._steady, self.variance = steady, steady.innovation_variance
        self._loop.load(steady.gains(0))
        self._varying = None

    def run(self, kind: int, x: Rows, varies: bool) -> None:
        if varies and not self._varying:
            self._varying = Varying(self._loop, self._steady, [0], 0, False)
            self._varying.load(self._steady, self._loop.gains, 1.0)
        out = (self._varying or self._loop).run(kind, x)
        if self._varying:
            self._varying.add(out)

    def spread(self) -> float:
        return float(self._loop.tally[1])

    def evidence(self) -> float:
        means = self._varying.means() if self._varying else None
        return means[1] if means else 0.0


class Smoother(Block):
    """Rows of observation to rows of estimate, innovation and the estimates at any further lags.

    `lags` are in samples. `span` is the message's correlation time in samples, which sets how long the
    status looks back, and `band` is the bandwidth, in cycles a sample, in which it gives the SNR.
    """

    def __init__(
        self, clock: Clock, model: Model, detector: Detector, lags: Sequence[int], *, span: float,
        band: float, learner: Learner | None = None, exact: bool = False,
    ) -> None:  # fmt: skip
        self._lags, self._reach = lags, max(0, *lags)
        self.clock, self.delay = clock, float(self._reach / clock.rate)
        self._detector, self._learner, self._band = detector, learner, band
        self._span = max(2048, 32 * span)
        self._rival: _NoiseAlone | None = None
        phase_modulated = detector in ("angle", "real angle") and not model.observation.summed
        self._watch = SlipWatch() if phase_modulated and model.observation.message.stationary else None
        self._varying: Varying | None = None
        self._count, self._exact = 0, exact
        self._design(model)
        self._start = ExactStart(self.steady, lags, self._spread) if exact and not self._varying else None
        self._segment, self._filled = empty(2, learner.size if learner else 0), 0
        self._tape, self._ahead = Tape(), Tape(max(-lags[0], 0))

    def _design(self, model: Model) -> None:
        seen, scale = model.observation, model.output_scale
        with calculating("message"):
            steady = Steady(seen.system())
            gains, *more = (steady.gains(lag) for lag in self._lags)
            taps = [(each.taps * scale).astype(np.float32) for each in (gains, *more)]
            snr = seen.snr(self._band)
            if seen.colored and self._detector in ("linear", "weighted"):
                alone = Steady(Observation(seen.colored, seen.white).system())
                self._rival = self._rival or _NoiseAlone(alone, self._span)
                self._rival.load(alone)
        if not self._count:
            self._loop = Loop(gains, self._span)
        variance = gains.innovation_variance
        quick = (1 - gains.noise / variance) * model.unevenness > QUICK
        if quick and not self._varying and (self._count or not self._learner):
            self._varying = Varying(
                self._loop, steady, self._lags, min(self._count, self._reach), self._exact
            )
        if self._varying:
            self._varying.load(steady, gains, scale)
        self.model, self.steady, self._taps = model, steady, taps
        self._errors = [each.error_variance * scale**2 for each in (gains, *more)]
        self._snr_db = 10 * log10(min(max(snr, 1e-10), 1e30))
        self._loop.load(gains, scale)
        if self._watch:
            self._watch.load(steady)
        # The prediction's error is in each innovation as many times as the message is in that sample.
        self._spread = variance + model.unevenness * (variance - gains.noise)
        self._normaliser = np.float32(self._spread**-0.5)
        self._kind = {
            "linear": kalman.LINEAR,
            "weighted": kalman.WEIGHTED,
            "angle": kalman.SAWTOOTH if gains.noise < _STRONG else kalman.SINE,
            "real angle": kalman.REAL_SINE,
        }[self._detector]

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
        if self._kind >= kalman.SAWTOOTH:
            polar = empty(2, x.shape[1])
            kalman.polar(x, self.model.input_scale if self.model.scaled else np.nan, polar)
            x = polar
        loop = self._varying or self._loop
        filtered = self._watch.run(loop, self._kind, x) if self._watch else loop.run(self._kind, x)
        if self._varying:  # It does its own smoothing.
            filtered[1] = 0
        if self._rival:
            self._rival.run(self._kind, x, bool(self._varying))
        if self._start:
            self._start.observe(x[0], filtered[1])
        self._count += x.shape[1]
        if self.model.observation.summed and abs(self._loop.state[0]) > 1e3:
            self._loop.state[0] %= 1
        filtered = self._tape.extend(filtered)
        count = max(filtered.shape[1] - self._reach, 0)
        out = empty(len(self._taps) + 1, count)
        for row, taps in enumerate(self._taps):
            estimate = out[row + (row > 0)]
            estimate[:] = filtered[0, :count]
            correlate(filtered[1], taps, estimate)
        np.multiply(filtered[1, :count], self._normaliser, out=out[1])
        self._tape.drop(count)
        if self._varying:
            self._varying.add(out)
        if self._start and self._start.correct(out):
            self._start = None
        if self._lags[0] < 0:  # A prediction waits for its instant, to go out with that innovation.
            out[0] = self._ahead.extend(out[:1].copy())[0, :count]
            self._ahead.drop(count)
        return out

    def report(self, status: Status) -> None:
        gains, (rate, spread, evidence) = self._loop.gains, self._loop.tally.tolist()
        weight = 1 - exp(-rate * self._count) + 1e-99
        spread, evidence, samples = spread / weight, evidence / weight, min(self._count, 2 / rate)
        errors = self._start.errors(self._errors) if self._start else self._errors
        angle, noise, variance = self._kind >= kalman.SAWTOOTH, gains.noise, gains.innovation_variance
        if self._varying and (means := self._varying.means()):
            spread, evidence, errors = means[0] * self._spread, *means[1:]
            evidence -= self._rival.evidence() if self._rival else 0
        elif not angle:  # The estimator-correlator: twice the log-likelihood ratio to noise alone.
            if self._rival:
                evidence, noise = self._rival.spread() / weight, self._rival.variance
            evidence = evidence / noise - spread / variance - log(variance / noise)
        if angle:  # Noise alone leaves a mean phase error of a quarter turn.
            heard = abs(evidence) > 1e-90
            status["signal"] = status["locked"] = (0.25 - evidence) * samples**0.5 > 1 and heard
        else:
            status["signal"] = evidence * samples > 14
        status["error_variance"] = errors[0]
        if len(errors) > 1:
            status["lag_errors"] = errors[1:]
        status["innovation_variance"] = spread / self._spread
        status["snr_db"] = self._snr_db

    def describe(self) -> dict[str, Any]:
        gains = self._loop.gains
        return {
            "kind": "stated",
            "rate": float(self.clock.rate),
            "transition": gains.transition.tolist(),
            "gain": gains.gain.tolist(),
            "readout": gains.readout.tolist(),
            "follows_carrier": bool(self._varying),
            "lag": self._lags[0],
            "lag_gains": gains.taps[:4096].tolist(),
            "innovation_variance": gains.innovation_variance,
        }
