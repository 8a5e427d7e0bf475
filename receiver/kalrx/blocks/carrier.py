"""Acquiring and tracking a carrier."""

import numpy as np
from numpy.typing import NDArray

from kalrx.blocks.base import Block, Clock, Rows, Status, empty, power_of_two
from kalrx.blocks.search import Line, find_line, lone_tone
from kalrx.kernels import carrier as k

_LOOPS = np.array(
    [  # Random walks of phase (turn²/s), frequency (Hz²/s) and drift; the drift expected at first (Hz/s).
        [0, 1e-5, 1e-4, 0.3],
        [0, 1e-2, 1e-1, 3],
        [1e-4, 0.3, 30, 30],
        [1e-3, 10, 3e3, 100],
        [0.03, 300, 1e4, 100],
        [1, 100, 1e3, 30],
    ]
)
_STEADIER = np.array([[0, 0, 1e-14, 1e-4], [0, 1e-8, 1e-8, 0.01]])
"""For PM, where whatever the loop follows is taken from the message."""
_SEARCHES = {8: 8, 32: 16, 128: 64}
"""The steps that a search looks at, and how many pass between such searches."""


class CarrierLoop(Block):
    """I and Q to the same with the carrier taken off, and a row that is 1 while it is locked.

    `band` is how far from zero the input reaches, and `spike` where the radio's DC offset falls, in Hz.
    `pace` below 1 slows everything for a narrow signal. A `steady` loop leaves quick phase changes alone.
    """

    def __init__(
        self, clock: Clock, *, capture: float, band: float, step: float, spike: float, pace: float,
        squared: bool = False, steady: bool = False,
    ) -> None:  # fmt: skip
        self.clock, rate, self._squared = clock, float(clock.rate), squared
        group = power_of_two(rate / (3 * band))
        probes = max(4, round(step * rate / group))
        probes -= probes % 16 * (probes > 32)  # Whole vectors
        self._power, self._step = 2 if squared else 1, group * probes / rate
        per_hertz = self._power * group / rate
        self._reach, self._band = min(capture * per_hertz, 0.5), band * group / rate
        self._spike = spike * per_hertz if abs(spike) <= capture + 2 / self._step / 8 else None
        self._tuned_to_spike = abs(spike) < 1e-3 * band
        self._window = np.sin(np.pi * (np.arange(probes) + 0.5) / probes).astype(np.float32)
        self._window /= self._window.sum()
        self._held, self._scratch = empty(4, group * probes), empty(2, probes)
        self._past = np.zeros((2 * self._power, max(_SEARCHES), probes), np.float32)

        table, time = np.vstack([_STEADIER, _LOOPS[:4]]) if steady else _LOOPS, self._step * pace
        self._loops = np.zeros((len(table), 13))
        self._loops[:, k.Q0 :] = table[:, :3] * time ** np.array([1, 3, 5]) * self._power**2
        self._drifts = (table[:, 3] * time**2 * self._power) ** 2
        self._loops[:, k.P00] = 0.1
        self._state = np.zeros(21)
        self._state[k.WHISTLE] = np.nan
        self._state[k.SPIKE] = spike / rate if abs(spike) < band else np.nan
        self._state[k.RANGE] = (self._reach + 0.25 / probes) * probes
        self._state[k.SHARE] = self._window @ self._window * max(1, rate / group / (2 * band))
        self._found, self._doubted = False, 0
        self._on_spike = self._again = False

    def process(self, x: Rows) -> Rows:
        out, at = empty(3, x.shape[1]), 0
        while at < x.shape[1]:
            at = k.track(
                x,
                at,
                self._squared,
                self._loops,
                self._state,
                self._held,
                self._past,
                self._window,
                self._scratch,
                out,
            )
            if at < 0:
                at = -at
                self._search()
        return out

    def _recent(self, row: int, steps: int) -> NDArray[np.complex128]:
        now = int(self._state[k.STEPS])
        re, im = (
            self._past[row : row + 2].take(np.arange(now - steps, now), axis=1, mode="wrap").reshape(2, -1)
        )
        return re + 1j * im.astype(float)

    def _starting(self) -> bool:
        """Whether the last steps are far stronger than the quietest of late."""
        now = int(self._state[k.STEPS])
        sizes = np.roll(abs(self._past[:2]).sum(axis=(0, 2)), -now).reshape(-1, 8).sum(axis=1)
        return bool(sizes[-1] > 3 * sizes[-min(now // 8, 16) :].min())

    def _search(self) -> None:
        state = self._state
        now, sure = int(state[k.STEPS]), state[k.CONFIDENCE] >= k.SURE / 2
        if self._squared and now % (128 if sure else 32) == 0:
            state[k.WHISTLE] = lone_tone(self._recent(2, min(now, 32)))
        for steps, every in _SEARCHES.items():
            if now < steps or now % every or (sure and (steps != 32 or not self._again)):
                continue
            # A DSB signal that starts must be caught within its first syllable.
            eager = self._squared and steps == 8 and self._starting()
            line = find_line(self._recent(0, steps), self._reach, self._band, self._spike, eager)
            if line and (self._tuned_to_spike or not line.is_spike):
                self._consider(line, steps, sure)
                break
            if sure and not self._squared and state[k.LEVEL] ** 2 > 8 * state[k.NOISE]:
                state[k.LOCKED] = state[k.CONFIDENCE] = (
                    0  # So strong a carrier would have shown: it is an alias.
                )
        # A new lock, or one on what may be a DC offset, is looked at again.
        frequency = self._loops[int(state[k.BEST]), k.FREQUENCY] / len(self._window)
        self._on_spike = self._spike is not None and abs(frequency - self._spike) * len(self._window) < 1e-3
        self._doubted = self._doubted if sure else now
        self._again = self._on_spike or now - self._doubted < (32 if self._squared else 96)
        state[k.DUE] = (
            now + 16 - now % 16 if self._again else now + 128 - now % 128 if self._squared else np.inf
        )

    def _consider(self, line: Line, steps: int, sure: bool) -> None:
        state, best = self._state, self._loops[int(self._state[k.BEST])]
        frequency, since = line.frequency * len(self._window), (steps + 1) / 2
        bins = abs(frequency + best[k.DRIFT] * since - best[k.FREQUENCY]) * steps if self._found else np.inf
        same = bins < 1.5
        if sure and (bins < 3 or not (self._on_spike or line.amplitude > 2 * state[k.LEVEL])):
            return
        drift = best[k.DRIFT] if same else 0.0
        phase = line.phase + frequency * since + drift * since**2 / 2
        slip = phase - best[k.PHASE]
        if not (bins < 0.25 and abs(slip - round(slip)) < 0.15):
            # The steadiest loops keep what they know of a carrier that may only have paused.
            self._seed(
                k.STEADY if same else 0, phase - round(slip), frequency + drift * since, line.snr, steps
            )
            self._loops[k.STEADY :, k.DRIFT] = drift
        state[k.LEVEL], state[k.LOCKED] = line.amplitude, 1
        state[k.STRENGTH] = min((2 * line.snr / steps) ** 0.5, 4)
        state[k.CONFIDENCE] = max(state[k.CONFIDENCE], k.RELOCK)

    def _seed(self, first: int, phase: float, frequency: float, snr: float, steps: int) -> None:
        """Start the loops from number `first` at a line that was measured over `steps`."""
        state, loops, spread = self._state, self._loops[first:], (1 / snr + 0.003) / steps**2
        loops[:, : k.Q0] = 0
        loops[:, k.PHASE], loops[:, k.FREQUENCY] = phase, frequency
        loops[:, k.P00], loops[:, k.P01] = 0.05 / snr + spread * steps**2 / 4, spread * steps / 2
        loops[:, k.P11], loops[:, k.P22] = spread, self._drifts[first:]
        self._found = True
        if not first or state[k.BEST] >= first:
            state[k.START], state[k.SLOPE], state[k.BEST] = phase - frequency / 2, frequency, first

    def report(self, status: Status) -> None:
        state = self._state
        status["locked"] = bool(state[k.LOCKED])
        status["carrier"] += float(self._loops[int(state[k.BEST]), k.FREQUENCY]) / (self._step * self._power)
