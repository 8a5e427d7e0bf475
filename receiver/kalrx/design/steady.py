"""The steady Kalman filter of a model, and the fixed-lag smoother that its innovations drive."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kalrx.models.process import Matrix


@dataclass(frozen=True, eq=False)
class System:
    """x[k+1] = transition · x[k] + u[k] with cov(u) = drive, seen as x[k][0] plus white noise.

    What is wanted of it is readout · x[k].
    """

    transition: Matrix
    drive: Matrix
    readout: Matrix
    noise: float


@dataclass(frozen=True, eq=False)
class Gains:
    """All that runs per sample. With ν[k] = y[k] − x[k][0],

    x[k+1] = transition · x[k] + gain · ν[k],
    estimate[k + horizon] = readout · x[k] + Σ taps[j] · ν[k+j].
    """

    transition: Matrix
    gain: Matrix
    readout: Matrix
    taps: Matrix
    horizon: int
    noise: float
    innovation_variance: float
    error_variance: float


class Steady:
    """The solution of a system's Riccati equation, and what follows from it."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.covariance = _riccati(system)
        """Of the state's one-step prediction error."""
        self.innovation_variance = float(self.covariance[0, 0] + system.noise)
        self.gain: Matrix = self.covariance[:, 0] / self.innovation_variance

    @cached_property
    def closed_loop(self) -> Matrix:
        loop = self.system.transition.copy()
        loop[:, 0] -= self.system.transition @ self.gain
        return loop

    def lag_taps(self, lag: int) -> Matrix:
        """The weights of innovations 0 to `lag` samples ahead: cᵀP((F − FKH)ᵀ)ʲHᵀ/S."""
        paths, leap = (self.covariance @ self.system.readout)[None], self.closed_loop.T
        while len(paths) < min(lag + 1, 1024):
            paths, leap = np.concatenate([paths, paths @ leap]), leap @ leap
        runs = [paths[:, 0]]
        while len(runs) * len(paths) <= lag:
            paths = paths @ leap
            runs.append(paths[:, 0].copy())
        return np.concatenate(runs)[: lag + 1] / self.innovation_variance

    def errors(self, lag: int) -> Matrix:
        """The mean-square error at each lag from 0 to `lag`."""
        unaided = self.system.readout @ self.covariance @ self.system.readout
        return np.maximum(unaided - self.innovation_variance * np.cumsum(self.lag_taps(lag) ** 2), 0)

    def enough_lag(self, longest: int, within: float = 0.005) -> int:
        """The shortest lag whose error is within that share of the error at the longest."""
        errors = self.errors(longest)
        return int(np.argmax(errors <= errors[-1] * (1 + within)))

    def gains(self, lag: int) -> Gains:
        """For a smoother (lag > 0), the filter (0) or a predictor (lag < 0)."""
        system = self.system
        if lag >= 0:
            readout, taps, error = system.readout, self.lag_taps(lag), self.errors(lag)[-1]
            taps = np.where(abs(taps) > 1e-12 * abs(taps).max(), taps, 0)  # No denormals in float32.
        else:
            leap, spread = _ahead(system, -lag)
            readout = system.readout @ leap
            taps = np.array([readout @ self.gain])
            filtered = self.covariance - np.outer(self.gain, self.covariance[0])
            error = readout @ filtered @ readout + system.readout @ spread @ system.readout
        return Gains(
            system.transition,
            system.transition @ self.gain,
            readout,
            taps,
            max(-lag, 0),
            system.noise,
            self.innovation_variance,
            float(error),
        )


def _riccati(system: System) -> Matrix:
    """By doubling (Anderson and Moore, Optimal Filtering, 6.7): pass n does the work of 2ⁿ samples.

    Unlike the Schur method it keeps its digits when the poles crowd at 1.
    """
    eye = np.eye(len(system.transition))
    a, g, p = system.transition.T, np.outer(eye[0], eye[0]), system.drive / system.noise
    for _ in range(64):
        step = np.linalg.solve(eye + g @ p, np.hstack([a, g]))
        forward, spread = np.hsplit(step, 2)
        change = a.T @ p @ forward
        a, g, p = a @ forward, g + a @ spread @ a.T, p + (change + change.T) / 2
        if np.all(abs(np.diag(change)) <= 1e-14 * np.diag(p)):
            break
    return p * system.noise


def _ahead(system: System, steps: int) -> tuple[Matrix, Matrix]:
    """The transition over `steps` samples, and the covariance that the drive adds meanwhile."""
    leap, spread = np.eye(len(system.transition)), np.zeros_like(system.drive)
    for bit in f"{steps:b}":
        leap, spread = leap @ leap, spread + leap @ spread @ leap.T
        if bit == "1":
            leap = system.transition @ leap
            spread = system.transition @ spread @ system.transition.T + system.drive
    return leap, spread
