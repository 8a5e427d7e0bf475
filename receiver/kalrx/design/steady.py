"""The steady Kalman filter of a model, and the fixed-lag smoother that its innovations drive."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kalrx import limits
from kalrx.errors import ConfigError
from kalrx.models.process import Matrix, ahead, impulse_response


@dataclass(frozen=True, eq=False)
class System:
    """x[k+1] = transition · x[k] + u[k] with cov(u) = drive, seen as x[k][0] plus white noise.

    What is wanted of it is readout · x[k].
    """

    transition: Matrix
    drive: Matrix
    readout: Matrix
    noise: float
    cross: Matrix
    """The covariance of u[k] with the noise at k."""
    start: Matrix
    """The covariance of x[0]."""
    beside: Matrix
    """beside · x[k] is the coloured noise in x[k][0]."""
    states: Matrix
    """The readouts of the model's own states."""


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
        if len(system.readout) > limits.MAX_STATES:
            raise ConfigError(
                f"message: with its noise and filters it has {len(system.readout)} states, "
                f"and at most {limits.MAX_STATES} are taken"
            )
        self.covariance = _riccati(system)
        """Of the state's one-step prediction error."""
        self.innovation_variance = float(self.covariance[0, 0] + system.noise)
        self.gain: Matrix = (system.transition @ self.covariance[0] + system.cross) / self.innovation_variance
        """From an innovation to the next predicted state."""
        self.closed_loop = system.transition.copy()
        self.closed_loop[:, 0] -= self.gain
        if not abs(np.linalg.eigvals(self.closed_loop)).max() < 1 - 1e-11:
            raise ConfigError(_UNSETTLED)
        self._check()
        self._seen = np.eye(len(self.gain))[0]
        self._unaided = float(system.readout @ self.covariance @ system.readout)

    def _check(self) -> None:
        """One more step of the equation must change nothing. Otherwise rounding has swamped it."""
        system, p, gain = self.system, self.covariance, self.gain
        carried = system.transition @ p @ system.transition.T + system.drive
        residual = np.diag(carried - p) - gain**2 * self.innovation_variance
        if p[0, 0] < 0 or np.any(abs(residual) > 1e-4 * np.diag(carried) + 1e-12 * abs(p).max()):
            raise FloatingPointError

    def lag_taps(self, lag: int) -> Matrix:
        """The weights of innovations 0 to `lag` samples ahead: cᵀP((F − KH)ᵀ)ʲHᵀ/S."""
        entry = self.covariance @ self.system.readout / self.innovation_variance
        return impulse_response(self.closed_loop, entry, self._seen, lag + 1)

    def errors(self, lag: int) -> Matrix:
        """The mean-square error at each lag from 0 to `lag`."""
        return np.maximum(self._unaided - self.innovation_variance * np.cumsum(self.lag_taps(lag) ** 2), 0)

    def information(self, count: int) -> tuple[Matrix, Matrix]:
        """The closed loop over `count` samples, and what their innovations tell of the state before them."""
        leap, total = ahead(self.closed_loop.T, np.diag(self._seen) / self.innovation_variance, count)
        return leap.T, total

    def error(self, lag: int) -> float:
        """At one lag of any size. A negative one predicts."""
        readout = self.system.readout
        if lag < 0:
            leap, spread = ahead(self.system.transition, self.system.drive, -lag - 1)
            return float(readout @ (leap @ self.covariance @ leap.T + spread) @ readout)
        entry = self.covariance @ readout
        return max(self._unaided - float(entry @ self.information(lag + 1)[1] @ entry), 0.0)

    def unseen(self, horizon: int, readout: Matrix) -> float:
        """The part of a prediction's error that is still to be driven."""
        return float(readout @ ahead(self.system.transition, self.system.drive, horizon)[1] @ readout)

    def passed(self, cycles: Matrix) -> np.ndarray:
        """The response from the observation to its prediction."""
        return _resolve(self.closed_loop, np.exp(2j * np.pi * cycles), self.gain)[:, 0]

    @cached_property
    def response(self) -> float:
        """The loop's time constant in samples: a quarter over its noise bandwidth."""
        cycles = np.geomspace(1e-9, 0.5, 64)
        power = abs(self.passed(cycles)) ** 2
        return float((power.max() + 1e-300) / (4 * np.trapezoid(power, cycles) + 1e-300))

    def responses(self, cycles: Matrix, lag: int) -> tuple[np.ndarray, np.ndarray]:
        """From the innovations to the estimate at `lag`, and what an infinite lag would add to that."""
        system, z = self.system, np.exp(2j * np.pi * cycles)
        past = _resolve(system.transition, z, self.gain)
        entry = self.covariance @ system.readout / self.innovation_variance
        future = _resolve(self.closed_loop, 1 / z, entry) / z[:, None]
        whole = past @ system.readout + future[:, 0]
        if lag < 0:
            later = system.readout @ np.linalg.matrix_power(system.transition, -lag - 1)
            given = past @ later * z ** (lag + 1)
            return given, whole - given
        unused = future @ np.linalg.matrix_power(self.closed_loop, lag + 1)[0] * z ** (lag + 1)
        return whole - unused, unused

    @cached_property
    def memory(self) -> int:
        """Samples after which the filter has forgotten its start, to 1e-7 of its error. A power of two."""
        leap, count, spread = self.closed_loop, 1, self.system.start + self.covariance
        while count < 1 << 50 and np.any(
            np.diag(leap @ spread @ leap.T) > 1e-14 * abs(np.diag(self.covariance)) + 1e-200
        ):
            leap, count = leap @ leap, 2 * count
        return count

    @cached_property
    def least_error(self) -> float:
        """With infinite lag."""
        return self.error(self.memory)

    def enough_lag(self, longest: int, within: float = 0.005) -> int:
        """The shortest lag whose error is within that share of the error at the longest."""
        errors = self.errors(min(longest, self.memory))
        return int(np.argmax(errors <= errors[-1] * (1 + within)))

    def whole_lag(self) -> int:
        """The lag past which the innovations change an estimate by under 1e-5 of its error."""
        longest = min(self.memory, limits.MAX_LAG_SAMPLES)
        if self.error(longest) > 1.005 * self.least_error:
            raise ConfigError(
                f"infinite_lag: this model needs more than {limits.MAX_LAG_SAMPLES} samples of it"
            )
        left = np.cumsum(self.lag_taps(longest)[::-1] ** 2) * self.innovation_variance
        return max(int(np.count_nonzero(left > 1e-10 * self.least_error)) - 1, 0)

    def gains(self, lag: int) -> Gains:
        """For a smoother (lag > 0), the filter (0) or a predictor (lag < 0)."""
        system = self.system
        if lag >= 0:
            readout, taps = system.readout, self.lag_taps(lag)
            error = max(self._unaided - self.innovation_variance * float(taps @ taps), 0.0)
            taps = np.where(abs(taps) > 1e-12 * abs(taps).max(), taps, 0)  # No denormals in float32.
        else:
            later = system.readout @ np.linalg.matrix_power(system.transition, -lag - 1)
            readout, taps, error = later @ system.transition, np.array([later @ self.gain]), self.error(lag)
        noise, variance = system.noise, self.innovation_variance
        return Gains(system.transition, self.gain, readout, taps, max(-lag, 0), noise, variance, error)

    def start_path(self, lag: int) -> Matrix:
        """d, where an error δ in the first state leaves d · closed_loopᵏ · δ in steady estimate k."""
        readout = self.system.readout
        if lag < 0:
            return readout @ np.linalg.matrix_power(self.system.transition, -lag - 1) @ self.closed_loop
        return readout - readout @ self.covariance @ self.information(lag + 1)[1]

    def transient(self, sample: int, lag: int) -> tuple[float, float]:
        """With exact gains: the error at `sample`, and the share of its innovation that is taken in."""
        excess, eye = self.system.start - self.covariance, np.eye(len(self.gain))
        leap, before = self.information(sample)
        after = self.information(sample + max(lag, 0) + 1)[1]
        path, seen = self.start_path(lag) @ leap, leap[0]
        error = self.error(lag) + path @ np.linalg.solve(eye + excess @ after, excess) @ path
        spread = self.innovation_variance + seen @ np.linalg.solve(eye + excess @ before, excess) @ seen
        return float(error), float(1 - self.system.noise / spread)


def _resolve(matrix: Matrix, z: np.ndarray, vector: Matrix) -> np.ndarray:
    """(z·I − matrix)⁻¹ · vector, a row for each z."""
    shifted = z[:, None, None] * np.eye(len(matrix)) - matrix
    return np.linalg.solve(shifted, np.broadcast_to(vector[:, None], (len(z), len(vector), 1)))[..., 0]


_UNSETTLED = (
    "message: the filter would never settle: a part of the model that does not decay is unobservable "
    "in the samples, is not driven, or is far too slow"
)


def _riccati(system: System) -> Matrix:
    """By doubling (Anderson and Moore, Optimal Filtering, 6.7): pass n does the work of 2ⁿ samples.

    Unlike the Schur method it keeps its digits when the poles crowd at 1. A correlated noise first
    changes the transition and the drive (Van Trees, equations 464 and 465).
    """
    eye, pull = np.eye(len(system.transition)), system.cross / system.noise
    a, g = system.transition.T - np.outer(eye[0], pull), np.outer(eye[0], eye[0])
    p = system.drive / system.noise - np.outer(pull, pull)
    for _ in range(48):
        step = np.linalg.solve(eye + g @ p, np.hstack([a, g]))
        forward, spread = np.hsplit(step, 2)
        change = a.T @ p @ forward
        a, g, p = a @ forward, g + a @ spread @ a.T, p + (change + change.T) / 2
        if np.all(abs(np.diag(change)) <= 1e-14 * abs(np.diag(p))):
            return p * system.noise
    raise ConfigError(_UNSETTLED)
