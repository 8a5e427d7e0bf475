"""Several Kalman loops of different agility on one carrier, of which the best predictor is followed.

Phase is in turns and time in steps. For DSB every quantity is that of the squared signal. A loop's phase
is a von Mises variable, so that a weak measurement counts for little and a lost phase returns at once.
"""

import numpy as np

from kalrx.compiled.jit import angle, cos_sin, exp2, f32, helper, kernel, log2
from kalrx.compiled.record import Records

SURE, RELOCK = 25.0, 17.0
"""Log-likelihood ratios of a carrier to none: the most that is banked, and what a search is worth."""
STEADY = 2
"""How many of the loops are trusted to coast through a pause."""
_OUTLIERS = 0.02
_RADIANS, _LOG_2 = 4 * np.pi**2, np.log(2)


class Loop:
    phase: float
    """At the middle of the coming step, as are the frequency and its drift."""
    frequency: float
    drift: float
    p00: float
    p01: float
    p02: float
    p11: float
    p12: float
    p22: float
    score: float
    """The log-likelihood of its recent predictions, less the best loop's."""
    phase_walk: float
    frequency_walk: float
    drift_walk: float
    first_drift: float
    """The variance of a new carrier's drift."""


class Tracker:
    squared: bool
    listens: bool
    """The signal is AM sound, so stations come and go and what changes within a few steps is not message."""
    pilot: bool
    """The message is on one side, so I foretells Q, and a weight that followed I would bias the phase."""
    limit: float
    """Of a loop's frequency."""
    share: float
    """Of a probe's noise power that is left in a step's mean."""

    start: float
    """The oscillator's phase at the start of the step, and how far it turns in it."""
    slope: float
    best: int
    steps: int
    filled: int
    """Samples of the step that have come."""
    level: float
    """The carrier's amplitude, followed quickly."""
    usual: float
    """The same over 16 steps."""
    peak: float
    """The same, falling only over 1024."""
    steady: float
    """A pilot's, over 512 steps."""
    noise: float
    floor: float
    """The least that the noise has been of late."""
    across: float
    """The last step's part in quadrature."""
    strength: float
    """The carrier in deviations of a step's noise, up to 4."""
    confidence: float
    locked: bool
    calm: int
    """Steps for which the phase has been as predicted."""
    jumping: bool
    dipped: int
    """Steps for which a strong carrier has been gone."""
    changed: int
    """The step at which a station last came or went. No search looks back past it."""
    doubted_until: int


@helper
def _log_bessel(squared: float) -> float:
    """log I₀(x) of x², less a constant."""
    s = np.sqrt(squared + 2.25)
    return s - 0.5 * _LOG_2 * log2(f32(0.5 + s))


@helper
def _turned(re: float, im: float, turns: float) -> tuple[float, float]:
    c, s = cos_sin(f32(turns - np.rint(turns)))
    return re * c + im * s, im * c - re * s


@kernel
def _update(v: Loop, re: float, im: float, chance: float, reference: float, limit: float) -> None:
    """Correct one loop by a measurement whose length is its concentration, and move it on a step."""
    re, im = _turned(re, im, v.phase - reference)
    prior = 1 / (_RADIANS * v.p00)
    re += prior
    fit = _log_bessel(re * re + im * im) - _log_bessel(prior * prior) - chance
    # A measurement may be an outlier, which says nothing of the phase.
    likelihood = exp2(f32(min(max(fit, -50.0), 50.0) / _LOG_2))
    v.score = v.score * (127 / 128) + _LOG_2 * log2(f32(likelihood + _OUTLIERS))
    belief = likelihood / ((likelihood + _OUTLIERS) * v.p00)
    shift = angle(f32(re), f32(im)) * belief
    shrink = max(1 - prior / (np.sqrt(re * re + im * im) + 1e-30), 0.0) * belief
    a, b, c = v.p00, v.p01, v.p02
    phase, frequency, drift = v.phase + a * shift, v.frequency + b * shift, v.drift + c * shift
    d, e, f = v.p11 - b * b * shrink, v.p12 - b * c * shrink, v.p22 - c * c * shrink
    a, b, c = a - a * a * shrink, b - a * b * shrink, c - a * c * shrink
    if a > 0.1 or abs(frequency) > limit:  # Lost: wait where it is, ready for any phase.
        a, b, c, e, drift = min(a, 0.1), 0.0, 0.0, 0.0, 0.9 * drift + 1e-30
        d, f, frequency = min(d, 1e-3), min(f, 1e-6), min(max(frequency, -limit), limit)
    v.phase, v.frequency, v.drift = phase + frequency + drift / 2, frequency + drift, drift
    v.p00 = a + 2 * b + c + d + e + f / 4 + v.phase_walk + 1e-15
    v.p01, v.p02 = b + c + d + 1.5 * e + f / 2, c + e + f / 2
    v.p11, v.p12, v.p22 = d + 2 * e + f + v.frequency_walk, e + f, f + v.drift_walk


@helper
def _jumps(s: Tracker, loops: Records, along: float, across: float) -> bool:
    """Whether this step spans or follows a jump of phase, as when a radio drops samples.

    The first such step is passed over. The second gives the new phase, and says nothing of the frequency.
    """
    off = across * across > 18 * s.noise + 0.01 * s.usual**2 or along < -0.3 * s.usual
    strong = s.usual**2 > 18 * s.noise and s.locked
    calm, s.calm = s.calm, 0 if off or not strong else s.calm + 1
    if s.jumping:
        s.jumping, s.across = False, 0.0
        if off and 0.3 * s.usual**2 < along * along + across * across < 3 * s.usual**2:
            for i in range(len(loops)):
                loops[i].phase += angle(f32(along / s.usual), f32(across / s.usual))
            return True
    elif off and strong and calm >= 4:
        s.jumping, s.doubted_until = True, s.steps + 4
        return True
    return False


@helper
def _doubt(s: Tracker, along: float, across: float, size: float) -> None:
    """Say so while a strong line is out of phase with the oscillator, as when two stations overlap."""
    s.floor = min(s.noise, 1.02 * s.floor) if s.steps > 32 and s.floor > 1e-100 else s.noise
    strength = along * along + across * across
    if (
        min(across * across if along > 0 else strength, 0.5 * strength)
        > 24 * s.floor + 0.04 * strength
        > 0.01 * size**2
    ):
        s.doubted_until = max(s.doubted_until, s.steps + 4)


@helper
def _gone(s: Tracker, strength: float, deviation: float) -> None:
    """End the lock at once on a strong carrier that was keyed off."""
    strong = s.locked and s.usual > max(6 * deviation, 0.3 * s.peak)  # One that has been fading may return.
    under = strong and strength < (0.2 * s.usual + 1.5 * deviation) ** 2
    s.dipped = s.dipped + 1 if under else 0
    if s.dipped >= 3:
        s.confidence, s.usual, s.peak, s.changed = 0.0, 0.0, 0.0, s.steps - 2


@helper
def _weight(s: Tracker, along: float, across: float, size: float) -> tuple[float, bool]:
    """Follow the noise, the level and the lock. Gives the measurement's weight, and whether it is weak."""
    strength = along * along + across * across
    if s.squared:  # The noise in a square grows with the signal.
        noise = 2 * s.share * (size * size - strength + 1e-4 * size * size) + 1e-150
    else:
        change = across - s.across
        most = 12 * s.noise if s.listens and s.steps > 32 and s.noise > 1e-100 else np.inf  # For a jump
        s.noise += (min(change * change, most) - s.noise) * max(1 / 32, 1 / (s.steps + 1))
        s.noise, s.across = min(s.noise, 8 * s.share * size * size), across
        noise = s.noise + 1e-7 * size * size + 1e-150
    deviation = np.sqrt(noise / 2)
    level = min(max(s.level, 0.0), np.sqrt(strength) + 2 * deviation)
    if s.level > deviation:  # A strong carrier's level is followed quickly, a weak one's averaged.
        s.level = level + (along - level) / 3
    else:
        s.level += (along + 1e-150 - s.level) / 16
    if s.listens:
        _gone(s, strength, deviation)
    if not s.dipped:
        s.usual += (np.sqrt(strength) + 1e-150 - s.usual) / 16
    s.peak = max(s.usual, s.peak * (1023 / 1024))

    # Page's sequential test, for a carrier as strong as it has lately been.
    # It can only end a lock. A search begins one, since these sums cannot tell a carrier from an alias.
    seen = min(max(along / deviation, -4.0), 4.0)
    s.strength += (seen + 1e-99 - s.strength) / 64
    expected = min(max(0.8 * s.strength, 0.4), 1.5)
    evidence = expected * (seen - expected / 2) if s.confidence > 0 else 0.0
    s.confidence = min(max(s.confidence + evidence, 0.0), SURE)
    s.locked = s.confidence > 0
    if s.pilot and s.locked:
        s.steady += (along - s.steady) / 512 if s.steady > 0 else max(s.level, deviation)
        return 2 * max(s.steady, 0.0) / noise, strength < 12 * noise
    s.steady = 0.0
    weight = 2 * max(level * s.locked, np.sqrt(max(strength - 6 * noise, 0.0))) / noise
    return weight, strength < 12 * noise


@helper
def _become(v: Loop, best: Loop) -> None:
    v.phase, v.frequency, v.drift, v.score = best.phase, best.frequency, best.drift, -15
    v.p00, v.p01, v.p02, v.p11, v.p12, v.p22 = best.p00, best.p01, best.p02, best.p11, best.p12, best.p22


@kernel
def step(s: Tracker, loops: Records, re: float, im: float, size: float) -> None:
    """Take the mean of a step, less the oscillator's phase, and that of its magnitude."""
    reference, best = s.start + s.slope / 2, s.best
    along, across = _turned(re, im, loops[best].phase - reference)
    weight, weak = (
        (0.0, True) if s.listens and _jumps(s, loops, along, across) else _weight(s, along, across, size)
    )
    if s.listens:
        _doubt(s, along, across, size)
    top, chance = -np.inf, _log_bessel((re * re + im * im) * weight * weight) - _log_bessel(0.0)
    for i in range(len(loops)):
        _update(loops[i], re * weight, im * weight, chance, reference, s.limit)
        # Steadier loops win a tie, and so does the one in use, since each change is a step in phase.
        merit = loops[i].score - i + 2 * (i == s.best)
        if merit > top:
            top, best = merit, i
    if s.squared and s.confidence < SURE and weak:
        best = s.best  # A change of loop in a pause could only lose the sign.
    top, end = loops[best].score, s.start + s.slope
    whole = 2 * np.floor(end / 2)  # Two turns of a square are one of the carrier.
    for i in range(len(loops)):
        v = loops[i]
        v.score = min(v.score - top, 30.0)
        v.phase -= whole + np.rint(v.phase - v.frequency / 2 - end)
    for i in range(len(loops)):
        if loops[i].score < -30:
            _become(loops[i], loops[best])
    s.best, s.start = best, end - whole
    s.slope = loops[best].phase + loops[best].frequency / 2 - s.start
    s.steps += 1


@kernel
def seed(
    s: Tracker, loops: Records, first: int, phase: float, frequency: float, snr: float, steps: int
) -> None:
    """Start the loops from number `first` at a line that was measured over `steps`."""
    if s.pilot:  # The search took its noise from the empty side.
        snr = min(snr, 8.0)
    spread = (1 / snr + 0.003) / steps**2
    for i in range(first, len(loops)):
        v = loops[i]
        v.phase, v.frequency, v.drift, v.score = phase, frequency, 0.0, 0.0
        v.p00, v.p01, v.p02 = 0.05 / snr + spread * steps**2 / 4, spread * steps / 2, 0.0
        v.p11, v.p12, v.p22 = spread, 0.0, v.first_drift
    if s.best >= first:
        s.start, s.slope, s.best = phase - frequency / 2, frequency, first
        s.calm, s.jumping, s.doubted_until = 4, False, s.steps + 2
