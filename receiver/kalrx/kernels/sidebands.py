"""The two sidebands of AM or DSB as diversity branches.

In each bin U = a·e^(jθ)·M + noise and L = b·e^(−jθ)·M + noise, with a² + b² = 2. Fading shows in a, b and
θ, which come from the sidebands' covariance. Interference shows as power that one sideband has even when
the message is quiet. The combination that cancels M measures the noise; maximal-ratio combining gives M.
"""

import numpy as np

from kalrx.kernels import noise
from kalrx.kernels.jit import TINY, Doubles, Floats, Spectra, f32, helper, kernel, power, summing_kernel

UPPER, LOWER, CROSS_RE, CROSS_IM, QUIET_UPPER, QUIET_LOWER, NOISE, A, B, COS, SIN, SHARE = range(12)
SMOOTH = 12
ROWS = SMOOTH + 4
QUIET_WEIGHT, SELECTIVE, STRENGTH = range(3)


@summing_kernel
def _activity(i: Spectra, q: Spectra, level: Floats) -> float:
    """The message's power over the noise's, counting only what both sidebands have."""
    total = f32(0)
    for k in range(len(level)):
        total += (power(i[k]) - power(q[k])) / (level[k] + TINY)
    return min(max(total / f32(len(level)), f32(0)), f32(1e4))


@kernel
def _observe(i: Spectra, q: Spectra, rate: float, quiet_rate: float, rows: Floats) -> None:
    upper, lower, re, im = rows[UPPER], rows[LOWER], rows[CROSS_RE], rows[CROSS_IM]
    quiet_upper, quiet_lower = rows[QUIET_UPPER], rows[QUIET_LOWER]
    for k in range(len(upper)):
        both, skew = (
            power(i[k]) + power(q[k]) + TINY,
            f32(2) * (i[k].imag * q[k].real - i[k].real * q[k].imag),
        )
        upper[k] += rate * (both + skew - upper[k])
        lower[k] += rate * (both - skew - lower[k])
        quiet_upper[k] += quiet_rate * (both + skew - quiet_upper[k])
        quiet_lower[k] += quiet_rate * (both - skew - quiet_lower[k])
    for k in range(len(upper)):
        re[k] += rate * (power(i[k]) - power(q[k]) + TINY - re[k])
        im[k] += rate * (f32(2) * (i[k].real * q[k].real + i[k].imag * q[k].imag) + TINY - im[k])


@helper
def _spread(x: Floats, out: Floats) -> None:
    """The sum over five bins."""
    middle = out[2:]
    for k in range(len(x) - 4):
        middle[k] = x[k] + x[k + 1] + x[k + 2] + x[k + 3] + x[k + 4]
    out[0] = out[1] = out[2]
    out[len(x) - 1] = out[len(x) - 2] = out[len(x) - 3]


@kernel
def _channel(rows: Floats, doubt: float) -> None:
    """Share the noise between the sidebands, and find their gains."""
    quiet_upper, quiet_lower, share, level = rows[QUIET_UPPER], rows[QUIET_LOWER], rows[SHARE], rows[NOISE]
    for k in range(len(share)):
        u, v = abs(quiet_upper[k]) + TINY, abs(quiet_lower[k]) + TINY
        skew = (u - v) / (u + v)
        sure = min(max((abs(skew) - doubt) * f32(6), f32(0)), f32(1))
        share[k] = f32(0.5) + f32(0.499995) * skew * (sure if abs(skew) < f32(0.95) else f32(1))
    for row in range(4):
        _spread(rows[UPPER + row], rows[SMOOTH + row])
    upper, lower, re, im = rows[SMOOTH], rows[SMOOTH + 1], rows[SMOOTH + 2], rows[SMOOTH + 3]
    a, b, cos, sin = rows[A], rows[B], rows[COS], rows[SIN]
    for k in range(len(share)):
        # In units of the noise; the constant is a prior for equal gains.
        unit = f32(0.1) / (level[k] + TINY)
        u = min(max(upper[k] * unit - f32(2) * share[k], f32(0)), f32(1e9)) + f32(3)
        v = min(max(lower[k] * unit - f32(2) + f32(2) * share[k], f32(0)), f32(1e9)) + f32(3)
        even = share[k] == f32(0.5)
        a[k] = np.sqrt(f32(2) * u / (u + v)) if even else f32(1)
        b[k] = np.sqrt(f32(2) * v / (u + v)) if even else f32(1)
    for k in range(len(share)):
        unit = f32(0.1) / (level[k] + TINY)
        x, y = (
            min(max(re[k] * unit, f32(-1e9)), f32(1e9)) + f32(3),
            min(max(im[k] * unit, f32(-1e9)), f32(1e9)),
        )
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
        total += strength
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
    age: int,
    rows: Floats,
    floor: Floats,
    state: Doubles,
    out: Floats,
    selective: Floats,
) -> None:
    """Replace each frame of the in-phase arm by the best combination, and write its noise.

    `selective` says of each frame how far, from 0 to 1, the fading differs between the sidebands.
    """
    a, b, cos, sin, share, level = rows[A], rows[B], rows[COS], rows[SIN], rows[SHARE], rows[NOISE]
    seen = floor[noise.SEEN]
    for number in range(len(out)):
        x, y, result, frames = i[number], q[number], out[number], max(age + number - 3, 0) + 1
        weight = 1 / (1 + _activity(x, y, level)) if frames > 8 else 0.01
        state[QUIET_WEIGHT] += weight - state[QUIET_WEIGHT] / 64
        _observe(x, y, f32(max(1 / 12, 1 / frames)), f32(weight / state[QUIET_WEIGHT]), rows)
        for k in range(len(level)):  # With last frame's gains, which this frame's noise has not swayed.
            u, v = _branches(x[k], y[k], cos[k], sin[k])
            seen[k] = f32(0.25) * power(_blend(b[k], u, -a[k], v)) + TINY
        noise.follow(floor, age + number, level)
        _channel(rows, f32(0.45 + 3 / frames))
        for k in range(len(level)):
            u, v = _branches(x[k], y[k], cos[k], sin[k])
            up, down = a[k] * (f32(1) - share[k]), b[k] * share[k]
            scale = f32(1) / (up * a[k] + down * b[k])
            x[k] = _blend(up * scale, u, down * scale, v)
            result[k] = f32(4) * level[k] * share[k] * (f32(1) - share[k]) * scale + TINY
        wrong, total = _imbalance(rows)
        state[SELECTIVE] += (wrong + 1e-99 - state[SELECTIVE]) / 256
        state[STRENGTH] += (total + 1e-90 - state[STRENGTH]) / 256
        selective[number] = min(max(40 * state[SELECTIVE] / state[STRENGTH] - 0.4, 0.0), 1.0)


@kernel
def scale_by_carrier(level: Floats, locked: Floats, selective: Floats, slow: Doubles, out: Floats) -> None:
    """The gain that puts each AM frame in the message's units, or silences it while there is no lock.

    A flat fade is undone at once. In a selective one the carrier fades alone, so its mean is used.
    """
    for number in range(len(out)):
        now = max(np.float64(level[number]), 1e-18)
        out[number] = 0
        if locked[number]:
            slow[1] += 1
            slow[0] = min(slow[0] + (now * now - slow[0]) * max(1 / 384, 1 / slow[1]), 900 * now * now)
            share = selective[number]
            out[number] = 1 / max(now * (1 - share) + np.sqrt(slow[0]) * share, 0.1 * np.sqrt(slow[0]))
        if level[number] <= 0:
            out[number] = 0
