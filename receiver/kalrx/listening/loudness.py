"""A hang AGC, a limiter and a squelch's gate. docs/listening.md says how they sound.

The console has the same in clients/console/audio/agc.js, and a test holds the two together.
"""

import numpy as np
from numpy.typing import NDArray

from kalrx.compiled.jit import Doubles, Floats, exported, helper
from kalrx.compiled.record import Records

TARGET, CEILING = 0.42, 0.58
"""Of full scale: for the level that a signal sustains, and for its highest peaks."""
MODULATED = 0.7
"""The same, both in one, for a fully modulated carrier."""
IDLE = 0.06
"""The same for an empty channel's noise."""
BLOCK, BLOCKS, SUSTAINED = 0.01, 32, 8
"""A level counts once SUSTAINED of the last BLOCKS blocks of BLOCK seconds reach it. A crash is shorter."""
_FASTEST = 150.0
"""dB a second."""
_CONVINCING = 0.6
"""Seconds for which a signal must last to be more than a crash and the squelch's hang."""
_FADE_IN = 0.035
"""Seconds at the start, which set no level."""
_SILENCE = 1e-30


class Loudness:
    rate: float
    agc: bool
    squelch: bool
    hang: float
    """Seconds for which the gain holds."""
    recovery: float
    """dB a second at which it then starts to rise."""
    full_scale: float
    """The estimate at full modulation, or 0 if no carrier gives a scale."""
    unsettled: float
    """Seconds for which samples may still be in the units of another mode."""
    count: int
    offset: float
    peak: float
    """The limiter's envelope."""
    held: float
    """Seconds since a sample reached `peak`."""
    level: float
    """The AGC's."""
    waited: float
    """Seconds since the signal was near `level`."""
    paused: bool
    """Whether it has been away since then, so that what comes next may be another station."""
    there: bool
    lasted: float
    """Seconds for which the signal has been there."""
    heard: bool
    """Whether one has ever been convincing."""
    block_peak: float
    gain: float
    gate: float


@helper
def _sustained(peaks: Doubles, least: float) -> float:
    """The most that SUSTAINED blocks reach, or 0 if that is under `least`."""
    found = 0.0
    for peak in peaks:
        if peak >= least and peak > found:
            reached = 0
            for other in peaks:
                reached += other >= peak
            if reached >= SUSTAINED:
                found = peak
    return found


@helper
def _forget(state: Records, peaks: Doubles) -> None:
    state.level = state.block_peak = 0.0
    for block in range(len(peaks)):
        peaks[block] = 0


@helper
def _follow(state: Records, peaks: Doubles, seconds: float) -> None:
    """Move the level, once a block."""
    sustained = _sustained(peaks, 0.7 * state.level)
    state.waited = 0.0 if sustained else state.waited + seconds
    state.paused = not state.there or (state.paused and not sustained)
    state.lasted = state.lasted + seconds if state.there else 0.0
    state.heard = state.heard or state.lasted > _CONVINCING
    state.level = max(state.level, sustained)
    overdue = state.waited - state.hang
    # A pause holds the gain but counts as waiting, so that a weak reply comes up within its first word.
    if overdue > 0 and state.peak < state.level and (state.there or state.full_scale or not state.heard):
        speed = min(state.recovery * (1 + 4 * overdue / state.hang), _FASTEST)
        state.level *= 10 ** (-(_FASTEST if state.paused and state.there else speed) * seconds / 20)
    if state.unsettled > 0 or state.count < _FADE_IN * state.rate:
        state.unsettled, state.heard = state.unsettled - seconds, False
        _forget(state, peaks)


@helper
def _aims(state: Records) -> tuple[float, float]:
    """The gain to move towards, and the most that a sample may be."""
    if state.full_scale:
        if state.there:
            return MODULATED / max(state.level, state.peak, state.full_scale), MODULATED
        return min(MODULATED / state.full_scale, IDLE / max(state.level, state.peak, _SILENCE)), MODULATED
    gain = min(TARGET / max(state.level, _SILENCE), CEILING / max(state.peak, _SILENCE))
    if not (state.heard or state.there):  # A start in mid-word takes a moment to tell from noise.
        gain *= max(0.5 - 0.4 * max(state.count / state.rate - 0.5, 0.0), IDLE / TARGET)
    return gain, CEILING


@exported
def shape(
    x: Floats, side: Floats, present: NDArray[np.bool_], states: Records, peaks: Doubles, out: Floats
) -> None:
    """`peaks` holds those of the latest blocks. Unless `side` is empty, `out` is left and right in turn."""
    state = states[0]
    step = 1 / state.rate
    size, release = max(round(BLOCK * state.rate), 1), np.exp(-step / 0.03)
    slew, ramp, drain = min(step / 0.004, 1.0), step / 0.005, min(step / 0.5, 0.001)
    left = size - state.count % size
    for k in range(len(x)):
        value = np.float64(x[k]) if np.isfinite(x[k]) else 0.0
        apart = np.float64(side[k]) if len(side) and np.isfinite(side[k]) else 0.0
        if state.agc:
            state.count += 1
            if not state.full_scale:  # A carrier's message is centred already, and its bits may last.
                young = state.count * step < 0.2 or state.unsettled > 0  # A click must leave no offset.
                share = max(drain * (40 if young else 1), 1 / state.count)
                state.offset += (value + 1e-99 - state.offset) * share
                value -= state.offset
            elif present[k] != state.there:  # Neither a station nor the noise inherits the other's level.
                _forget(state, peaks)
                state.peak = 0.0
            state.there, louder = present[k], abs(value) + abs(apart)
            state.held = 0.0 if louder >= state.peak else state.held + step
            state.peak = max(state.peak * (release if state.held > 0.025 else 1.0), louder, _SILENCE)
            state.block_peak, left = max(state.block_peak, louder), left - 1
            if not left:
                peaks[state.count // size % len(peaks)], state.block_peak, left = state.block_peak, 0.0, size
                _follow(state, peaks, size * step)
            wanted, most = _aims(state)
            state.gain = min(state.gain + slew * (wanted - state.gain), most / state.peak)
            gain = state.gain * min(state.count * step / _FADE_IN, 1.0) ** 2
            value, apart = value * gain, apart * gain
        if state.squelch:
            state.gate = min(max(state.gate + (ramp if present[k] else -ramp), 0.0), 1.0)
            gain = state.gate**2 * (3 - 2 * state.gate)
            value, apart = value * gain, apart * gain
        if len(side):
            out[2 * k] = min(max(value + apart, -1.0), 1.0)
            out[2 * k + 1] = min(max(value - apart, -1.0), 1.0)
        else:
            out[k] = min(max(value, -1.0), 1.0)
