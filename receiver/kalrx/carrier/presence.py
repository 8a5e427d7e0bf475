"""What the envelope of PM or FM says, a segment at a time: whether a station is there, and how noisy it is.

A carrier in noise has kurtosis 2 − share², where the share is the carrier's of the power. It is taken in each
segment, where fading adds little. Two cumulative sums (Page, Biometrika 41, 1954) test it for a station's
coming and going, and the last time that a sum was zero dates the change.
"""

import numpy as np

from kalrx.compiled.jit import Floats, f32, helper, kernel, summing_kernel
from kalrx.compiled.record import Records

_SURE = 14.0
"""The log-likelihood ratio at which a station has come or gone."""
_WIDEST, _NARROWEST = 0.45, 0.22
"""The falls in kurtosis that the tests look for: those of carriers 3 dB over the noise and just under it."""
_FADE, _BREAK = 1.5, 0.5
"""In surveys of 40 ms: a shorter gap is a fade, but after the second the station may be another."""


class Survey:
    """Times are in segments."""

    seconds: float
    """Of a segment."""
    rate: float
    """Of the averages: a segment's share of a survey."""
    fill: float
    """The share of the sample rate that the noise occupies."""
    bend: float
    """The mean square of the second difference of such noise, for a variance of 1."""
    idle: float
    """The weight of a step when there is no carrier."""
    least: float
    """The least weight in a fade."""
    wide: bool
    """Whether the channel is wide enough for an echo to ripple the envelope."""

    power: float
    level: float
    """The station's power, which a fade leaves as it was."""
    noise: float
    """From the envelope's second difference, which fading and ripple hardly reach. Low for a weak carrier."""
    kurtosis: float
    lasting: float
    """The kurtosis over a longer time."""
    share: float
    strength: float
    """The carrier's power over the noise's."""
    settled: int
    """Since the power last jumped up."""
    seen: int
    """Since `lasting` was begun."""

    there: bool
    age: int
    evidence: float
    """For the opposite of `there`."""
    run: int
    """Since the evidence was nil."""
    gap: int
    """For how long the carrier has been lost in the noise."""
    scramble: int


@summing_kernel
def _moments(size: Floats) -> tuple[float, float, float]:
    second, fourth, bends = 0.0, 0.0, 0.0
    for k in range(len(size)):
        p = np.float64(size[k]) * size[k]
        second, fourth = second + p, fourth + p * p
    middle, last = size[1:], size[2:]
    for k in range(len(last)):
        bends += np.float64(size[k] - f32(2) * middle[k] + last[k]) ** 2
    return second / len(size), fourth / len(size), bends / len(last)


@summing_kernel
def _about(size: Floats, level: float) -> tuple[float, float]:
    """The mean and the mean square of the envelope's distance from `level`."""
    first, second = 0.0, 0.0
    for k in range(len(size)):
        first, second = first + (size[k] - level), second + (size[k] - level) ** 2
    return first / len(size), second / len(size)


@helper
def _judge(s: Records, second: float, kurtosis: float, n: float) -> None:
    fall = min(max(2 - s.lasting, _NARROWEST), _WIDEST) if s.there else _WIDEST
    carrier = (2 - fall / 2 - min(kurtosis, 3.0)) * fall * n / 4  # In noise the variance is 4 / n.
    if not s.there and s.settled <= 3 and s.age > 3 and kurtosis < 1.3:
        # Noise is this even with a chance of (2.3 (kurtosis − 1)) ^ (n / 2). Narrow noise is likelier to be.
        carrier = max(carrier, -0.3 * (n - 1) * np.log(2.3 * max(kurtosis - 1, 1e-3)))
    deep = 0.35 if s.level > 6 * s.noise or n < 16 else 0.5
    lost = s.level > (3 if n >= 16 else 6) * s.noise and second < min(4 * s.noise, deep * s.level)
    back = s.gap > 0 and not lost and kurtosis < 1.3
    if s.there and s.settled == 2 and (second > 6 * s.level or s.gap * s.rate > _BREAK):
        s.age, s.level = 0, second  # Another station, with no time to shut between.
    s.gap = s.gap + 1 if lost else s.gap * (s.settled == 1)
    s.evidence = max(s.evidence + (-carrier if s.there else carrier), 0.0)
    if s.there:
        s.evidence = 0.0 if back else min(s.evidence, 1.5 * _SURE)
    elif s.settled == 1:
        s.evidence = 0.0
    s.age, s.run = s.age + 1, s.run + 1 if s.evidence > 0 else 0
    if s.evidence > _SURE and (not s.there or s.run * s.rate >= _FADE):
        s.there, s.age = not s.there, max(s.run, s.gap) if s.there else s.run
        s.evidence, s.run, s.gap, s.level = 0.0, 0, 0, second
        if not s.there:
            s.lasting = 2.0
        elif s.lasting > s.kurtosis:
            s.lasting = s.kurtosis
    elif not lost:
        s.level += s.rate / 2 * (second - s.level)


@kernel
def survey(size: Floats, surveys: Records) -> None:
    s = surveys[0]
    n = len(size) * s.fill  # Independent samples
    second, fourth, bends = _moments(size)
    kurtosis = 1 + (fourth / (second * second) - 1) * (n + 1) / (n - 1) if second > 1e-36 else 2.0
    # A new signal is judged alone, and without the segment in which it began.
    s.settled = 1 if second > 6 * s.power and (s.settled != 1 or kurtosis > 1.3) else s.settled + 1
    rate, noise = max(s.rate, 1 / max(s.settled - 1, 1)), 2 * bends / s.bend
    s.kurtosis += rate * (min(kurtosis, 4.0) - s.kurtosis)
    s.noise += rate * ((min(noise, 4 * s.noise) if rate < 1 else noise) - s.noise) + 1e-40
    sudden = s.settled <= 2 or not 0.4 * s.power < second < 2.5 * s.power
    s.power = (second if sudden else 0.875 * s.power + 0.125 * second) + 1e-36
    s.share = np.sqrt(min(max(2 - s.kurtosis, 0.1), 1.0))
    if s.noise < 0.04 * s.power and second > 1e-36:  # What else moves the envelope is not noise.
        s.share = max(s.share, 1 - s.noise / s.power)
    share = s.share if s.share > 0.32 else np.sqrt(max(2 - s.kurtosis, 1e-4))
    s.strength, s.seen = share / max(1 - share, 1e-6), s.seen + 1
    if s.gap == 0:
        s.lasting += max(s.rate / 5, 1 / s.seen) * (min(kurtosis, 4.0) - s.lasting)
    _judge(s, second, kurtosis, n)


@kernel
def describe(size: Floats, agreed: Floats, surveys: Records, out: Floats, at: int) -> None:
    """Write a segment's noise, age, strength and weight as rows 1 to 4 of `out`, from `at`.

    `agreed` is the power that each sample's neighbours have in common. The noise is the envelope's, which is
    as large as the phase's, in turns.
    """
    s, n = surveys[0], len(size)
    noise, age, ratio, weight = out[1, at:], out[2, at:], out[3, at:], out[4, at:]
    level, unit = np.sqrt(s.power * (1 + s.share) / 2), 0.5 / np.pi / np.sqrt(s.power * s.share)
    (early, first), (late, second) = _about(size[: n // 2], level), _about(size[n // 2 :], level)
    moved = early**2 + late**2 > max(s.noise * 40 / (n * s.fill), 0.4 * (first + second))
    rippled = s.wide and first + second > s.noise * (1 + 10 / np.sqrt(n * s.fill))
    if s.there and s.level > 16 * s.noise and (moved or rippled):
        # Fading, keying and echoes are not noise. The second difference is free of them; signs whiten it.
        scale = unit / np.sqrt(s.bend * s.fill)
        for k in range(n):
            j = min(max(k, 1), n - 2)
            s.scramble = (s.scramble * 1103515245 + 12345) & 0x7FFFFFFF
            noise[k] = (size[j - 1] - 2 * size[j] + size[j + 1]) * scale * (2 * (s.scramble >> 30) - 1)
    else:
        for k in range(n):
            noise[k] = (size[k] - f32(level)) * f32(unit)

    # A step says little of the message where the carrier is lost in the noise, and nothing if there is none.
    chance = 2 * np.sqrt(max(s.rate / 10, 1 / s.seen) / (n * s.fill))
    faint = 1.0 if s.there else min(max((2 - s.lasting) / chance - 3.5, s.idle), 1.0)
    sign = s.seconds if s.there else -s.seconds
    first_age, step, over = f32(sign * (s.age - 1)), f32(sign / n), f32(s.strength)
    for k in range(n):
        age[k], ratio[k], weight[k] = first_age + f32(k + 1) * step, over, faint
    ending = _about(size[n - n // 4 :], 0.0)[1]
    if s.there and (s.gap > 0 or (s.level > 6 * s.noise and min(ending, s.power) < 0.35 * s.level)):
        enough = min(6 * s.noise if s.gap > 2 else 3 * s.noise, 0.5 * s.level)
        for k in range(n):
            weight[k] = min(max((agreed[k] / enough) ** 2, s.least), 1.0)
