"""How a log-likelihood ratio is distributed, and the thresholds that follow."""

from dataclasses import dataclass
from math import copysign, exp, log, sqrt, tau
from typing import Literal, Protocol

import numpy as np
from scipy import linalg, optimize, special

from kalrx.errors import ConfigError
from kalrx.models.process import Matrix, Process
from kalrx.validation import unknown

Rule = Literal["neyman-pearson", "bayes", "map", "minimax"]
_EXACT = 1024
"""The largest covariance matrix whose eigenvalues are found."""


class _Distribution(Protocol):
    mean: float
    deviation: float

    def above(self, value: float) -> float: ...
    def below(self, value: float) -> float: ...


@dataclass
class Normal:
    mean: float
    deviation: float

    def above(self, value: float) -> float:
        return float(special.ndtr((self.mean - value) / self.deviation))

    def below(self, value: float) -> float:
        return float(special.ndtr((value - self.mean) / self.deviation))


class SumOfSquares:
    """offset + ½ Σ weights · χ²(counts). Its tails are Lugannani and Rice's saddlepoint approximation."""

    def __init__(self, weights: Matrix, counts: Matrix, offset: float) -> None:
        self._unit, self._counts, self._offset = float(weights.max()), counts, offset
        self._weights = weights / self._unit
        self.mean, self.deviation = offset + float(counts @ weights) / 2, sqrt(counts @ weights**2 / 2)

    def above(self, value: float) -> float:
        return self._tail(value, 1)

    def below(self, value: float) -> float:
        return self._tail(value, -1)

    def _tail(self, value: float, side: int) -> float:
        if abs(value - self.mean) < 1e-3 * self.deviation:  # The formula is 0/0 at the mean.
            return sum(self._tail(self.mean + way * self.deviation, side) for way in (-2e-3, 2e-3)) / 2
        x, weights, counts = (value - self._offset) / self._unit, self._weights, self._counts / 2

        def stretches(gap: float) -> Matrix:
            """1 − t · weights, for t = 1 − e^gap."""
            return 1 - weights + exp(gap) * weights

        def excess(gap: float) -> float:
            return float(counts @ (weights / stretches(gap))) - x

        if excess(100) >= 0 or excess(-100) <= 0:
            return float((excess(100) >= 0) == (side > 0))
        gap = optimize.brentq(excess, -100, 100)
        t, rest = 1 - exp(gap), stretches(gap)
        w = side * copysign(sqrt(max(2 * (t * x + float(counts @ np.log(rest))), 1e-300)), t)
        u = side * t * sqrt(counts @ (weights / rest) ** 2)
        return min(max(float(special.ndtr(-w)) + exp(-w * w / 2) / sqrt(tau) * (1 / u - 1 / w), 0.0), 1.0)


def eigenvalues(signal: Process, white: float, colored: Process | None, count: int) -> tuple[Matrix, Matrix]:
    """Those of the signal's covariance against the noise's over `count` samples, and how many of each.

    A long window takes every few samples if the processes are slow enough, and otherwise their spectra.
    """
    step = -(-count // _EXACT)
    size, parts = round(count / step), [each.every(step) for each in (signal, colored) if each]
    # Skipped samples must tell nothing new, so at their rate the white noise has to drown the coloured.
    edge = np.array([0.5 / step])
    drowned = not colored or colored.spectrum(edge)[0] < white
    if step == 1 or (drowned and all(each.autocovariance(2)[1] > 0.98 * each.variance for each in parts)):
        wanted, *hum = (linalg.toeplitz(each.autocovariance(size)) for each in parts)
        values = linalg.eigvalsh(wanted, sum(hum) + white * size / count * np.eye(size))
        return values.clip(0), np.ones(size)
    edges = np.unique(np.r_[np.geomspace(1, count, _EXACT), np.linspace(0, count, _EXACT)].round())
    cycles = (edges[1:] + edges[:-1]) / (4 * count)
    return signal.spectrum(cycles) / (white + (colored.spectrum(cycles) if colored else 0)), np.diff(edges)


class Roc:
    """The receiver operating characteristic of "the log-likelihood ratio is over a threshold"."""

    def __init__(self, absent: _Distribution, present: _Distribution) -> None:
        self._absent, self._present = absent, present

    def false_alarm(self, threshold: float) -> float:
        """The chance that noise alone passes it."""
        return self._absent.above(threshold)

    def detection(self, threshold: float) -> float:
        """The chance that the signal passes it."""
        return self._present.above(threshold)

    def threshold(
        self,
        rule: Rule = "neyman-pearson",
        *,
        false_alarm: float = 1e-3,
        prior: float = 0.5,
        miss_cost: float = 1.0,
    ) -> float:
        """`prior` is the chance of a signal. `miss_cost` is a miss's cost over a false alarm's."""
        for name, chance in ("false_alarm", false_alarm), ("prior", prior):
            if not 1e-100 <= chance < 1:
                raise ConfigError(f"{name}: should be a chance between 0 and 1, not {chance:g}")
        if not 1e-100 <= miss_cost <= 1e100:
            raise ConfigError(f"miss_cost: should be a positive number, not {miss_cost:g}")
        if rule in ("bayes", "map"):
            return log((1 - prior) / prior / (miss_cost if rule == "bayes" else 1))
        if rule not in ("neyman-pearson", "minimax"):
            raise ConfigError(unknown("rule", rule, ["neyman-pearson", "bayes", "map", "minimax"]))

        def excess(value: float) -> float:
            allowed = miss_cost * self._present.below(value) if rule == "minimax" else false_alarm
            return self._absent.above(value) - allowed

        spread = self._absent.deviation
        low, high = self._absent.mean - 50 * spread, self._present.mean + 1000 * self._present.deviation
        if rule == "minimax" and not self._absent.above(0) and not self._present.below(0):
            return 0.0
        return float(optimize.brentq(excess, low, high, xtol=1e-9 * spread, maxiter=500))
