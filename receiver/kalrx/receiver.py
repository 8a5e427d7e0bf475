"""One receiver: chunks of samples in, estimates and innovations out."""

import warnings
from collections.abc import Iterator, Mapping
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kalrx.audio import Audio
from kalrx.blocks.base import Rows, Status, empty, join
from kalrx.blocks.tuner import Tuner
from kalrx.config import Config
from kalrx.errors import ConfigError, ConfigWarning, SampleError
from kalrx.modes.pipeline import Handover, Pipeline
from kalrx.modes.plan import Plan, Shared
from kalrx.result import Result

__all__ = ["Receiver", "warm_up"]

_SLICE = 1 << 15
"""Samples that go through the blocks together, so that their arrays stay in the cache."""


def _as_samples(chunk: ArrayLike, channels: int = 0, wide: bool = False) -> NDArray[Any]:
    """A contiguous float32 or complex64 array: 1-D, or with a column for each of `channels`.

    If `wide`, real samples that have more digits than that are float64.
    """
    try:
        samples = np.asarray(chunk)
    except ValueError:
        raise SampleError("samples should be a 1-D array of numbers, not a ragged list") from None
    if channels and samples.ndim == 1 and (channels == 1 or not samples.size):
        samples = samples.reshape(-1, channels)
    if channels and samples.shape[1:] != (channels,):
        raise SampleError(f"samples should have the shape [samples, {channels}], not {list(samples.shape)}")
    if samples.ndim != 1 + bool(channels) or samples.dtype.kind not in "fciu":
        raise SampleError(f"samples should be a 1-D array of numbers, not {samples.ndim}-D {samples.dtype}")
    if samples.dtype.char in "fF" and samples.dtype.isnative and samples.flags.carray:
        return samples
    if wide and samples.dtype.kind != "c" and not channels:
        return np.ascontiguousarray(samples, float)
    with np.errstate(over="ignore", invalid="ignore"):  # What overflows is counted as missing.
        return samples.astype(np.complex64 if samples.dtype.kind == "c" else np.float32, order="C")


def _check_count(name: str, count: int) -> int:
    if not isinstance(count, int | np.integer) or count < 0:
        raise SampleError(f"{name} should be a whole number of samples, 0 or more, not {count!r:.40}")
    return int(count)


def _warn(lines: list[str], depth: int) -> None:
    for line in lines:
        warnings.warn(line, ConfigWarning, stacklevel=depth)


def _too_coarse(config: Config, samples: NDArray[Any]) -> list[str]:
    """A warning if rounding the samples about their `offset` adds a tenth to the stated noise."""
    step = float(np.spacing(np.float32(abs(config.offset))))
    if not config.offset or samples.dtype.char == "d" or not config.noise:
        return []
    if step**2 / 12 < 0.1 * config.noise.variance:
        return []
    return [
        f"offset: single-precision samples near {config.offset:g} are in steps of {step:g}, which is coarser "
        "than the stated noise; take the offset off first, or give float64 samples in Python"
    ]


def _padding(count: int) -> Iterator[NDArray[np.float32]]:
    """Missing samples, to push out what the blocks hold back."""
    for at in range(0, count, _SLICE):
        yield np.full(min(_SLICE, count - at), np.nan, np.float32)


class Receiver:
    """A demodulator for one signal. `start` is the number of the first sample that it will be given.

    Samples are real or complex as the first chunk is. One receiver is for one thread at a time.
    """

    _pipeline: Pipeline
    _running: Pipeline | Handover
    _position: int
    _since: int
    _next: int

    def __init__(self, config: Mapping[str, Any] | Config, start: int = 0) -> None:
        self._begin(Config.parse(config), _check_count("start", start), None, None)

    def _begin(self, config: Config, start: int, real: bool | None, shared: Shared | None) -> None:
        self._config, self._origin, self._real, self._shared = config, start, real, shared
        self._counts: Status = {}
        self._restart(start)
        _warn(config.warnings, 4)

    @property
    def config(self) -> Config:
        return self._config

    @property
    def output_rate(self) -> float:
        """Output samples a second."""
        return self._rate

    @property
    def delay(self) -> float:
        """The longest time, in seconds, from a sample in to its estimate out."""
        return self._pipeline.delay

    @property
    def status(self) -> dict[str, Any]:
        """What the last result said, or would."""
        self._pipeline.catch_up()
        return self._result(empty(2, 0)).status

    def gains(self) -> dict[str, Any]:
        """The gains now in use, JSON-ready."""
        return self._pipeline.chain.describe()

    def process(self, chunk: ArrayLike) -> Result:
        """Take the next samples, any number of them, and give the estimates that they complete."""
        config = self._config
        channels = config.width if config.channels or config.sensors else 0
        samples = _as_samples(chunk, channels, bool(config.offset))
        self._meet(samples)
        size = self._slice
        if len(samples) <= size:
            return self._result(self._feed(samples))
        return self._result(
            join([self._feed(samples[at : at + size]) for at in range(0, len(samples), size)])
        )

    def flush(self) -> Result:
        """The estimates still held back. The receiver then starts afresh at the next sample."""
        return self._break(self._position)

    def skip(self, count: int) -> Result:
        """Say that `count` samples were lost. Gives the tail before the gap; `start` then jumps."""
        if not _check_count("count", count):
            return self._result(empty(2, 0))
        return self._break(self._position + int(count))

    def _break(self, position: int) -> Result:
        tail = self._tail()
        result = tail.complete([self._feed(padding) for padding in _padding(tail.needed)])
        self._restart(position)
        return result

    def reset(self) -> None:
        """Forget everything, and expect the first sample again."""
        self._begin(self._config, self._origin, None, self._shared)

    def retune(self, config: Mapping[str, Any] | Config) -> None:
        """Change the config without a break in the output. A config that is refused changes nothing."""
        config = Config.parse(config)
        if config.sample_rate != self._config.sample_rate:
            raise ConfigError(f"sample_rate: cannot change from {self._config.sample_rate:g} while running")
        if config.width != self._config.width:
            raise ConfigError(f"channels: cannot change from {self._config.width} while running")
        if config == self._config:
            return
        old, new = self._pipeline, self._build(config, self._position)
        _warn(config.warnings, 3)
        self._config, self._counts = config, self._totals()
        if new.rate == old.rate and self._position > self._since:
            self._running, self._pipeline = Handover(self._running, new, self._next), new
        else:
            self._use(new)

    def _build(self, config: Config, start: int) -> Pipeline:
        usually_real = config.format[0] == "r" or config.mode == "baseband" or bool(config.waveform)
        real = usually_real if self._real is None else self._real
        return Pipeline(Plan(config, real, start, self._shared, start > self._origin))

    def _restart(self, position: int) -> None:
        self._use(self._build(self._config, position))

    def _use(self, pipeline: Pipeline) -> None:
        self._pipeline, self._rate, self._next = pipeline, float(pipeline.rate), pipeline.first
        self._running = pipeline
        slices_itself = any(isinstance(block, Tuner) for block in pipeline.chain.blocks[:2])
        self._slice = _SLICE * (16 if slices_itself else 1)
        self._position = self._since = pipeline.plan.start

    def _meet(self, samples: NDArray[Any]) -> None:
        """Let the first samples say whether the stream is real."""
        if not len(samples):
            return
        real = samples.dtype.kind == "f"
        if not real and (self._real or self._config.format[0] == "r"):
            raise SampleError("these samples are complex, but the stream or its format is real")
        if self._real is None:
            self._real = real
            if real != self._pipeline.plan.real:
                self._restart(self._position)
            _warn(self._pipeline.cautions + _too_coarse(self._config, samples), 4)

    def _feed(self, samples: NDArray[Any]) -> Rows:
        if not len(samples):
            return empty(2, 0)
        self._position += len(samples)
        out = self._running.process(samples)
        if self._config.message and not (self._pipeline.lags or self._pipeline.states):
            # Only a cross-fade would give it presence.
            out = out[:2]
        if isinstance(self._running, Handover) and self._running.finished:
            self._running = self._pipeline
        return out

    def _totals(self) -> Status:
        status = self.status
        return {key: status[key] for key in ("missing", "blanked") if key in status}

    def _result(self, rows: Rows) -> Result:
        status = self._pipeline.status()
        for key, count in self._counts.items():
            status[key] = status.get(key, 0) + count
        start, self._next = self._next, self._next + rows.shape[1]
        result = Result(start, rows[0], rows[1], status.pop("error_variance"), status, self._rate)
        return _with_rows(result, rows, self._pipeline)

    def _tail(self) -> "_Tail":
        return _Tail(self)


class _Tail:
    """The end of a run. The status is that from before the padding that pushes it out."""

    def __init__(self, receiver: Receiver) -> None:
        pipeline = self._pipeline = receiver._pipeline
        totals = receiver._totals()
        self._result, receiver._counts = receiver._result(empty(2, 0)), totals
        self._count = ceil(receiver._position * pipeline.ratio) - receiver._next
        longest = receiver._running.delay
        self.needed = ceil(longest * receiver._config.sample_rate * 1.001) + 2 if self._count else 0

    def complete(self, parts: list[Rows]) -> Result:
        rows = join(parts)[:, : self._count]
        self._result.estimate, self._result.innovation = rows[0], rows[1]
        result = _with_rows(self._result, rows, self._pipeline)
        if result.present is not None:  # The end of the samples is a click, not a signal.
            result.present &= result.status["signal"]
        return result


def _with_rows(result: Result, rows: Rows, pipeline: Pipeline) -> Result:
    """The rows after the first two are the estimates at further lags and the states, or else presence."""
    lags, states = pipeline.lags, pipeline.states
    if lags or states:
        more = rows[2:] if rows.size else empty(lags + states, 0)
        result.by_lag, result.state = more[:lags] if lags else None, more[lags:] if states else None
    elif len(rows) > 2:
        result.present = rows[2] > 0
    return result


def warm_up() -> None:
    """Compile or load every kernel, so that no later receiver waits for one."""
    stated: dict[str, Any] = {
        "message": {"order": 4, "corner": 500},
        "noise": {"variance": 1},
        "amplitude": 1,
    }
    small = stated | {"message": {"order": 1, "corner": 500}}
    noise = np.random.default_rng(0).standard_normal(1 << 14).astype(np.float32)
    configs: list[dict[str, Any]] = [
        {"mode": "am"},
        {"mode": "fm"},
        {"mode": "usb"},
        {"mode": "dsb"} | stated,
        {"mode": "pm", "phase": 0} | small | {"noise": {"variance": 1e-3}},
        {"mode": "am", "exact_start": True} | small,
    ]
    for config in configs:
        for samples in noise, noise.view(np.complex64):
            Receiver({"sample_rate": 64_000, "carrier": 16_000, "bandwidth": None} | config).process(samples)
    Receiver({"sample_rate": 64_000, "mode": "usb"} | small).process(np.r_[noise, np.nan, noise])
    Audio(8000).process(Receiver({"sample_rate": 1e6, "mode": "usb"}).process(noise))
    shared = Shared()
    receiver = Receiver.__new__(Receiver)
    receiver._begin(Config(sample_rate=64_000, mode="usb", bandwidth=1000), 0, True, shared)
    shared.channelizers[True, False].process(noise)
    receiver.process(noise)
