"""Several sensors to one signal. The maximal-ratio sum loses nothing (Van Trees, example 7)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalrx import limits
from kalrx.compiled.block import Status
from kalrx.models.process import Matrix

Samples = NDArray[Any]


class SensorLearner:
    """The gains and noises of y = gains · signal + noise, from two parts of the spectrum.

    The noise is white and the signal is not, so the covariance in the `inner` bins less that in the quiet
    ones is of rank one. With `anchored` the first sensor's gain is 1; otherwise their mean square is.
    """

    def __init__(self, inner: NDArray[np.bool_], memory: int, anchored: bool, real: bool) -> None:
        self.size, self._inner, self._memory, self._anchored, self._real = (
            len(inner),
            inner,
            memory,
            anchored,
            real,
        )
        self._window = np.hanning(self.size + 2)[1:-1, None] * np.sqrt(8 / 3 / (self.size + 1))
        self._seen, self._spectrum = 0, np.zeros(self.size)
        self._covariances: Samples = np.zeros(1)

    def observe(self, segment: Samples) -> bool:
        """False if it holds nothing to learn from."""
        bins = np.fft.fft(segment * self._window, axis=0)
        power = np.sum(abs(bins) ** 2, axis=1)
        if not power.any():
            return False
        # Bins are called quiet by their past, since choosing by the present would bias the noise.
        past = np.where(self._inner, np.inf, self._spectrum)
        quiet = past <= np.median(past[~self._inner])
        both = np.array([part.T @ part.conj() / len(part) for part in (bins[self._inner], bins[quiet])])
        self._seen += 1
        share = 1 / min(self._seen, self._memory)
        self._spectrum += share * (power - self._spectrum)
        self._covariances = self._covariances + share * (
            (both.real if self._real else both) - self._covariances
        )
        return True

    def gains(self, old: Samples) -> Samples:
        inner, quiet = self._covariances
        scale = np.sqrt(self._floored(np.diag(quiet).real))
        gains = np.linalg.eigh((inner - quiet) / np.outer(scale, scale))[1][:, -1] * scale
        gains /= np.sqrt(np.mean(abs(gains) ** 2))
        if self._anchored:
            return gains / gains[0] if abs(gains[0]) > 1e-9 else old
        turn = np.vdot(gains, old)
        return gains * turn / abs(turn) if turn else gains

    def noises(self, gains: Samples) -> Matrix:
        """The quiet bins' power, less the signal that their correlation shows to be there."""
        quiet = self._covariances[1]
        power = self._floored(np.diag(quiet).real)
        unit = gains / np.sqrt(power)
        pattern = np.outer(unit, unit.conj()) * (1 - np.eye(len(gains)))
        signal = np.vdot(pattern, quiet / np.sqrt(np.outer(power, power))).real
        signal /= np.vdot(pattern, pattern).real + 1e-200
        noises = np.maximum(power - max(signal, 0) * abs(gains) ** 2, 0.02 * power)
        return np.where(np.diag(quiet).real > 0, noises, power.max())  # A dead channel is not a clean one.

    @staticmethod
    def _floored(power: Matrix) -> Matrix:
        return np.maximum(power, 1e-20 * power.max() + 1e-60)


class Combiner:
    """[samples, channels] to one signal in which the gain is 1. A learner supplies what is None.

    With a `correlation` between the noises, whose covariance is then Σ, the weights are Σ⁻¹·gains.
    """

    def __init__(
        self,
        channels: int,
        gains: Samples | None,
        noises: Matrix | None,
        learner: SensorLearner | None,
        correlation: Samples | None = None,
    ) -> None:
        self._correlation = correlation
        self._learner, self._learns = learner, (gains is None, noises is None)
        self._gains = np.ones(channels) if gains is None else gains
        self._noises = np.ones(channels) if noises is None else noises
        self._held: list[Samples] = []
        self._filled = self._missing = 0

    @property
    def noise(self) -> float:
        """The variance of the sum's noise."""
        return float(1 / (self._weights(np.ones(len(self._gains), bool)) @ self._gains).real)

    def _weights(self, good: NDArray[np.bool_]) -> Samples:
        """The best for the channels that are `good`, but for a common factor."""
        if self._correlation is None:
            return self._gains.conj() / self._noises * good
        among = np.where(np.outer(good, good), self._correlation, np.eye(len(good)))
        deviations = np.sqrt(self._noises)
        return np.linalg.solve(among, self._gains * good / deviations).conj() / deviations

    def process(self, x: Samples) -> Samples:
        parts, learner = [], self._learner
        while len(x):
            room = learner.size - self._filled if learner else len(x)
            part, x = x[:room], x[room:]
            good = (abs(part.real) <= limits.MAX_SAMPLE) & (abs(part.imag) <= limits.MAX_SAMPLE)
            part = part if good.all() else np.where(good, part, 0)
            parts.append(self._sum(part, good))
            if learner:
                self._learn(learner, part)
        return np.concatenate(parts)

    def _sum(self, x: Samples, good: NDArray[np.bool_]) -> Samples:
        weights = self._weights(np.ones(len(self._gains), bool)) * self.noise
        total = x @ (weights if x.dtype.kind == "c" else weights.real).astype(x.dtype)
        if not good.all():  # The sensors that remain share the weight; with none, the sample is missing.
            share = good @ (weights * self._gains).real
            if self._correlation is not None:  # Each set of survivors has weights of its own.
                patterns = good @ (1 << np.arange(good.shape[1]))
                for pattern in np.unique(patterns):
                    rows = np.flatnonzero(patterns == pattern)
                    weights = self._weights(good[rows[0]]) * self.noise
                    total[rows] = x[rows] @ (weights if x.dtype.kind == "c" else weights.real)
                    share[rows] = (weights @ self._gains).real
            self._missing += int(np.count_nonzero(~good.all(axis=1) & (share > 1e-9)))
            total *= (1 / np.where(share > 1e-9, share, np.nan)).astype(np.float32)
        return total

    def _learn(self, learner: SensorLearner, part: Samples) -> None:
        self._held.append(part.copy())
        self._filled = (self._filled + len(part)) % learner.size
        if self._filled:
            return
        segment, self._held = np.concatenate(self._held), []
        if learner.observe(segment):
            if self._learns[0]:
                self._gains = learner.gains(self._gains)
            if self._learns[1]:
                self._noises = learner.noises(self._gains)

    def report(self, status: Status) -> None:
        status["missing"] = status.get("missing", 0) + self._missing
        real = not np.iscomplexobj(self._gains)
        status["sensors"] = [
            {
                "gain": float(gain if real else abs(gain)),
                "phase": 0.0 if real else float(np.angle(gain)),
                "noise": float(noise),
            }
            for gain, noise in zip(self._gains, self._noises, strict=True)
        ]
        if self._correlation is not None:
            for i, each in enumerate(status["sensors"]):
                row = self._correlation[i, :i].tolist()
                each["correlation"] = [[v.real, v.imag] if v.imag else v.real for v in row]
