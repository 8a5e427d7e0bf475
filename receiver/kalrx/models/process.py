"""A Gauss-Markov process, and the linear operations on one."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Process:
    """x[k+1] = transition · x[k] + u[k], with cov(u) = drive. Its value is readout · x[k].

    If it is `continuous`, the left side is dx/dt in seconds, and `drive` is an intensity.
    """

    transition: Matrix
    drive: Matrix
    readout: Matrix
    sent: Matrix
    """What modulates the carrier is sent · x. It differs from the value if either has been filtered."""
    source: Matrix
    """The covariance of u with the first of the unit white noises that make it."""
    covariance: Matrix
    """Of the state at the first sample, and for ever if the process is stationary."""
    stationary: bool
    continuous: bool = False

    @classmethod
    def driven(cls, transition: Matrix, inputs: Matrix, readout: Matrix, continuous: bool) -> Self:
        """With u = inputs · (unit white noises). One that drifts starts at rest."""
        drive = inputs @ inputs.T
        rest = np.zeros_like(drive) if continuous else drive
        stationary = growth(transition, continuous) < 0
        return cls(transition, drive, readout, readout, inputs[:, 0], rest, stationary, continuous)._settled()

    def _settled(self) -> Self:
        from scipy import linalg  # Slow to import, and a blind receiver never needs it.

        if not self.stationary:
            return self
        if self.continuous:
            unit = abs(self.transition).max()
            covariance = linalg.solve_continuous_lyapunov(self.transition / unit, -self.drive / unit)
        else:
            covariance = self.ahead(1 << 44)[1]
        return replace(self, covariance=(covariance + covariance.T) / 2)

    @property
    def variance(self) -> float:
        return float(self.readout @ self.covariance @ self.readout)

    @property
    def as_sent(self) -> Self:
        """The process whose value is what modulates the carrier."""
        return replace(self, readout=self.sent)

    @property
    def power(self) -> float:
        """The variance. For a process that drifts, what it reaches in a thousand samples."""
        return self.variance if self.stationary else float(self.readout @ self.ahead(1000)[1] @ self.readout)

    def scaled(self, factor: float) -> Self:
        """The same with its variance multiplied."""
        return replace(
            self,
            drive=self.drive * factor,
            covariance=self.covariance * factor,
            source=self.source * factor**0.5,
        )

    def plus(self, other: Self) -> Self:
        """The sum of this process and an independent one."""
        from scipy import linalg

        return replace(
            self,
            transition=linalg.block_diag(self.transition, other.transition),
            drive=linalg.block_diag(self.drive, other.drive),
            readout=np.r_[self.readout, other.readout],
            sent=np.r_[self.sent, other.sent],
            source=np.r_[self.source, 0 * other.source],
            covariance=linalg.block_diag(self.covariance, other.covariance),
            stationary=self.stationary and other.stationary,
        )

    def corners(self) -> Matrix:
        """The natural frequencies of the poles that have one, in cycles a sample."""
        poles = np.linalg.eigvals(self.transition).astype(complex)
        cycles = abs(np.log(poles + 1e-300)) / (2 * np.pi)
        return np.minimum(cycles[cycles > 2e-8], 0.5)

    def spectrum(self, cycles: Matrix) -> Matrix:
        """Power density at frequencies in cycles a sample. Its mean over a period is the variance."""
        size = len(self.transition)
        shifted = np.exp(2j * np.pi * cycles)[:, None, None] * np.eye(size) - self.transition.T
        path = np.linalg.solve(shifted, np.broadcast_to(self.readout[:, None], (len(cycles), size, 1)))
        return np.sum(path[..., 0] @ self.drive * path[..., 0].conj(), axis=1).real.clip(0)

    def autocovariance(self, count: int) -> Matrix:
        """At lags of 0 to count − 1 samples."""
        return impulse_response(self.transition, self.covariance @ self.readout, self.readout, count)

    def ahead(self, steps: int) -> tuple[Matrix, Matrix]:
        return ahead(self.transition, self.drive, steps)

    def every(self, steps: int) -> Self:
        """Each `steps`-th sample."""
        leap, spread = self.ahead(steps)
        return replace(self, transition=leap, drive=spread) if steps > 1 else self

    def filtered(self, numerator: Matrix, denominator: Matrix) -> Self:
        """The process whose value is this one's through a filter, in falling powers of s or of z."""
        derivatives, rest = _divide(numerator / denominator[0], denominator / denominator[0])
        row, readout = self.readout, derivatives[-1] * self.readout
        for weight in derivatives[-2::-1]:
            if row @ self.drive @ row > 1e-20 * (abs(row) @ abs(self.drive) @ abs(row)):
                raise ValueError("takes more derivatives than the message has; give it more poles")
            row = row @ self.transition
            readout = readout + weight * row
        matrix, entry, leaving = companion(rest, denominator / denominator[0])
        more = (0, len(matrix))
        transition = np.pad(self.transition, more)
        transition[len(row) :] = np.hstack([np.outer(entry, self.readout), matrix])
        return replace(
            self,
            transition=transition,
            drive=np.pad(self.drive, more),
            readout=np.r_[readout, leaving],
            sent=np.pad(self.sent, more),
            source=np.pad(self.source, more),
            covariance=np.pad(self.covariance, more),
            stationary=self.stationary and growth(transition, self.continuous) < 0,
        )._settled()

    def sampled(self, rate: float) -> Self:
        """Exactly, at `rate` samples a second. A discrete process is as it is.

        Van Loan's block exponential holds e^(−A·step), which swamps the answer for a long step, so it is
        taken over a short one and then doubled.
        """
        from scipy import linalg

        if not self.continuous:
            return self
        dynamics, size, unit = self.transition / rate, len(self.transition), abs(self.drive).max()
        doublings = max(0, int(np.ceil(np.log2(np.linalg.norm(dynamics, 1) + 1e-300))))
        block = np.block([[-dynamics, self.drive / unit], [np.zeros((size, size)), dynamics.T]])
        both = linalg.expm(block / 2.0**doublings)
        short = both[size:, size:].T
        transition, drive = ahead(short, short @ both[:size, size:] * (unit / rate), 1 << doublings)
        held = linalg.expm(np.block([[dynamics, self.source[:, None] / unit**0.5], [np.zeros(size + 1)]]))
        source = held[:size, size] * (unit / rate) ** 0.5
        return replace(
            self, transition=transition, drive=(drive + drive.T) / 2, source=source, continuous=False
        )


def growth(transition: Matrix, continuous: bool) -> int:
    """−1 if every mode decays, 1 if one grows, and 0 if the worst does neither."""
    poles = np.linalg.eigvals(transition)
    if not len(poles):
        return -1
    rates = poles.real / (abs(poles).max() or 1) if continuous else abs(poles) - 1
    worst = poles[np.argmax(rates)]
    # Rounding splits a repeated pole into a ring, whose centre is still right.
    ring = poles[abs(poles - worst) <= 1e-4 * (abs(poles).max() or 1)].mean()
    centre = ring.real / (abs(poles).max() or 1) if continuous else abs(ring) - 1
    return -1 if rates.max() < -1e-11 else 1 if rates.max() > 1e-11 and abs(centre) > 1e-11 else 0


def ahead(transition: Matrix, drive: Matrix, steps: int) -> tuple[Matrix, Matrix]:
    """The transition over `steps` samples, and the covariance that the drive adds meanwhile."""
    leap, spread = np.eye(len(transition)), np.zeros_like(drive)
    for bit in f"{steps:b}":
        leap, spread = leap @ leap, spread + leap @ spread @ leap.T
        if bit == "1":
            leap, spread = transition @ leap, transition @ spread @ transition.T + drive
    return leap, spread


def impulse_response(transition: Matrix, entry: Matrix, readout: Matrix, count: int) -> Matrix:
    """readout · transitionʲ · entry for j from 0 to count − 1."""
    paths, leap = entry[None], transition.T
    while len(paths) < min(count, 1024):
        paths, leap = np.concatenate([paths, paths @ leap]), leap @ leap
    runs = [paths @ readout]
    while len(runs) * len(paths) < count:
        readout = leap @ readout
        readout[abs(readout) < 1e-150] = 0  # Denormal numbers are slow.
        runs.append(paths @ readout)
    return np.concatenate(runs)[:count]


def _divide(numerator: Matrix, monic: Matrix) -> tuple[Matrix, Matrix]:
    """Quotient and remainder. numpy's polydiv would drop a remainder's small terms."""
    order = len(monic) - 1
    rest = np.pad(numerator, (max(order + 1 - len(numerator), 0), 0))
    for at in range(len(rest) - order):
        rest[at + 1 : at + 1 + order] -= rest[at] * monic[1:]
    return rest[: len(rest) - order], rest[len(rest) - order :]


def companion(numerator: Matrix, monic: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """A, B and C of a ratio with fewer zeros than poles, scaled so that the states are of like size."""
    from scipy import linalg

    order = len(monic) - 1
    if not order:
        return np.zeros((0, 0)), np.zeros(0), np.zeros(0)
    matrix = np.eye(order, k=-1)
    matrix[0] = -monic[1:]
    pace = abs(np.linalg.eigvals(matrix)).max() or 1.0
    scale = pace ** -np.arange(order, dtype=float)
    matrix, (more, _) = linalg.matrix_balance(matrix * scale / scale[:, None], permute=False, separate=True)
    scale *= more / more[0] / pace
    return matrix, np.eye(order)[0] * pace, np.pad(numerator, (order - len(numerator), 0)) * scale
