"""A running chain, and the cross-fade from one to another."""

from math import ceil, hypot, tau
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalrx.blocks.base import Rows, Status, empty, join
from kalrx.config import Config
from kalrx.modes.diversity import combine
from kalrx.modes.plan import Plan
from kalrx.modes.stated import folding, smoother_of
from kalrx.modes.wiring import wire

_FADE = 0.08
"""Seconds. The new receiver locks while the old one is still heard."""
_DEEPEST = 3
"""Cross-fades that may run at once."""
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
    """Gives rows of estimate, innovation, then presence or further lags and states, from output `first`."""

    depth = 0

    def __init__(self, plan: Plan) -> None:
        self.cautions = folding(plan) if plan.config.message else []
        """Warnings that hold only for samples of this kind."""
        self._warnings = plan.config.warnings + self.cautions
        self._combiner, plan = combine(plan)
        self.plan, self.chain = plan, wire(plan)
        self.rate, self.delay = self.chain.clock.rate, self.chain.delay
        self.lags = len(plan.config.lags)
        self.states = smoother_of(self.chain).rows - 2 - self.lags if plan.config.state else 0
        self._offset = plan.config.offset
        self.ratio = self.rate / plan.clock.rate
        self.first = ceil(plan.start * self.ratio)
        self._early = self.first - self.chain.clock.start
        self._carrier = 0.0 if plan.config.mode == "baseband" else plan.config.carrier
        self._status: Status | None = None
        self._full_scale = _full_scale(plan.config)
        # Frames come every few milliseconds, so small chunks can wait for the next at no cost in delay.
        self._framed = not (plan.config.message or plan.shared or self._combiner)
        self._waiting: list[NDArray[Any]] = []
        self._ready, self._rates = _NOTHING, (plan.config.sample_rate, float(self.rate))
        self._position, self._due, self._next = plan.start, 0, self.first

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
        if self._early:
            early = min(self._early, out.shape[1])
            out, self._early = out[:, early:], self._early - early
        return out

    def status(self) -> Status:
        if self._status is None:
            self._status = {"locked": True, "signal": False, "carrier": self._carrier}
            self._status["full_scale"] = self._full_scale
            if self._warnings:
                self._status["warnings"] = self._warnings
            self.chain.report(self._status)
            if self._combiner:
                self._combiner.report(self._status)
        return self._status.copy()


def _less(chunk: NDArray[Any], offset: float) -> NDArray[Any]:
    """In single precision, which is taken only after the subtraction."""
    real = chunk.dtype.kind == "f"
    with np.errstate(over="ignore", invalid="ignore"):
        if real and float(np.float32(offset)) != offset:
            chunk = chunk.astype(float, copy=False)
        return (chunk - offset).astype(np.float32 if real else np.complex64, copy=False)


class Handover:
    """Runs two pipelines of one rate while the output passes from the old to the new."""

    _done: int

    def __init__(self, old: "Pipeline | Handover", new: Pipeline, next_output: int) -> None:
        self.lags, self.states = new.lags, new.states
        nothing = empty(2 + max(self.lags + self.states, 1), 0)
        self._lead, self._held = new.first - next_output, [nothing, nothing]
        # A pipeline that has not been heard yet, or one too many, is simply replaced.
        if isinstance(old, Handover) and (old._done == 0 or old.depth >= _DEEPEST):
            self._held[0], old = self._fitted(old._held[0], old), old._old
        self._old: Pipeline | Handover = old
        self.new, self._done, self._length = new, 0, max(ceil(_FADE / new.plan.pace * new.rate), 1)
        self.depth: int = old.depth + 1
        self.delay: float = max(old.delay, new.delay)

    @property
    def finished(self) -> bool:
        return self._done >= self._length

    def process(self, chunk: NDArray[Any]) -> Rows:
        new = np.concatenate([self._held[1], self._fitted(self.new.process(chunk), self.new)], axis=1)
        old = np.concatenate([self._held[0], self._fitted(self._old.process(chunk), self._old)], axis=1)
        if isinstance(self._old, Handover) and self._old.finished:
            self._old, self.depth = self._old.new, 1
        lead = min(self._lead, old.shape[1])
        before, old, self._lead = old[:, :lead], old[:, lead:], self._lead - lead
        count = min(old.shape[1], new.shape[1], self._length - self._done)
        share = np.sin(np.pi / 2 * (self._done + np.arange(count, dtype=np.float32)) / self._length) ** 2
        blend = old[:, :count] * (1 - share) + new[:, :count] * share
        if not self.lags + self.states:
            blend[2] = np.maximum(old[2, :count], new[2, :count])  # Both are heard.
        self._done += count
        if self.finished:
            return np.concatenate([before, blend, new[:, count:]], axis=1)
        self._held = [old[:, count:], new[:, count:]]
        return np.concatenate([before, blend], axis=1)

    def _fitted(self, rows: Rows, source: "Pipeline | Handover") -> Rows:
        """The source's rows as the new pipeline has them, with presence if it has nothing else there."""
        lags, states, count = self.lags, self.states, rows.shape[1]
        if not count:
            return empty(2 + max(lags + states, 1), 0)
        if lags + states:
            by_lag = rows[2 : 2 + lags] if source.lags == lags else rows[[0] * lags]
            state = (
                rows[2 + source.lags :] if states and source.states == states else np.zeros((states, count))
            )
            return np.concatenate([rows[:2], by_lag, state], dtype=np.float32)
        if len(rows) > 2 and not source.lags + source.states:
            return rows[:3]
        # A stated message has its presence only in its status.
        heard = (source.new if isinstance(source, Handover) else source).status()["signal"]
        return np.vstack([rows[:2], np.full(count, heard, np.float32)])
