"""Which line the loops should follow. The search never stops, so no lock can hide a station.

A line is a station if it was seen to be keyed on, or has sidebands. A station is preferred to any other
line, and of two stations the stronger, as in an envelope detector.
"""

import numpy as np

from kalrx.carrier import lines
from kalrx.carrier.lines import Bench, Line
from kalrx.carrier.loops import RELOCK, STEADY, SURE, Tracker, seed
from kalrx.compiled.jit import Floats, helper, kernel
from kalrx.compiled.record import Records

LONGEST = 128
"""Steps that a search looks at: 4, 8, 32 or this many."""
_SILENT_KEYING = 1250
"""Steps for which a carrier that was keyed on passes for a station without saying anything."""
_GRACE = 500
"""The same for a strong one that was there before the receiver."""


class Search:
    """Frequencies are in cycles a probe."""

    capture: float
    band: float
    """How far from zero the input reaches."""
    message: float
    """Its bandwidth."""
    spike: float
    """Where the radio's DC offset falls, or NaN."""
    tuned_to_spike: bool
    patience: int
    """Steps between looks while all is well."""

    whistle: float
    """One that spoils DSB's square, or NaN."""
    recent: float
    """The input's magnitude of late, and the least that it has been."""
    quiet: float
    alert_until: int
    found: bool
    began: int
    """The step at which this line was taken."""
    doubted: int
    """The step at which the lock was last in doubt."""
    last_locked: int
    on_spike: bool
    outside: bool
    """The line is beyond the capture range. It is followed because a plain receiver would hear it."""
    keyed: bool
    presumed_until: int
    """A strong line that is left when a station ends may be one that it had covered."""
    last_station: int
    spur: float
    """The last line that proved to be no station, or NaN."""
    sidebands: float
    """Page's sum of the evidence for them."""
    modulated: bool


@helper
def is_station(s: Tracker, q: Search) -> bool:
    early = s.steps < _GRACE and q.began < 16 and s.usual**2 * s.share > 10 * s.noise
    keyed = q.keyed and s.steps - q.began < _SILENT_KEYING
    return s.locked and (q.modulated or early or keyed or s.steps < q.presumed_until)


@helper
def _merit(amplitude: float, station: bool, outside: bool, spike: bool) -> float:
    return amplitude * (1 if station else 1e-9 if spike else 1e-4) * (0.03 if outside else 1)


@helper
def _apart(best: Records, line: Line, steps: int, probes: int) -> float:
    """By how many bins a line is not where a loop expects it."""
    return abs(line.frequency * probes + best.drift * (steps + 1) / 2 - best.frequency) * steps


@helper
def _covers(s: Tracker, line: Line) -> bool:
    """Whether a line near the one that is followed is too strong to be it."""
    return s.listens and s.locked and line.amplitude > 2 * s.peak


@kernel
def _take(s: Tracker, q: Search, loops: Records, line: Line, steps: int, probes: int) -> bool:
    """Lock on a line. Gives whether it is the one that was followed before."""
    best, frequency, since = loops[s.best], line.frequency * probes, (steps + 1) / 2
    bins = _apart(best, line, steps, probes) if q.found else np.inf
    settling = s.steps - q.began < 6
    same = bins < 1.5 and (settling or not _covers(s, line))
    drift = best.drift if same else 0.0
    phase = line.phase + frequency * since + drift * since**2 / 2
    slip = phase - best.phase
    if settling or not (bins < 0.25 and abs(slip - np.rint(slip)) < 0.15):
        # The steadiest loops keep what they know of a carrier that may only have paused.
        first = STEADY if same and not settling and not s.listens else 0
        seed(s, loops, first, phase - np.rint(slip), frequency + drift * since, line.snr, steps)
        for i in range(STEADY, len(loops)):
            loops[i].drift = drift
    if not s.locked or not same or settling:
        s.usual, s.peak = line.amplitude, max(line.amplitude, s.peak * (same and not settling))
        s.dipped, s.across = 0, 0.0
        if s.listens:  # What the loops took for noise may have been this carrier.
            s.noise = min(s.noise, 2 * steps * line.amplitude**2 / line.snr)
    s.level, s.locked, q.found = line.amplitude, True, True
    s.strength = min(np.sqrt(2 * line.snr / steps), 4.0)
    s.confidence = max(s.confidence, RELOCK)
    q.on_spike, q.outside = line.is_spike, abs(line.frequency) > q.capture + 0.1 / (steps * probes)
    return same


@kernel
def _credentials(s: Tracker, q: Search, past: Floats, on: Bench, line: Line, steps: int) -> tuple[bool, bool]:
    """Whether a line has just been keyed on, and whether it has sidebands."""
    count = steps * past.shape[2]
    if steps >= 32:
        lines.load(past, s.steps, steps, on.samples)
        return False, lines.symmetry(on, count, line.frequency, line.phase, q.message / 30, q.message) > 5
    if s.steps < 2 * steps + 4 or line.is_spike or line.snr < 50:
        return False, False
    unit = lines.load(past, s.steps - steps - 4, steps, on.samples)
    a, b = lines.tone(on.samples, count, line.frequency)
    return unit * np.sqrt(a * a + b * b) < 0.3 * line.amplitude, False


@helper
def _harmonic(s: Tracker, q: Search, best: Records, line: Line, steps: int, probes: int, talks: bool) -> bool:
    """Whether a line may be a syllable's, which in a selective fade is keyed on and has no twin."""
    near = abs(line.frequency - best.frequency / probes) < q.message and _apart(best, line, steps, probes) > 3
    silent = talks and not (q.modulated or q.keyed) and s.steps - q.began > LONGEST
    alone = steps >= 32 and line.amplitude > 0.9 * q.recent
    return s.listens and near and line.amplitude < 0.7 * s.peak and not (silent or alone or q.on_spike)


@kernel
def _choose(s: Tracker, q: Search, loops: Records, past: Floats, on: Bench, steps: int, count: int) -> bool:
    """Move to the best of the lines, if it is better than the lock. Gives whether it did."""
    sure, probes, best = s.confidence >= SURE / 2, past.shape[2], loops[s.best]
    station = is_station(s, q) or (q.keyed and s.locked) or not (s.listens or q.on_spike)
    own = _merit(max(s.level, 0.0), station, q.outside, q.on_spike) if sure else 0.0
    needed, choice, keyed, modulated = own * (1.3 if s.listens else 2), -1, False, False
    for i in range(count):
        line = on.lines[i]
        outside = abs(line.frequency) > q.capture + 0.1 / (steps * probes)
        if (line.is_spike and not q.tuned_to_spike) or (outside and abs(line.frequency) > q.message):
            continue
        if sure and _apart(best, line, steps, probes) < 3 and (s.steps - q.began < 6 or not _covers(s, line)):
            if i == 0 and s.steps - q.began < 6 and steps == 4 and line.is_spike == q.on_spike:
                _take(s, q, loops, line, steps, probes)  # The first look saw only its beginning.
            continue
        if _merit(line.amplitude, True, outside, False) <= needed:
            continue
        new, talks = _credentials(s, q, past, on, line, steps) if s.listens else (not line.is_spike, False)
        merit = _merit(line.amplitude, new or talks, outside, line.is_spike)
        if (
            merit > needed
            and (talks or not outside)
            and not _harmonic(s, q, best, line, steps, probes, talks)
        ):
            needed, choice, keyed, modulated = merit, i, new, talks
    if choice < 0:
        return False
    was_locked, same = s.locked, _take(s, q, loops, on.lines[choice], steps, probes)
    # A station that has only dipped is known again, unless it comes back as a mere trace of itself.
    if not (same and (was_locked or not s.listens or s.steps - q.last_locked < 2 or keyed)):
        q.keyed, q.modulated, q.sidebands = False, False, 0.0
    if not same or (s.listens and keyed and not was_locked):
        line = on.lines[choice]
        left = s.steps - q.last_station < 12 and line.snr > 25 * steps and not line.is_spike
        q.presumed_until = s.steps + 150 * (left and not abs(line.frequency - q.spur) * probes < 0.25)
        q.began = s.steps
        if s.listens and keyed:
            s.changed, q.alert_until = s.steps - 4, s.steps + 4
    q.keyed, q.modulated, q.doubted = q.keyed or keyed, q.modulated or modulated, s.steps
    return True


@helper
def _due(s: Tracker, q: Search, steps: int) -> bool:
    now, sure = s.steps, s.confidence >= SURE / 2
    idle, age = s.listens and not (sure and q.modulated and s.steps >= s.doubted_until), now - q.doubted
    if steps == 4:
        return now <= q.alert_until or (idle and now % 2 == 0)
    if steps == 8:
        return now % (q.patience if sure or s.listens else 8) == 0
    if steps == 32:  # A new lock is looked at again, and ever more rarely one on what may be a DC offset.
        again = age < (32 if s.squared else 96) or (q.on_spike and (age < 256 or now % 1024 == 0))
        return now % 32 == 0 if idle else now % 16 == 0 and (again or not sure)
    return not sure and now % (128 if s.listens else 64) == 0


@helper
def _watch(s: Tracker, q: Search, size: float, probes: int) -> bool:
    """Look closely for a while after the input has grown. Gives whether it is well over its quietest."""
    sure = s.confidence >= SURE / 2
    if (s.listens and (size > 1.5 * q.recent or s.steps - s.changed < 4)) or (
        s.squared and not sure and size > 3 * q.quiet and q.recent < 3 * q.quiet
    ):
        q.alert_until = s.steps + 5
    q.recent += (size + 1e-150 - q.recent) * max(1 / 8, 1 / s.steps)
    q.quiet = min(q.recent, q.quiet * (1 + 1 / 64) if s.steps > 4 and q.quiet > 1e-100 else np.inf)
    if not sure:
        q.doubted = s.steps
        if s.listens and s.usual > 0.4 * s.peak:  # It did not fade, so it is not waited for.
            s.peak = 0.0
    if s.locked:
        q.last_locked = s.steps
    if is_station(s, q):
        q.last_station = s.steps
    elif s.locked and s.steps - q.began > 32:
        q.spur = s.slope / probes
    return max(q.recent, size if s.steps <= q.alert_until else 0.0) > 3 * q.quiet


@helper
def _hear(s: Tracker, q: Search, best: Records, past: Floats, on: Bench) -> None:
    """Gather evidence that the line which is followed has sidebands."""
    probes = past.shape[2]
    lines.load(past, s.steps, 8, on.samples)
    frequency = best.frequency / probes
    a, b = lines.tone(on.samples, 8 * probes, frequency)
    phase = np.arctan2(b, a) / (2 * np.pi)
    evidence = lines.symmetry(on, 8 * probes, frequency, phase, q.message / 30, q.message)
    q.sidebands = max(q.sidebands + min(evidence, 5.0) - 1, 0.0)
    q.modulated = q.sidebands > 7


@helper
def _drop_alias(s: Tracker, best: Records, past: Floats, on: Bench) -> None:
    """A step's mean lets a little of a far stronger line through, which can pass for a carrier."""
    level = min(s.level, s.usual)
    if level > 0 and level**2 > 8 * s.noise:
        unit = lines.load(past, s.steps, 8, on.samples)
        a, b = lines.tone(on.samples, 8 * past.shape[2], best.frequency / past.shape[2])
        if unit * np.sqrt(a * a + b * b) < 0.15 * level:
            s.locked, s.confidence = False, 0.0


@kernel
def run(s: Tracker, q: Search, loops: Records, past: Floats, on: Bench, size: float) -> None:
    """After each step. `past` is a ring of their probes: I and Q, and for DSB the same before squaring."""
    starting, now, probes = _watch(s, q, size, past.shape[2]), s.steps, past.shape[2]
    if size == 0:
        return
    if s.squared and now % (128 if s.confidence >= SURE / 2 else 32) == 0:
        lines.load(past[2:], now, 32, on.samples)
        q.whistle = lines.lone_tone(on, 32 * probes)
    if s.listens and s.locked and not q.modulated and now % 8 == 0 and now - s.changed >= 8:
        _hear(s, q, loops[s.best], past, on)
    for steps in 4, 8, 32, LONGEST:
        if now - s.changed < steps or not _due(s, q, steps):
            continue
        unit = lines.load(past, now, steps, on.samples)
        reach, sidebands = (q.band, 1.15 * q.message) if s.listens else (q.capture, 0.0)
        unseen = 0.25 if steps < 32 else 0.01 if steps == 32 else 0.0
        eager = s.squared and steps <= 8 and starting  # DSB must be caught within its first syllable.
        count = lines.find(on, steps * probes, unit, reach, q.band, q.spike, sidebands, unseen, eager)
        if count and _choose(s, q, loops, past, on, steps, count):
            break
        if steps == 8 and not s.squared and s.locked and now > s.doubted_until + 8:
            _drop_alias(s, loops[s.best], past, on)
