"""The cross-fade from one running chain to another."""

from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalrx.compiled.block import Rows, empty
from kalrx.modes.pipeline import Pipeline

_FADE = 0.08
"""Seconds. The new receiver locks while the old one is still heard."""
_DEEPEST = 3
"""Cross-fades that may run at once."""


class Handover:
    """Runs two pipelines of one rate while the output passes from the old to the new."""

    _done: int

    def __init__(self, old: "Pipeline | Handover", new: Pipeline, next_output: int) -> None:
        self.lags, self.states, self.stereo = new.lags, new.states, new.stereo
        nothing = empty(2 + max(self.lags + self.states, 1) + self.stereo, 0)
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

    @property
    def sources(self) -> list[Any]:
        return self.new.sources + self._old.sources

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
            return empty(2 + max(lags + states, 1) + self.stereo, 0)
        if lags + states:
            by_lag = rows[2 : 2 + lags] if source.lags == lags else rows[[0] * lags]
            state = (
                rows[2 + source.lags :] if states and source.states == states else np.zeros((states, count))
            )
            return np.concatenate([rows[:2], by_lag, state], dtype=np.float32)
        if len(rows) == 2 or source.lags + source.states:
            # A stated message has its presence only in its status.
            heard = (source.new if isinstance(source, Handover) else source).status()["signal"]
            rows = np.vstack([rows[:2], np.full(count, heard, np.float32)])
        if self.stereo and not source.stereo:
            return np.vstack([rows[:3], np.zeros(count, np.float32)])
        return rows[: 3 + self.stereo]
