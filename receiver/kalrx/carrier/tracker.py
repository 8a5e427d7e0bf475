"""Acquiring and tracking a carrier."""

from typing import NamedTuple

import numpy as np

from kalrx.carrier import lines, oscillator
from kalrx.carrier.loops import Loop, Tracker
from kalrx.carrier.search import LONGEST, Search
from kalrx.compiled.block import Clock, Status, power_of_two
from kalrx.compiled.linkage import Port, entry, scratch, unpack
from kalrx.compiled.record import (
    fixed,
    records,
)
from kalrx.compiled.stage import Report, Stage, given, output, report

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


class _Tracking(NamedTuple):
    carrier: oscillator.Carrier
    bench: lines.Bench
    rows: int
    hertz: float
    """To a turn a step."""


@entry
def _step(table: int, port: Port) -> None:
    s, seen = unpack(_Tracking, table, port.arena), report(port)
    oscillator.track(given(port), s.carrier, s.bench, output(port, s.rows, port.count))
    tracker = s.carrier.tracker[0]
    seen.locked = tracker.locked and not s.carrier.search[0].outside
    seen.offset = s.carrier.loops[tracker.best].frequency * s.hertz


class CarrierLoop(Stage):
    """I and Q to the same with the carrier taken off, a row of lock, and what a `learned` message needs.

    `band` is how far from zero the input reaches, and `spike` where the radio's DC offset falls, in Hz.
    `pace` below 1 slows everything for a narrow signal. `sound` is the bandwidth of AM that is to be
    listened to, whose stations come and go.
    """

    entry = _step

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
        power, step = 1 + squared, group * probes / rate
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
        carrier = oscillator.Carrier(
            tracker,
            search,
            records(oscillator.Spike, frequency=spike / rate if abs(spike) < band else np.nan),
            loops,
            np.zeros((4, group * probes), np.float32),
            np.zeros((2 * power, LONGEST, probes), np.float32),
            fixed(window),
            scratch(2, probes),
        )
        self.state = _Tracking(
            carrier, lines.bench(LONGEST * probes), 3 + learned * power, 1 / (step * power)
        )

    def rows(self, given: int) -> int:
        return self.state.rows

    @property
    def phase_error(self) -> float:
        """The variance that the loop in use gives the carrier's phase, in rad²."""
        tracker, _, _, loops = self.state.carrier[:4]
        turns = loops["p00"].item(tracker["best"].item()) / (1 + 3 * tracker["squared"].item())
        return float(4 * np.pi**2 * turns)

    def tell(self, seen: Report, status: Status) -> None:
        status["locked"] = seen.locked
        status["carrier"] += seen.offset
