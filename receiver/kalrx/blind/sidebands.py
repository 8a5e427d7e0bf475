"""The two sidebands of AM or DSB as diversity branches.

In each bin U = a·e^(jθ)·M + noise and L = b·e^(−jθ)·M + noise, with a² + b² = 2. The combination that
cancels M measures the noise, and maximal-ratio combining gives M. When one sideband is the stronger, either
the other has faded or this one has interference. It is interference if the two are not coherent, and the
excess never pauses or has been heard while the message was silent. An echo turns bins and unbalances them
alike; a second station on the channel only turns them, and is then left to count as noise.
"""

from typing import Annotated, NamedTuple

import numpy as np

from kalrx.blind import noise
from kalrx.blind.witness import Witness
from kalrx.compiled.frame import Frame
from kalrx.compiled.jit import (
    TINY,
    Doubles,
    Floats,
    Spectra,
    copy,
    f32,
    helper,
    kernel,
    power,
    summing_kernel,
)
from kalrx.compiled.linkage import Port, entry, unpack
from kalrx.compiled.record import (
    Records,
    Rows,
    records,
)

UPPER, LOWER, CROSS_RE, CROSS_IM, NOISE, A, B, COS, SIN, UPPER_NOISE, LOWER_NOISE, DOUBT = range(12)
USUAL, COHERENCE, EXCESS, HELD, SMOOTH = range(12, 17)
UPPER_LEAST = SMOOTH + 6
LOWER_LEAST = UPPER_LEAST + noise.LEAST_ROWS
ROWS = LOWER_LEAST + noise.LEAST_ROWS


class Balance:
    """Powers are those of the message over the last two seconds."""

    carried: bool
    """A carrier gives the phase, so what is balanced but out of phase is another station."""
    intruder: float
    """From −1 to 1: which sideband has been loud while the message was silent."""
    strength: float
    wrong: float
    """What a plain coherent detector would leave in the other arm."""
    skewed: float
    """The part of that which coherent bins owe to unequal sidebands, and the part that they owe to phase."""
    turned: float
    lasting: float
    """From 0 to 1, as the sidebands stay unequal."""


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
    last, held = rows[EXCESS], rows[HELD]
    for k in range(len(upper)):  # Frames for which one sideband has had the same large excess
        excess = u[k] - v[k]
        same = abs(excess - last[k]) < f32(0.08) * abs(excess) and abs(excess) > f32(20) * min(u[k], v[k])
        held[k], last[k] = held[k] + f32(1) if same else f32(0), excess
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
def _interference(rows: Floats, s: Balance, age: int) -> None:
    """Each sideband's noise."""
    rate = f32(max(1 / 48, 1 / (age + 1)))
    for row in range(4):
        _spread(rows[UPPER + row], rows[SMOOTH + row])
    _spread(rows[UPPER_LEAST], rows[SMOOTH + 4])
    _spread(rows[LOWER_LEAST], rows[SMOOTH + 5])
    upper, lower, re, im = rows[SMOOTH], rows[SMOOTH + 1], rows[SMOOTH + 2], rows[SMOOTH + 3]
    upper_least, lower_least, doubt = rows[SMOOTH + 4], rows[SMOOTH + 5], rows[DOUBT]
    usual, coherent, held = rows[USUAL], rows[COHERENCE], rows[HELD]
    sudden = f32(s.carried and s.skewed < 0.0015 * s.strength)  # With no echo, a held tone is a carrier.
    side = _alone(rows) if age > 48 else 0  # Until then the least power may be the message's.
    s.intruder += side * 0.15 * (1 - abs(s.intruder)) - s.intruder / 2000 + 1e-30
    intruder = f32(s.intruder)
    for k in range(len(doubt)):
        usual[k] = (f32(1) - rate) * usual[k] + rate * abs(upper[k] - lower[k]) + TINY
    for k in range(len(doubt)):
        u, v, least_u, least_v = upper[k] + TINY, lower[k] + TINY, upper_least[k], lower_least[k]
        coherence = (re[k] / u) * (re[k] / v) + (im[k] / u) * (im[k] / v)
        strong, weak = max(u, v), min(u, v)
        over, under = (least_u, least_v) if u > v else (least_v, least_u)
        steady = _ramp(f32(10) * (over - f32(2.5) * under) / usual[k] - f32(1.2))
        apart = _ramp(f32(2.75) - f32(5) * coherence) * _ramp(f32(0.5) * strong / weak - f32(1.2))
        steady = max(steady, sudden * _ramp(held[k] - f32(3)))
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
def _weigh(rows: Floats, s: Balance) -> None:
    a, b, sin, upper, lower = rows[A], rows[B], rows[SIN], rows[UPPER], rows[LOWER]
    level, coherent = rows[NOISE], rows[COHERENCE]
    wrong, total, skewed, turned = f32(0), f32(0), f32(0), f32(0)
    for k in range(len(a)):
        strength = max(upper[k] + lower[k] - f32(6) * level[k], f32(0))
        skew, turn = f32(0.25) * (a[k] - b[k]) * (a[k] - b[k]), a[k] * b[k] * sin[k] * sin[k]
        alone = (upper[k] + lower[k]) * _ramp(f32(20) * coherent[k] - f32(18))
        wrong, total = wrong + strength * (skew + turn), total + strength + f32(0.5) * level[k]
        skewed, turned = skewed + alone * skew, turned + alone * turn
    s.wrong += (wrong + 1e-99 - s.wrong) / 256
    s.strength += (total + 1e-90 - s.strength) / 256
    s.skewed += (skewed + 1e-99 - s.skewed) / 256
    s.turned += (turned + 1e-99 - s.turned) / 256


@kernel
def _level_gains(rows: Floats, trust: float) -> None:
    """Bring the gains towards those of a flat channel."""
    a, b, cos, sin = rows[A], rows[B], rows[COS], rows[SIN]
    for k in range(len(a)):
        a[k], b[k] = f32(1) + trust * (a[k] - f32(1)), f32(1) + trust * (b[k] - f32(1))
    for k in range(len(a)):
        sin[k] *= trust
        cos[k] = np.sqrt(max(f32(1) - sin[k] * sin[k], f32(0)))


@kernel
def _start_afresh(rows: Floats, s: Balance) -> None:
    """Neither the last station's channel nor the loops' pulling in says anything of this one's."""
    s.intruder = s.lasting = s.strength = s.wrong = s.skewed = s.turned = 0.0
    upper, lower, re, im = rows[UPPER], rows[LOWER], rows[CROSS_RE], rows[CROSS_IM]
    for k in range(len(upper)):
        upper[k] = lower[k] = f32(0.5) * (upper[k] + lower[k])
        re[k], im[k] = np.sqrt(re[k] * re[k] + im[k] * im[k]), 0


@helper
def _branches(i: complex, q: complex, cos: float, sin: float) -> tuple[complex, complex]:
    """The upper and lower sidebands, turned into phase with each other."""
    turn = np.complex64(complex(cos, sin))
    jq = np.complex64(complex(-q.imag, q.real))
    return (i + jq) * turn.conjugate(), (i - jq) * turn  # type: ignore[return-value]


@helper
def _blend(a: float, u: complex, b: float, v: complex) -> complex:
    return np.complex64(complex(a * u.real + b * v.real, a * u.imag + b * v.imag))  # type: ignore[return-value]


class _Combining(NamedTuple):
    balance: Annotated[Records, Balance]
    rows: Rows
    floor: Rows


@entry
def _combine(table: int, port: Port) -> None:
    """Replace the in-phase arm by the best combination, and write its noise."""
    state, frame = unpack(_Combining, table, port.arena), unpack(Frame, port.frame, port.arena)
    s, rows, floor, facts = state.balance[0], state.rows, state.floor, frame.facts[0]
    a, b, cos, sin, level = rows[A], rows[B], rows[COS], rows[SIN], rows[NOISE]
    seen, upper_noise, lower_noise = floor[noise.SEEN], rows[UPPER_NOISE], rows[LOWER_NOISE]
    mean, coherent, age = floor[noise.MEAN], rows[COHERENCE], facts.age
    x, y, result = frame.spectra[0], frame.spectra[1], frame.noise[0]
    _observe(x, y, age, rows)
    if age == 0 or facts.fresh:
        _start_afresh(rows, s)
    fading = max(s.wrong, 4 * s.skewed) > 0.01 * s.strength
    # A whistle is one-sided too, so a sideband's loss is believed only of a station that has stayed.
    rise = 1 / 48 if s.wrong > 0.0015 * s.strength else 1 / 128
    s.lasting = min(s.lasting + rise, 1.0) if s.skewed > 0.03 * s.turned else 0.99 * s.lasting + 1e-30
    echo = min(max(1000 * s.skewed / (s.strength + 1e-90) - 1.5, s.lasting**2), 1.0) if s.carried else 1.0
    for k in range(len(level)):  # With last frame's gains, which this frame's noise has not swayed.
        u, v = _branches(x[k], y[k], cos[k], sin[k])
        seen[k] = f32(0.25) * power(_blend(b[k], u, -a[k], v)) + TINY
    if fading and echo > 0.5 and age > 8:  # Gains are never exact, so a strong message would leak in.
        for k in range(len(level)):
            seen[k] = mean[k] if coherent[k] > f32(0.5) and seen[k] > f32(3) * mean[k] else seen[k]
    noise.follow(floor, age, level)
    _interference(rows, s, age)
    _channel(rows, fading)
    _weigh(rows, s)
    if echo < 1:
        _level_gains(rows, f32(echo))
    for k in range(len(level)):
        u, v = _branches(x[k], y[k], cos[k], sin[k])
        share = upper_noise[k] / (upper_noise[k] + lower_noise[k])
        up, down = a[k] * (f32(1) - share), b[k] * share
        scale = f32(1) / (up * a[k] + down * b[k])
        x[k] = _blend(up * scale, u, down * scale, v)
        result[k] = lower_noise[k] * share * scale + TINY
    copy(result, 0, frame.noise[1])
    facts.selective = max(s.wrong, s.turned) / s.strength


class Sidebands(Witness):
    """The sidebands are combined by their strength and noise, and their difference is the noise."""

    entry = _combine

    def __init__(self, carried: bool) -> None:
        super().__init__()
        self._carried = carried

    def prepare(self, frequencies: Doubles, first: int, count: int) -> None:
        rows = np.zeros((ROWS, count), np.float32)
        rows[[A, B, COS]] = 1
        self.state = _Combining(
            records(Balance, carried=self._carried), rows, np.full((3, count + 2 * noise.REACH), TINY)
        )
