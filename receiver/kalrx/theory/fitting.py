"""AR, MA, ARMA and ARIMA models of a record."""

from dataclasses import dataclass, field, replace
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
from kalrx.models.series import arma, differencing, levinson, step_down
from kalrx.theory.arguments import series, whole
from kalrx.theory.buried import candidates
from kalrx.theory.spectra import sample_covariance, whiteness
from kalrx.theory.wiener import minimum_phase
from kalrx.validation import calculating, unknown

_SEARCHED = 4
"""The highest order of either kind that a search by maximum likelihood tries."""
_BURIED = 6
"""The same, for an autoregression in white noise."""
_SEARCH_SAMPLES = 1 << 14
"""The orders are chosen on this many samples, and the winner is fitted again to all."""
_GRID = 1 << 18
_NEARLY = 1 - 1e-6
"""The most of a spectrum's floor that is called noise. All of it would leave no message to factor."""
_STIFFEST = 0.98
"""The seasonal MA term's bound. At 1 the pattern could never change, and a receiver would never learn it."""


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
    season: int = 0
    buried: tuple[float, float] | None = None
    """If the model is an autoregression in white noise: that one's drive, and the noise's variance."""

    def _squares(self, delay: Any) -> tuple[Matrix, Matrix]:
        top = np.polynomial.polynomial.polyval(delay, [1, *self.ma])
        bottom = np.polynomial.polynomial.polyval(delay, [1, *np.negative(self.ar)])
        bottom *= (1 - delay) ** self.differences * (1 - delay**self.season if self.season else 1)
        return self.drive * abs(top) ** 2, abs(bottom) ** 2

    def _white_part(self, floor: float) -> float:
        """The likeliest noise under a spectrum with that floor.

        A sampled continuous message has one zero fewer than it has poles, and white noise supplies that zero.
        So the last MA term gives the noise, unless the record has too little of it to tell.
        """
        poles = np.convolve([1, *np.negative(self.ar)], differencing(self.differences, self.season))
        if self.ma and len(self.ma) == len(poles) - 1 and abs(poles[-1]) > 0.1:
            noise = self.drive * self.ma[-1] / poles[-1]
            if floor / 4 < noise < _NEARLY * floor:
                return float(noise)
        return _NEARLY * floor

    def spectrum(self, frequencies: ArrayLike) -> Matrix:
        """The model's one-sided density per Hz."""
        top, bottom = self._squares(np.exp(-1j * tau * np.asarray(frequencies, float) / self.sample_rate))
        with np.errstate(divide="ignore"):
            return 2 * top / bottom / self.sample_rate

    def _split(self, noise: float | None) -> tuple[list[float], float, float]:
        """The MA terms and drive of what is left when the noise is taken out, and that noise."""
        top, bottom = self._squares(np.exp(-1j * tau * np.fft.rfftfreq(_GRID)))
        floor = float(1 / np.max(bottom / top))
        noise = self._white_part(floor) if noise is None else noise
        if not 0 <= noise < floor:
            raise ConfigError(
                f"noise: should be from 0 to under {floor:.4g}, the floor of the fitted spectrum"
            )
        if not noise:
            return list(self.ma), self.drive, 0.0
        order = max(len(self.ar) + self.differences + self.season, len(self.ma))
        factor = minimum_phase(top - noise * bottom)[: order + 1]
        return (factor[1:] / factor[0]).tolist(), float(factor[0] ** 2), noise

    def config(self, noise: float | None = None) -> dict[str, Any]:
        """A baseband receiver for such records: the spectrum, split into white noise and a message.

        `noise` is the white part's variance; by default it is found from the spectrum. With 0
        the record is taken as a clean message, and the receiver is left to learn its noise.
        """
        ma: list[float] = []
        if self.buried and noise in (None, self.buried[1]):
            drive, noise = self.buried
        else:
            ma, drive, noise = self._split(noise)
        message = {"kind": "arma", "ar": self.ar, "ma": ma, "drive": drive, "differences": self.differences}
        config = {"mode": "baseband", "sample_rate": self.sample_rate, "amplitude": 1, "offset": self.mean}
        message |= {"season": self.season} if self.season else {}
        config["message"] = message | {"sample_rate": self.sample_rate, "fitted": len(self.residual)}
        return Config.parse(config | {"noise": {"variance": noise} if noise else None}).to_dict()


def fit(
    samples: ArrayLike,
    sample_rate: float = 1.0,
    *,
    ar: int | None = None,
    ma: int | None = None,
    differences: int = 0,
    season: int = 0,
    method: Literal["likelihood", "yule-walker"] = "likelihood",
    criterion: Literal["aic", "mdl"] = "mdl",
) -> Fit:
    """`ar` and `ma` are the orders. One that is None is chosen by the criterion.

    With a `season`, each sample first has the one that many before it taken off. The likelihood method then
    fits one more MA factor, at that lag, which is multiplied into `ma`.
    """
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
    season = whole("season", season, 0, limits.MAX_SEASON)
    if max((ar or 0) + differences, ma or 0) + season > limits.MAX_ORDER:
        raise ConfigError(f"season: with the orders and differences it should be at most {limits.MAX_ORDER}")
    record = series("samples", samples, 4 * ((ar or 0) + (ma or 0) + season) + 16, limits.MAX_FIT_SAMPLES)
    mean = float(record[: season or 1].mean() if differences or season else record.mean())
    x = np.convolve(record - mean, differencing(differences, season), "valid")
    if not np.ptp(x):
        raise SampleError("samples: are constant, so there is nothing to fit")
    unit = float(np.sqrt(np.mean(x**2)))
    with calculating("samples"):
        if method == "yule-walker":
            whitening, variance = _yule_walker(
                x / unit, ar, criterion, limits.MAX_ORDER - differences - season
            )
            average = np.ones(1)
        else:
            (whitening, average), variance = _most_likely(x / unit, ar, ma, season, criterion), None
        residual, spread = _residual(x / unit, whitening, average)

    def finished(
        whitening: Matrix,
        average: Matrix,
        residual: Matrix,
        spread: float,
        variance: float | None,
        count: int,
    ) -> Fit:
        """`count` is of the numbers that were fitted."""
        residual = residual * unit
        drive = variance * unit**2 if variance else float(np.mean(residual**2))
        likelihood = -(len(x) * (log(tau * drive) + spread) + float(residual @ residual) / drive) / 2
        aic, mdl = (_penalty(each, len(x)) * count - 2 * likelihood for each in ("aic", "mdl"))
        white = whiteness(residual, min(count + 19 + season, len(x) // 2), count - 1)
        terms = tuple((-whitening[1:]).tolist()), tuple(average[1:].tolist())
        scores = likelihood, aic, mdl, white
        return Fit(float(sample_rate), mean, *terms, differences, drive, *scores, residual, season)

    count = len(whitening) + len(average) - 1 - (season - 1 if season and method == "likelihood" else 0)
    best = finished(whitening, average, residual, spread, variance, count)
    if method == "likelihood" and ma is None and ar != 0 and not differences and not season:
        for each in candidates(x / unit, range(ar or 1, min(ar or _BURIED, _BURIED, len(x) // 16) + 1)):
            other = finished(
                each.whitening,
                each.average,
                each.residual,
                each.spread,
                each.variance,
                len(each.whitening) + 1,
            )
            if getattr(other, criterion) < getattr(best, criterion):
                best = replace(other, buried=(each.drive * unit**2, each.noise * unit**2))
    return best


def _penalty(criterion: str, count: int) -> float:
    return 2.0 if criterion == "aic" else log(count)


def _yule_walker(x: Matrix, order: int | None, criterion: str, most: int) -> tuple[Matrix, float]:
    covariance = sample_covariance(x, limits.MAX_FIT_ORDER + 1)
    orders = range(min(limits.MAX_FIT_ORDER, most, len(x) // 4) + 1) if order is None else [order]
    fits = [levinson(covariance[: each + 1]) for each in orders]
    return min(fits, key=lambda each: len(x) * log(each[1]) + _penalty(criterion, len(x)) * len(each[0]))


def _polynomial(angles: Matrix) -> Matrix:
    """With reflection coefficients tanh(angles), so that its roots are inside the unit circle."""
    polynomial = np.ones(1)
    for reflection in np.tanh(angles) * (1 - 1e-7):
        polynomial = np.append(polynomial, 0)
        polynomial = polynomial + reflection * polynomial[::-1]
    return polynomial


def _most_likely(
    x: Matrix, ar: int | None, ma: int | None, season: int, criterion: str
) -> tuple[Matrix, Matrix]:
    def model(angles: Matrix, p: int) -> tuple[Matrix, Matrix]:
        """The angles are p for the AR part, then one for a season's term, then the MA part's."""
        if not season:
            return _polynomial(angles[:p]), _polynomial(angles[p:])
        seasonal = np.r_[1, np.zeros(season - 1), _STIFFEST * np.sin(angles[p])]
        return _polynomial(angles[:p]), np.convolve(_polynomial(angles[p + 1 :]), seasonal)

    def misfit(angles: Matrix, p: int, part: Matrix) -> Matrix:
        """Its sum of squares falls as the exact likelihood rises."""
        try:
            residual, spread = _residual(part, *model(angles, p))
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
        starts = [np.r_[np.arctanh(plain), [-0.5] * bool(season), np.zeros(q)]]
        starts += [np.insert(found[p - 1, q][0], p - 1, 0)] if (p - 1, q) in found else []
        starts += [np.append(found[p, q - 1][0], 0)] if (p, q - 1) in found else []
        found[p, q] = climb(starts, p, part)
    p, q = min(found, key=lambda each: found[each][1] + _penalty(criterion, len(part)) * sum(each))
    angles = climb([found[p, q][0]], p, x)[0]
    return model(angles, p)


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
