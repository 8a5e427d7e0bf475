"""Learning what a stationary model lacks. A learner looks at one segment at a time and revises a design."""

from dataclasses import dataclass, replace

import numpy as np

from kalrx.compiled.block import Rows
from kalrx.design.learning import carrier_and_noise, polish, whittle
from kalrx.design.observation import EVEN, Observation, Ripple
from kalrx.models.process import Process

_MEMORY = 256
"""Segments."""


@dataclass(frozen=True, eq=False)
class Model:
    """An observation, and what brings the input and the estimate to its units."""

    observation: Observation
    input_scale: float = 1.0
    output_scale: float = 1.0
    scaled: bool = True
    """False until a phase detector knows the amplitude. With a wrong one its loop would run away."""
    ripple: Ripple = EVEN

    @property
    def unevenness(self) -> float:
        """The variance of the weight that the message has in the samples."""
        return float(self.ripple[1].sum())


class Learner:
    size: int
    """Samples to a segment."""

    def __init__(self, size: int) -> None:
        self.size, self._seen, self._mean = size, 0, np.zeros(1)

    def revise(self, segment: Rows, model: Model) -> Model | None:
        """A better model, if it is time for one."""
        value = self._measure(segment.astype(float))
        if not np.isfinite(value).all() or not value.any():
            return None
        self._seen += 1
        self._mean = self._mean + (value - self._mean) / min(self._seen, _MEMORY)
        due = self._seen % 32 == 0 or self._seen.bit_count() == 1
        return self._fit(self._mean, model) if due else None

    def _measure(self, segment: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _fit(self, mean: np.ndarray, model: Model) -> Model:
        raise NotImplementedError


class SpectrumLearner(Learner):
    """For a linear arm: the message's scale, the noise, and which of `messages` it is most like.

    Only frequencies up to `highest` cycles a sample count. A `scale` or `noise` that is given is kept.
    """

    def __init__(
        self, size: int, messages: list[Process], highest: float, scale: float | None, noise: float | None
    ) -> None:
        super().__init__(size)
        self._messages, self._scale, self._noise = messages, scale, noise
        self._window = np.hanning(size + 2)[1:-1] * np.sqrt(8 / 3 / (size + 1))
        self._edges = np.unique(np.geomspace(1, max(highest * size, 8), 48).astype(int))
        self._counts = np.diff(self._edges).astype(float)
        # Each band's mean, from four frequencies within it.
        self._cycles = (
            self._edges[:-1, None] - 0.5 + self._counts[:, None] * (np.arange(4) + 0.5) / 4
        ) / size
        self._spectra = np.array([self._bands(message.as_sent) for message in messages])
        self._powers = self._spectra @ self._counts * 2 / size + 1e-200

    def _bands(self, process: Process) -> np.ndarray:
        return process.spectrum(self._cycles.ravel()).reshape(-1, 4).mean(axis=1)

    def _with_images(self, spectrum: np.ndarray) -> np.ndarray:
        """A weight that swings with the carrier puts copies of the message at its harmonics."""
        lines = abs(np.fft.rfft(np.nan_to_num(self._weight - 1) * self._window)) ** 2
        bins = np.arange(len(lines)) / self.size
        dense = np.exp(np.interp(bins, self._cycles.mean(axis=1), np.log(spectrum + 1e-200)))
        return spectrum + self._banded(abs(np.fft.rfft(np.fft.irfft(dense) * np.fft.irfft(lines))))

    def _measure(self, segment: np.ndarray) -> np.ndarray:
        self._weight = segment[1]
        arm, there = segment[0], np.flatnonzero(~np.isnan(segment[0]))
        if len(there) < len(arm):  # A zero in a sample's place would pass for noise.
            if len(there) < len(arm) / 2:
                return np.zeros(1)
            arm = np.interp(np.arange(len(arm)), there, arm[there])
        return self._banded(abs(np.fft.rfft(arm * self._window)) ** 2)

    def _banded(self, power: np.ndarray) -> np.ndarray:
        return np.add.reduceat(power[: self._edges[-1]], self._edges[:-1]) / self._counts

    def _fit(self, mean: np.ndarray, model: Model) -> Model:
        old = model.observation
        known = self._bands(old.colored) if old.colored else 0 * mean
        spectra = np.array([self._with_images(self._spectra[0])]) if model.unevenness else self._spectra
        shapes = spectra / self._powers[:, None]
        which, power, noise = whittle(np.maximum(mean - known, 0.1 * mean), self._counts, shapes)
        parts = np.array([spectra[which], np.ones(len(mean))])
        sizes = np.array(
            [self._scale**2 if self._scale else power / self._powers[which], self._noise or noise]
        )
        if len(self._messages) == 1:
            free = np.array([not self._scale, not self._noise])
            least = 1e-2 * sizes[free] + 1e-40
            known = known + sizes[~free] @ parts[~free]
            sizes[free] = np.maximum(polish(mean, self._counts, parts[free], known, sizes[free]), least)
        scale = float(sizes[0]) ** 0.5
        observation = replace(old, message=self._messages[which], gain=scale, noise=float(sizes[1]))
        output_scale = model.output_scale * (1 if self._scale else scale / old.gain)
        return replace(model, observation=observation, output_scale=output_scale)


class EnvelopeLearner(Learner):
    """For PM and FM: the carrier's amplitude and the noise's variance, where they are not given."""

    def __init__(self, size: int, real: bool, amplitude: float | None, noise: float | None) -> None:
        super().__init__(size)
        self._real, self._amplitude, self._noise = real, amplitude, noise

    def _measure(self, segment: np.ndarray) -> np.ndarray:
        power = segment[0] ** 2 + segment[1] ** 2
        power = power[np.isfinite(power)]
        return np.array([power.mean(), np.mean(power**2)]) if len(power) else np.zeros(2)

    def _fit(self, mean: np.ndarray, model: Model) -> Model:
        carrier, noise = carrier_and_noise(mean[0], mean[1], self._real)
        if self._real:  # A part cycle of the image sways the moments. Too little noise would lose the lock.
            noise = max(noise, 8 * carrier / (self.size * min(self._seen, _MEMORY)))
        amplitude = self._amplitude or carrier**0.5
        observation, change = model.observation, (1 / amplitude / model.input_scale) ** 2
        colored = observation.colored and observation.colored.scaled(change)
        white = (self._noise or noise) / (8 * np.pi**2 * amplitude**2)
        observation = replace(observation, noise=white, colored=colored)
        return replace(model, observation=observation, input_scale=1 / amplitude, scaled=True)
