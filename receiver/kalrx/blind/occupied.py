"""The noise of a channel that an earlier filter has narrowed, such as a transceiver's audio.

The empty part says nothing of the noise in the rest. So the floor is kept bin by bin, where it takes the
filter's shape, whatever its width and tilt.
"""

import numpy as np

from kalrx.compiled.jit import TINY, Floats, copy, f32, helper, kernel
from kalrx.compiled.record import Records

FINE, MEAN, ERODED, OPENED, SHAPE, PAUSE, ROWS = range(7)
_REACH = 3
"""Bins on either side. What is narrower is a tone, not the floor."""
_MEMORY = 2500
"""Frames for which one pause vouches for the floor."""


class Occupied:
    proven: float
    """The depth from which a floor is noise, if a message is heard to pause on it."""
    presumed: float
    """The depth from which it is no signal, even if nothing else is ever heard."""
    floor: float
    """Its mean over the bins."""
    depth: float
    """dB from the mean floor down to the emptiest part of the channel."""
    power: float
    """That of an earlier frame."""
    flutter: float
    """The mean relative change in power between frames that do not overlap."""
    steady: bool
    """Whether the power is too even for noise, as a modem's is."""
    calm: float
    """The share of the latest frames that looked like noise."""
    remembered: int
    """Frames for which the last pause still counts."""
    trust: float
    """How far the floor is taken for noise, from 0 to 1."""
    frames: int
    mean_power: float
    mean_floor: float


@helper
def found(state: Records) -> bool:
    return bool(state.depth > min(state.proven, state.presumed))


@helper
def learn(seen: Floats, rate: float, floor: float, fine: Floats) -> None:
    """Average one band's bins at `rate`, and scale them to the band's `floor`."""
    total = 0.0
    for k in range(len(fine)):
        fine[k] += f32(rate) * (seen[k] - fine[k])
        total += fine[k]
    scale = floor * len(fine) / (total + TINY)
    for k in range(len(fine)):
        fine[k] = fine[k] * scale + TINY


@kernel
def emptiest(seen: Floats, age: int, skirts: Floats) -> float:
    """The least mean power beside the passband, where a gentle filter is still falling.

    `skirts` has a row of the channel's own power gain, 0 for bins to pass over, and one of means.
    """
    gain, mean, least, rate = skirts[0], skirts[1], np.inf, f32(max(1 / 64, 1 / (age + 1)))
    for k in range(len(seen)):
        if gain[k]:
            mean[k] += rate * (seen[k] - mean[k])
            least = min(least, mean[k] / gain[k])
    return least


@helper
def _open(age: int, rows: Floats) -> None:
    """Take the tones off the floor. A morphological opening does it, and keeps edges sharp."""
    fine, eroded, count = rows[FINE], rows[ERODED], rows.shape[1]
    for k in range(count):
        least = fine[k]
        for other in range(max(k - _REACH, 0), min(k + _REACH + 1, count)):
            least = min(least, fine[other])
        eroded[k] = least
    scatter = 1.6 + 24 / (age + 4)  # The least of a few young averages is far under their mean.
    for k in range(count):
        most = eroded[k]
        for other in range(max(k - _REACH, 0), min(k + _REACH + 1, count)):
            most = max(most, eroded[other])
        rows[OPENED, k] = min(fine[k], scatter * most)


@helper
def _mend_edges(rows: Floats) -> float:
    """Write rows[SHAPE], and give its mean.

    A band on a filter's edge has few live bins, so its minimum is far too low. The filter shapes message
    and noise alike, so the mean spectrum carries a neighbour's floor over.
    """
    opened, mean, count, total = rows[OPENED], rows[MEAN], rows.shape[1], 0.0
    for k in range(count):
        best = k
        for other in range(max(k - _REACH - 1, 0), min(k + _REACH + 2, count)):
            best = other if opened[other] > opened[best] else best
        rows[SHAPE, k] = max(opened[k], 0.7 * opened[best] * min(mean[k] / mean[best], 1.0))
        total += rows[SHAPE, k]
    return total / count


@kernel
def outline(seen: Floats, age: int, empty: float, rows: Floats, states: Records) -> None:
    """Write the floor's shape and depth. `empty` is the least power in the channel."""
    state, mean, count = states[0], rows[MEAN], len(seen)
    state.remembered = max(state.remembered - 1, 0)
    if age % 4 and age > 32:  # Frames overlap, and the floor is slow.
        return
    power, total, rate = 0.0, 0.0, f32(max(1 / 64, 1 / (min(age, 32 + (age - 32) // 4) + 1)))
    for k in range(count):
        power, total = power + seen[k], total + rows[FINE, k]
        mean[k] += rate * (seen[k] - mean[k])
    if age % 4 == 0:
        if age > 4:
            change = abs(power - state.power) / (power + state.power)
            state.flutter += (change - state.flutter) * max(1 / 32, 4 / (age - 4))
        state.power = power
        state.steady = age > 24 and state.flutter < 0.25 / np.sqrt(count)  # Noise gives 0.65 or more.
    state.depth = 0.0
    if not state.steady and total > count * empty * 10 ** (min(state.proven, state.presumed) / 10):
        _open(age, rows)
        state.floor = _mend_edges(rows)
        state.depth = 10 * np.log10(state.floor / (empty + TINY))
    if not found(state):
        state.frames = 0


@helper
def weigh(states: Records, spoken: bool) -> None:
    """Trust the floor if a message has both risen well above it and paused on it."""
    state = states[0]
    sure = spoken and state.remembered > 0 and state.depth > state.proven
    state.trust += (sure + 1e-9 - state.trust) / 8


@kernel
def listen(seen: Floats, age: int, rows: Floats, states: Records) -> None:
    """Look for a pause: a run of frames that have the floor's level and shape, and scatter as noise does."""
    state, shape = states[0], rows[SHAPE]
    bins, first, second, power = 0, 1e-99, 0.0, 0.0
    for k in range(len(shape)):
        power += seen[k]
        if shape[k] > 0.1 * state.floor:
            ratio = np.float64(seen[k]) / shape[k]
            bins, first, second = bins + 1, first + ratio, second + ratio**2
    # Noise's power in a bin is exponential, so its mean square is twice its squared mean.
    calm = age > 24 and 0.5 * bins < first < 1.6 * bins and second * bins < 2.5 * first**2
    state.calm += (calm + 1e-9 - state.calm) / 8
    if state.calm > 0.5:
        state.remembered = _MEMORY
        copy(shape, 0, rows[PAUSE])
    state.frames += 1
    rate = max(1 / 256, 1 / state.frames)
    state.mean_power += (power / len(shape) - state.mean_power) * rate
    state.mean_floor += (state.floor - state.mean_floor) * rate


@kernel
def lift(rows: Floats, states: Records, first: int, noise: Floats, cautious: Floats) -> None:
    """Raise the noise to the floor as far as that is trusted, and the cautious figure as far as presumed."""
    state, shape, pause = states[0], rows[SHAPE], rows[PAUSE]
    possible = min((state.depth - state.presumed) / 2, 1.0)
    # What leaks into the empty bins comes and goes in all of them at once, and would pass for a signal.
    leakage = state.floor / 100
    for k in range(len(noise)):
        at = min(max(k - first, 0), len(shape) - 1)
        # A long phrase raises the minima, but not the noise.
        noise[k] = max(noise[k], state.trust * max(min(shape[at], 1.5 * pause[at]), leakage / 10))
        cautious[k] = max(cautious[k], noise[k], possible * max(1.15 * shape[at], leakage))
