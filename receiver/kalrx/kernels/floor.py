"""The noise under a message that has no empty arm beside it: SSB and baseband.

Two witnesses are heard. The guard band is right unless the noise is coloured or an earlier filter emptied
it. The least recent power in each band (Martin's minimum statistics) is right if the message pauses.
Where a filter has emptied part of the channel, `occupied` gives that second witness the filter's shape.
"""

import numpy as np

from kalrx.kernels import occupied
from kalrx.kernels.jit import TINY, Doubles, Floats, Spectra, f32, helper, kernel, power
from kalrx.kernels.noise import follow_least, older
from kalrx.kernels.record import Records

WIDTH, SPANS, SPAN = 8, 7, 32
"""Bins to a band; the minimum is over SPANS spans of SPAN frames."""
RECENT, LEAST, FLOOR, SETTLED, LEVEL, CAUTIOUS, MINIMA = range(7)
GUARD, QUIET, LOUD, TRUST, GUARD_NOW, RISEN = range(6)


@helper
def _median(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@kernel
def _bands(seen: Floats, age: int, bands: Doubles, fine: Floats) -> tuple[float, float]:
    """Update each band's floor. Gives the mean ratio of present power to it, and the ratio of the sums."""
    count, excess, powers, floors = bands.shape[1], 0.0, 0.0, 0.0
    slot, frames = MINIMA + age // SPAN % SPANS, max(age - 3, 0) + 1
    for b in range(count):
        low, high, total = b * len(seen) // count, (b + 1) * len(seen) // count, 0.0
        for k in range(low, high):
            total += seen[k]
        total /= high - low
        # Falling faster than it rises, the average reaches the floor within a short pause.
        rate = max(0.2, 1 / frames)
        recent = (1 - rate) * bands[RECENT, b] + rate * total
        recent = bands[RECENT, b] = min(recent, 4 * total)
        if frames < 6:
            for span in range(SPANS):
                bands[MINIMA + span, b] = recent
        if age % SPAN == 0 or frames < 6:
            bands[slot, b], bands[LEAST, b] = recent, recent
            for span in range(SPANS):
                bands[LEAST, b] = min(bands[LEAST, b], bands[MINIMA + span, b])
        bands[slot, b] = min(bands[slot, b], recent)
        least = bands[LEAST, b] = min(bands[LEAST, b], recent)
        # The minimum only says which frames are noise; their mean is the less biased figure.
        floor = min(max(bands[FLOOR, b], least), 2.6 * least)
        rate = max(1 / 48, 1 / frames) if recent < 2.8 * least else 0.0
        floor += (recent - floor) * rate
        occupied.learn(seen[low:high], rate, floor, fine[low:high])
        bands[FLOOR, b] = floor
        excess, powers, floors = excess + recent / floor, powers + recent, floors + floor
    return excess / count, powers / floors


@kernel
def _rise(bands: Doubles, state: Doubles) -> None:
    """Minima are slow to follow noise that grows. When it grows alike in guard and bands, lift them."""
    count = bands.shape[1]
    lift, alike = state[GUARD_NOW] / bands[FLOOR, count - 1], 0
    for b in range(count):
        alike += 0.4 * lift < bands[RECENT, b] / bands[FLOOR, b] < 2.5 * lift
    state[RISEN] = state[RISEN] + 1 if lift > 2.5 and 2 * alike > count else max(state[RISEN] - 1, 0)
    if state[RISEN] > 10:
        state[RISEN], state[GUARD] = 0, state[GUARD_NOW]
        for b in range(count):
            bands[FLOOR, b] *= lift
            bands[LEAST, b] *= lift
            for span in range(SPANS):
                bands[MINIMA + span, b] *= lift


@kernel
def _settle(bands: Doubles, state: Doubles, guarded: bool) -> None:
    """Weigh the two witnesses."""
    count, floor, settled = bands.shape[1], bands[FLOOR], bands[SETTLED]
    least, inverse = np.inf, 0.0
    for b in range(count):  # A steady tone raises one band or two, and noise raises many.
        here = _median(floor[max(b - 2, 0)], floor[b], floor[min(b + 2, count - 1)])
        settled[b] = min(floor[b], here) if floor[b] > 2 * here else (floor[b] + here) / 2
        least, inverse = min(least, settled[b]), inverse + 1 / settled[b]
    white = min(count / inverse, 1.4 * least)
    guard = 1.15 * state[GUARD] if guarded else np.inf
    white = min(white, guard)
    # Coloured noise runs on into the guard band. A step there is the message's own floor, unless it is so
    # deep that a filter must have made it.
    step = settled[count - 1] / guard
    most = 16 * least if step < 2 else min(16 * least, guard * max(step / 100, 1.0) ** 3)
    for b in range(count):
        colour = min(max(settled[b] / white - 1.5, 0.0), 1.0)
        bands[LEVEL, b] = white + state[TRUST] * colour * max(min(settled[b], most) - white, 0.0)
        # What may be noise is left in the estimate, but does not open the squelch.
        possible = min(settled[b], (16 if guard < least / 4 else 4) * least)
        bands[CAUTIOUS, b] = max(bands[LEVEL, b], colour * possible, min(count / inverse, 2 * white))


@kernel
def _peakiness(recent: Floats, count: int) -> float:
    """Mean square over squared mean within each of `count` bands, weighed by power: about 1.2 for noise."""
    weighed, total = 0.0, 1e-99
    for b in range(count):
        low, high, first, second = b * len(recent) // count, (b + 1) * len(recent) // count, 1e-99, 0.0
        for k in range(low, high):
            first, second = first + recent[k], second + np.float64(recent[k]) ** 2
        weighed, total = weighed + second * (high - low) / first, total + first
    return weighed / total


@kernel
def _spread(level: Doubles, first: int, out: Floats) -> None:
    """From bands to bins."""
    scale = len(level) / (len(out) - 2 - first)
    for k in range(len(out)):
        place = min(max((k - first + 0.5) * scale - 0.5, 0.0), len(level) - 1.0)
        b = int(place)
        out[k] = level[b] + (place - b) * (level[min(b + 1, len(level) - 1)] - level[b]) + TINY


@kernel
def measure(
    y: Spectra, first: int, guard: Floats, notch: bool, bands: Doubles, bins: Floats,
    state: Doubles, skirts: Floats, shapes: Floats, filters: Records, out: Floats, cautious: Floats,
) -> None:  # fmt: skip
    """Write each frame's noise, and a cautious figure for the squelch.

    The passband starts at bin `first`; `guard` weighs the bins above it.
    """
    count, seen, steady = out.shape[1], bins[0], bins[1]
    for number in range(len(out)):
        age = older(y[number], state)
        frame, noise, frames = y[number], out[number], max(age - 3, 0) + 1
        for k in range(len(seen)):
            seen[k] = power(frame[k]) + TINY
        excess, overall = _bands(seen[first : count - 2], age, bands, shapes[occupied.FINE])
        beyond = 0.0
        for k in range(len(guard)):
            beyond += guard[k] * seen[count + k]
        state[GUARD_NOW] += (beyond - state[GUARD_NOW]) * max(0.2, 1 / frames)
        state[GUARD] += (beyond - state[GUARD]) * max(1 / 96, 1 / frames)
        state[GUARD] = min(max(state[GUARD], state[GUARD_NOW] / 3), 4 * state[GUARD_NOW])
        _rise(bands, state)
        # The floor is noise if it has no peaks, and the message both falls to it and rises well above it.
        follow_least(seen, age, bins[1:])
        quiet = max(excess, overall) < 1.2 and _peakiness(bins[2, first : count - 2], bands.shape[1]) < 1.4
        state[QUIET] += (quiet + 1e-9 - state[QUIET]) * max(1 / 512, 1 / frames)
        state[LOUD] += ((overall > 2.0) + 1e-9 - state[LOUD]) * max(1 / 4096, 1 / frames)
        pauses = state[QUIET] > 0.06 and state[LOUD] > 0.03 and frames > 64
        state[TRUST] += (pauses + 1e-9 - state[TRUST]) / 16
        _settle(bands, state, len(guard) > 0)
        _spread(bands[LEVEL], first, noise)
        _spread(bands[CAUTIOUS], first, cautious[number])
        empty = min(state[GUARD] if len(guard) else np.inf, occupied.emptiest(seen, age, skirts))
        for b in range(bands.shape[1]):
            empty = min(empty, bands[FLOOR, b])
        occupied.outline(seen[first : count - 2], age, empty, shapes, filters)
        occupied.weigh(filters, state[LOUD] > 0.03)
        if occupied.found(filters[0]):
            occupied.listen(seen[first : count - 2], age, shapes, filters)
            occupied.lift(shapes, filters, first, noise, cautious[number])
        if notch:  # What a bin never falls below is a whistle.
            for k in range(count):
                noise[k] = max(noise[k], f32(2) * (steady[k] - noise[k]))
                cautious[number, k] = max(cautious[number, k], noise[k])
