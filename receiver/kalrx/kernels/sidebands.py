"""The two sidebands of AM or DSB as diversity branches.

In each bin U = a·e^(jθ)·M + noise and L = b·e^(−jθ)·M + noise, with a² + b² = 2. The combination that
cancels M measures the noise, and maximal-ratio combining gives M. When one sideband is the stronger, either
the other has faded or this one has interference. It is interference if the two are not coherent, and the
excess never pauses or has been heard while the message was silent.
"""

import numpy as np

from kalrx.kernels import noise
from kalrx.kernels.jit import TINY, Doubles, Floats, Spectra, f32, helper, kernel, power, summing_kernel
from kalrx.kernels.spectral import ERROR, POWER

UPPER, LOWER, CROSS_RE, CROSS_IM, NOISE, A, B, COS, SIN, UPPER_NOISE, LOWER_NOISE, DOUBT = range(12)
USUAL, COHERENCE, SMOOTH = range(12, 15)
UPPER_LEAST = SMOOTH + 6
LOWER_LEAST = UPPER_LEAST + noise.LEAST_ROWS
ROWS = LOWER_LEAST + noise.LEAST_ROWS
SELECTIVE, STRENGTH, INTRUDER = range(3)


@helper
def _ramp(x: float) -> float:
    return min(max(x, f32(0)), f32(1))


@kernel
def _observe(i: Spectra, q: Spectra, age: int, rows: Floats) -> None:
    upper, lower, re, im = rows[UPPER], rows[LOWER], rows[CROSS_RE], rows[CROSS_IM]
    u, v, rate = rows[SMOOTH], rows[SMOOTH + 1], f32(max(1 / 5, 1 / (max(age - 3, 0) + 1)))
    for k in range(len(upper)):
        both = power(i[k]) + power(q[k])
        skew = f32(2) * (i[k].imag * q[k].real - i[k].real * q[k].imag)
        u[k], v[k] = abs(both + skew) + TINY, abs(both - skew) + TINY
    for k in range(len(upper)):
        upper[k] = (f32(1) - rate) * upper[k] + rate * u[k]
        lower[k] = (f32(1) - rate) * lower[k] + rate * v[k]
    for k in range(len(upper)):
        re[k] += rate * (power(i[k]) - power(q[k]) + TINY - re[k])
        im[k] += rate * (f32(2) * (i[k].real * q[k].real + i[k].imag * q[k].imag) + TINY - im[k])
    noise.follow_least(u, age, rows[UPPER_LEAST:])
    noise.follow_least(v, age, rows[LOWER_LEAST:])


@kernel
def _spread(x: Floats, out: Floats) -> None:
    """The mean of three bins."""
    middle = out[1:]
    for k in range(len(x) - 2):
        middle[k] = (x[k] + x[k + 1] + x[k + 2]) * f32(1 / 3)
    out[0], out[len(x) - 1] = out[1], out[len(x) - 2]


@summing_kernel
def _alone(rows: Floats) -> int:
    """+1 if the upper sideband is loud while the message is silent, −1 if the lower is, or else 0."""
    upper, lower, upper_least, lower_least = rows[UPPER], rows[LOWER], rows[UPPER_LEAST], rows[LOWER_LEAST]
    excess, common, floor = f32(0), f32(0), f32(0)
    for k in range(len(upper)):
        excess += upper[k] - lower[k]
        common += min(upper[k], lower[k])
        floor += min(upper_least[k], lower_least[k])
    return (
        int(np.sign(excess))
        if abs(excess) > max(6 * common, 40 * (common - 3 * floor)) and common < 8 * floor
        else 0
    )


@kernel
def _interference(rows: Floats, state: Doubles, rate: float) -> None:
    """Each sideband's noise."""
    for row in range(4):
        _spread(rows[UPPER + row], rows[SMOOTH + row])
    _spread(rows[UPPER_LEAST], rows[SMOOTH + 4])
    _spread(rows[LOWER_LEAST], rows[SMOOTH + 5])
    upper, lower, re, im = rows[SMOOTH], rows[SMOOTH + 1], rows[SMOOTH + 2], rows[SMOOTH + 3]
    upper_least, lower_least, doubt = rows[SMOOTH + 4], rows[SMOOTH + 5], rows[DOUBT]
    usual, coherent = rows[USUAL], rows[COHERENCE]
    state[INTRUDER] += _alone(rows) * 0.15 * (1 - abs(state[INTRUDER])) - state[INTRUDER] / 2000 + 1e-30
    intruder = f32(state[INTRUDER])
    for k in range(len(doubt)):
        usual[k] = (f32(1) - rate) * usual[k] + rate * abs(upper[k] - lower[k]) + TINY
    for k in range(len(doubt)):
        u, v, least_u, least_v = upper[k] + TINY, lower[k] + TINY, upper_least[k], lower_least[k]
        coherence = (re[k] / u) * (re[k] / v) + (im[k] / u) * (im[k] / v)
        strong, weak = max(u, v), min(u, v)
        over, under = (least_u, least_v) if u > v else (least_v, least_u)
        steady = _ramp(f32(10) * (over - f32(2.5) * under) / usual[k] - f32(1.2))
        apart = _ramp(f32(2.75) - f32(5) * coherence) * _ramp(f32(0.5) * strong / weak - f32(1.2))
        now = apart * max(steady, _ramp(f32(4) * (intruder if u > v else -intruder) - f32(1)))
        coherent[k] = coherence
        doubt[k] = max(now, f32(0.95) * doubt[k] - f32(1e-3))
    level, upper, lower, upper_noise, lower_noise = (
        rows[NOISE],
        rows[UPPER],
        rows[LOWER],
        rows[UPPER_NOISE],
        rows[LOWER_NOISE],
    )
    for k in range(len(doubt)):  # Under interference the difference says nothing of the clean sideband.
        least = min(upper_least[k], lower_least[k]) * (f32(40) - f32(37) * _ramp(f32(2) * doubt[k]))
        upper_noise[k] = min(f32(2) * level[k], least) + TINY
    for k in range(len(doubt)):
        excess, clean = (upper[k] - lower[k]) * _ramp(f32(2) * doubt[k]), upper_noise[k]
        upper_noise[k], lower_noise[k] = clean + max(excess, f32(0)), clean + max(-excess, f32(0))


@kernel
def _channel(rows: Floats, selective: bool) -> None:
    """Each sideband's gain. Powers are in units of the noise, and the constant is a prior for equal gains."""
    upper, lower, re, im = rows[SMOOTH], rows[SMOOTH + 1], rows[SMOOTH + 2], rows[SMOOTH + 3]
    a, b, cos, sin, doubt = rows[A], rows[B], rows[COS], rows[SIN], rows[DOUBT]
    unit, upper_noise, lower_noise = rows[SMOOTH + 4], rows[UPPER_NOISE], rows[LOWER_NOISE]
    for k in range(len(a)):
        scale = f32(1) / max(upper_noise[k], lower_noise[k])
        clear = _ramp(f32(0.25) * (upper[k] + lower[k]) * scale - f32(0.75) + f32(selective))
        unit[k] = scale * clear * _ramp(f32(1) - f32(2) * doubt[k])
    for k in range(len(a)):
        u = min(max(upper[k] * unit[k] - f32(1), f32(0)), f32(1e9)) + f32(3)
        v = min(max(lower[k] * unit[k] - f32(1), f32(0)), f32(1e9)) + f32(3)
        a[k], b[k] = np.sqrt(f32(2) * u / (u + v)), np.sqrt(f32(2) * v / (u + v))
    for k in range(len(a)):
        x = min(max(re[k] * unit[k], f32(-1e9)), f32(1e9)) + f32(3)
        y = min(max(im[k] * unit[k], f32(-1e9)), f32(1e9))
        x += np.sqrt(x * x + y * y) + f32(1e-3)  # Halves the angle.
        scale = f32(1) / np.sqrt(x * x + y * y)
        cos[k], sin[k] = x * scale, y * scale


@summing_kernel
def _imbalance(rows: Floats) -> tuple[float, float]:
    """The message's power that a plain coherent detector would leave in the other arm, and all of it."""
    a, b, sin, upper, lower = rows[A], rows[B], rows[SIN], rows[UPPER], rows[LOWER]
    level, wrong, total = rows[NOISE], f32(0), f32(0)
    for k in range(len(a)):
        strength = max(upper[k] + lower[k] - f32(6) * level[k], f32(0))
        wrong += strength * (f32(0.25) * (a[k] - b[k]) * (a[k] - b[k]) + a[k] * b[k] * sin[k] * sin[k])
        total += strength + f32(0.5) * level[k]
    return wrong, total


@helper
def _branches(i: complex, q: complex, cos: float, sin: float) -> tuple[complex, complex]:
    """The upper and lower sidebands, turned into phase with each other."""
    turn = np.complex64(complex(cos, sin))
    jq = np.complex64(complex(-q.imag, q.real))
    return (i + jq) * turn.conjugate(), (i - jq) * turn  # type: ignore[return-value]


@helper
def _blend(a: float, u: complex, b: float, v: complex) -> complex:
    return np.complex64(complex(a * u.real + b * v.real, a * u.imag + b * v.imag))  # type: ignore[return-value]


@kernel
def combine(
    i: Spectra,
    q: Spectra,
    rows: Floats,
    floor: Floats,
    state: Doubles,
    out: Floats,
    selective: Floats,
) -> None:
    """Replace each frame of the in-phase arm by the best combination, and write its noise.

    `selective` says of each frame how far, from 0 to 1, the fading differs between the sidebands.
    """
    a, b, cos, sin, level = rows[A], rows[B], rows[COS], rows[SIN], rows[NOISE]
    seen, upper_noise, lower_noise = floor[noise.SEEN], rows[UPPER_NOISE], rows[LOWER_NOISE]
    mean, coherent = floor[noise.MEAN], rows[COHERENCE]
    for number in range(len(out)):
        x, y, result = i[number], q[number], out[number]
        age = noise.older(x, state)
        if age == 0:
            state[SELECTIVE] = state[STRENGTH] = state[INTRUDER] = 0
        _observe(x, y, age, rows)
        selective_now = state[SELECTIVE] - 0.01 * state[STRENGTH]
        for k in range(len(level)):  # With last frame's gains, which this frame's noise has not swayed.
            u, v = _branches(x[k], y[k], cos[k], sin[k])
            seen[k] = f32(0.25) * power(_blend(b[k], u, -a[k], v)) + TINY
        if (
            selective_now > 0 and age > 8
        ):  # The gains are never exact, so a strong message would leak into the noise.
            for k in range(len(level)):
                seen[k] = mean[k] if coherent[k] > f32(0.5) and seen[k] > f32(3) * mean[k] else seen[k]
        noise.follow(floor, age, level)
        _interference(rows, state, f32(max(1 / 48, 1 / (age + 1))))
        _channel(rows, selective_now > 0)
        for k in range(len(level)):
            u, v = _branches(x[k], y[k], cos[k], sin[k])
            share = upper_noise[k] / (upper_noise[k] + lower_noise[k])
            up, down = a[k] * (f32(1) - share), b[k] * share
            scale = f32(1) / (up * a[k] + down * b[k])
            x[k] = _blend(up * scale, u, down * scale, v)
            result[k] = lower_noise[k] * share * scale + TINY
        wrong, total = _imbalance(rows)
        state[SELECTIVE] += (wrong + 1e-99 - state[SELECTIVE]) / 256
        state[STRENGTH] += (total + 1e-90 - state[STRENGTH]) / 256
        selective[number] = min(max(40 * state[SELECTIVE] / state[STRENGTH] - 0.4, 0.0), 1.0)


@kernel
def scale_by_carrier(
    level: Floats,
    locked: Floats,
    selective: Floats,
    summary: Doubles,
    unit: float,
    slow: Doubles,
    out: Floats,
) -> None:
    """The gain that puts each AM frame in the message's units, or silences it while there is no lock.

    A flat fade is undone at once. In a selective one the carrier fades alone, so its mean is used.
    No carrier is weaker than the swing that it bears, and one lost in the error is not worth dividing by.
    `unit` is the power gain of the summary.
    """
    for number in range(len(out)):
        now, share = max(np.float64(level[number]), 1e-18), selective[number]
        swing, error = summary[number, POWER] / unit, summary[number, ERROR] / unit
        slow[1] = slow[1] + 1 if locked[number] else 0
        if slow[1]:
            slow[0] = min(
                slow[0] + (now * now - slow[0]) * max(1 / 384, 1 / slow[1]), 100 * (now * now + swing)
            )
        carrier = max(now * (1 - share) + np.sqrt(abs(slow[0])) * share, 0.7 * np.sqrt(swing))
        out[number] = carrier / (carrier * carrier + error) if locked[number] and level[number] > 0 else 0
