"""A Gauss-Markov process in discrete time."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Process:
    """x[k+1] = transition · x[k] + u[k], with cov(u) = drive. Its value is readout · x[k]."""

    transition: Matrix
    drive: Matrix
    readout: Matrix
    covariance: Matrix
    """Of the state, once stationary."""

    @property
    def variance(self) -> float:
        return float(self.readout @ self.covariance @ self.readout)

    def scaled(self, factor: float) -> "Process":
        """The same with its variance multiplied."""
        return replace(self, drive=self.drive * factor, covariance=self.covariance * factor)

    def spectrum(self, cycles: Matrix) -> Matrix:
        """Power density at frequencies in cycles a sample. Its mean over a period is the variance."""
        size = len(self.transition)
        shifted = np.exp(2j * np.pi * cycles)[:, None, None] * np.eye(size) - self.transition.T
        path = np.linalg.solve(shifted, np.broadcast_to(self.readout[:, None], (len(cycles), size, 1)))[
            ..., 0
        ]
        return np.einsum("fi,ij,fj->f", path, self.drive, path.conj()).real.clip(0)


def sample(dynamics: Matrix, intensity: Matrix, readout: Matrix, step: float) -> Process:
    """Exactly sample dx/dt = dynamics · x + u, where u is white with the given intensity.

    Van Loan's block exponential holds e^(−A·step), which swamps the answer for a long step, so it is
    taken over a short one and then doubled.
    """
    from scipy import linalg  # Slow to import, and a blind receiver never needs it.

    size = len(dynamics)
    doublings = max(0, int(np.ceil(np.log2(np.linalg.norm(dynamics, 1) * step + 1e-300))))
    block = np.block([[-dynamics, intensity], [np.zeros((size, size)), dynamics.T]])
    both = linalg.expm(block * (step / 2**doublings))
    transition = both[size:, size:].T
    drive = transition @ both[:size, size:]
    for _ in range(doublings):
        drive = drive + transition @ drive @ transition.T
        transition = transition @ transition
    covariance = linalg.solve_continuous_lyapunov(dynamics, -intensity)
    return Process(transition, (drive + drive.T) / 2, readout, covariance)
