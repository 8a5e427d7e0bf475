"""Carrier tracking: several Kalman loops of different agility, of which the best predictor is followed.

Phase is in turns and time in steps. For DSB every quantity is that of the squared signal. A loop's phase
is a von Mises variable, so that a weak measurement counts for little and a lost phase returns at once.
"""

import numpy as np

from kalrx.kernels.jit import (
    Doubles,
    Floats,
    angle,
    copy,
    cos_sin,
    exp2,
    f32,
    helper,
    kernel,
    log2,
    mean,
    summing_kernel,
)

# Columns of a loop: its state at the middle of the coming step, covariance, evidence and process noise.
PHASE, FREQUENCY, DRIFT, P00, P01, P02, P11, P12, P22, SCORE, Q0, Q1, Q2 = range(13)
# The tracker's own state.
START, SLOPE, BEST, FILLED, STEPS, DUE, LEVEL, NOISE, LAST = range(9)
CONFIDENCE, LOCKED, RANGE, SHARE, WHISTLE, STRENGTH = range(9, 15)
# The radio's DC offset: its cycles a sample (or NaN), phase, amplitude, age, and whether it is taken off.
SPIKE, SPIKE_PHASE, SPIKE_RE, SPIKE_IM, SPIKE_AGE, CANCEL = range(15, 21)
SURE, RELOCK = 25.0, 17.0
"""Log-likelihood ratios of a carrier to none: the most that is banked, and what a search is worth."""
SEARCH_EVERY = 8
OUTLIERS = 0.02
STEADY = 2
"""How many of the loops are trusted to coast through a pause."""
_RADIANS, _LOG_2 = 4 * np.pi**2, np.log(2)


@kernel
def _rotate(
    re: Floats, im: Floats, start: float, slope: float, first: int, out_re: Floats, out_im: Floats
) -> None:
    phase, step = np.int64((start - np.rint(start)) * 2.0**32), np.int64((slope - np.rint(slope)) * 2.0**32)
    phase += step * first
    for k in range(len(out_re)):
        c, s = cos_sin(f32(np.int32(phase + step * k)) * f32(2.0**-32))
        a, b = re[k], im[k]
        out_re[k], out_im[k] = a * c + b * s, b * c - a * s


@kernel
def _probe(held: Floats, re: Floats, im: Floats) -> None:
    """Average the step's samples in pairs, again and again, which rejects noise far from the carrier.

    The last two rows of `held` are scratch.
    """
    for row in range(2):
        result, count, source, spare = im if row else re, held.shape[1], row, 2
        while count > len(result):
            count, x, half = count // 2, held[source], held[spare]
            for k in range(count):
                half[k] = f32(0.5) * (x[2 * k] + x[2 * k + 1])
            source, spare = spare, 5 - spare
        copy(held[source], 0, result)


@kernel
def _square(re: Floats, im: Floats, whistle: float, out_re: Floats, out_im: Floats) -> None:
    """The square, after a whistle at that many cycles a sample (or NaN) has been projected out."""
    if whistle == whistle:
        _rotate(re, im, 0.0, whistle, 0, out_re, out_im)
        a, b = mean(out_re), mean(out_im)
        for k in range(len(re)):
            out_re[k], out_im[k] = out_re[k] - a, out_im[k] - b
        _rotate(out_re, out_im, 0.0, -whistle, 0, out_re, out_im)
        re, im = out_re, out_im
    for k in range(len(re)):
        out_re[k], out_im[k] = re[k] * re[k] - im[k] * im[k], f32(2) * re[k] * im[k]


@summing_kernel
def _weigh(re: Floats, im: Floats, window: Floats) -> tuple[float, float, float]:
    """The windowed mean, and that of the magnitude."""
    a, b, size = 0.0, 0.0, 0.0
    for k in range(len(window)):
        x, y = np.float64(re[k] * window[k]), np.float64(im[k] * window[k])
        a, b, size = a + x, b + y, size + np.sqrt(x * x + y * y)
    return a, b, size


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
def _update(v: Doubles, re: float, im: float, chance: float, reference: float, limit: float) -> None:
    """Correct one loop by a measurement whose length is its concentration, and move it on a step."""
    re, im = _turned(re, im, v[PHASE] - reference)
    prior = 1 / (_RADIANS * v[P00])
    re += prior
    fit = _log_bessel(re * re + im * im) - _log_bessel(prior * prior) - chance
    # A measurement may be an outlier, which says nothing of the phase.
    likelihood = exp2(f32(min(max(fit, -50.0), 50.0) / _LOG_2))
    v[SCORE] = v[SCORE] * (127 / 128) + _LOG_2 * log2(f32(likelihood + OUTLIERS))
    belief = likelihood / ((likelihood + OUTLIERS) * v[P00])
    shift = angle(f32(re), f32(im)) * belief
    shrink = max(1 - prior / (np.sqrt(re * re + im * im) + 1e-30), 0.0) * belief
    a, b, c = v[P00], v[P01], v[P02]
    phase, frequency, drift = v[PHASE] + a * shift, v[FREQUENCY] + b * shift, v[DRIFT] + c * shift
    d, e, f = v[P11] - b * b * shrink, v[P12] - b * c * shrink, v[P22] - c * c * shrink
    a, b, c = a - a * a * shrink, b - a * b * shrink, c - a * c * shrink
    if a > 0.1 or abs(frequency) > limit:  # Lost: wait where it is, ready for any phase.
        a, b, c, e, drift = min(a, 0.1), 0.0, 0.0, 0.0, 0.9 * drift + 1e-30
        d, f, frequency = min(d, 1e-3), min(f, 1e-6), min(max(frequency, -limit), limit)
    v[PHASE], v[FREQUENCY], v[DRIFT] = phase + frequency + drift / 2, frequency + drift, drift
    v[P00] = a + 2 * b + c + d + e + f / 4 + v[Q0] + 1e-15
    v[P01], v[P02] = b + c + d + 1.5 * e + f / 2, c + e + f / 2
    v[P11], v[P12], v[P22] = d + 2 * e + f + v[Q1], e + f, f + v[Q2]


@kernel
def _step(loops: Doubles, state: Doubles, re: float, im: float, size: float, squared: bool) -> None:
    reference, best = state[START] + state[SLOPE] / 2, int(state[BEST])
    along, across = _turned(re, im, loops[best, PHASE] - reference)
    strength = re * re + im * im
    if squared:  # The noise in a square grows with the signal.
        noise = 2 * state[SHARE] * (size * size - strength + 1e-4 * size * size) + 1e-150
    else:
        change = across - state[LAST]
        state[NOISE] += (change * change - state[NOISE]) * max(1 / 32, 1 / (state[STEPS] + 1))
        state[NOISE], state[LAST] = min(state[NOISE], 8 * state[SHARE] * size * size), across
        noise = state[NOISE] + 1e-7 * size * size + 1e-150
    deviation = np.sqrt(noise / 2)
    level = min(max(state[LEVEL], 0.0), np.sqrt(strength) + 2 * deviation)
    if state[LEVEL] > deviation:  # A strong carrier's level is followed quickly, a weak one's averaged.
        state[LEVEL] = level + (along - level) / 3
    else:
        state[LEVEL] += (along + 1e-150 - state[LEVEL]) / 16

    # Page's sequential test, for a carrier as strong as it has lately been.
    # It can only end a lock. A search begins one, since these sums cannot tell a carrier from an alias.
    seen = min(max(along / deviation, -4.0), 4.0)
    state[STRENGTH] += (seen + 1e-99 - state[STRENGTH]) / 64
    expected = min(max(0.8 * state[STRENGTH], 0.4), 1.5)
    evidence = expected * (seen - expected / 2)
    state[CONFIDENCE] = min(max(state[CONFIDENCE] + evidence, 0.0), SURE * state[LOCKED])
    state[LOCKED] = state[CONFIDENCE] > 0

    weight = 2 * max(level * state[LOCKED], np.sqrt(max(strength - 6 * noise, 0.0))) / noise
    top, chance = -np.inf, _log_bessel(strength * weight * weight) - _log_bessel(0.0)
    for i in range(len(loops)):
        _update(loops[i], re * weight, im * weight, chance, reference, state[RANGE])
        # Steadier loops win a tie, and so does the one in use, since each change is a step in phase.
        merit = loops[i, SCORE] - i + 2 * (i == state[BEST])
        if merit > top:
            top, best = merit, i
    if squared and state[CONFIDENCE] < SURE and strength < 12 * noise:
        best = int(state[BEST])  # A change of loop in a pause could only lose the sign.
    top, end = loops[best, SCORE], state[START] + state[SLOPE]
    whole = 2 * np.floor(end / 2)  # Two turns of a square are one of the carrier.
    for i in range(len(loops)):
        slip = np.rint(loops[i, PHASE] - loops[i, FREQUENCY] / 2 - end)
        loops[i, SCORE] = min(loops[i, SCORE] - top, 30.0)
        loops[i, PHASE] -= whole + slip
    for i in range(len(loops)):
        if loops[i, SCORE] < -30:
            for j in range(SCORE):
                loops[i, j] = loops[best, j]
            loops[i, SCORE] = -15
    state[BEST], state[START] = best, end - whole
    state[SLOPE] = loops[best, PHASE] + loops[best, FREQUENCY] / 2 - state[START]


@kernel
def _cancel(state: Doubles, first: int, re: Floats, im: Floats) -> None:
    a, b = f32(state[SPIKE_RE]), f32(state[SPIKE_IM])
    step = np.int64(state[SPIKE] * 2.0**32)
    phase = np.int64(state[SPIKE_PHASE] * 2.0**32) + step * first
    for k in range(len(re)):
        c, s = cos_sin(f32(np.int32(phase + step * k)) * f32(2.0**-32))
        re[k], im[k] = re[k] - (a * c - b * s), im[k] - (a * s + b * c)


@kernel
def _follow_spike(
    re: Floats, im: Floats, size: int, apart: float, window: Floats, state: Doubles, scratch: Floats
) -> None:
    """Average what a step holds at the DC offset's frequency. The carrier is `apart` turns a step from it."""
    group = size // len(re)
    start = state[SPIKE_PHASE] + state[SPIKE] * (group - 1) / 2
    _rotate(re, im, start, state[SPIKE] * group, 0, scratch[0], scratch[1])
    a, b, _ = _weigh(scratch[0], scratch[1], window)
    state[SPIKE_AGE] += 1
    rate, rest = max(1 / 256, 1 / state[SPIKE_AGE]), 1 - state[CANCEL]
    state[SPIKE_RE] += rate * (a + 1e-30 - rest * state[SPIKE_RE])
    state[SPIKE_IM] += rate * (b + 1e-30 - rest * state[SPIKE_IM])
    state[SPIKE_PHASE] = (state[SPIKE_PHASE] + state[SPIKE] * size) % 1
    if state[LOCKED]:
        state[CANCEL] = abs(apart) > 0.04


@kernel
def track(
    x: Floats, at: int, squared: bool, loops: Doubles, state: Doubles, held: Floats, past: Floats,
    window: Floats, scratch: Floats, out: Floats,
) -> int:  # fmt: skip
    """Take the carrier off x from sample `at`, until it ends or a search is due. Gives how far it got.

    `held` gathers a step's samples, and `past` is a ring of the recent steps' probes, for the search:
    I and Q, and for DSB the same before squaring.
    """
    size, share = held.shape[1], 0.5 if squared else 1.0
    while at < x.shape[1]:
        filled = int(state[FILLED])
        end = min(x.shape[1], at + size - filled)
        slope = state[SLOPE] / size
        start = share * (state[START] + slope / 2)
        kept_re, kept_im = held[0, filled : filled + end - at], held[1, filled : filled + end - at]
        copy(x[0], at, kept_re)
        copy(x[1], at, kept_im)
        if state[CANCEL]:
            _cancel(state, filled, kept_re, kept_im)
        _rotate(kept_re, kept_im, start, share * slope, filled, out[0, at:end], out[1, at:end])
        lock, locked = out[2, at:end], f32(state[LOCKED])
        for k in range(len(lock)):
            lock[k] = locked
        state[FILLED], at = filled + end - at, end
        if state[FILLED] < size:
            break
        slot, slope = int(state[STEPS]) % past.shape[1], state[SLOPE] / len(window)
        if squared:
            _probe(held, past[2, slot], past[3, slot])
            _square(past[2, slot], past[3, slot], state[WHISTLE], past[0, slot], past[1, slot])
        else:
            _probe(held, past[0, slot], past[1, slot])
        _rotate(past[0, slot], past[1, slot], state[START] + slope / 2, slope, 0, scratch[0], scratch[1])
        re, im, magnitude = _weigh(scratch[0], scratch[1], window)
        _step(loops, state, re, im, magnitude, squared)
        if state[SPIKE] == state[SPIKE]:
            carrier = share * state[SLOPE] - state[SPIKE] * size
            _follow_spike(
                past[len(past) - 2, slot], past[len(past) - 1, slot], size, carrier, window, state, scratch
            )
        state[FILLED], state[STEPS] = 0, state[STEPS] + 1
        doubtful = state[CONFIDENCE] < SURE / 2 or state[STEPS] >= state[DUE]
        if doubtful and magnitude > 0 and int(state[STEPS]) % SEARCH_EVERY == 0:
            return -at
    return at
