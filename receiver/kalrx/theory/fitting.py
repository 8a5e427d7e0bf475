"""AR, MA, ARMA and ARIMA models of a record."""

from dataclasses import dataclass, field
from itertools import product
from math import log, tau
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, optimize

from kalrx import limits
from kalrx.config import Config
from kalrx.errors import ConfigError, SampleError
from kalrx.models.process import Matrix
from kalrx.models.series import arma, levinson, step_down
from kalrx.theory.arguments import series, whole
from kalrx.theory.spectra import sample_covariance, whiteness
from kalrx.theory.wiener import minimum_phase
from kalrx.validation import calculating, unknown

_SEARCHED = 4
"""The highest order of either kind that a search by maximum likelihood tries."""
_SEARCH_SAMPLES = 1 << 14
"""The orders are chosen on this many samples, and the winner is fitted again to all."""
_GRID = 1 << 18


@dataclass(frozen=True, eq=False)
class Fit:
    """The record less `mean` follows the `arma` message model with these numbers."""

    sample_rate: float
    mean: float
    ar: tuple[float, ...]
    ma: tuple[float, ...]
    differences: int
    drive: float
    log_likelihood: float
    aic: float
    mdl: float
    whiteness: float
    """Ljung and Box's p-value for the residual. Under 0.01, the model has missed something."""
    residual: Matrix = field(repr=False)
    """The innovations, scaled to the variance `drive`."""

    def _squares(self, delay: Any) -> tuple[Matrix, Matrix]:
        top = np.polynomial.polynomial.polyval(delay, [1, *self.ma])
        bottom = np.polynomial.polynomial.polyval(delay, [1, *np.negative(self.ar)])
        return self.drive * abs(top) ** 2, abs(bottom * (1 - delay) ** self.differences) ** 2

    def spectrum(self, frequencies: ArrayLike) -> Matrix:
        """The model's one-sided density per Hz."""
        top, bottom = self._squares(np.exp(-1j * tau * np.asarray(frequencies, float) / self.sample_rate))
        with np.errstate(divide="ignore"):
            return 2 * top / bottom / self.sample_rate

    def config(self, noise: float | None = None) -> dict[str, Any]:
        """A baseband receiver for such records: the spectrum, split into white noise and a message.

        `noise` is the white part's variance; by default nearly the most that the spectrum can hold. With 0
        the record is taken as a clean message, and the receiver is left to learn its noise.
        """
        top, bottom = self._squares(np.exp(-1j * tau * np.fft.rfftfreq(_GRID)))
        floor = float(1 / np.max(bottom / top))
        noise = 0.99 * floor if noise is None else noise
        if not 0 <= noise < floor:
            raise ConfigError(
                f"noise: should be from 0 to under {floor:.4g}, the floor of the fitted spectrum"
            )
        ma, drive = list(self.ma), self.drive
        if noise:
            factor = minimum_phase(top - noise * bottom)[: max(len(self.ar) + self.differences, len(ma)) + 1]
            ma, drive = (factor[1:] / factor[0]).tolist(), float(factor[0] ** 2)
        message = {"kind": "arma", "ar": self.ar, "ma": ma, "drive": drive, "differences": self.differences}
        config = {"mode": "baseband", "sample_rate": self.sample_rate, "amplitude": 1, "offset": self.mean}
        config["message"] = message | {"sample_rate": self.sample_rate}
        return Config.parse(config | {"noise": {"variance": noise} if noise else None}).to_dict()


def fit(
    samples: ArrayLike, sample_rate: float = 1.0, *, ar: int | None = None, ma: int | None = None,
    differences: int = 0, method: Literal["likelihood", "yule-walker"] = "likelihood",
    criterion: Literal["aic", "mdl"] = "mdl",
) -> Fit:  # fmt: skip
    """`ar` and `ma` are the orders. One that is None is chosen by the criterion."""
    for name, value, known in (
        ("method", method, ["likelihood", "yule-walker"]),
        ("criterion", criterion, ["aic", "mdl"]),
    ):
        if value not in known:
            raise ConfigError(unknown(name, value, known))
    if method == "yule-walker" and ma:
        raise ConfigError("ma: Yule-Walker fits only AR models; use the method 'likelihood'")
    ar, ma = (
        None if n is None else whole(key, n, 0, limits.MAX_FIT_ORDER) for key, n in (("ar", ar), ("ma", ma))
    )
    differences = whole("differences", differences, 0, limits.MAX_INTEGRATIONS)
    record = series("samples", samples, 4 * ((ar or 0) + (ma or 0)) + 16, limits.MAX_FIT_SAMPLES)
    mean = float(record[0] if differences else record.mean())
    x = np.diff(record - mean, differences)
    if not np.ptp(x):
        raise SampleError("samples: are constant, so there is nothing to fit")
    unit = float(np.sqrt(np.mean(x**2)))
    with calculating("samples"):
        if method == "yule-walker":
            whitening, variance = _yule_walker(x / unit, ar, criterion)
            average = np.ones(1)
        else:
            (whitening, average), variance = _most_likely(x / unit, ar, ma, criterion), None
        residual, spread = _residual(x / unit, whitening, average)
    residual, count = residual * unit, len(whitening) + len(average) - 1
    drive = variance * unit**2 if variance else float(np.mean(residual**2))
    likelihood = -(len(x) * (log(tau * drive) + spread) + float(residual @ residual) / drive) / 2
    aic, mdl = (_penalty(each, len(x)) * count - 2 * likelihood for each in ("aic", "mdl"))
    white = whiteness(residual, min(count + 19, len(x) // 2), count - 1)
    terms = tuple((-whitening[1:]).tolist()), tuple(average[1:].tolist())
    return Fit(float(sample_rate), mean, *terms, differences, drive, likelihood, aic, mdl, white, residual)


def _penalty(criterion: str, count: int) -> float:
    return 2.0 if criterion == "aic" else log(count)


def _yule_walker(x: Matrix, order: int | None, criterion: str) -> tuple[Matrix, float]:
    covariance = sample_covariance(x, limits.MAX_FIT_ORDER + 1)
    orders = range(min(limits.MAX_FIT_ORDER, len(x) // 4) + 1) if order is None else [order]
    fits = [levinson(covariance[: each + 1]) for each in orders]
    return min(fits, key=lambda each: len(x) * log(each[1]) + _penalty(criterion, len(x)) * len(each[0]))


def _polynomial(angles: Matrix) -> Matrix:
    """With reflection coefficients tanh(angles), so that its roots are inside the unit circle."""
    polynomial = np.ones(1)
    for reflection in np.tanh(angles) * (1 - 1e-7):
        polynomial = np.append(polynomial, 0)
        polynomial = polynomial + reflection * polynomial[::-1]
    return polynomial


def _most_likely(x: Matrix, ar: int | None, ma: int | None, criterion: str) -> tuple[Matrix, Matrix]:
    def misfit(angles: Matrix, p: int, part: Matrix) -> Matrix:
        """Its sum of squares falls as the exact likelihood rises."""
        try:
            residual, spread = _residual(part, _polynomial(angles[:p]), _polynomial(angles[p:]))
        except (ValueError, ArithmeticError):  # Too near the unit circle to calculate.
            return np.full(len(part), 1e3)
        return residual * np.exp(spread / 2)

    def climb(starts: list[Matrix], p: int, part: Matrix) -> tuple[Matrix, float]:
        angles = min(starts, key=lambda each: np.sum(misfit(each, p, part) ** 2))
        if len(angles):
            most = 40 * (len(angles) + 1)
            angles = optimize.leastsq(
                misfit,
                angles,
                (p, part),
                ftol=1e-3 / len(part),
                maxfev=most,
                factor=1,
                epsfcn=1e-12,
                full_output=True,
            )[0]
        return angles, len(part) * log(np.mean(misfit(angles, p, part) ** 2))

    part, top = x[:_SEARCH_SAMPLES], min(_SEARCHED, len(x) // 16)
    found: dict[tuple[int, int], tuple[Matrix, float]] = {}
    for p, q in product(*(range(top + 1) if each is None else [each] for each in (ar, ma))):
        plain = [each[-1] for each in step_down(levinson(sample_covariance(x, p + 1))[0])[1:]]
        starts = [np.r_[np.arctanh(plain), np.zeros(q)]]
        starts += [np.insert(found[p - 1, q][0], p - 1, 0)] if (p - 1, q) in found else []
        starts += [np.append(found[p, q - 1][0], 0)] if (p, q - 1) in found else []
        found[p, q] = climb(starts, p, part)
    p, q = min(found, key=lambda each: found[each][1] + _penalty(criterion, len(part)) * sum(each))
    angles = climb([found[p, q][0]], p, x)[0]
    return _polynomial(angles[:p]), _polynomial(angles[p:])


def _residual(x: Matrix, whitening: Matrix, average: Matrix) -> tuple[Matrix, float]:
    """The exact innovations at the drive's variance, and the mean log of their variance over the drive's.

    After its first few samples the record is whitened by the AR part. What is left has a banded covariance.
    """
    q, width = len(average) - 1, max(len(whitening), len(average)) - 1
    covariance = arma(whitening, average, 1.0).autocovariance(width + 1)
    w = np.convolve(x, whitening)[: len(x)]
    w[:width] = x[:width]
    bands = np.zeros((width + 1, len(x) if q else width + 1), order="F")
    bands[: q + 1] = np.correlate(average, average, "full")[q:, None]
    for h in range(width + 1):
        mixed = whitening @ covariance[abs(h - np.arange(len(whitening)))] if h <= q else 0
        bands[h, :width] = np.where(np.arange(width) + h < width, covariance[h], mixed)
    factor = linalg.cholesky_banded(bands, overwrite_ab=True, lower=True, check_finite=False)
    head = factor.shape[1]
    w[:head] = linalg.lapack.dtbtrs(factor, w[:head, None], uplo="L")[0][:, 0]
    return w, 2 * float(np.log(factor[0]).sum()) / len(x)
