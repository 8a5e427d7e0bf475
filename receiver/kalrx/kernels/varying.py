"""The Kalman filter and fixed-lag smoother with a covariance that follows the carrier, sample by sample."""

import numpy as np

from kalrx.kernels.jit import Doubles, Floats, helper, kernel
from kalrx.kernels.startup import inner

RATE, WEIGHT, SPREAD, EVIDENCE, ERRORS = range(5)
"""Places in `tally`: a forgetting rate, then running sums under it, with one error for each lag."""


@helper
def _carry(vector: Doubles, transition: Doubles, scratch: Doubles) -> None:
    for i in range(len(transition)):
        scratch[i] = inner(transition[i], vector)
    for i in range(len(transition)):
        vector[i] = scratch[i] if abs(scratch[i]) > 1e-150 else 0.0


@helper
def _measure(angle: bool, a: float, b: float, x: float, p: float, noise: float) -> tuple[float, ...]:
    """The innovation, the state's weight in it, the noise, and evidence for a signal.

    A phase is taken to second order, as in Prasad and Mahalanabis, equations 33 and 37.
    """
    if not angle:
        return a - b * x, b, noise, a * a / (b * noise + 1e-300)
    c, s, blur = np.cos(2 * np.pi * (a - x)), np.sin(2 * np.pi * (a - x)), min(2 * np.pi**2 * p, 0.5)
    nu = (b - 2 * c * (1 - blur)) * s / (2 * np.pi)
    return nu, 2 * s * s, noise + (blur * c / np.pi) ** 2, 0.25 - 0.25 * b * c


@helper
def _revise(
    old: Doubles, new: Doubles, count: int, seen: Doubles, weight: float, total: float, transition: Doubles
) -> None:
    """Take an innovation into the last `count` columns, carry them a step, and move them one to the left."""
    n, at = len(seen), old.shape[1] - count
    links, errors, revised = old[0, at:], old[n, at:], new[n, at - 1 :]
    for m in range(count):
        revised[m] = errors[m] - links[m] * links[m] * (weight / total)
    for i in range(n):
        row, pull = new[i, at - 1 :], transition[i, 0] - inner(transition[i], seen) * weight / total
        for m in range(count):
            row[m] = pull * links[m] + 1e-150  # No denormals.
        for j in range(1, n):
            source, factor = old[j, at:], transition[i, j]
            for m in range(count):
                row[m] += factor * source[m]


@kernel
def run(
    angle: bool, first: Floats, second: Floats, noise: float, model: Doubles, lags: Doubles, reach: int,
    now: int, state: Doubles, p: Doubles, pending: Doubles, tally: Doubles, out: Floats, later: Floats,
) -> None:  # fmt: skip
    """`model` is the transition, the drive, the readout and two rows of scratch.

    `pending` is two tables, used in turn. Each recent estimate has a column, the newest last: its error's
    covariance with the state's, then its error. `out` gets the predicted readout and the step of x[0].
    `later` ends at these samples: row i gathers what innovations up to lags[i] ahead add to each estimate,
    and the last holds the innovations.
    """
    n, size, held = len(p), pending.shape[2], later.shape[1] - len(first)
    transition, drive, readout = model[:n], model[n : 2 * n], model[2 * n]
    seen, scratch, x = model[2 * n + 1], model[2 * n + 2], state[:n]
    for k in range(len(first)):
        a, b = np.float64(first[k]), np.float64(second[k])
        old, new = pending[(now + k) & 1], pending[(now + k + 1) & 1]
        for i in range(n):
            seen[i], scratch[i] = p[i, 0], inner(p[i], readout)
            old[i, size - 1] = scratch[i]
        out[0, k], old[n, size - 1] = inner(readout, x), inner(readout, scratch)
        nu, weight, total, rate = 0.0, 0.0, 1.0, tally[RATE]
        # A sample of exactly zero has lost the carrier's phase, so it is as good as missing.
        if a + b == a + b and (b != 0 if angle else a != 0):
            nu, weight, total, evidence = _measure(angle, a, b, x[0], max(seen[0], 0.0), noise)
            total += weight * max(seen[0], 0.0)
            white = nu / np.sqrt(weight * total + 1e-300)
            if not angle:
                evidence -= white * white + np.log(total / noise)
            tally[SPREAD] += rate * (white * white - tally[SPREAD])
            tally[EVIDENCE] += rate * (evidence + 1e-99 - tally[EVIDENCE])
            later[len(lags), held + k] = white
        tally[WEIGHT] += rate * (1 - tally[WEIGHT])
        count = min(reach, held + k) + 1
        _revise(old, new, count, seen, weight, total, transition)
        for i in range(len(lags)):
            span = min(int(lags[i]) + 1, count)
            links, estimates = old[0, size - span :], later[i, held + k + 1 - span :]
            for m in range(span):
                estimates[m] += links[m] * (nu / total)
            if count > min(lags[i], reach):
                tally[ERRORS + i] += rate * (new[n, size - span - 1] - tally[ERRORS + i])
        out[1, k] = seen[0] * nu / total
        for i in range(n):
            x[i] += seen[i] * nu / total
            for j in range(n):
                p[i, j] -= weight * seen[i] * seen[j] / total
            _carry(p[i], transition, scratch)
        _carry(x, transition, scratch)
        for j in range(n):  # With the rows carried, carry the columns. Mirroring keeps the result symmetric.
            for i in range(n):
                seen[i] = p[i, j]
            for i in range(j + 1):
                p[i, j] = inner(transition[i], seen) + drive[i, j]
        for j in range(n):
            for i in range(j):
                p[j, i] = p[i, j]
