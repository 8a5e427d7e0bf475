"""Following a phase whose model is unknown: many phase-locked loops at once, one in each vector lane.

The loop that has lately predicted best is the reference against which the phase is measured. A narrow one
does not follow noise round the origin, which is what makes a discriminator click.
"""

import numpy as np

from kalrx.carrier import presence
from kalrx.compiled.jit import Floats, angle, cos_sin, dot, f32, helper, kernel, mean
from kalrx.compiled.record import Records

LANES = 16
PHASE, FREQUENCY, LEAD, SCORE, ALPHA, BETA, LEAK, BEFORE = (LANES * row for row in range(8))
"""Where each row of the loops starts. They share one array so that LLVM can see that none overlap."""
BEHIND, AHEAD = 3, 2
STRONG = 0.95
"""The carrier's share of the power, 13 dB over the noise, from which a discriminator does not click."""
_WIDEST = 0.002
"""The variance of wide FM's frequency, in turns a sample, past which the loops distort its subcarriers."""


class Follower:
    """Phases are in turns, and frequencies in turns a sample."""

    soft: bool
    """Whether a doubtful step may be replaced. If not, the steps add up to the angle that was received."""
    capture: float
    centre: float
    swing: float
    """The frequency's variance."""
    last: float
    """The phase at the end of the last segment."""
    last_size: float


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
def prepare(re: Floats, im: Floats, count: int, out: Floats) -> None:
    """From I and Q, with BEHIND samples before and AHEAD after, write five rows.

    They are the angle, the magnitude, the step in angle, the step that five samples agree on when
    each counts by its power, and the power with which they agree.
    """
    turns, size, step, usual, agreed = out[0], out[1], out[2], out[3], out[4]
    x, y, last_x, last_y = re[BEHIND:], im[BEHIND:], re[BEHIND - 1 :], im[BEHIND - 1 :]
    for k in range(count):
        turns[k] = angle(x[k], y[k])
    for k in range(count):
        size[k] = np.sqrt(x[k] * x[k] + y[k] * y[k])
    for k in range(count):
        step[k] = angle(x[k] * last_x[k] + y[k] * last_y[k], y[k] * last_x[k] - x[k] * last_y[k])
    for k in range(count):
        a, b = f32(0), f32(0)
        for j in range(5):
            weight = f32(3 - abs(j - 2))
            a += weight * (re[k + j + 1] * re[k + j] + im[k + j + 1] * im[k + j])
            b += weight * (im[k + j + 1] * re[k + j] - re[k + j + 1] * im[k + j])
        usual[k], agreed[k] = angle(a, b), (max(abs(a), abs(b)) + f32(0.4) * min(abs(a), abs(b))) / f32(9)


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
def _fit_needed(usual: Floats, share: float, state: Records, rate: float, careful: bool) -> float:
    """The mean cosine of a loop's error that shows it is following. A wide swing is harder to follow."""
    swing = dot(usual, usual) / len(usual) - mean(usual) ** 2
    state.swing += (swing + 1e-30 - state.swing) * rate
    if careful and max(swing, state.swing) > _WIDEST:
        return np.inf
    return min(1.25 * share - 0.27 + max(40 * state.swing - 0.25, 0.0), 0.97)


@kernel
def follow(
    rows: Floats,
    first: int,
    followers: Records,
    surveys: Records,
    loops: Floats,
    steps: Floats,
    out: Floats,
    at: int,
) -> None:
    """Write the steps of the segment at column `first`, and what its envelope says, from column `at`."""
    n, state, survey = len(steps), followers[0], surveys[0]
    turns, size, result = rows[0, first:], rows[1, first : first + n], out[0, at : at + n]
    presence.survey(size, surveys)
    share = survey.share
    scale, best, weak = f32(1 / np.sqrt(survey.power * share)), -1, share < STRONG and survey.settled > 3
    weak = weak and survey.power > 2e-36  # Silence has no phase to follow.
    if weak:
        # The plain angle is exact for a strong carrier; its linear part is less noisy for a weak one.
        linear = f32(min(max((1 - share) * 10 - 0.3, 0.0), 1.0))
        best = _race(turns, size, scale, linear, f32(state.centre), loops, steps)
    # Until wide FM clicks, the cure is worse than the noise. An echo's ripple is not a reason for it.
    careful = survey.wide and survey.noise < survey.power / 3
    top = loops[SCORE + max(best, 0)]
    if weak and top > _fit_needed(rows[3, first : first + n], share, state, survey.rate, careful) * 4 * n:
        for k in range(n):
            result[k] = steps[k, best]
        before, last = loops[BEFORE + best], loops[PHASE + best] - loops[LEAD + best]
    else:  # No loop is needed, or none can follow the message.
        dip = f32(min(4 * (1 - share), 1.2 * share) * survey.power * (state.soft and not careful))
        _discriminate(size, rows[2, first:], rows[3, first:], dip, f32(state.last_size), result)
        before, last = turns[0] - rows[2, first], turns[n - 1]
    jump = before - state.last
    result[0] += jump - np.rint(jump)
    for i in range(LANES):  # A loop that was idle, or has lost the signal, starts again.
        if not weak:
            loops[PHASE + i], loops[FREQUENCY + i], loops[LEAD + i], loops[SCORE + i] = last, 0, 0, 3 * n
        elif loops[SCORE + i] < top - 0.5 * n:
            for row in PHASE, FREQUENCY, LEAD:
                loops[row + i] = loops[row + best]
            loops[SCORE + i] = top - 0.5 * n
    presence.describe(size, rows[4, first:], surveys, out, at)
    centre = state.centre + (mean(result) - state.centre) * max(survey.rate, 1 / survey.settled)
    state.centre = min(max(centre, -state.capture), state.capture) + 1e-30
    state.last, state.last_size = last, size[n - 1]
