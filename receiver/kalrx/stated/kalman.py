"""The steady Kalman filter: x ← F·x + G·ν, where ν compares the observation with x[0].

`model` holds F, then G and the readout as two more rows. Each kernel writes the readout of the predicted
state and the innovation. A missing observation is NaN, and its innovation is zero.
"""

from typing import Any

import numpy as np

from kalrx.compiled.jit import (
    Doubles,
    Floats,
    angle,
    cos_sin,
    dot,
    exported,
    f32,
    helper,
    kernel,
)

SMALL = 3
"""Models of up to this many states are padded to it, and run in registers."""


@exported
def polar(x: Floats, scale: float, out: Floats) -> None:
    """The angle in turns and the scaled magnitude."""
    re, im, turns, size = x[0], x[1], out[0], out[1]
    for k in range(len(turns)):
        turns[k] = angle(re[k], im[k])
        size[k] = np.sqrt(re[k] * re[k] + im[k] * im[k]) * f32(scale)


@exported
def carrier_weight(x: Floats, level: float, out: Floats) -> None:
    """Real samples, mixed down, hold the message times 2·cos² of the carrier. Give it; take off `level`."""
    re, im, arm, weight = x[0], x[1], out[0], out[1]
    for k in range(len(arm)):
        total = re[k] * re[k] + im[k] * im[k]
        weight[k] = f32(2) * re[k] * re[k] / total if total > 0 else f32(1)
        arm[k] = re[k] - f32(level) * weight[k]


# A detector gives the innovation, and a sample of the evidence for a signal.


@helper
def _linear(y: float, _: float, x: float) -> tuple[float, float]:
    return y - x, y * y


@helper
def _weighted(y: float, weight: float, x: float) -> tuple[float, float]:
    return y - weight * x, y * y


@helper
def _sawtooth(turns: float, size: float, x: float) -> tuple[float, float]:
    """As good as the sine when the phase error is small, and half the work."""
    error = turns - x
    error -= np.rint(error)
    return size * error, abs(error) if size > 0 else 0.25


@helper
def _sine(turns: float, size: float, x: float) -> tuple[float, float]:
    error = turns - x
    error -= np.rint(error)
    return size * (0.5 / np.pi) * cos_sin(f32(error))[1], abs(error) if size > 0 else 0.25


@helper
def _real_sine(turns: float, size: float, x: float) -> tuple[float, float]:
    """For real samples: the term at twice the carrier is predicted too, and taken off."""
    error = turns - x
    error -= np.rint(error)
    c, s = cos_sin(f32(error))
    return (size - 2 * c) * s * (0.5 / np.pi), 0.25 - 0.25 * size * c


LINEAR, WEIGHTED, SAWTOOTH, SINE, REAL_SINE, CHOPPED = range(6)
"""The last has no steady gains."""


@helper
def detect(kind: int, a: float, b: float, x: float) -> tuple[float, float]:
    if kind == LINEAR:
        return _linear(a, b, x)
    if kind == SAWTOOTH:
        return _sawtooth(a, b, x)
    if kind == WEIGHTED:
        return _weighted(a, b, x)
    return _sine(a, b, x) if kind == SINE else _real_sine(a, b, x)


@exported
def run_small(
    kind: int, a: Floats, b: Floats, model: Doubles, state: Doubles, tally: Doubles, out: Any
) -> None:
    """`tally` holds a forgetting rate, then running means of ν² and of the detector's evidence."""
    f00, f01, f02, f10, f11, f12 = (
        model[0, 0],
        model[0, 1],
        model[0, 2],
        model[1, 0],
        model[1, 1],
        model[1, 2],
    )
    f20, f21, f22, g0, g1, g2 = model[2, 0], model[2, 1], model[2, 2], model[3, 0], model[3, 1], model[3, 2]
    c0, c1, c2, x0, x1, x2 = model[4, 0], model[4, 1], model[4, 2], state[0], state[1], state[2]
    rate, spread, evidence, prior, innovation = tally[0], tally[1], tally[2], out[0], out[1]
    keep = 1 - rate
    for k in range(len(a)):
        prior[k] = c0 * x0 + c1 * x1 + c2 * x2
        # The offset keeps a silent input's states from decaying into denormals.
        y0 = f00 * x0 + (f01 * x1 + (f02 * x2 + 1e-33))
        y1 = f10 * x0 + (f11 * x1 + (f12 * x2 + 1e-33))
        y2 = f20 * x0 + (f21 * x1 + (f22 * x2 + 1e-33))
        if a[k] + b[k] == a[k] + b[k]:
            nu, seen = detect(kind, np.float64(a[k]), np.float64(b[k]), x0)
            x0, x1, x2 = y0 + g0 * nu, y1 + g1 * nu, y2 + g2 * nu
            spread, evidence = keep * spread + rate * nu * nu, keep * evidence + (rate * seen + 1e-99)
            innovation[k] = nu if abs(nu) > 1e-24 else 0.0
        else:
            x0, x1, x2, innovation[k] = y0, y1, y2, 0
    state[0], state[1], state[2], tally[1], tally[2] = x0, x1, x2, spread, evidence


@exported
def run(kind: int, a: Floats, b: Floats, model: Doubles, state: Doubles, tally: Doubles, out: Any) -> None:
    """The same for any order. The second half of `state` is scratch."""
    order = model.shape[1]
    x, new, gain, readout = state[:order], state[order:], model[order], model[order + 1]
    for k in range(len(a)):
        nu, prior = 0.0, 0.0
        if a[k] + b[k] == a[k] + b[k]:
            nu, seen = detect(kind, np.float64(a[k]), np.float64(b[k]), x[0])
            tally[1] += tally[0] * (nu * nu - tally[1])
            tally[2] += tally[0] * (seen + 1e-99 - tally[2])
        for i in range(order):
            row, total = model[i], 1e-33
            for j in range(order):
                total += row[j] * x[j]
            new[i] = total + gain[i] * nu
            prior += readout[i] * x[i]
        for i in range(order):
            x[i] = new[i]
        out[0][k], out[1][k] = prior, nu if abs(nu) > 1e-24 else 0.0


@kernel
def _strong(
    turns: Floats,
    size: Floats,
    model: Doubles,
    state: Doubles,
    tally: Doubles,
    prior: Floats,
    innovation: Floats,
) -> int:
    f0, f1, f2, gain, readout = model[0], model[1], model[2], model[3], model[4]
    f00, f01, f02, f10, f11, f12 = f0[0], f0[1], f0[2], f1[0], f1[1], f1[2]
    f20, f21, f22, g0, g1, g2 = f2[0], f2[1], f2[2], gain[0], gain[1], gain[2]
    c0, c1, c2, x0, x1, x2 = readout[0], readout[1], readout[2], state[0], state[1], state[2]
    errors, done, whole = 0.0, len(turns), 0.0
    for k in range(len(turns)):
        weight, error = np.float64(size[k]), (turns[k] - whole) - x0
        if not weight > 0:
            done = k
            break
        if abs(error) > 0.5:  # As a branch, it is not part of the loop's delay.
            whole, error = whole + np.rint(error), error - np.rint(error)
        prior[k], innovation[k], errors = c0 * x0 + c1 * x1 + c2 * x2, weight * error, errors + abs(error)
        x0, x1, x2 = (
            (f00 * x0 + (f01 * x1 + f02 * x2)) + (g0 * weight) * error,
            (f10 * x0 + (f11 * x1 + f12 * x2)) + (g1 * weight) * error,
            (f20 * x0 + (f21 * x1 + f22 * x2)) + (g2 * weight) * (error + 1e-33),
        )
    if done:
        share = 1 - (1 - tally[0]) ** done
        tally[1] += share * (dot(innovation[:done], innovation) / done - tally[1])
        tally[2] += share * (errors / done + 1e-99 - tally[2])
    state[0], state[1], state[2] = x0, x1, x2
    return done


@exported
def run_strong(
    turns: Floats, size: Floats, model: Doubles, state: Doubles, tally: Doubles, out: Floats
) -> int:
    """`run_small` for the sawtooth alone, until a sample is missing. Gives how many samples it did.

    The tally is kept once in 256 samples, which leaves the serial loop little else to do.
    """
    for at in range(0, len(turns), 256):
        part = turns[at : at + 256]
        done = _strong(part, size[at:], model, state, tally, out[0, at:], out[1, at:])
        if done < len(part):
            return at + done
    return len(turns)
