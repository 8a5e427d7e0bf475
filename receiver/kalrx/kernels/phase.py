"""Following a phase whose model is unknown: many phase-locked loops at once, one in each vector lane.

The loop that has lately predicted best is the reference against which the phase is measured. A narrow one
does not follow noise round the origin, which is what makes a discriminator click.
"""

import numpy as np

from kalrx.kernels.jit import Doubles, Floats, angle, cos_sin, dot, f32, helper, kernel, mean, summing_kernel

LANES = 16
PHASE, FREQUENCY, LEAD, SCORE, ALPHA, BETA, LEAK, BEFORE = (LANES * row for row in range(8))
"""Where each row of the loops starts. They share one array so that LLVM can see that none overlap."""
POWER, KURTOSIS, CENTRE, LOCKED, AGE, RANGE, RATE, LAST, LAST_SIZE, FILL, SWING = range(11)
BEHIND, AHEAD = 3, 2
STRONG = 0.95
"""The carrier's share of the power, 13 dB over the noise, from which a discriminator does not click."""


@summing_kernel
def _moments(size: Floats) -> tuple[float, float]:
    second, fourth = 0.0, 0.0
    for k in range(len(size)):
        p = np.float64(size[k]) * size[k]
        second, fourth = second + p, fourth + p * p
    return second / len(size), fourth / len(size)


@kernel
def _advance(loops: Floats, turns: float, size: float, linear: float, centre: float, steps: Floats) -> None:
    for i in range(len(steps)):
        error = turns - loops[PHASE + i]
        error -= np.rint(error)
        c, s = cos_sin(error)
        nu = error + linear * (size * s * f32(0.5 / np.pi) - error)
        frequency = loops[LEAK + i] * loops[FREQUENCY + i] + loops[BETA + i] * nu + f32(1e-20)
        move = frequency + centre + loops[ALPHA + i] * nu
        steps[i] = loops[LEAD + i] + nu
        phase = loops[PHASE + i] + move
        loops[PHASE + i], loops[FREQUENCY + i], loops[LEAD + i] = phase - np.rint(phase), frequency, move - nu
        loops[SCORE + i] += size * c


@kernel
def _survey(size: Floats, state: Doubles) -> float:
    """Update the envelope's statistics. Gives the carrier's share of the power.

    A carrier in noise has kurtosis 2 − share². It is taken in each segment, where fading adds none.
    """
    n = len(size) * state[FILL]  # Independent samples
    second, fourth = _moments(size)
    kurtosis = 1 + (fourth / (second * second) - 1) * (n + 1) / (n - 1) if second > 1e-36 else 2.0
    state[AGE] = 1 if second > 6 * state[POWER] else state[AGE] + 1  # A new signal is judged alone.
    rate = max(state[RATE], 1 / state[AGE])
    state[KURTOSIS] += rate * (kurtosis - state[KURTOSIS])
    chance = 2 * np.sqrt(max(state[RATE] / 2, 1 / state[AGE]) / n)  # Its deviation in noise alone.
    state[LOCKED] = state[KURTOSIS] < 2 - min((2.0 if state[LOCKED] else 5.0) * chance, 0.95)
    sudden = not 0.4 * state[POWER] < second < 2.5 * state[POWER]
    state[POWER] = (second if sudden else 0.875 * state[POWER] + 0.125 * second) + 1e-36
    return np.sqrt(min(max(2 - state[KURTOSIS], 0.1), 1.0))


@kernel
def prepare(x: Floats, out: Floats) -> None:
    """From I and Q, with BEHIND samples before and AHEAD after, write four rows.

    They are the angle, the magnitude, the step in angle, and the step that five samples agree on when
    each counts by its power.
    """
    re, im, turns, size, step, usual = x[0], x[1], out[0], out[1], out[2], out[3]
    for k in range(len(turns)):
        turns[k] = angle(re[k + 3], im[k + 3])
        size[k] = np.sqrt(re[k + 3] * re[k + 3] + im[k + 3] * im[k + 3])
    for k in range(len(turns)):
        a, b = f32(0), f32(0)
        for j in range(5):
            weight = f32(3 - abs(j - 2))
            a += weight * (re[k + j + 1] * re[k + j] + im[k + j + 1] * im[k + j])
            b += weight * (im[k + j + 1] * re[k + j] - re[k + j + 1] * im[k + j])
        usual[k] = angle(a, b)
        step[k] = angle(
            re[k + 3] * re[k + 2] + im[k + 3] * im[k + 2], im[k + 3] * re[k + 2] - re[k + 3] * im[k + 2]
        )


@kernel
def _race(
    turns: Floats, size: Floats, scale: float, linear: float, centre: float, loops: Floats, steps: Floats
) -> int:
    """Run every loop over a segment, and give the best."""
    n, best = len(steps), 0
    for i in range(LANES):
        loops[BEFORE + i] = loops[PHASE + i] - loops[LEAD + i]
        loops[SCORE + i] *= f32(0.75)
    for k in range(n):
        _advance(loops, turns[k], size[k] * scale, linear, centre, steps[k])
    for i in range(LANES):
        if loops[SCORE + i] > loops[SCORE + best]:
            best = i
    return best


@kernel
def _discriminate(size: Floats, step: Floats, usual: Floats, dip: float, before: float, out: Floats) -> None:
    """The steps as they are, but where the envelope's square dips under `dip` they lean to the usual."""
    for k in range(len(out)):
        odd = step[k] - usual[k]
        weight = size[k] * (size[k - 1] if k else before)
        out[k] = usual[k] + (odd - np.rint(odd)) * (weight / dip if weight < dip else f32(1))


@helper
def _fit_needed(usual: Floats, share: float, state: Doubles) -> float:
    """The mean cosine of a loop's error that shows it is following. A wide swing is harder to follow."""
    swing = dot(usual, usual) / len(usual) - mean(usual) ** 2
    state[SWING] += (swing + 1e-30 - state[SWING]) * state[RATE]
    return min(1.25 * share - 0.27 + max(40 * state[SWING] - 0.25, 0.0), 0.97)


@kernel
def follow(rows: Floats, soft: bool, loops: Floats, state: Doubles, steps: Floats, out: Floats) -> None:
    """From prepared rows, a segment of len(steps) at a time, write three rows.

    They are the phase's steps in turns; the envelope's noise, in the same units; and lock. Unless `soft`,
    the steps add up to the angle that was received.
    """
    n = len(steps)
    for at in range(0, out.shape[1], n):
        turns, size, result = rows[0, at:], rows[1, at : at + n], out[0, at : at + n]
        share = _survey(size, state)
        scale, best, weak = f32(1 / np.sqrt(state[POWER] * share)), -1, share < STRONG and state[AGE] > 3
        weak = weak and state[POWER] > 2e-36  # Silence has no phase to follow.
        if weak:
            # The plain angle is exact for a strong carrier; its linear part is less noisy for a weak one.
            linear = f32(min(max((1 - share) * 10 - 0.3, 0.0), 1.0))
            best = _race(turns, size, scale, linear, f32(state[CENTRE]), loops, steps)
        top = loops[SCORE + max(best, 0)]
        if weak and top > _fit_needed(rows[3, at : at + n], share, state) * 4 * n:
            for k in range(n):
                result[k] = steps[k, best]
            before, last = loops[BEFORE + best], loops[PHASE + best] - loops[LEAD + best]
        else:  # No loop is needed, or none can follow the message.
            dip = f32(min(4 * (1 - share), 1.2 * share) * state[POWER] * soft)
            _discriminate(size, rows[2, at:], rows[3, at:], dip, f32(state[LAST_SIZE]), result)
            before, last = turns[0] - rows[2, at], turns[n - 1]
        jump = before - state[LAST]
        result[0] += jump - np.rint(jump)
        for i in range(LANES):  # A loop that was idle, or has lost the signal, starts again.
            if not weak:
                loops[PHASE + i], loops[FREQUENCY + i], loops[LEAD + i], loops[SCORE + i] = last, 0, 0, 3 * n
            elif loops[SCORE + i] < top - 0.5 * n:
                for row in PHASE, FREQUENCY, LEAD:
                    loops[row + i] = loops[row + best]
                loops[SCORE + i] = top - 0.5 * n
        level, unit = f32(np.sqrt(state[POWER] * (1 + share) / 2)), scale * f32(0.5 / np.pi)
        envelope, lock, locked = out[1, at:], out[2, at:], f32(state[LOCKED])
        for k in range(n):
            envelope[k], lock[k] = (size[k] - level) * unit, locked
        centre = state[CENTRE] + (mean(result) - state[CENTRE]) * max(state[RATE], 1 / state[AGE])
        state[CENTRE] = min(max(centre, -state[RANGE]), state[RANGE]) + 1e-30
        state[LAST], state[LAST_SIZE] = last, size[n - 1]
