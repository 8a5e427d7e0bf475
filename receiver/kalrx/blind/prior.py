"""The message's short-time spectrum, estimated bin by bin from the evidence around each bin.

A small network maps the signal-to-noise ratios near a bin, in time and frequency, to the bin's Wiener
gain and its error. It sees only ratios and is the same for every bin, so it knows nothing of level or pitch.
"""

import numpy as np

from kalrx.compiled.jit import Floats, Spectra, copy, f32, helper, kernel, log2, mean
from kalrx.compiled.lanes import WIDTH, fma, larger, load, padded, splat, store

FEATURES, WIDE, NARROW = 26, 24, 12
PAD = 16
"""Bins of plain noise imagined beyond each end of the band."""

# Rows of the memory. The newest frame is the one after the frame being estimated.
_NEXT, _NOW, _LAST, _OLDER, _RATIO_NEXT, _RATIO, _DECIDED, _FAST, _MEDIUM, _SLOW, _SLOW_LOG = range(11)
_SUM, _NEAR_NEXT, _NEAR, _CENTRED_NEXT, _CENTRED, _HELD_RE, _HELD_IM, _TURN_RE, _TURN_IM = range(11, 20)
_STEADY = 20


def new_memory(bins: int) -> Floats:
    memory = np.ones((21, padded(bins) + 2 * PAD), np.float32)
    memory[[_NEXT, _NOW, _LAST, _OLDER, _SLOW_LOG, _NEAR_NEXT, _NEAR]] = 0.125
    memory[[_CENTRED_NEXT, _CENTRED, _HELD_RE, _HELD_IM, _TURN_RE, _TURN_IM, _STEADY]] = 0
    return memory


@helper
def _level(ratio: float) -> float:
    return f32(0.125) * log2(f32(1) + ratio)


@kernel
def _level_nearby(ratio: Floats, out: Floats) -> None:
    """The level of the mean ratio within four bins."""
    x = ratio[PAD - 4 :]
    for k in range(len(out)):
        total = x[k] + x[k + 1] + x[k + 2] + x[k + 3] + x[k + 4] + x[k + 5] + x[k + 6] + x[k + 7] + x[k + 8]
        out[k] = _level(total * f32(1 / 9))


@kernel
def _admit(y: Spectra, noise: Floats, memory: Floats, bins: int) -> None:
    """Make `y` the newest frame."""
    for older, newer in (
        (_OLDER, _LAST),
        (_LAST, _NOW),
        (_NOW, _NEXT),
        (_RATIO, _RATIO_NEXT),
        (_NEAR, _NEAR_NEXT),
        (_CENTRED, _CENTRED_NEXT),
    ):
        copy(memory[newer], 0, memory[older])
    ratio, level = memory[_RATIO_NEXT, PAD:], memory[_NEXT, PAD:]
    for k in range(bins):
        ratio[k] = min((y[k].real * y[k].real + y[k].imag * y[k].imag) / noise[k], f32(1e6))
        level[k] = _level(ratio[k])
    _level_nearby(memory[_RATIO_NEXT], memory[_NEAR_NEXT, PAD : PAD + bins])
    # A bin in antiphase with its neighbours holds energy from the middle of the frame, not its ends.
    centred = memory[_CENTRED_NEXT, PAD + 1 :]
    for k in range(bins - 2):
        a, b = y[k + 1], y[k] + y[k + 2]
        size = a.real * a.real + a.imag * a.imag + b.real * b.real + b.imag * b.imag + noise[k + 1]
        centred[k] = (a.real * b.real + a.imag * b.imag) / size
    # A tone advances its phase by the same angle at every hop.
    held_re, held_im, steady = memory[_HELD_RE, PAD:], memory[_HELD_IM, PAD:], memory[_STEADY, PAD:]
    turn_re, turn_im = memory[_TURN_RE, PAD:], memory[_TURN_IM, PAD:]
    for k in range(bins):
        scale = f32(1) / np.sqrt(y[k].real * y[k].real + y[k].imag * y[k].imag + noise[k])
        re, im = y[k].real * scale, y[k].imag * scale
        turn_re[k] += f32(0.15) * (re * held_re[k] + im * held_im[k] - turn_re[k]) + f32(1e-9)
        turn_im[k] += f32(0.15) * (im * held_re[k] - re * held_im[k] - turn_im[k]) + f32(1e-9)
        held_re[k], held_im[k] = re, im
    for k in range(bins):
        steady[k] = turn_re[k] * turn_re[k] + turn_im[k] * turn_im[k]


@kernel
def describe(y: Spectra, noise: Floats, age: int, memory: Floats, features: Floats) -> None:
    """Take frame number `age`, and give the features of the frame before it."""
    bins = len(noise)
    _admit(y, noise, memory, bins)
    ratio, decided, now = memory[_RATIO, PAD:], memory[_DECIDED, PAD:], memory[_NOW, PAD:]
    out = features[0]
    for k in range(bins):  # Ephraim and Malah's decision-directed estimate
        prior = f32(0.9) * decided[k] + f32(0.1) * max(ratio[k] - f32(1), f32(1e-3))
        gain = prior / (f32(1) + prior)
        decided[k] = gain * gain * ratio[k]
        out[k] = _level(f32(4) * prior)
    row = 1
    for which, rate in (_FAST, 0.25), (_MEDIUM, 0.04), (_SLOW, 0.006):
        average, out, weight = memory[which, PAD:], features[row], f32(max(rate, 1 / (age + 2)))
        for k in range(bins):
            average[k] += weight * (ratio[k] + f32(1e-6) - average[k])
            out[k] = _level(average[k])
        _level_nearby(memory[which], features[row + 1])
        row += 2
    average, weight = memory[_SLOW_LOG, PAD:], f32(max(0.015, 1 / (age + 2)))
    for k in range(bins):
        average[k] += weight * (now[k] + f32(1e-6) - average[k])
    for which, reach in (
        (_NOW, 2),
        (_NEXT, 1),
        (_LAST, 0),
        (_OLDER, 0),
        (_SLOW_LOG, 0),
        (_NEAR_NEXT, 0),
        (_CENTRED, 0),
        (_STEADY, 0),
    ):
        for offset in range(-reach, reach + 1):
            copy(memory[which], PAD + offset, features[row])
            row += 1
    for offset in -9, 0, 9:
        copy(memory[_NEAR], PAD + offset, features[row])
        row += 1
    for which in _NEXT, _LAST:
        out, overall = features[row], mean(memory[which, PAD : PAD + bins])
        for k in range(bins):
            out[k] = overall
        row += 1


@kernel
def _layer(weights: Floats, inputs: int, outputs: int, floor: float, x: Floats, out: Floats) -> None:
    """Each output is a row of weights and a bias. Six are summed at once, or else two."""
    bins, row, least = x.shape[1], inputs + 1, splat(floor)
    for k in range(0, bins, WIDTH):
        for j in range(0, outputs, 6):
            w, six = weights[j * row :], outputs >= 6
            w1, w2, w3 = w[row:], w[2 * row * six :], w[3 * row * six :]
            w4, w5 = w[4 * row * six :], w[5 * row * six :]
            a, b, c = splat(w[inputs]), splat(w1[inputs]), splat(w2[inputs])
            d, e, f = splat(w3[inputs]), splat(w4[inputs]), splat(w5[inputs])
            for i in range(inputs):
                v = load(x, i * bins + k)
                a, b, c = fma(splat(w[i]), v, a), fma(splat(w1[i]), v, b), fma(splat(w2[i]), v, c)
                d, e, f = fma(splat(w3[i]), v, d), fma(splat(w4[i]), v, e), fma(splat(w5[i]), v, f)
            store(out, j * bins + k, larger(a, least))
            store(out, (j + 1) * bins + k, larger(b, least))
            if six:
                store(out, (j + 2) * bins + k, larger(c, least))
                store(out, (j + 3) * bins + k, larger(d, least))
                store(out, (j + 4) * bins + k, larger(e, least))
                store(out, (j + 5) * bins + k, larger(f, least))


ROWS = FEATURES + WIDE + NARROW + 2


@kernel
def infer(weights: Floats, work: Floats) -> None:
    """From the features in the first rows of `work`, write its last two. Rows are whole vectors long.

    They are log₂ of the ratio of message to noise, and of error to noise.
    """
    wide, narrow = work[FEATURES : FEATURES + WIDE], work[FEATURES + WIDE : ROWS - 2]
    second, last = weights[WIDE * (FEATURES + 1) :], work[ROWS - 2 :]
    _layer(weights, len(work[:FEATURES]), len(wide), f32(0), work, wide)
    _layer(second, len(wide), len(narrow), f32(0), wide, narrow)
    _layer(second[NARROW * (WIDE + 1) :], len(narrow), len(last), f32(-24), narrow, last)
