"""The blind estimate, frame by frame: Wiener gains from the learned spectrum, and its whitening filter."""

import numpy as np

from kalrx.blind import prior
from kalrx.compiled.jit import (
    TINY,
    Floats,
    Spectra,
    cos_sin,
    exp2,
    f32,
    helper,
    kernel,
    log2,
    power,
    summing_kernel,
)
from kalrx.compiled.lanes import WIDTH, fma, load, splat, store, totals

# Rows of `bins`, one value to a frequency, padded to whole vectors.
NOISE, WEIGHT, EXPECTED, AVERAGE, GAIN, SPECTRUM, LOG, TURNS = range(8)


class Summary:
    """Powers in the message's units, but for AM's scale."""

    error: float
    total: float
    floor: float
    power: float
    """The estimate's."""
    evidence: float
    """That the next frame holds a message."""

    mean_error: float
    mean_total: float
    mean_floor: float
    frames: int
    threshold: float
    hang: int
    """Frames for which a message is still taken to be present."""


@summing_kernel
def weigh(y: Spectra, work: Floats, count: int, trust: float, bins: Floats, summary: Summary) -> None:
    noise, weight, gain, spectrum = bins[NOISE], bins[WEIGHT], bins[GAIN], bins[SPECTRUM]
    ratio, miss = work[prior.ROWS - 2], work[prior.ROWS - 1]
    error, total, floor, heard = f32(0), f32(0), f32(0), f32(0)
    for k in range(count):
        seen = power(y[k])
        cut = f32(1) / (f32(1) + exp2(min(ratio[k], f32(24))))
        # Whatever the network says, it may not take from a bin much more than the noise in it.
        cut = min(cut, f32(30) * noise[k] / (seen + TINY))
        left = noise[k] * exp2(min(miss[k], f32(0.5)))
        kept = (f32(1) - f32(trust)) * cut
        gain[k] = f32(1) - f32(trust) * cut
        spectrum[k] = noise[k] + (f32(1) - cut) * (f32(1) - cut) * seen + left
        error += weight[k] * (left + kept * kept * seen)
        counted = weight[k] if k > 2 or count < 12 else f32(0)  # The lowest bins hold the carrier's wander.
        heard += weight[k] * gain[k] * gain[k] * seen
        total += counted * seen
        floor += counted * noise[k]
    summary.error, summary.total, summary.floor, summary.power = error, total, floor, heard


@summing_kernel
def evidence(y: Spectra, noise: Floats, bins: Floats) -> float:
    """The generalised log-likelihood ratio of a message to none, from each bin's recent power."""
    average, weight, total = bins[AVERAGE], bins[WEIGHT], f32(0)
    for k in range(len(noise)):
        average[k] += f32(0.2) * (min(power(y[k]) / noise[k], f32(30)) + f32(1e-6) - average[k])
        excess = max(average[k], f32(1))
        total += excess - f32(1) - f32(np.log(2)) * log2(excess) if weight[k] > 0 else f32(0)
    return total


@kernel
def whiten(y: Spectra, count: int, cepstrum: Floats, bins: Floats, out: Spectra) -> None:
    """Divide by the minimum-phase factor of the expected spectrum, found from its cepstrum."""
    spectrum, expected, log, turns = bins[SPECTRUM], bins[EXPECTED], bins[LOG], bins[TURNS]
    for k in range(count):
        expected[k] += f32(0.5) * (spectrum[k] - expected[k])
    guard, outside = expected[count : len(y)], y[count:]
    for k in range(len(guard)):
        seen = power(outside[k]) + TINY
        guard[k] = max(guard[k] + f32(0.06) * (seen - guard[k]), f32(0.15) * seen)
    for k in range(len(y)):
        log[k], turns[k] = log2(expected[k] + TINY), 0
    terms, width = cepstrum.shape[1:]
    for n in range(0, terms, 2):
        a, b, at = splat(0), splat(0), n * width
        for k in range(0, width, WIDTH):
            x = load(log, k)
            a, b = fma(x, load(cepstrum, at + k), a), fma(x, load(cepstrum, at + width + k), b)
        (one, other), at = totals(a, b), at + terms * width
        for k in range(0, width, WIDTH):
            x = fma(splat(one), load(cepstrum, at + k), load(turns, k))
            store(turns, k, fma(splat(other), load(cepstrum, at + width + k), x))
    for k in range(len(y)):
        c, s = cos_sin(turns[k] - np.rint(turns[k]))
        scale = f32(1) / np.sqrt(expected[k] + TINY)
        out[k] = y[k] * np.complex64(complex(c * scale, s * scale))


@helper
def conclude(s: Summary, scale: float) -> None:
    """Average the frames' summaries, and decide whether a message is present."""
    s.frames = s.frames + 1 if s.total > 0 else 1
    rate, units = max(1 / 256, 4 / (s.frames + 3)), scale**2
    s.mean_error += rate * (s.error * units + 1e-99 - s.mean_error)
    s.mean_total += rate * (s.total * units + 1e-99 - s.mean_total)
    s.mean_floor += rate * (s.floor * units + 1e-99 - s.mean_floor)
    # A noise level that rests on few frames is less sure.
    needed = s.threshold * (1 + (30 / s.frames) ** 2) * (0.7 if s.hang > 0 else 1.0)
    s.hang = 40 if s.evidence > needed else max(s.hang - 1, 0)
