"""Wiener's filters and the whitening filter, from covariances alone.

A covariance is given at lags of 0, 1, 2 … samples. One number is white noise of that variance.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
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
    total = np.pad(wanted, (0, len(unwanted))) + np.pad(unwanted, (0, len(wanted)))
    total = total[: max(len(wanted), len(unwanted))]
    return _solve("signal and noise", total, np.r_[wanted[:0:-1], wanted], wanted[0], lag, taps)


def wiener_hopf(
    observed: ArrayLike, cross: ArrayLike, variance: float, lag: int | None = 0, taps: int | None = None
) -> WienerFilter:
    """The best linear estimate of any process d, of that `variance`, from a related one y.

    `observed` is y's covariance. `cross` is E[d[k + j] · y[k]] for j from −M to M, so its middle value is
    at j = 0. `lag` and `taps` are as in `wiener_filter`.
    """
    most = limits.MAX_COVARIANCE
    seen, shared = series("observed", observed, 1, most), series("cross", cross, 1, 2 * most - 1)
    if not len(shared) % 2:
        raise ConfigError(f"cross: should be an odd number of values, for lags −M to M, not {len(shared)}")
    power = series("variance", variance, 1, 1)[0]
    found = _solve("observed", seen, shared, power, lag, taps)
    if found.error < -1e-6 * abs(power):
        raise ConfigError(f"variance: should be at least {power - found.error:.6g}, which `cross` explains")
    return replace(found, error=max(found.error, 0.0))


def _solve(
    name: str, total: Matrix, cross: Matrix, power: float, lag: int | None, taps: int | None
) -> WienerFilter:
    """The Wiener-Hopf equation: Σ h[i] · total[j − i] = cross[j], for each j that the filter may use."""
    most = limits.MAX_COVARIANCE
    lag = None if lag is None else whole("lag", lag, -most, most)
    taps = None if taps is None else whole("taps", taps, 1, most)
    size = 8 << max(len(total), len(cross) // 2 + 1, abs(lag or 0), taps or 0, 512).bit_length()
    total = np.pad(total, (0, size - len(total)))
    cross = np.roll(np.pad(cross, (0, size - len(cross))), -(len(cross) // 2))
    if taps:
        lag = taps // 2 if lag is None else lag
        cross = cross[np.arange(taps) - lag]
        with calculating(name):
            levinson(total[:taps])
            weights = linalg.solve_toeplitz(total[:taps], cross)
        return WienerFilter(weights, lag, float(power - weights @ cross))
    density, seen = np.fft.rfft(cross), 2 * np.fft.rfft(total).real - total[0]
    if seen.min() <= 0:
        raise ConfigError(f"{name}: the spectrum is not positive; give more lags, or taper them")
    if lag is None:
        weights = np.fft.irfft(density / seen)
        lag = _last(np.maximum(abs(weights), np.roll(abs(weights)[::-1], 1))[: size // 2])
        return WienerFilter(np.roll(weights, lag)[: 2 * lag + 1], lag, float(power - weights @ cross))
    factor = np.fft.rfft(minimum_phase(seen))
    causal = np.roll(np.fft.irfft(density / factor.conj()), lag)[: size // 2]
    weights = np.fft.irfft(np.fft.rfft(causal, size) / factor)
    return WienerFilter(weights[: _last(abs(weights)) + 1], lag, float(power - causal @ causal))


def _last(sizes: Matrix) -> int:
    """The last place that is not negligible."""
    return int(np.flatnonzero(sizes > 1e-10 * sizes.max()).max(initial=0))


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
