"""One channel of a stream: its pipeline, its place in time, and its results."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from math import ceil
from typing import Any, cast

from numpy.typing import NDArray

from kalrx.compiled.block import Rows, Status, empty, join
from kalrx.compiled.record import Records
from kalrx.config import Config
from kalrx.errors import ConfigError, ConfigWarning, SampleError
from kalrx.modes.handover import Handover
from kalrx.modes.pipeline import Pipeline
from kalrx.modes.plan import Plan, Shared
from kalrx.result import Result
from kalrx.running.samples import SLICE, too_coarse


def _warn(lines: list[str], depth: int) -> None:
    for line in lines:
        warnings.warn(line, ConfigWarning, stacklevel=depth)


class Tuned:
    """`shared` is a bank's, and `real` says whether the samples are, once that is known."""

    pipeline: Pipeline
    running: Pipeline | Handover
    position: int
    """The numbers of the next sample in, and of the next out."""
    next: int

    def __init__(
        self, config: Config, start: int, real: bool | None = None, shared: Shared | None = None
    ) -> None:
        self.config, self._origin, self.real, self._shared = config, start, real, shared
        self.counts: Status = {}
        """Of samples that were missing or blanked before this pipeline."""
        self._use(self._build(config, start))
        _warn(config.warnings, 4)

    def reset(self) -> None:
        self.real, self.counts = None, {}
        self._use(self._build(self.config, self._origin))

    @property
    def status(self) -> Status:
        self.pipeline.catch_up()
        return self.result(empty(2, 0)).status

    def retune(self, config: Mapping[str, Any] | Config) -> None:
        config = Config.parse(config)
        if config.sample_rate != self.config.sample_rate:
            raise ConfigError(f"sample_rate: cannot change from {self.config.sample_rate:g} while running")
        if config.width != self.config.width:
            raise ConfigError(f"channels: cannot change from {self.config.width} while running")
        if config == self.config:
            return
        old, new = self.pipeline, self._build(config, self.position)
        _warn(config.warnings, 4)
        self.config, self.counts = config, self.totals()
        if new.rate == old.rate and self.position > self._since:
            self.running, self.pipeline = Handover(self.running, new, self.next), new
        else:
            self._use(new)
        if self._shared:
            self._shared.changed = True

    def _build(self, config: Config, start: int) -> Pipeline:
        usually_real = config.format[0] == "r" or config.mode == "baseband" or bool(config.waveform)
        real = usually_real if self.real is None else self.real
        return Pipeline(Plan(config, real, start, self._shared, start > self._origin))

    def restart(self, position: int) -> None:
        """Start afresh. A gap changes the time, and not the design."""
        if self.pipeline.program:
            self.pipeline.restart(position)
        self._use(self.pipeline if self.pipeline.program else self._build(self.config, position))

    def _use(self, pipeline: Pipeline) -> None:
        self.pipeline, self.rate, self.next = pipeline, float(pipeline.rate), pipeline.first
        self.running = pipeline
        self.slice = SLICE * (16 if pipeline.prompt else 1)
        if self._shared:
            self._shared.changed = True
        self.position = self._since = pipeline.plan.start

    def meet(self, samples: NDArray[Any]) -> None:
        """Let the first samples say whether the stream is real."""
        if not len(samples):
            return
        real = samples.dtype.kind == "f"
        if not real and (self.real or self.config.format[0] == "r"):
            raise SampleError("these samples are complex, but the stream or its format is real")
        if self.real is None:
            self.real = real
            if real != self.pipeline.plan.real:
                self._use(self._build(self.config, self.position))
            _warn(self.pipeline.cautions + too_coarse(self.config, samples), 4)

    def feed(self, samples: NDArray[Any]) -> Rows:
        if not len(samples):
            return empty(2, 0)
        self.position += len(samples)
        out = self.running.process(samples)
        if self.config.message and not (self.pipeline.lags or self.pipeline.states):
            # Only a cross-fade would give it presence.
            out = out[:2]
        if isinstance(self.running, Handover) and self.running.finished:
            self.running = self.pipeline
        return out

    def totals(self) -> Status:
        status = self.status
        return {key: status[key] for key in ("missing", "blanked") if key in status}

    def result(self, rows: Rows) -> Result:
        start, self.next = self.next, self.next + rows.shape[1]
        # RDS's text is too long for a report, so its status cannot wait to be worded.
        if (program := self.pipeline.program) and not self.pipeline.stereo:
            lazy: Any = Result.__new__(Result)
            lazy.start, lazy.estimate, lazy.rate, lazy._later = start, rows[0], self.rate, self.later()
            lazy._flat, lazy._reports, lazy._at = rows, program.reports.copy(), 0
            return cast(Result, lazy)
        status = _counted(self.pipeline.status(), self.counts)
        result = Result(start, rows[0], rows[1], status.pop("error_variance"), status, self.rate)
        return _with_rows(result, rows, self.pipeline)

    def later(self) -> Callable[..., Any]:
        """What works out the fields of a program's results, until the next retune or gap."""
        return partial(_field, self.pipeline, self.counts)

    def tail(self) -> "Tail":
        return Tail(self)


class Tail:
    """The end of a run. The status is that from before the padding that pushes it out."""

    def __init__(self, tuned: Tuned) -> None:
        pipeline = self._pipeline = tuned.pipeline
        totals = tuned.totals()
        self._result, tuned.counts = tuned.result(empty(2, 0)), totals
        self._count = ceil(tuned.position * pipeline.ratio) - tuned.next
        longest = tuned.running.delay
        self.needed = ceil(longest * tuned.config.sample_rate * 1.001) + 2 if self._count else 0

    def complete(self, parts: list[Rows]) -> Result:
        rows = join(parts)[:, : self._count]
        self._result.estimate, self._result.innovation = rows[0], rows[1]
        result = _with_rows(self._result, rows, self._pipeline)
        if result.present is not None:  # The end of the samples is a click, not a signal.
            result.present &= result.status["signal"]
        return result


def _with_rows(result: Result, rows: Rows, pipeline: Pipeline) -> Result:
    """The rows after the first two are further lags and the states, or else presence and perhaps the side."""
    lags, states = pipeline.lags, pipeline.states
    if lags or states:
        more = rows[2:] if rows.size else empty(lags + states, 0)
        result.by_lag, result.state = more[:lags] if lags else None, more[lags:] if states else None
    elif len(rows) > 2:
        result.present = rows[2] > 0
    if pipeline.stereo:
        result.side = rows[3] if rows.size else rows[0]
    return result


def _field(pipeline: Pipeline, counts: Status, name: str, flat: Rows, reports: Records, at: int) -> Any:
    """Of a program's result, from report number `at`."""
    rows = flat.reshape(3, len(flat) // 3) if flat.ndim == 1 else flat
    if name == "innovation":
        return rows[1]
    if name == "present":
        return rows[2] > 0 if rows.size else None
    if name not in ("status", "error_variance"):
        return None
    status = _counted(pipeline.word(reports[at : at + 1]), counts)
    error = status.pop("error_variance")
    return status if name == "status" else error


def _counted(status: Status, counts: Status) -> Status:
    for key, count in counts.items():
        status[key] = status.get(key, 0) + count
    return status
