"""The blind estimate, frame by frame: Wiener gains from the learned spectrum, and its whitening filter."""

import numpy as np

from kalrx.kernels import prior
from kalrx.kernels.jit import (
    TINY,
    Doubles,
    Floats,
    Spectra,
    copy,
    cos_sin,
    dot,
    exp2,
    f32,
    helper,
    kernel,
    log2,
    power,
    summing_kernel,
)

# Rows of `bins`, one value to a frequency.
NOISE, WEIGHT, EXPECTED, AVERAGE, GAIN, SPECTRUM, LOG, TURNS = range(8)
# Columns of a frame's summary.
ERROR, TOTAL, FLOOR, EVIDENCE, POWER = range(5)


@summing_kernel
def _weigh(y: Spectra, work: Floats, count: int, trust: float, bins: Floats, summary: Doubles) -> None:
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
    summary[ERROR], summary[TOTAL], summary[FLOOR], summary[POWER] = error, total, floor, heard


@summing_kernel
def _evidence(y: Spectra, noise: Floats, bins: Floats) -> float:
    """The generalised log-likelihood ratio of a message to none, from each bin's recent power."""
    average, weight, total = bins[AVERAGE], bins[WEIGHT], f32(0)
    for k in range(len(noise)):
        average[k] += f32(0.2) * (min(power(y[k]) / noise[k], f32(30)) + f32(1e-6) - average[k])
        excess = max(average[k], f32(1))
        total += excess - f32(1) - f32(np.log(2)) * log2(excess) if weight[k] > 0 else f32(0)
    return total


@helper
def _accumulate(scale: float, x: Floats, out: Floats) -> None:
    for k in range(len(out)):
        out[k] += scale * x[k]


@kernel
def _whiten(y: Spectra, count: int, cepstrum: Floats, bins: Floats, out: Spectra) -> None:
    """Divide by the minimum-phase factor of the expected spectrum, found from its cepstrum."""
    spectrum, expected, log, turns = bins[SPECTRUM], bins[EXPECTED], bins[LOG], bins[TURNS]
    for k in range(count):
        expected[k] += f32(0.5) * (spectrum[k] - expected[k])
    guard, outside = expected[count:], y[count:]
    for k in range(len(guard)):
        seen = power(outside[k]) + TINY
        guard[k] = max(guard[k] + f32(0.06) * (seen - guard[k]), f32(0.15) * seen)
    for k in range(len(y)):
        log[k], turns[k] = log2(expected[k] + TINY), 0
    for n in range(cepstrum.shape[1]):
        _accumulate(dot(cepstrum[0, n], log), cepstrum[1, n], turns)
    for k in range(len(y)):
        c, s = cos_sin(turns[k] - np.rint(turns[k]))
        scale = f32(1) / np.sqrt(expected[k] + TINY)
        out[k] = y[k] * np.complex64(complex(c * scale, s * scale))


@kernel
def estimate(
    y: Spectra, noise: Floats, cautious: Floats, age: int, trust: float, weights: Floats, shape: Spectra,
    cepstrum: Floats, memory: Floats, work: Floats, bins: Floats, held: Spectra, out: Spectra,
    summary: Doubles,
) -> None:  # fmt: skip
    """For each frame, write the message's spectrum, the innovations' and a summary of the one before."""
    count = noise.shape[1]
    for number in range(len(y)):
        new, message = y[number], out[0, number]
        prior.describe(new, noise[number], age + number, memory, work)
        prior.infer(weights, work)
        _weigh(held, work, count, trust, bins, summary[number])
        summary[number, EVIDENCE] = _evidence(new, cautious[number], bins)
        gain = bins[GAIN]
        for k in range(len(held)):
            z = held[k] * shape[k]
            message[k] = np.complex64(complex(z.real * gain[k], z.imag * gain[k]))
        _whiten(held, count, cepstrum, bins, out[1, number])
        copy(noise[number], 0, bins[NOISE, :count])
        for k in range(len(held)):
            held[k] = new[k]


# The receiver's running verdict.
MEAN_ERROR, MEAN_TOTAL, MEAN_FLOOR, HANG, FRAMES = range(5)


@kernel
def conclude(summary: Doubles, scale: Floats, threshold: float, verdict: Doubles, present: Floats) -> None:
    """Average the frames' summaries, and decide in which a message is present."""
    for number in range(len(summary)):
        row = summary[number]
        verdict[FRAMES] = verdict[FRAMES] + 1 if row[TOTAL] > 0 else 1
        rate, units = max(1 / 256, 4 / (verdict[FRAMES] + 3)), np.float64(scale[number]) ** 2
        verdict[MEAN_ERROR] += rate * (row[ERROR] * units + 1e-99 - verdict[MEAN_ERROR])
        verdict[MEAN_TOTAL] += rate * (row[TOTAL] * units + 1e-99 - verdict[MEAN_TOTAL])
        verdict[MEAN_FLOOR] += rate * (row[FLOOR] * units + 1e-99 - verdict[MEAN_FLOOR])
        # A noise level that rests on few frames is less sure.
        needed = threshold * (1 + (30 / verdict[FRAMES]) ** 2) * (0.7 if verdict[HANG] > 0 else 1.0)
        verdict[HANG] = 40 if row[EVIDENCE] > needed else max(verdict[HANG] - 1, 0)
        present[number] = verdict[HANG] > 0
