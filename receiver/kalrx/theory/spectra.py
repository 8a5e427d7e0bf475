"""Spectra of a record, and a test of whether it is white. Densities are one-sided, per Hz."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from kalrx.models.process import Matrix
from kalrx.theory.arguments import series, whole


def sample_covariance(x: Matrix, count: int) -> Matrix:
    """About zero, and divided by the length at every lag, which keeps it positive definite."""
    size = fft.next_fast_len(len(x) + count, real=True)
    return fft.irfft(abs(fft.rfft(x, size)) ** 2, size)[:count] / len(x)


def periodogram(samples: ArrayLike, sample_rate: float = 1.0) -> tuple[Matrix, Matrix]:
    """Frequencies and density of the record less its mean. Each value is as uncertain as it is large."""
    from scipy import signal  # The slowest part of scipy to import.

    return signal.periodogram(series("samples", samples, 2), sample_rate)


def blackman_tukey(
    samples: ArrayLike, sample_rate: float = 1.0, lags: int | None = None
) -> tuple[Matrix, Matrix]:
    """The transform of the covariance to `lags` (by default 4√N), under Parzen's window: never negative."""
    x = series("samples", samples, 2)
    lags = whole("lags", min(int(4 * len(x) ** 0.5), len(x) - 1) if lags is None else lags, 1, len(x) - 1)
    u = np.arange(lags + 1) / (lags + 1)
    tapered = sample_covariance(x - x.mean(), lags + 1) * np.where(
        u < 0.5, 1 - 6 * u**2 * (1 - u), 2 * (1 - u) ** 3
    )
    density = 2 * fft.rfft(tapered, 4 * lags).real - tapered[0]
    return fft.rfftfreq(4 * lags, 1 / sample_rate), 2 * density.clip(0) / sample_rate


def whiteness(residual: ArrayLike, lags: int = 20, fitted: int = 0) -> float:
    """Ljung and Box's test: the chance that white noise would be as correlated, over `lags` lags.

    `fitted` is the number of coefficients that were fitted to make the residual.
    """
    x = series("residual", residual, 3)
    lags = whole("lags", lags, fitted + 1, len(x) - 1)
    covariance = sample_covariance(x - x.mean(), lags + 1)
    if not covariance[0]:
        return 0.0
    terms = (covariance[1:] / covariance[0]) ** 2 / (len(x) - np.arange(1, lags + 1))
    return float(special.chdtrc(lags - fitted, len(x) * (len(x) + 2) * terms.sum()))
