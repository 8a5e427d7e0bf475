"""From estimates to something to listen to: level control and squelch."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kalrx.compiled.record import records
from kalrx.errors import ConfigError, SampleError
from kalrx.listening import loudness
from kalrx.result import Result

__all__ = ["Audio", "pcm16"]

_SPEEDS = {"fast": (0.25, 30.0), "medium": (0.8, 15.0), "slow": (2.5, 8.0)}
"""Seconds of hang, and the dB a second at which the gain then starts to rise."""
_HANDOVER = 0.15
"""Seconds after a change of mode in which the old one may still be heard."""


class Audio:
    """Turns one receiver's results, in order, into samples within ±1. It adds no delay.

    Where a carrier gives the scale, the gain is fixed and only limited. Otherwise a hang AGC sets it: `agc`
    is "fast", "medium" (or True) or "slow". The squelch is silent while there is no signal.
    """

    def __init__(self, rate: float, agc: bool | str = True, squelch: bool = False) -> None:
        if isinstance(agc, str) and agc not in _SPEEDS:
            raise ConfigError(f"agc: should be True, False or one of {', '.join(_SPEEDS)}, not {agc!r:.40}")
        self.rate, self.agc, self.squelch = float(rate), agc, squelch
        if not 0 < self.rate < np.inf:
            raise ConfigError(f"rate: should be above 0 samples a second, not {rate}")
        self._states, self._peaks = records(loudness.Loudness), np.zeros(loudness.BLOCKS)
        self._settings: tuple[float, bool | str, bool, float] | None = None

    def process(self, result: Result) -> NDArray[np.float32]:
        """A result with a `side` gives [samples, 2]: left and right, under one gain."""
        estimate = np.require(result.estimate, np.float32, ["C", "W"])
        present = result.present
        if present is None:
            present = np.full(len(estimate), bool(result.status.get("signal", True)))
        settings = self.rate, self.agc, self.squelch, result.status.get("full_scale") or 0.0
        if settings != self._settings:
            self._settings = settings
            self._set(*settings)
        if result.side is None:
            side, out = estimate[:0], np.empty_like(estimate)
        else:
            side = np.require(result.side, np.float32, ["C", "W"])
            out = np.empty((len(estimate), 2), np.float32)
            if side.shape != estimate.shape:
                raise SampleError(
                    f"side should have {len(estimate)} samples, like the estimate, not {side.size}"
                )
        loudness.shape(estimate, side, present, self._states, self._peaks, out.reshape(-1))
        return out

    def _set(self, rate: float, agc: bool | str, squelch: bool, full_scale: float) -> None:
        state = self._states[0]
        if state.count and full_scale != state.full_scale:
            state.unsettled, state.offset = _HANDOVER, 0
        state.rate, state.agc, state.squelch, state.full_scale = rate, bool(agc), bool(squelch), full_scale
        state.hang, state.recovery = _SPEEDS[agc if isinstance(agc, str) else "medium"]


def pcm16(samples: ArrayLike) -> NDArray[np.int16]:
    """Samples within ±1 as 16-bit integers."""
    return np.rint(np.clip(samples, -1, 1) * 32767).astype(np.int16)
