"""Following a phase whose model is unknown: many phase-locked loops at once, one in each vector lane.

The loop that has lately predicted best is the reference against which the phase is measured. A narrow one
does not follow noise round the origin, which is what makes a discriminator click.
"""

import numpy as np

from kalrx.kernels.jit import Doubles, Floats, cos_sin, f32, kernel, summing_kernel

LANES = 16
PHASE, FREQUENCY, LEAD, SCORE, ALPHA, BETA, LEAK, BEFORE = (LANES * row for row in range(8))
"""Where each row of the loops starts. They share one array so that LLVM can see that none overlap."""
POWER, KURTOSIS, CENTRE, BEST, LOCKED, AGE, RANGE, RATE = range(8)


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

    A carrier in noise has kurtosis 2 − share². It is taken within each segment, where fading cannot add to it.
    """
    n = len(size)
    second, fourth = _moments(size)
    kurtosis = 1 + (fourth / (second * second) - 1) * (n + 1) / (n - 1) if second > 1e-36 else 2.0
    state[AGE] += 1
    rate = max(state[RATE], 1 / state[AGE])
    state[KURTOSIS] += rate * (kurtosis - state[KURTOSIS])
    chance = 2 * np.sqrt(max(state[RATE] / 2, 1 / state[AGE]) / n)  # Its deviation in noise alone.
    state[LOCKED] = state[KURTOSIS] < 2 - min((2.0 if state[LOCKED] else 5.0) * chance, 0.95)
    sudden = not 0.4 * state[POWER] < second < 2.5 * state[POWER]
    state[POWER] = (second if sudden else 0.875 * state[POWER] + 0.125 * second) + 1e-36
    return np.sqrt(min(max(2 - state[KURTOSIS], 0.1), 1.0))


@kernel
def follow(polar: Floats, loops: Floats, state: Doubles, steps: Floats, out: Floats) -> None:
    """From angle and magnitude, a segment of len(steps) at a time, write three rows.

    They are the phase's steps in turns; the envelope's noise, in the same units; and lock.
    """
    n = len(steps)
    for at in range(0, out.shape[1], n):
        turns, size = polar[0, at:], polar[1, at : at + n]
        share = _survey(size, state)
        scale = f32(1 / np.sqrt(state[POWER] * share))
        # The plain angle is exact when the carrier is strong; its linear part is less noisy when it is weak.
        linear = f32(min(max((1 - share) * 10 - 0.3, 0.0), 1.0))
        old = int(state[BEST])
        for i in range(LANES):
            loops[BEFORE + i] = loops[PHASE + i] - loops[LEAD + i]
            loops[SCORE + i] *= f32(0.75)
        for k in range(n):
            _advance(loops, turns[k], size[k] * scale, linear, f32(state[CENTRE]), steps[k])
        best = 0
        for i in range(LANES):
            if loops[SCORE + i] > loops[SCORE + best]:
                best = i
        jump = loops[BEFORE + best] - loops[BEFORE + old]
        steps[0, best] += jump - np.rint(jump)
        total, mean_size = 0.0, np.sqrt(state[POWER] * (1 + share) / 2)
        for k in range(n):
            total += steps[k, best]
            out[0, at + k], out[2, at + k] = steps[k, best], state[LOCKED]
            out[1, at + k] = (size[k] - mean_size) * scale * (0.5 / np.pi)
        for i in range(LANES):  # A loop that has lost the signal starts again from the best.
            if loops[SCORE + i] < loops[SCORE + best] - 0.5 * n:
                for row in PHASE, FREQUENCY, LEAD:
                    loops[row + i] = loops[row + best]
                loops[SCORE + i] = loops[SCORE + best] - 0.5 * n
        centre = state[CENTRE] + (total / n - state[CENTRE]) * max(state[RATE], 1 / state[AGE])
        state[BEST], state[CENTRE] = best, min(max(centre, -state[RANGE]), state[RANGE])
