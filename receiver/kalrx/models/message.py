"""The message and noise models that a config can state. docs/models.md describes each."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from kalrx import limits
from kalrx.models import series
from kalrx.models.filter import Coefficient, Polynomial, Time, check_ratio
from kalrx.models.process import Matrix, Process, companion, growth
from kalrx.validation import Count, Number, Settings, calculating, unknown

Variance = Annotated[Number, Field(ge=1e-30, le=1e24)]
Level = Annotated[Number, Field(ge=0, le=1e24)]
Order = Annotated[Count, Field(ge=1, le=limits.MAX_ORDER)]
Times = Annotated[Count, Field(ge=0, le=limits.MAX_INTEGRATIONS)]
Terms = Annotated[tuple[Coefficient, ...], Field(max_length=limits.MAX_ORDER)]
Table = Annotated[tuple[Terms, ...], Field(min_length=1, max_length=limits.MAX_ORDER)]
Curve = Annotated[tuple[Coefficient, ...], Field(min_length=2, max_length=limits.MAX_POINTS)]


class _Kind(Settings):
    def model_post_init(self, context: Any) -> None:
        self.model_fields_set.add("kind")

    def process(self, rate: float) -> Process:
        """In its own time, continuous or discrete. `rate` is the input's."""
        raise NotImplementedError

    def sampled(self, rate: float) -> Process:
        """The process at `rate` samples a second."""
        return self.process(rate).sampled(rate)


class Butterworth(_Kind):
    """A process whose spectrum is proportional to 1 / (1 + (f / corner)^(2·order))."""

    kind: Literal["butterworth"] = "butterworth"
    order: Order
    corner: Annotated[Number, Field(gt=0, description="Hz")]
    variance: Variance = 1.0

    def process(self, rate: float) -> Process:
        """The doubly terminated LC ladder, whose states all have about the same size.

        The companion form loses every digit at high orders.
        """
        n = self.order
        elements = 2 * np.sin((2 * np.arange(n) + 1) * np.pi / (2 * n))
        coupling = 1 / np.sqrt(elements[:-1] * elements[1:])
        dynamics = np.diag(coupling, 1) - np.diag(coupling, -1)
        dynamics[0, 0] -= 1 / elements[0]
        dynamics[-1, -1] -= 1 / elements[-1]
        entry = np.eye(n)[:, -1:]
        unit = Process.driven(2 * np.pi * self.corner * dynamics, entry, np.eye(n)[0], True)
        return unit.scaled(self.variance / unit.variance)


class Wiener(_Kind):
    """A random walk, whose variance grows by `diffusion` a second from `initial`."""

    kind: Literal["wiener"] = "wiener"
    diffusion: Variance
    initial: Level = 0.0

    def process(self, rate: float) -> Process:
        walk = Process.driven(np.zeros((1, 1)), np.full((1, 1), self.diffusion**0.5), np.ones(1), True)
        return replace(walk, covariance=np.full((1, 1), self.initial))


class Rational(_Kind):
    """Unit white noise through numerator(s) / denominator(s), then scaled to `variance` if that is given."""

    kind: Literal["rational"] = "rational"
    numerator: Polynomial = (1.0,)
    denominator: Polynomial
    variance: Variance | None = None

    @model_validator(mode="after")
    def _possible(self) -> Self:
        check_ratio(self.numerator, self.denominator, True)
        if len(np.trim_zeros(self.numerator, "f")) >= len(self.denominator):
            raise ValueError(
                "has infinite power: the denominator should be of higher degree than the numerator"
            )
        return self

    def process(self, rate: float) -> Process:
        top, bottom = np.trim_zeros(np.array(self.numerator), "f"), np.array(self.denominator)
        matrix, entry, readout = companion(top / bottom[0], bottom / bottom[0])
        size = abs(readout).max()
        process = Process.driven(matrix, entry[:, None] * size, readout / size, True)
        if self.variance and not process.stationary:
            raise ValueError("has a pole on the imaginary axis, so it drifts and has no `variance`")
        return process.scaled(self.variance / process.variance) if self.variance else process


class _Discrete(_Kind):
    sample_rate: Annotated[Number, Field(gt=0, description="If given, no other rate is accepted")] | None = (
        None
    )

    def _check_rate(self, rate: float) -> None:
        if self.sample_rate and abs(self.sample_rate / rate - 1) > 1e-4:
            raise ValueError(f"is a model for {self.sample_rate:g} samples a second, not {rate:g}")


class Arma(_Discrete):
    """b[k] = Σ ar[i]·b[k−1−i] + e[k] + Σ ma[i]·e[k−1−i] with var(e) = drive, summed `differences` times.

    With a `season` it is summed once more, each value onto that of so many samples before. `fitted` is the
    length of the record that it came from, which tells a detector how well the offset is known.
    """

    kind: Literal["arma"] = "arma"
    ar: Terms = ()
    ma: Terms = ()
    drive: Annotated[Number, Field(ge=1e-80, le=1e24)] = 1.0
    """It may be far under the variance, where the poles crowd at 1."""
    differences: Times = 0
    season: Annotated[Count, Field(ge=0, le=limits.MAX_SEASON)] = 0
    fitted: Annotated[Count, Field(ge=1, le=10**12)] | None = None

    @field_validator("ar")
    @classmethod
    def _stable(cls, ar: tuple[float, ...]) -> tuple[float, ...]:
        with np.errstate(all="ignore"):
            series.step_down(np.r_[1, -np.array(ar)])
        return ar

    def process(self, rate: float) -> Process:
        self._check_rate(rate)
        process = series.arma(np.r_[1, -np.array(self.ar)], np.r_[1.0, self.ma], self.drive)
        if self.season:
            process = process.filtered(np.eye(self.season + 1)[0], series.differencing(0, self.season))
        return _integral(process, self.differences, 1.0)


class StateSpace(_Discrete):
    """dx/dt or x[k+1] = dynamics · x + drive · (unit white noises). The value is readout · x."""

    kind: Literal["state_space"] = "state_space"
    time: Time = "continuous"
    dynamics: Table
    drive: Table
    readout: Terms

    @model_validator(mode="after")
    def _possible(self) -> Self:
        size = len(self.dynamics)
        if any(len(row) != size for row in self.dynamics) or len(self.readout) != size:
            raise ValueError(f"dynamics has {size} rows, so each of them and the readout need {size} numbers")
        if len(self.drive) != size or len({len(row) for row in self.drive}) > 1 or not np.any(self.drive):
            raise ValueError(f"drive should be {size} rows of one length, and not all zero")
        with calculating("dynamics"):
            grows = growth(np.array(self.dynamics), self.time == "continuous") > 0
            seen = _observable(np.array(self.dynamics), np.array(self.readout))
        if grows:
            where = "in the right half plane" if self.time == "continuous" else "outside the unit circle"
            raise ValueError(f"is unstable: dynamics has an eigenvalue {where}")
        if seen < size:
            raise ValueError(f"is unobservable: the readout reveals only {seen} of its {size} states")
        return self

    def process(self, rate: float) -> Process:
        self._check_rate(rate)
        parts = np.array(self.dynamics), np.array(self.drive), np.array(self.readout)
        return Process.driven(*parts, self.time == "continuous")


def _observable(dynamics: Matrix, readout: Matrix) -> int:
    """The rank of the observability matrix, by Arnoldi's orthogonal steps."""
    basis, row, size = np.zeros((0, len(readout))), readout, abs(readout)
    while len(basis) < len(readout):
        for _ in range(2):
            row = row - basis.T @ (basis @ row)
        if not np.any(abs(row) > 1e-12 * (size + abs(basis.T) @ (abs(basis) @ size))):
            break
        basis = np.vstack([basis, row / np.linalg.norm(row)])
        row, size = basis[-1] @ dynamics, abs(basis[-1]) @ abs(dynamics)
    return len(basis)


class Covariance(_Discrete):
    """A measured autocovariance at lags of 0, 1, 2 … samples: the autoregression that matches it."""

    kind: Literal["covariance"] = "covariance"
    values: Annotated[tuple[Coefficient, ...], Field(min_length=1, max_length=limits.MAX_POINTS)]
    order: Order = limits.MAX_ORDER

    def process(self, rate: float) -> Process:
        self._check_rate(rate)
        whitening, drive = series.levinson(np.array(self.values[: self.order + 1]))
        return series.arma(whitening, np.ones(1), drive)


class Spectrum(_Kind):
    """A measured one-sided power density per Hz, joined by straight lines: the autoregression that fits."""

    kind: Literal["spectrum"] = "spectrum"
    frequencies: Curve
    density: Curve
    order: Order = limits.MAX_ORDER

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if len(self.frequencies) != len(self.density):
            raise ValueError("frequencies and density should be of one length")
        if self.frequencies[0] < 0 or np.any(np.diff(self.frequencies) <= 0):
            raise ValueError("frequencies should rise, from 0 or above")
        if min(self.density) < 0 or not any(self.density):
            raise ValueError("density should be a power, not decibels: never negative, and not all zero")
        return self

    def process(self, rate: float) -> Process:
        cycles, density = np.array(self.frequencies) / rate, np.array(self.density) * rate
        if cycles[-1] > 0.5 + 1e-9:
            raise ValueError(f"frequencies should end by {rate / 2:g} Hz, half the sample rate")
        # The cosine transform of each straight piece, written so that a narrow one keeps its digits.
        lags = np.arange(1, self.order + 1)[:, None]
        middles, ends = (cycles[1:] + cycles[:-1]) / 2, density * np.sin(2 * np.pi * lags * cycles)
        slopes = np.sin(2 * np.pi * lags * middles) * np.sinc(lags * np.diff(cycles)) @ np.diff(density)
        rest = (ends[:, -1] - ends[:, 0] - slopes) / (2 * np.pi * lags[:, 0])
        # A floor 90 dB down keeps a spectrum with empty bands regular.
        whitening, drive = series.levinson(np.r_[np.trapezoid(density, cycles) * (1 + 1e-9), rest])
        return series.arma(whitening, np.ones(1), drive)


def _by_kind(*kinds: type[_Kind]) -> BeforeValidator:
    """Chooses the class first, so that a refusal speaks of that kind alone."""
    named = {each.model_fields["kind"].default: each for each in kinds}

    def choose(model: Any) -> Any:
        if isinstance(model, kinds):
            return model
        if not isinstance(model, Mapping):
            raise ValueError('should be an object such as {"kind": "butterworth", "order": 2, "corner": 100}')
        kind = model.get("kind", "butterworth")
        if not isinstance(kind, str) or kind not in named:
            raise ValueError(unknown("kind", kind, list(named)))
        return named[kind].model_validate(dict(model))

    return BeforeValidator(choose)


_Plain = Butterworth | Wiener | Rational | Arma | StateSpace | Covariance | Spectrum
_PLAIN = Butterworth, Wiener, Rational, Arma, StateSpace, Covariance, Spectrum


class Integrated(_Kind):
    """`gain` times the integral over seconds of another model, taken `times` times."""

    kind: Literal["integrated"] = "integrated"
    of: Annotated[_Plain, _by_kind(*_PLAIN)]
    gain: Annotated[Number, Field(ge=1e-15, le=1e15)] = 1.0
    times: Annotated[Times, Field(ge=1)] = 1

    def process(self, rate: float) -> Process:
        inner = self.of.process(rate).scaled(self.gain**2)
        return _integral(inner, self.times, 1 / rate)


def _integral(process: Process, times: int, step: float) -> Process:
    for _ in range(times):
        if process.continuous:
            process = process.filtered(np.ones(1), np.array([1.0, 0]))
        else:
            process = process.filtered(np.array([step, 0]), np.array([1.0, -1]))
    return replace(process, sent=process.readout)


Message = Annotated[_Plain | Integrated, _by_kind(*_PLAIN, Integrated)]


class _Holder(Settings):
    message: Message


def parse_message(model: Mapping[str, Any] | Message) -> Message:
    return _Holder.parse({"message": model}).message


class Noise(Settings):
    """White noise of a variance per input sample, plus an optional coloured part about the carrier.

    `correlation` is that of the white noise with what drives the message's next step.
    """

    variance: Level
    colored: Message | None = None
    correlation: Annotated[Number, Field(ge=-0.999, le=0.999)] = 0.0

    @model_validator(mode="after")
    def _some(self) -> Self:
        if self.variance < 1e-30 and (self.variance or not self.colored):
            raise ValueError("variance should be at least 1e-30, or 0 if there is `colored` noise")
        return self


def _pair(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, 0)


Share = Annotated[Number, Field(ge=-1, le=1)]
Correlation = Annotated[
    tuple[Share, Share], BeforeValidator(_pair, json_schema_input_type=Share | tuple[Share, Share])
]


class Sensor(Settings):
    """One channel: gain · exp(j·phase) times the signal, plus its own white noise of variance `noise`.

    `correlation` is that of its noise with each earlier channel's: a number, or [real, imaginary].
    """

    gain: Annotated[Number, Field(ge=-1e12, le=1e12)] | None = None
    phase: Number = 0.0
    noise: Variance | None = None
    correlation: Annotated[tuple[Correlation, ...], Field(max_length=limits.MAX_CHANNELS)] = ()
