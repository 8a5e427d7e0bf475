"""Wiener's filters and the whitening filter, from covariances alone.

A covariance is given at lags of 0, 1, 2 … samples. One number is white noise of that variance.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from kalrx import limits
from kalrx.errors import ConfigError
from kalrx.models.message import Message, parse_message
from kalrx.models.process import Matrix
from kalrx.models.series import levinson
from kalrx.theory.arguments import series, whole
from kalrx.validation import calculating


@dataclass(frozen=True, eq=False)
class WienerFilter:
    """estimate[k] = Σ taps[j] · y[k + lag − j], with that mean-square `error`."""

    taps: Matrix
    lag: int
    error: float

    def apply(self, samples: ArrayLike) -> Matrix:
        """An estimate for each sample's instant. Samples beyond the ends count as zero."""
        y = series("samples", samples)
        full = np.pad(_convolve(y, self.taps), abs(self.lag))
        return full[abs(self.lag) + self.lag :][: len(y)]


def _convolve(x: Matrix, taps: Matrix) -> Matrix:
    from scipy import signal  # The slowest part of scipy to import.

    return signal.oaconvolve(x, taps)


def autocovariance(model: Mapping[str, Any] | Message, sample_rate: float, count: int) -> Matrix:
    """That of a config's message model, at lags of 0 to count − 1 samples."""
    with calculating("message"):
        process = parse_message(model).sampled(sample_rate)
    if not process.stationary:
        raise ConfigError("message: drifts, so it has no covariance")
    return process.autocovariance(whole("count", count, 1, limits.MAX_WINDOW))


def minimum_phase(spectrum: Matrix) -> Matrix:
    """The causal, causally invertible factor of a positive spectrum on an rfft's grid, by the cepstrum."""
    cepstrum = np.fft.irfft(np.log(spectrum) / 2)
    cepstrum[1 : len(spectrum) - 1] *= 2
    cepstrum[len(spectrum) :] = 0
    return np.fft.irfft(np.exp(np.fft.rfft(cepstrum)))


def wiener_filter(
    signal: ArrayLike, noise: ArrayLike, lag: int | None = 0, taps: int | None = None
) -> WienerFilter:
    """The best linear estimate of a signal in independent noise. Both covariances are zero past their end.

    It looks `lag` samples ahead: 0 is the causal filter, a negative lag predicts, and None is the noncausal
    filter. With `taps` it is the best FIR filter of that length.
    """
    most = limits.MAX_COVARIANCE
    wanted, unwanted = series("signal", signal, 1, most), series("noise", noise, 1, most)
    lag = None if lag is None else whole("lag", lag, -most, most)
    taps = None if taps is None else whole("taps", taps, 1, most)
    size = 8 << max(len(wanted), len(unwanted), abs(lag or 0), taps or 0, 512).bit_length()
    wanted = np.pad(wanted, (0, size - len(wanted)))
    total = wanted + np.pad(unwanted, (0, size - len(unwanted)))
    if taps:
        lag = taps // 2 if lag is None else lag
        cross = wanted[abs(np.arange(taps) - lag)]
        with calculating("signal and noise"):
            levinson(total[:taps])
            weights = linalg.solve_toeplitz(total[:taps], cross)
        return WienerFilter(weights, lag, float(wanted[0] - weights @ cross))
    density, seen = (2 * np.fft.rfft(each).real - each[0] for each in (wanted, total))
    if seen.min() <= 0:
        raise ConfigError("signal and noise: their spectrum is not positive; give more lags, or taper them")
    if lag is None:
        weights = np.fft.irfft(density / seen)
        sizes = abs(weights[: size // 2])
        lag = int(np.flatnonzero(sizes >= 1e-10 * sizes.max())[-1])
        return WienerFilter(
            np.roll(weights, lag)[: 2 * lag + 1],
            lag,
            float(wanted[0] - weights[0] * wanted[0] - 2 * weights[1:] @ wanted[1:]),
        )
    factor = np.fft.rfft(minimum_phase(seen))
    causal = np.roll(np.fft.irfft(density / factor.conj()), lag)[: size // 2]
    weights = np.fft.irfft(np.fft.rfft(causal, size) / factor)
    last = np.flatnonzero(abs(weights) >= 1e-10 * abs(weights).max())[-1]
    return WienerFilter(weights[: last + 1], lag, float(wanted[0] - causal @ causal))


def whitening_filter(covariance: ArrayLike) -> tuple[Matrix, float]:
    """The taps, beginning with 1, that turn the process into its innovations; and their variance."""
    with calculating("covariance"):
        return levinson(series("covariance", covariance, 1, limits.MAX_COVARIANCE))


def innovations(covariance: ArrayLike, samples: ArrayLike) -> Matrix:
    """Each sample less its best prediction from those before, over that error's deviation.

    It is exact from the first sample, and needs no model and no white noise (Geesey and Kailath).
    """
    known, y = series("covariance", covariance, 1, limits.MAX_COVARIANCE), series("samples", samples)
    taps, variance = whitening_filter(known[: len(y)])
    out = _convolve(y, taps)[: len(y)] / variance**0.5
    for k in reversed(range(len(taps) - 1)):  # The first samples have a shorter past.
        taps, variance = (
            (taps - taps[-1] * taps[::-1])[:-1] / (1 - taps[-1] ** 2),
            variance / (1 - taps[-1] ** 2),
        )
        out[k] = taps @ y[k::-1] / variance**0.5
    return out
