"""Autoregressions: from a covariance, and as a process."""

import numpy as np

from kalrx.models.process import Matrix, Process


def levinson(covariance: Matrix) -> tuple[Matrix, float]:
    """The whitening filter (1, −φ₁, …, −φₙ) for lags 0 to n, and the variance of what it gives."""
    whitening, variance = np.ones(1), float(covariance[0])
    for order in range(1, len(covariance)):
        if variance <= 0:
            break
        reflection = float(whitening @ covariance[order:0:-1]) / variance
        whitening = np.append(whitening, 0)
        whitening, variance = whitening - reflection * whitening[::-1], variance * (1 - reflection**2)
    if not variance > 0:
        raise ValueError("no process has this covariance: it is not positive definite")
    return whitening, variance


def step_down(whitening: Matrix) -> list[Matrix]:
    """The whitening filters of every order up to this one's. It is the test of stability too."""
    filters = [whitening]
    while len(last := filters[0]) > 1:
        if not abs(last[-1]) < 1 - 1e-14:
            raise ValueError(
                "is unstable: a root is on or outside the unit circle; state one at 1 as `differences`"
            )
        filters.insert(0, ((last - last[-1] * last[::-1]) / (1 - last[-1] ** 2))[:-1])
    return filters


def differencing(times: int, season: int) -> Matrix:
    """(1 − z⁻¹)^times · (1 − z^−season), in rising powers of z⁻¹. A season of 0 is none."""
    taps = np.r_[1.0, np.zeros(season - 1), -1] if season else np.ones(1)
    for _ in range(times):
        taps = np.convolve(taps, [1, -1])
    return taps


def arma(whitening: Matrix, average: Matrix, drive: float) -> Process:
    """average(z⁻¹) / whitening(z⁻¹) on white noise of variance `drive`.

    It is realised as the normalised lattice, whose states are uncorrelated and of variance 1.
    """
    size = max(len(whitening) - 1, len(average))
    filters = step_down(np.pad(whitening, (0, size + 1 - len(whitening))))
    sines = -np.array([each[-1] for each in filters[1:]])
    cosines, rows = np.sqrt(1 - sines**2), np.eye(size + 1)
    forward, step = rows[size], np.zeros((size + 1, size + 1))
    for i in reversed(range(size)):
        step[i + 1] = cosines[i] * rows[i] - sines[i] * forward
        forward = cosines[i] * forward + sines[i] * rows[i]
    step[0] = forward
    rest, readout = np.pad(average, (0, size - len(average))), np.zeros(size)
    for i in reversed(range(size)):
        readout[i] = rest[i] * drive**0.5 / np.prod(cosines[i:])
        rest[: i + 1] -= rest[i] * filters[i][::-1]
    source = step[:size, size]
    return Process(step[:size, :size], np.outer(source, source), readout, readout, source, np.eye(size), True)
