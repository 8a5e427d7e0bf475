"""The optimal receiver for a stated model: a steady Kalman filter, and an FIR over its innovations."""

from math import exp, log, log10
from typing import Any, Literal

import numpy as np

from kalrx.blocks.base import Block, Clock, Rows, Status, Tape, empty
from kalrx.blocks.learners import Learner, Model
from kalrx.blocks.resampler import correlate
from kalrx.design.steady import Steady
from kalrx.kernels import kalman

Detector = Literal["linear", "weighted", "angle", "real angle"]
"""What the input rows are: an arm; an arm and the message's weight in it; I and Q; those of real samples."""

_STRONG = 1 / (8 * np.pi**2 * 20)
"""Phase noise in turn², at a carrier 13 dB over the noise. With less, the phase detector needs no sine."""


class Smoother(Block):
    """Rows of observation to rows of estimate and innovation, `lag` samples later.

    `span` is the message's correlation time in samples, which sets how long the status looks back.
    """

    def __init__(
        self,
        clock: Clock,
        model: Model,
        detector: Detector,
        lag: int,
        span: float,
        learner: Learner | None = None,
    ) -> None:
        self.clock, self.delay = clock, float(max(lag, 0) / clock.rate)
        self._detector, self._lag, self._learner, self._span = detector, lag, learner, span
        self._tally, self._state = np.array([1 / max(2048, 32 * span), 0, 0]), np.zeros(0)
        self._design(model)
        self._segment, self._filled = empty(2, learner.size if learner else 0), 0
        self._tape, self._ahead, self._count = Tape(), Tape(max(-lag, 0)), 0

    def _design(self, model: Model) -> None:
        self._model, self._gains = model, Steady(model.observation.system()).gains(self._lag)
        gains, order = self._gains, len(self._gains.gain)
        size = max(order, kalman.SMALL)
        self._matrix = np.zeros((size + 2, size))
        self._matrix[:order, :order], self._matrix[size, :order] = gains.transition, gains.gain
        self._matrix[size + 1, :order] = gains.readout * model.output_scale
        self._taps = (gains.taps * model.output_scale).astype(np.float32)
        self._run = kalman.run_small if size == kalman.SMALL else kalman.run
        # In real samples the prediction's error is weighted by 2·cos² of the carrier, whose mean square is 1.5.
        weighted = (
            0.5 * (gains.innovation_variance - gains.noise)
            if self._detector in ("weighted", "real angle")
            else 0
        )
        self._spread = gains.innovation_variance + weighted
        self._normaliser = np.float32(self._spread**-0.5)
        if len(self._state) != 2 * size:
            self._state = np.zeros(2 * size)
        strong = kalman.SAWTOOTH if gains.noise < _STRONG else kalman.SINE
        kinds = {
            "linear": kalman.LINEAR,
            "weighted": kalman.WEIGHTED,
            "angle": strong,
            "real angle": kalman.REAL_SINE,
        }
        self._kind = kinds[self._detector]
        seen = model.observation
        self._power = seen.message.variance * model.output_scale**2
        self._snr_db = 10 * log10(
            max(self._power / max(gains.error_variance * model.output_scale**2, 1e-99) - 1, 1e-3)
        )

    def process(self, x: Rows) -> Rows:
        if not self._learner:
            return self._smooth(x)
        parts, size = [], self._learner.size
        while x.size:
            part, x = np.ascontiguousarray(x[:, : size - self._filled]), x[:, size - self._filled :]
            parts.append(self._smooth(part))
            self._segment[:, self._filled : self._filled + part.shape[1]] = part[:2]
            self._filled = (self._filled + part.shape[1]) % size
            if not self._filled and (model := self._learner.revise(self._segment, self._model)):
                self._design(model)
        return np.concatenate(parts, axis=1)

    def _smooth(self, x: Rows) -> Rows:
        filtered = empty(2, x.shape[1])
        if self._kind >= kalman.SAWTOOTH:
            polar = empty(2, x.shape[1])
            kalman.polar(x, self._model.input_scale, polar)
            x = polar
        second = x[0] if self._kind == kalman.LINEAR else x[1]
        self._run(self._kind, x[0], second, self._matrix, self._state, self._tally, filtered)
        self._count += x.shape[1]
        if self._model.observation.summed and abs(self._state[0]) > 1e3:
            self._state[0] %= 1
        filtered = self._tape.extend(filtered)
        count = max(filtered.shape[1] - len(self._taps) + 1, 0)
        out = empty(2, count)
        out[0] = filtered[0, :count]
        correlate(filtered[1], self._taps, out[0])
        np.multiply(filtered[1, :count], self._normaliser, out=out[1])
        self._tape.drop(count)
        if self._lag < 0:  # A prediction waits for the instant that it is of, to go out with its innovation.
            out[0] = self._ahead.extend(out[:1].copy())[0, :count]
            self._ahead.drop(count)
        return out

    def report(self, status: Status) -> None:
        gains, (rate, spread, evidence) = self._gains, self._tally.tolist()
        weight = 1 - exp(-rate * self._count) + 1e-99
        spread, evidence, samples = spread / weight, evidence / weight, min(self._count, 2 / rate)
        if self._kind >= kalman.SAWTOOTH:  # Noise alone leaves a mean phase error of a quarter turn.
            status["signal"] = status["locked"] = (0.25 - evidence) * samples**0.5 > 1 and evidence > 1e-90
        else:  # The estimator-correlator: the log-likelihood ratio of this model to noise alone.
            ratio = (
                evidence / gains.noise
                - spread / gains.innovation_variance
                - log(gains.innovation_variance / gains.noise)
            )
            status["signal"] = ratio * samples / 2 > 7
        status["error_variance"] = gains.error_variance * self._model.output_scale**2
        status["innovation_variance"] = spread / self._spread
        status["snr_db"] = self._snr_db

    def describe(self) -> dict[str, Any]:
        gains = self._gains
        return {
            "kind": "stated",
            "rate": float(self.clock.rate),
            "transition": gains.transition.tolist(),
            "gain": gains.gain.tolist(),
            "readout": gains.readout.tolist(),
            "lag": self._lag,
            "lag_gains": gains.taps[:4096].tolist(),
            "innovation_variance": gains.innovation_variance,
        }
