"""The noise under a message that has no empty arm beside it: SSB and baseband.

Two witnesses are heard. The guard band is right unless the noise is coloured or an earlier filter emptied
it. The least recent power in each band (Martin's minimum statistics) is right if the message pauses.
Where a filter has emptied part of the channel, `occupied` gives that second witness the filter's shape.
"""

from math import inf, log10
from typing import Annotated, NamedTuple

import numpy as np

from kalrx.blind import occupied
from kalrx.blind.noise import LEAST_ROWS, follow_least
from kalrx.blind.witness import Shape, Witness
from kalrx.compiled.block import Status
from kalrx.compiled.frame import Frame
from kalrx.compiled.jit import TINY, Doubles, Floats, f32, helper, kernel, power
from kalrx.compiled.linkage import Port, entry, unpack
from kalrx.compiled.record import (
    Records,
    Row,
    Rows,
    Rows64,
    fixed,
    records,
)
from kalrx.compiled.stage import Report, report

WIDTH, SPANS, SPAN = 8, 7, 32
"""Bins to a band; the minimum is over SPANS spans of SPAN frames."""
RECENT, LEAST, FLOOR, SETTLED, LEVEL, CAUTIOUS, MINIMA = range(7)
_PROVEN = 24.0
"""dB of depth from which a step in the floor is a filter's. A shallower may be the room behind a voice."""
_PRESUMED_IN_RADIO = 40.0
"""The same with no pause as proof, where a modem that looks like noise is likelier than a filter."""


class Pauses:
    guard: float
    """The guard band's power: its mean, and of late."""
    guard_now: float
    quiet: float
    """The shares of frames that lie on the floor, and well over it."""
    loud: float
    trust: float
    """From 0 to 1, that the floor is noise."""
    risen: int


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
def _rise(bands: Doubles, state: Pauses) -> None:
    """Minima are slow to follow noise that grows. When it grows alike in guard and bands, lift them."""
    count = bands.shape[1]
    lift, alike = state.guard_now / bands[FLOOR, count - 1], 0
    for b in range(count):
        alike += 0.4 * lift < bands[RECENT, b] / bands[FLOOR, b] < 2.5 * lift
    state.risen = state.risen + 1 if lift > 2.5 and 2 * alike > count else max(state.risen - 1, 0)
    if state.risen > 10:
        state.risen, state.guard = 0, state.guard_now
        for b in range(count):
            bands[FLOOR, b] *= lift
            bands[LEAST, b] *= lift
            for span in range(SPANS):
                bands[MINIMA + span, b] *= lift


@kernel
def _settle(bands: Doubles, state: Pauses, guarded: bool) -> None:
    """Weigh the two witnesses."""
    count, floor, settled = bands.shape[1], bands[FLOOR], bands[SETTLED]
    least, inverse = np.inf, 0.0
    for b in range(count):  # A steady tone raises one band or two, and noise raises many.
        here = _median(floor[max(b - 2, 0)], floor[b], floor[min(b + 2, count - 1)])
        settled[b] = min(floor[b], here) if floor[b] > 2 * here else (floor[b] + here) / 2
        least, inverse = min(least, settled[b]), inverse + 1 / settled[b]
    white = min(count / inverse, 1.4 * least)
    guard = 1.15 * state.guard if guarded else np.inf
    white = min(white, guard)
    # Coloured noise runs on into the guard band. A step there is the message's own floor, unless it is so
    # deep that a filter must have made it.
    step = settled[count - 1] / guard
    most = 16 * least if step < 2 else min(16 * least, guard * max(step / 100, 1.0) ** 3)
    for b in range(count):
        colour = min(max(settled[b] / white - 1.5, 0.0), 1.0)
        bands[LEVEL, b] = white + state.trust * colour * max(min(settled[b], most) - white, 0.0)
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


class _Measuring(NamedTuple):
    pauses: Annotated[Records, Pauses]
    filters: Annotated[Records, occupied.Occupied]
    first: int
    """The passband's first bin."""
    guard: Row
    """The weights of the bins above the passband."""
    notch: bool
    bands: Rows64
    bins: Rows
    skirts: Rows
    shapes: Rows


@entry
def _measure(table: int, port: Port) -> None:
    s, frame = unpack(_Measuring, table, port.arena), unpack(Frame, port.frame, port.arena)
    state, filters, first, guard = s.pauses[0], s.filters, s.first, s.guard
    bands, bins, skirts, shapes = s.bands, s.bins, s.skirts, s.shapes
    y, noise, cautious, age = frame.spectra[0], frame.noise[0], frame.noise[1], frame.facts[0].age
    count, seen, steady, frames = len(noise), bins[0], bins[1], max(age - 3, 0) + 1
    for k in range(len(seen)):
        seen[k] = power(y[k]) + TINY
    excess, overall = _bands(seen[first : count - 2], age, bands, shapes[occupied.FINE])
    beyond = 0.0
    for k in range(len(guard)):
        beyond += guard[k] * seen[count + k]
    state.guard_now += (beyond - state.guard_now) * max(0.2, 1 / frames)
    state.guard += (beyond - state.guard) * max(1 / 96, 1 / frames)
    state.guard = min(max(state.guard, state.guard_now / 3), 4 * state.guard_now)
    _rise(bands, state)
    # The floor is noise if it has no peaks, and the message both falls to it and rises well above it.
    follow_least(seen, age, bins[1:])
    quiet = max(excess, overall) < 1.2 and _peakiness(bins[2, first : count - 2], bands.shape[1]) < 1.4
    state.quiet += (quiet + 1e-9 - state.quiet) * max(1 / 512, 1 / frames)
    state.loud += ((overall > 2.0) + 1e-9 - state.loud) * max(1 / 4096, 1 / frames)
    pauses = state.quiet > 0.06 and state.loud > 0.03 and frames > 64
    state.trust += (pauses + 1e-9 - state.trust) / 16
    _settle(bands, state, len(guard) > 0)
    _spread(bands[LEVEL], first, noise)
    _spread(bands[CAUTIOUS], first, cautious)
    empty = min(state.guard if len(guard) else np.inf, occupied.emptiest(seen, age, skirts))
    for b in range(bands.shape[1]):
        empty = min(empty, bands[FLOOR, b])
    occupied.outline(seen[first : count - 2], age, empty, shapes, filters)
    occupied.weigh(filters, state.loud > 0.03)
    if occupied.found(filters[0]):
        occupied.listen(seen[first : count - 2], age, shapes, filters)
        occupied.lift(shapes, filters, first, noise, cautious)
    if s.notch:  # What a bin never falls below is a whistle.
        for k in range(count):
            noise[k] = max(noise[k], f32(2) * (steady[k] - noise[k]))
            cautious[k] = max(cautious[k], noise[k])
    narrowed = filters[0].depth > filters[0].presumed and filters[0].mean_floor
    report(port).most_snr = max(filters[0].mean_power / filters[0].mean_floor - 1, 1e-3) if narrowed else 0.0


class Floor(Witness):
    """The guard band, as far as the channel filter's `response` leaves it, and the message's pauses.

    `audio` says that the samples are another receiver's sound, so that a filter is to be expected.
    """

    entry = _measure

    def __init__(self, side: float, response: Shape, notch: bool, audio: bool = False) -> None:
        super().__init__(side)
        # At baseband a steady message that fills only part of the band is the usual thing.
        presumed = _PROVEN if audio else _PRESUMED_IN_RADIO if side else inf
        self._filters = records(occupied.Occupied, proven=_PROVEN, presumed=presumed)
        self._response, self._notch, self._audio = response, notch, audio

    def prepare(self, frequencies: Doubles, first: int, count: int) -> None:
        gains = self._response(frequencies[count:-1][:32])
        gains = gains[: np.argmax(np.append(gains, 0) < 0.3)]
        guard, first = fixed(1 / gains**2 / max(len(gains), 1)), max(min(max(first, 1), count - 4), 0)
        bands = np.full((MINIMA + SPANS, max((count - 2 - first) // WIDTH, 1)), 1e99)
        bands[:MINIMA] = 0
        bins, skirts = (np.zeros((rows, count + len(gains)), np.float32) for rows in (1 + LEAST_ROWS, 2))
        if self._audio:
            own = self._response(frequencies[: count + len(gains)])
            skirts[0] = np.where(own < 0.3, 0, own**2)
            skirts[0, first:count] = 0
        shapes = np.zeros((occupied.ROWS, count - 2 - first), np.float32)
        self.state = _Measuring(
            records(Pauses), self._filters, first, guard, self._notch, bands, bins, skirts, shapes
        )

    def tell(self, seen: Report, status: Status) -> None:
        if seen.most_snr:
            status["snr_db"] = min(status["snr_db"], 10 * log10(seen.most_snr))
