"""A retune that changes the output rate. Samples of two rates cannot be mixed, so they are joined."""

import math
from dataclasses import replace

import numpy as np

import kalrx
from kalrx.result import Result

_SETTLE_SECONDS = 0.05
_FADE_SECONDS = 0.01


class Splice:
    """The old receiver runs on and fades out until an instant just ahead. The new one fades in from there."""

    def __init__(self, old: "kalrx.Receiver", now: float) -> None:
        self.old = old
        self._at = now + _SETTLE_SECONDS
        self._held: list[Result] = []
        self.finished = False

    def join(self, old: Result, new: Result) -> list[Result]:
        """What listeners get for one chunk, in order."""
        self._held.append(self._part(new, 1))
        out = [self._part(old, -1)]
        if (old.start + len(old.estimate)) / old.rate >= self._at:
            out, self._held = out + self._held, []
            self.finished = (new.start + len(new.estimate)) / new.rate >= self._at + _FADE_SECONDS
        return out

    def _part(self, result: Result, side: int) -> Result:
        cut = min(max(math.ceil(self._at * result.rate) - result.start, 0), len(result.estimate))
        kept = slice(cut, None) if side > 0 else slice(cut)
        times = (result.start + np.arange(len(result.estimate)))[kept] / result.rate
        fade = np.sin(np.pi / 2 * np.clip(side * (times - self._at) / _FADE_SECONDS, 0, 1)) ** 2
        return replace(
            result,
            start=result.start + (cut if side > 0 else 0),
            estimate=(result.estimate[kept] * fade).astype(np.float32),
            innovation=result.innovation[kept],
            by_lag=None if result.by_lag is None else result.by_lag[:, kept],
            state=None if result.state is None else result.state[:, kept],
            present=None if result.present is None else result.present[kept],
            side=None if result.side is None else (result.side[kept] * fade).astype(np.float32),
        )
