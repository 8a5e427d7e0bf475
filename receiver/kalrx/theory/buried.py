"""An autoregression buried in white noise: the usual shape of an oversampled measurement.

As an ARMA model its zeros nearly cancel its poles, which a search over coefficients cannot resolve, and its
spare terms let some noise pass for message. So this family is fitted apart, by its poles.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from kalrx.design.observation import Observation
from kalrx.design.steady import Steady
from kalrx.models.process import Matrix
from kalrx.models.series import arma
from kalrx.theory.whitening import Whitener
from kalrx.validation import calculating

_BANDS = 400


@dataclass(frozen=True, eq=False)
class Buried:
    whitening: Matrix
    drive: float
    noise: float
    average: Matrix
    """The MA part of the sum."""
    variance: float
    """Of the sum's steady innovations."""
    residual: Matrix
    """The exact innovations, at that variance."""
    spread: float
    """The mean log of their own variance over it."""


def candidates(x: Matrix, orders: range) -> Iterator[Buried]:
    """The likeliest model of each order that can be calculated with, by Whittle's approximation."""
    angles, power, counts = _bands(x)
    delay, floor = np.exp(-1j * angles), float(np.median(power[len(power) * 3 // 4 :]))
    excess = (power - floor) * counts
    middle = angles[np.argmax(np.cumsum(excess) >= np.maximum(np.cumsum(excess), 0).max() / 2)]

    def shape(logs: Matrix) -> Matrix:
        return 1 / np.prod(abs(1 - _poles(logs)[:, None] * delay) ** 2, axis=0)

    def deviance(logs: Matrix) -> Matrix:
        """`logs` are of the noise, of the message's density at `middle`, and then as for `_poles`."""
        noise, level = np.exp(logs[:2].clip(-60, 60))
        curve = shape(logs[2:])
        ratio = power / (noise + level * curve / curve[angles == middle])
        return np.sign(ratio - 1) * np.sqrt(2 * counts * abs(ratio - 1 - np.log(ratio)))

    for order in orders:
        damping = np.sin(np.pi * (2 * np.arange(order // 2) + 1) / (2 * order))
        starts = [
            np.log(np.r_[floor, power[angles == middle], [corner] * (order - len(each)), each])
            for corner, each in ((2 * middle, damping), (middle, damping / 10))
        ]
        try:
            with calculating("samples"):
                tries = [optimize.leastsq(deviance, each, factor=0.2, full_output=True)[0] for each in starts]
                logs = min(tries, key=lambda each: np.sum(deviance(each) ** 2))
                noise, level = np.exp(logs[:2].clip(-60, 60))
                drive = level / shape(logs[2:])[angles == middle][0]
                found = _exactly(x, np.poly(_poles(logs[2:])).real.astype(float), float(drive), float(noise))
        except (ValueError, TypeError):  # Poles too near 1 for a polynomial to hold, or too few bands.
            continue
        yield found


def _bands(x: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """The tapered periodogram in bands that widen with frequency: radians a sample, mean power, and bins."""
    taper = np.sin(np.pi / 2 * np.minimum(10 * (1 - abs(np.linspace(-1, 1, len(x)))), 1)) ** 2
    power = abs(np.fft.rfft(x * taper)) ** 2 / (taper @ taper) + 1e-30
    edges = np.unique(np.geomspace(1, len(power), _BANDS).round().astype(int))
    counts = np.diff(edges)
    return np.pi * (edges[1:] + edges[:-1] - 1) / len(x), np.add.reduceat(power, edges[:-1]) / counts, counts


def _poles(logs: Matrix) -> Matrix:
    """From the logs of each section's natural frequency, and then of each second-order one's damping."""
    values, pairs = np.exp(logs.clip(-16, 4)), len(logs) // 2
    natural, damping = values[:pairs], values[len(logs) - pairs :]
    split = np.sqrt(damping**2 - 1 + 0j)
    return np.exp(
        -np.r_[natural * (damping + split), natural * (damping - split), values[pairs : len(logs) - pairs]]
    )


def _exactly(x: Matrix, whitening: Matrix, drive: float, noise: float) -> Buried:
    process = arma(whitening, np.ones(1), drive)
    steady = Steady(Observation(process, noise).system())
    white, logs = Whitener(process, noise)(x.astype(np.float32))
    variance, average = steady.innovation_variance, np.poly(steady.closed_loop).real.astype(float)
    spread = float(np.mean(logs) - np.log(variance))
    return Buried(whitening, drive, noise, average, variance, white * variance**0.5, spread)
