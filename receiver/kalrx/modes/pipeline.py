"""A running chain."""

from dataclasses import replace
from math import ceil, hypot, tau
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalrx.compiled.block import Rows, Status, empty, join
from kalrx.compiled.record import Records
from kalrx.config import Config
from kalrx.front.tuner import Tuner
from kalrx.modes.diversity import combine
from kalrx.modes.plan import Plan
from kalrx.modes.stated import folding, smoother_of
from kalrx.modes.wiring import wire

_NOTHING = empty(2, 0)
_VOICE_PEAK = 800.0
"""Hz near which a pre-emphasised voice is strongest."""


def _full_scale(config: Config) -> float | None:
    """The size of the estimate of a fully modulated carrier, or None if no carrier sets it."""
    if config.message or config.mode not in ("am", "pm", "fm"):
        return None
    if config.mode == "am":  # A stated amplitude takes the place of the carrier's, whatever that is.
        return None if config.amplitude else min(1 / config.index, 1.0)
    return 1 / hypot(1, tau * _VOICE_PEAK * (config.deemphasis or 0))


class Pipeline:
    """Gives rows of estimate, innovation, then presence and side or lags and states, from output `first`."""

    depth = 0

    def __init__(self, plan: Plan) -> None:
        self.cautions = folding(plan) if plan.config.message else []
        """Warnings that hold only for samples of this kind."""
        self._warnings = plan.config.warnings + self.cautions
        self._combiner, plan = combine(plan)
        self.plan, self.chain = plan, wire(plan)
        self.rate, self.delay = self.chain.clock.rate, self.chain.delay
        self.lags, self.stereo = len(plan.config.lags), plan.config.stereo
        self.states = smoother_of(self.chain).rows - 2 - self.lags if plan.config.state else 0
        self._offset = plan.config.offset
        self.ratio = self.rate / plan.clock.rate
        self._carrier = 0.0 if plan.config.mode == "baseband" else plan.config.carrier
        self._full_scale = _full_scale(plan.config)
        # Frames come every few milliseconds, so small chunks can wait for the next at no cost in delay.
        self._framed = not (plan.config.message or plan.shared or self._combiner)
        self._rates = plan.config.sample_rate, float(self.rate)
        self.program = None if self._combiner or self._offset else self.chain.program
        """If that is all there is to run."""
        self.sources = [self.chain.source] if self.chain.source else []
        self.prompt = any(
            isinstance(stage, Tuner)
            for block in self.chain.blocks[:2]
            for stage in getattr(block, "stages", ())
        )
        """Whether its first stage cuts a long chunk small by itself."""
        self._begin()

    def _begin(self) -> None:
        self.first = ceil(self.plan.start * self.ratio)
        self.early = self.first - self.chain.clock.start
        """Outputs still to be dropped, from before the first sample."""
        self._status: Status | None = None
        self._waiting: list[NDArray[Any]] = []
        self._ready, self._position, self._due, self._next = _NOTHING, self.plan.start, 0, self.first

    def restart(self, start: int) -> None:
        """Start a `program` afresh at that sample, with the same design."""
        assert self.program
        self.plan = replace(self.plan, start=start)
        self.program.restart(self.plan.clock)
        self.chain.clock = self.program.clock
        self._begin()

    def process(self, chunk: NDArray[Any]) -> Rows:
        self._position += len(chunk)
        if self._position < self._due:
            self._waiting.append(chunk.copy())
            return _NOTHING
        if self._waiting:
            chunk, self._waiting = np.concatenate([*self._waiting, chunk]), []
        out = self._run(chunk)
        if self._ready.size:
            out, self._ready = join([self._ready, out]), _NOTHING
        self._next += out.shape[1]
        if self._framed:
            self._due = int((self._next / self._rates[1] + self.delay) * self._rates[0] * (1 - 1e-15)) - 1
        return out

    def catch_up(self) -> None:
        """Take in the samples that wait, so that the status counts them."""
        if self._waiting:
            chunk, self._waiting = np.concatenate(self._waiting), []
            self._ready = join([self._ready, self._run(chunk)])

    def _run(self, chunk: NDArray[Any]) -> Rows:
        self._status = None
        if self._combiner and chunk.ndim > 1:
            chunk = self._combiner.process(chunk)
        if self._offset or chunk.dtype.char == "d":
            chunk = _less(chunk, self._offset)
        out = self.chain.process(chunk)
        if not out.size:
            return _NOTHING
        if self.early:
            early = min(self.early, out.shape[1])
            out, self.early = out[:, early:], self.early - early
        return out

    def status(self) -> Status:
        if self.program:
            return self.word(self.program.reports)
        if self._status is None:
            self.chain.report(status := self._plain())
            if self._combiner:
                self._combiner.report(status)
            self._status = status
        return self._status.copy()

    def word(self, reports: Records) -> Status:
        """The status that a `program` gave when it wrote that report."""
        assert self.program
        self.program.tell(reports, status := self._plain())
        return status

    def _plain(self) -> Status:
        status = {"locked": True, "signal": False, "carrier": self._carrier, "full_scale": self._full_scale}
        return status | {"warnings": self._warnings} if self._warnings else status


def _less(chunk: NDArray[Any], offset: float) -> NDArray[Any]:
    """In single precision, which is taken only after the subtraction."""
    real = chunk.dtype.kind == "f"
    with np.errstate(over="ignore", invalid="ignore"):
        if real and float(np.float32(offset)) != offset:
            chunk = chunk.astype(float, copy=False)
        return (chunk - offset).astype(np.float32 if real else np.complex64, copy=False)
