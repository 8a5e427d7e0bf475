"""The log-likelihood ratio of a signal, from the innovations of each hypothesis (Geesey and Kailath)."""

from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from math import fsum, tau
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from kalrx import limits
from kalrx.compiled.block import Rows
from kalrx.config import Config
from kalrx.design.observation import noise_process
from kalrx.errors import ConfigError, SampleError
from kalrx.models.message import Arma, Noise
from kalrx.models.process import Matrix, Process
from kalrx.models.series import arma, differencing
from kalrx.modes.plan import Plan
from kalrx.running.samples import as_samples
from kalrx.simulate import _realise
from kalrx.theory.arguments import series, whole
from kalrx.theory.roc import Normal, Roc, SumOfSquares, eigenvalues
from kalrx.theory.whitening import Whitener
from kalrx.validation import calculating

_ROUNDING = 1e-12
"""With no white noise, that of single precision remains: this share of the power."""
_DOUBT = 2.0
"""A fitted offset is taken to be known to this many of its standard errors."""
_CREEP = 1e-8
"""How fast that error is taken to change, per sample."""
_DIRECT = 1 << 13
"""The longest known signal whose matched filter is solved for without iterating."""


class Detector:
    """Tells a config's message from its noise alone; or a `known` signal, which starts at the first sample.

    The mode is baseband or dsb. With no `phase`, the signal is Gaussian in I and Q alike, half in each.
    `start` is the number of the first sample, from which the carrier's phase follows. Beside a known signal,
    a `message` is part of the background, so a fit to a record of that background will do as the config.
    """

    def __init__(
        self, config: Mapping[str, Any] | Config, known: ArrayLike | None = None, start: int = 0
    ) -> None:
        self.config = config = Config.parse(config)
        noise = config.noise
        if config.mode not in ("baseband", "dsb"):
            raise ConfigError(f"mode: detection takes baseband or dsb, not {config.mode}")
        if (noise and noise.correlation) or config.waveform or config.channels or config.sensors:
            raise ConfigError("noise: detection needs one channel, and no correlation or waveform")
        if not noise and (known is None or not config.message):
            raise ConfigError("noise: detection needs a stated variance, which may be 0 beside `colored`")
        if known is None and not config.message:
            raise ConfigError("message: detection needs this or a known signal")
        self._arms = 2 if config.mode == "dsb" and config.phase is None else 1
        if known is not None and self._arms == 2:
            raise ConfigError("phase: should be stated for a known signal")
        self._real = config.mode == "baseband" or config.format[0] == "r"
        plan, rate, amplitude = Plan(config, self._real, 0), config.sample_rate, config.amplitude or 1.0
        self._plan, self._white = plan, plan.arm_noise(noise.variance, rate) if noise else 0.0
        share = plan.arm_noise(1, rate) / plan.gain
        models = [noise and noise.colored, _offset_error(config)]
        parts = [noise_process(each, rate, rate).scaled(share) for each in models if each]
        self._signal, self._steps, message = None, np.ones(1), config.message
        if known is None:
            self._signal = plan.message.as_sent.scaled(amplitude**2 / self._arms)
        elif isinstance(message, Arma) and _drifts(message) and not parts and not config.prefilter:
            # Differences of the samples lose only the background's unknown level, and do not drift.
            self._steps = differencing(message.differences, message.season)
            parts = [
                message.model_copy(update={"differences": 0, "season": 0}).sampled(rate).scaled(amplitude**2)
            ]
            parts += [arma(np.ones(1), self._steps, self._white)] if self._white else []
            self._white = 0.0
        elif message:
            parts.append(plan.message.as_sent.scaled(amplitude**2))
        self._colored = reduce(Process.plus, parts) if parts else None
        processes = [each for each in (self._signal, self._colored) if each]
        if not all(each.stationary for each in processes):
            raise ConfigError("message: detection needs models that do not drift")
        self._white = self._white or _ROUNDING * sum(each.variance for each in processes)
        self._known = (
            np.zeros(0) if known is None else amplitude * series("known", known, 1, limits.MAX_WINDOW)
        )
        if known is not None and not 1e-15 < abs(self._known).max() < limits.MAX_SAMPLE:
            raise SampleError("known: is silent, or too large")
        if len(self._steps) > max(len(self._known), 1):
            raise SampleError(
                f"known: should be at least {len(self._steps)} samples, for this model's differences"
            )
        self._lost, self._recent = len(self._steps) - 1, np.zeros(0)
        self._sought = (
            np.convolve(self._known, self._steps)[self._lost :] if known is not None else self._known
        )
        present = (self._signal, self._white, self._colored) if self._signal else (self._colored, self._white)
        self._pairs = [(Whitener(self._colored, self._white), Whitener(*present)) for _ in range(self._arms)]
        self._position, self._age, self._total = whole("start", start, 0, 2**62), 0, 0.0

    def process(self, chunk: ArrayLike) -> Matrix:
        """The natural log of the likelihood ratio after each sample. A missing sample adds nothing."""
        arms = self._demodulated(chunk)
        if not self._lost:
            return self._ratios(arms.astype(np.float32))
        joined = np.r_[self._recent, arms[0]]
        self._recent, steps = joined[-self._lost :], self._differenced(joined)
        return np.r_[np.zeros(arms.size - len(steps)), self._ratios(steps[None].astype(np.float32))]

    def restart(self) -> None:
        """Begin a new test at the next sample. The carrier runs on."""
        self._age, self._total, self._recent = 0, 0.0, np.zeros(0)
        for pair in self._pairs:
            for whitener in pair:
                whitener.reset()

    def slide(self, samples: ArrayLike, start: int = 0) -> Matrix:
        """For a known signal: the ratio for each place where it could begin and end within the samples.

        It is the matched filter, after whitening. `start` is the number of the first sample.
        """
        from scipy import signal  # The slowest part of scipy to import.

        if self._signal:
            raise ConfigError("known: only a known signal can be slid along a record")
        self._position = start
        arm = self._demodulated(samples)[0]
        if len(arm) < len(self._known):
            return np.zeros(0)
        weights, arm = self._matched, np.nan_to_num(self._differenced(arm))
        return signal.oaconvolve(arm, weights[::-1], "valid") - weights @ self._sought[: len(weights)] / 2

    def roc(self, count: int) -> Roc:
        """The predicted performance of a test on `count` samples."""
        count = whole("count", count, 1, limits.MAX_WINDOW)
        if not self._signal:
            whitened = Whitener(self._colored, self._white)(self._template(0, max(count - self._lost, 0)))[0]
            energy = float(whitened @ whitened) + 1e-200
            return Roc(Normal(-energy / 2, energy**0.5), Normal(energy / 2, energy**0.5))
        with calculating("message"):
            values, counts = eigenvalues(self._signal, self._white, self._colored, count)
        counts, offset = counts * self._arms, -float(counts @ np.log1p(values)) / 2 * self._arms
        return Roc(SumOfSquares(values / (1 + values), counts, offset), SumOfSquares(values, counts, offset))

    def simulate(self, count: int, trials: int, rng: np.random.Generator) -> tuple[Matrix, Matrix]:
        """The ratios of `trials` tests on `count` samples: of noise alone, and of signal and noise."""
        count, trials = whole("count", count, 1, limits.MAX_WINDOW), whole("trials", trials, 1, 10**6)
        ratios, count = np.zeros((2, trials)), max(count - self._lost, 1)
        for present, trial in np.ndindex(2, trials):
            arms = rng.standard_normal((self._arms, count)) * self._white**0.5
            for arm in arms:
                arm += _realise(self._colored, count, rng) if self._colored else 0
                if present:
                    arm += _realise(self._signal, count, rng) if self._signal else self._template(0, count)
            self.restart()
            ratios[present, trial] = self._ratios(arms.astype(np.float32))[-1]
        self.restart()
        return ratios[0], ratios[1]

    def _differenced(self, x: Matrix) -> Matrix:
        return np.convolve(x, self._steps, "valid") if len(x) > self._lost else x[:0]

    @cached_property
    def _matched(self) -> Matrix:
        """The noise's inverse covariance times the known signal."""
        from scipy.sparse import linalg as sparse

        if not self._colored:
            return self._known / self._white
        known = self._differenced(self._known)
        count, size = len(known), 2 * len(known)
        covariance = self._colored.autocovariance(count)
        covariance[0] += self._white
        if count <= _DIRECT:
            return linalg.solve_toeplitz(covariance, known)

        def circular(spectrum: Matrix, length: int) -> Any:
            return sparse.LinearOperator(
                (count, count),
                lambda x: np.fft.irfft(np.fft.rfft(x, length) * spectrum, length)[:count],
                dtype=float,
            )

        exact = 2 * np.fft.rfft(covariance, size).real - covariance[0]
        near = 2 * np.fft.rfft(covariance * (1 - np.arange(count) / count)).real - covariance[0]
        return sparse.cg(circular(exact, size), known, rtol=1e-9, maxiter=500, M=circular(1 / near, count))[0]

    def _template(self, start: int, count: int) -> Rows:
        part = self._sought[start : start + count]
        return np.pad(part, (0, count - len(part))).astype(np.float32)

    def _demodulated(self, chunk: ArrayLike) -> Matrix:
        y, config = as_samples(chunk), self.config
        if len(y) and (y.dtype.kind == "f") != self._real:
            raise SampleError(
                f"these samples should be {'real' if self._real else 'complex'}, as the mode and format say"
            )
        with np.errstate(over="ignore"):
            y = np.where(abs(y) <= limits.MAX_SAMPLE, y, np.nan) - config.offset
        if self._plan.mixed:
            step = self._plan.frequency / self._plan.clock.rate
            turns = float(step * self._position % 1) + float(step) * np.arange(len(y))
            y = y * self._plan.gain * np.exp(-1j * (tau * turns + (config.phase or 0)))
        self._position += len(y)
        return np.array([y.real, y.imag][: self._arms], float)

    def _ratios(self, arms: Rows) -> Matrix:
        steps = np.zeros(arms.shape[1])
        for arm, (absent, present) in zip(arms, self._pairs, strict=True):
            white, log_variance = absent(arm)
            if self._signal:  # The estimator-correlator.
                other, other_log_variance = present(arm)
                step = (white**2 - other**2 + log_variance - other_log_variance) / 2
            else:  # The correlator, on the signal as the same filter whitens it.
                other = present(self._template(self._age, len(arm)) + 0 * arm)[0]
                step = other * (white - other / 2)
            steps += np.where(np.isnan(arm), 0, step)
        ratios = self._total + np.cumsum(steps)
        self._age, self._total = self._age + len(steps), float(ratios[-1]) if len(steps) else self._total
        return ratios


def _drifts(message: Arma) -> bool:
    return bool(message.differences or message.season)


def _offset_error(config: Config) -> Arma | None:
    """A fitted offset is a record's mean, so it holds some message: a noise that hardly moves."""
    message, noise = config.message, config.noise
    if not isinstance(message, Arma) or not message.fitted or _drifts(message) or config.mode != "baseband":
        return None
    density = message.drive * ((1 + sum(message.ma)) / (1 - fsum(message.ar))) ** 2
    density = density * (config.amplitude or 1) ** 2 + (noise.variance if noise else 0)
    drive = 2 * _CREEP * _DOUBT**2 * density / message.fitted
    return Arma(ar=(1 - _CREEP,), drive=min(drive, 1e24)) if drive > 1e-30 else None


def pool_noise(configs: Sequence[Config]) -> list[Config]:
    """Models that were fitted to different records get one noise and offset, if theirs are alike."""
    errors = [error for each in configs if (error := _offset_error(each))]
    noises = [each.noise.variance for each in configs if each.noise and not each.noise.colored]
    if not 1 < len(configs) == len(errors) == len(noises) or max(noises) > 1.25 * min(noises):
        return list(configs)
    drives, offsets = np.array([each.drive for each in errors]), np.array([each.offset for each in configs])
    best = int(np.argmin(drives))
    if np.any((offsets - offsets[best]) ** 2 > 2 * (drives + drives[best]) / (2 * _CREEP)):
        return list(configs)
    shared = {
        "noise": Noise(variance=sum(noises) / len(noises), colored=errors[best]),
        "offset": configs[best].offset,
    }
    return [
        each.model_copy(update=shared | {"message": each.message.model_copy(update={"fitted": None})})
        for each in configs
        if each.message
    ]


def check_comparable(configs: Sequence[Config]) -> None:
    """Ratios can be compared only if they are against the same noise."""

    def noise(config: Config) -> object:
        carrier = config.carrier if config.noise and config.noise.colored else 0
        return config.sample_rate, config.noise, config.offset, carrier, _offset_error(config)

    if any(noise(each) != noise(configs[0]) for each in configs):
        raise ConfigError(
            "noise: should be the same in every model, and so should the sample rate and offset"
        )


def choose(detectors: Sequence[Detector], samples: ArrayLike, priors: ArrayLike | None = None) -> Matrix:
    """The chance of noise alone and then of each detector's signal, given the samples.

    The MAP choice is the largest. `priors` are in that order too, and by default equal.
    """
    check_comparable([each.config for each in detectors])
    count = len(detectors) + 1
    chances = np.ones(count) if priors is None else series("priors", priors, count, count)
    if chances.min() < 0 or not chances.any():
        raise ConfigError("priors: should not be negative, nor all zero")
    ratios = [0.0]
    for each in detectors:
        each.restart()
        ratios.append(np.r_[0, each.process(samples)][-1])
    with np.errstate(divide="ignore"):
        return special.softmax(ratios + np.log(chances))
