"""Broadcast FM's pilot, and the difference channel that it unlocks."""

from typing import Annotated, NamedTuple

import numpy as np

from kalrx.compiled.block import Clock, Status
from kalrx.compiled.jit import Floats, copy, cos_sin, f32, kernel, summing_kernel
from kalrx.compiled.linkage import Port, entry, unpack
from kalrx.compiled.record import Records, Row, fixed, records
from kalrx.compiled.stage import Report, Stage, given, output
from kalrx.models.broadcast import PILOT

_STEP = 0.002
"""Seconds between looks at the pilot. Under a Hann window the sound, 4 kHz away, is then 60 dB down."""
_PULL = 20.0
"""Hz by which the pilot may be off: 2 are the station's, and the rest the radio's clock."""
_FAINTEST = 0.02
"""Of the deviation. A pilot is sent at 0.08 to 0.1."""
_FOUND, _LOST = 0.8, 0.4
"""The mean cosine of the loop's error. In noise it is 0 ± 0.13."""
_MEMORY = 16
"""Steps."""
_WIDE, _NARROW = 0.4, 0.04
"""The share of an error that corrects the phase: in a search, and once the pilot is long known."""


class Loop:
    """Phases are in turns, and frequencies in turns a sample."""

    nominal: float
    pull: float
    faintest: float
    centre: float
    """This and the next are the taps that undo the discriminator's droop."""
    beside: float

    filled: int
    phase: float
    """At the start of the step."""
    offset: float
    steer: float
    """What is added to the frequency for this step alone, so that the phase never jumps."""
    along: float
    """This and the next are the step's sums."""
    across: float
    agreement: float
    amplitude: float
    held: int
    """Steps since the pilot was found, or 0 if there is none."""
    gain: float
    """At the start of the step. It moves to 1 or 0 in one."""


class _Unlocking(NamedTuple):
    loop: Annotated[Records, Loop]
    window: Row


@summing_kernel
def _mix(x: Floats, weight: Floats, window: Floats, loops: Records, i: Floats, q: Floats) -> None:
    """`x` has one more sample at either end."""
    loop = loops[0]
    step, rise = loop.nominal + loop.offset + loop.steer, ((loop.held > 0) - loop.gain) / len(window)
    first, gain = loop.phase + loop.filled * step, loop.gain + loop.filled * rise
    centre, beside = f32(loop.centre), f32(loop.beside)
    shape, now, following = window[loop.filled :], x[1:], x[2:]
    along, across = 0.0, 0.0
    for k in range(len(i)):
        turns = first + k * step
        c, s = cos_sin(f32(turns - np.rint(turns)))
        value = centre * now[k] + beside * (x[k] + following[k])
        along, across = along + value * shape[k] * s, across + value * shape[k] * c
        value *= f32(2) * weight[k] * f32(gain + k * rise)
        i[k], q[k] = value * f32(2) * s * c, value * (c - s) * (c + s)
    loop.along, loop.across, loop.filled = loop.along + along, loop.across + across, loop.filled + len(i)


@kernel
def _correct(loops: Records, size: int) -> None:
    loop = loops[0]
    loop.phase = (loop.phase + size * (loop.nominal + loop.offset + loop.steer)) % 1
    loop.agreement += (
        loop.along / (np.hypot(loop.along, loop.across) + 1e-30) + 1e-30 - loop.agreement
    ) / _MEMORY
    loop.amplitude += (loop.along + 1e-30 - loop.amplitude) / _MEMORY
    loop.gain = 1.0 if loop.held else 0.0
    if loop.held:
        there = loop.agreement > _LOST and loop.amplitude > loop.faintest / 2
    else:
        there = loop.agreement > _FOUND and loop.amplitude > loop.faintest
    loop.held = loop.held + 1 if there else 0
    # The Kalman gains of a steady frequency fall as 4 / n. They stop where a clock's wander would tell.
    alpha = max(1 / (1 / _WIDE + loop.held / 4), _NARROW)
    error = np.arctan2(loop.across, loop.along) / (2 * np.pi * size)
    loop.offset = min(max(loop.offset + alpha**2 / 4 * error, -loop.pull), loop.pull)
    loop.steer, loop.along, loop.across, loop.filled = alpha * error, 0.0, 0.0, 0


@entry
def _step(table: int, port: Port) -> None:
    s, x = unpack(_Unlocking, table, port.arena), given(port)
    count, rows, at = max(x.shape[1] - 2, 0), len(x), 0
    out, port.used = output(port, rows + 2, count), count
    for row in range(rows):
        copy(x[row], 1, out[row])
    while at < count:
        end = min(at + len(s.window) - s.loop[0].filled, count)
        _mix(x[0, at:], out[4, at:], s.window, s.loop, out[rows, at:end], out[rows + 1, at:end])
        if s.loop[0].filled == len(s.window):
            _correct(s.loop, len(s.window))
        at = end


class Pilot(Stage):
    """To a phase loop's five rows it adds the subcarrier's two arms, which are zero while there is no pilot.

    The first holds the difference channel, and the second an equal noise without it. `deviation` is in Hz.
    """

    entry = _step
    lead, keeps = 1, 2

    def __init__(self, clock: Clock, deviation: float, input_rate: float) -> None:
        rate = float(clock.rate)
        self.clock, self.delay, size = clock, 1 / rate, round(_STEP * rate)
        # A slope across the two sidebands would put some of the message in the arm that measures the noise.
        f = 2 * PILOT + np.linspace(-15_000, 15_000, 31)
        basis = np.c_[np.ones_like(f), 2 * np.cos(2 * np.pi * f / rate)]
        centre, beside = np.linalg.lstsq(basis, np.sinc(f / input_rate) / np.sinc(f / rate), rcond=None)[0]
        loop = records(Loop, nominal=PILOT / rate, pull=_PULL / rate, faintest=_FAINTEST * deviation / rate)
        loop["centre"], loop["beside"] = centre, beside
        self.state = _Unlocking(loop, fixed(np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2 * 4 / size))

    def rows(self, given: int) -> int:
        return given + 2

    def tell(self, seen: Report, status: Status) -> None:
        """From its state, not the report: a stereo receiver's status is worded at once."""
        status["stereo"] = bool(self.state.loop["held"][0])
