"""The phase of a PM or FM signal whose message is unknown."""

from math import log10

import numpy as np

from kalrx.blocks.base import Block, Clock, Rows, Status, Tape, empty
from kalrx.kernels import phase as k
from kalrx.kernels import presence
from kalrx.kernels.record import records

_SEGMENT, _SURVEY = 0.002, 0.04
"""Seconds for which one loop is followed, and over which the carrier's strength is judged."""
_IDLE = 0.03
"""The weight of FM's steps with no carrier. It is not 0, so that a decoder can still try."""
_LOOPS = [  # The share of the error that corrects phase, the share for frequency, and frequency's decay.
    (0.015, 0.0001, 0.999), (0.05, 0.0005, 0.99), (0.11, 0.002, 0.98), (0.2, 0.005, 0.95),
    (0.32, 0.01, 0.9), (0.5, 0.02, 0.9), (0.75, 0.03, 0.9), (0.25, 0.035, 0.97),
    (0.38, 0.08, 0.95), (0.5, 0.15, 0.92), (0.62, 0.25, 0.88), (0.75, 0.35, 0.7),
    (0.6, 0.2, 0.99), (0.8, 0.45, 0.95), (0.95, 0.75, 0.9), (1.0, 0.0, 0.0),
]  # fmt: skip


class PhaseLoop(Block):
    """I and Q to five rows: the phase's steps in turns, an equal noise without the message, the station's
    age and strength as the squelch takes them, and the weight that each step deserves.

    FM can be `soft`: it needs the steps, not their sum, so a doubtful one may be replaced. `fill` is the
    share of the rate that the noise occupies. A `wide` channel's envelope may be rippled by an echo.
    """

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
        self.clock, self.delay, self._tape = clock, (size - 1 + k.AHEAD) / rate, Tape(k.BEHIND)
        self._steps, self._loops = empty(size, k.LANES), np.zeros(8 * k.LANES, np.float32)
        self._loops[k.ALPHA : k.BEFORE] = np.transpose(_LOOPS).ravel()
        self._followers = records(k.Follower, soft=soft, capture=capture / rate)
        fill, least = max(fill, 2 / size), 1 - trust * (1 - _IDLE)
        self._surveys = records(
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

    def process(self, x: Rows) -> Rows:
        x, size = self._tape.extend(x), len(self._steps)
        count = max(x.shape[1] - k.BEHIND - k.AHEAD, 0) // size * size
        rows, out = empty(5, count), empty(5, count)
        k.prepare(x, rows)
        k.follow(rows, self._followers, self._surveys, self._loops, self._steps, out)
        self._tape.drop(count)
        return out

    def report(self, status: Status) -> None:
        survey = self._surveys
        ratio = survey["strength"].item()
        status["locked"] = survey["there"].item()
        status["amplitude"] = (survey["power"].item() * ratio / (1 + ratio)) ** 0.5
        status["cnr_db"] = 10 * log10(ratio)


def weighed(x: Rows) -> Rows:
    """The loop's first four rows, with the message and the noise scaled by the fifth."""
    x[:2] *= x[4]
    return x[:4]
