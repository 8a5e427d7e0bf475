"""The phase of a PM or FM signal whose message is unknown."""

from math import log10
from typing import Annotated, NamedTuple

import numpy as np

from kalrx.carrier import phase, presence
from kalrx.compiled.block import Clock, Status
from kalrx.compiled.jit import copy
from kalrx.compiled.linkage import Port, entry, scratch, unpack
from kalrx.compiled.record import (
    Records,
    Row,
    Rows,
    records,
)
from kalrx.compiled.stage import Report, Stage, given, output, report

_SEGMENT, _SURVEY = 0.002, 0.04
"""Seconds for which one loop is followed, and over which the carrier's strength is judged."""
_TOGETHER = 16
"""Segments that are prepared at once."""
_IDLE = 0.03
"""The weight of FM's steps with no carrier. It is not 0, so that a decoder can still try."""
_LOOPS = np.array(
    [  # The share of the error that corrects phase, the share for frequency, and frequency's decay
        [0.015, 0.05, 0.11, 0.2, 0.32, 0.5, 0.75, 0.25, 0.38, 0.5, 0.62, 0.75, 0.6, 0.8, 0.95, 1],
        [1e-4, 5e-4, 0.002, 0.005, 0.01, 0.02, 0.03, 0.035, 0.08, 0.15, 0.25, 0.35, 0.2, 0.45, 0.75, 0],
        [0.999, 0.99, 0.98, 0.95, 0.9, 0.9, 0.9, 0.97, 0.95, 0.92, 0.88, 0.7, 0.99, 0.95, 0.9, 0],
    ]
)


class _Following(NamedTuple):
    follower: Annotated[Records, phase.Follower]
    survey: Annotated[Records, presence.Survey]
    loops: Row
    steps: Rows
    prepared: Rows


@entry
def _step(table: int, port: Port) -> None:
    s, x, seen = unpack(_Following, table, port.arena), given(port), report(port)
    size, survey = len(s.steps), s.survey[0]
    port.used = max(x.shape[1] - phase.BEHIND - phase.AHEAD, 0) // size * size
    out = output(port, 5, port.used)
    for first in range(0, port.used, _TOGETHER * size):
        count = min(port.used - first, _TOGETHER * size)
        phase.prepare(x[0, first:], x[1, first:], count, s.prepared)
        for at in range(0, count, size):
            phase.follow(s.prepared, at, s.follower, s.survey, s.loops, s.steps, out, first + at)
    seen.locked, seen.cnr = survey.there, survey.strength
    seen.amplitude = np.sqrt(survey.power * survey.strength / (1 + survey.strength))


class PhaseLoop(Stage):
    """I and Q to five rows: the phase's steps in turns, an equal noise without the message, the station's
    age and strength as the squelch takes them, and the weight that each step deserves.

    FM can be `soft`: it needs the steps, not their sum, so a doubtful one may be replaced. `fill` is the
    share of the rate that the noise occupies. A `wide` channel's envelope may be rippled by an echo.
    """

    entry = _step

    def __init__(
        self,
        clock: Clock,
        capture: float,
        pace: float,
        soft: bool = False,
        fill: float = 1,
        trust: float = 1,
        wide: bool = False,
    ) -> None:
        rate = float(clock.rate)
        size = min(max(round(_SEGMENT / pace * rate), 8), 256)
        self.clock, self.delay = clock, (size - 1 + phase.AHEAD) / rate
        self.lead, self.keeps = phase.BEHIND, size + phase.BEHIND + phase.AHEAD
        loops = np.zeros(8 * phase.LANES, np.float32)
        loops[phase.ALPHA : phase.BEFORE] = _LOOPS.ravel()
        fill, least = max(fill, 2 / size), 1 - trust * (1 - _IDLE)
        survey = records(
            presence.Survey,
            seconds=size / rate,
            rate=min(size / rate * pace / _SURVEY, size / 400),
            fill=fill,
            bend=6 - 8 * np.sinc(fill) + 2 * np.sinc(2 * fill),
            idle=least if soft else 1,  # A narrow loop can follow PM far under the channel's noise.
            least=1 if wide else least,  # An echo's dips are not fades.
            wide=wide,
            strength=0.01,
            kurtosis=2,
            lasting=2,
        )
        follower = records(phase.Follower, soft=soft, capture=capture / rate)
        self.state = _Following(
            follower, survey, loops, scratch(size, phase.LANES), scratch(5, _TOGETHER * size)
        )

    def rows(self, given: int) -> int:
        return 5

    def tell(self, seen: Report, status: Status) -> None:
        status["locked"], status["amplitude"] = seen.locked, seen.amplitude
        status["cnr_db"] = 10 * log10(seen.cnr or 0.01)


@entry
def _weigh(table: int, port: Port) -> None:
    x = given(port)
    out, weight = output(port, 4, x.shape[1]), x[4]
    for row in range(2):
        source, result = x[row], out[row]
        for k in range(len(weight)):
            result[k] = source[k] * weight[k]
        copy(x[row + 2], 0, out[row + 2])


class Weighed(Stage):
    """The loop's first four rows, with the message and the noise scaled by the fifth."""

    entry = _weigh

    def __init__(self, clock: Clock) -> None:
        self.clock = clock

    def rows(self, given: int) -> int:
        return 4
