"""Acquiring and tracking a carrier."""

import numpy as np

from kalrx.blocks.base import Block, Clock, Rows, Status, empty, power_of_two
from kalrx.kernels import carrier, lines
from kalrx.kernels.loops import Loop, Tracker
from kalrx.kernels.record import records
from kalrx.kernels.search import LONGEST, Search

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
"""For PM and a pilot, where whatever the loop follows is taken from the message."""


class CarrierLoop(Block):
    """I and Q to the same with the carrier taken off, a row of lock, and what a `learned` message needs.

    `band` is how far from zero the input reaches, and `spike` where the radio's DC offset falls, in Hz.
    `pace` below 1 slows everything for a narrow signal. `sound` is the bandwidth of AM that is to be
    listened to, whose stations come and go.
    """

    def __init__(
        self,
        clock: Clock,
        mode: str,
        *,
        capture: float,
        band: float,
        step: float,
        spike: float,
        pace: float,
        learned: bool,
        sound: float = 0.0,
    ) -> None:
        self.clock, rate, squared = clock, float(clock.rate), mode == "dsb"
        group = power_of_two(rate / (3 * band))
        probes = max(4, round(step * rate / group))
        probes -= probes % 16 * (probes > 32)  # Whole vectors
        power, step, self._filled = 1 + squared, group * probes / rate, 0
        self._hertz, self._rows = 1 / (step * power), 3 + learned * power
        per_hertz = power * group / rate
        reach = min(capture * per_hertz, 0.5)
        window = np.sin(np.pi * (np.arange(probes) + 0.5) / probes).astype(np.float32)
        window /= window.sum()

        steady = mode not in ("am", "dsb")
        table, time = np.vstack([_STEADIER, _LOOPS[:4]]) if steady else _LOOPS, step * pace
        phase, frequency, drift = (table[:, :3] * time ** np.array([1, 3, 5]) * power**2).T
        loops = records(Loop, len(table), p00=0.1, first_drift=(table[:, 3] * time**2 * power) ** 2)
        loops["phase_walk"], loops["frequency_walk"], loops["drift_walk"] = phase, frequency, drift
        tracker = records(
            Tracker,
            squared=squared,
            pilot=mode in ("usb", "lsb"),
            listens=bool(sound),
            limit=max(reach, sound * per_hertz) * probes + 0.25,
            share=window @ window * max(1, rate / group / (2 * band)),
        )
        search = records(
            Search,
            capture=reach,
            band=band * group / rate,
            message=sound * per_hertz,
            spike=spike * per_hertz if abs(spike) <= max(capture, sound) + 0.25 / step else np.nan,
            tuned_to_spike=abs(spike) < 1e-3 * band,
            patience=32 if learned else 256,
            whistle=np.nan,
            spur=np.nan,
            last_station=-LONGEST,
            began=-LONGEST,
        )
        self._state = carrier.Carrier(
            tracker,
            search,
            records(carrier.Spike, frequency=spike / rate if abs(spike) < band else np.nan),
            loops,
            empty(4, group * probes),
            np.zeros((2 * power, LONGEST, probes), np.float32),
            window,
            empty(2, probes),
        )
        self._bench = lines.bench(LONGEST * probes)

    def process(self, x: Rows) -> Rows:
        out = empty(self._rows, x.shape[1])
        carrier.track(x, self._filled, self._state, self._bench, out)
        self._filled = (self._filled + x.shape[1]) % self._state.held.shape[1]
        return out

    @property
    def phase_error(self) -> float:
        """The variance that the loop in use gives the carrier's phase, in rad²."""
        tracker, _, _, loops = self._state[:4]
        turns = loops["p00"].item(tracker["best"].item()) / (1 + 3 * tracker["squared"].item())
        return float(4 * np.pi**2 * turns)

    def report(self, status: Status) -> None:
        tracker, search, _, loops = self._state[:4]
        status["locked"] = tracker["locked"].item() and not search["outside"].item()
        status["carrier"] += loops["frequency"].item(tracker["best"].item()) * self._hertz
