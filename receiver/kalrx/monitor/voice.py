"""SSB has no carrier, but a voice says where it was: its harmonics are whole multiples of its pitch."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from kalrx.compiled.block import fft

_FRAME, _STEP = 0.064, 0.024
_PITCH = 70, 350
_LOW_CUT, _SCATTER = 280.0, 100.0
"""Hz from the carrier to where a transmitter's passband begins, and how much that differs between them."""


class Sideband(NamedTuple):
    side: int
    """+1 for upper, −1 for lower."""
    carrier: float
    odds: float
    """The log-likelihood of this side over the other."""
    voiced: float
    """How well the harmonics agree on the carrier, from 0 to 1."""


def find_sideband(z: NDArray[Any], rate: float, low: float, high: float, noise: float, side: int) -> Sideband:
    """For a voice between those frequencies. `noise` is per Hz, and `side` is 0 unless it is known."""
    power, hertz = _spectrogram(z, rate, low, high, noise)
    lags, turns, weights = _combs(power, hertz)

    mean = np.maximum(power.mean(axis=0) - 1.2, 0) + 1e-9
    share = np.cumsum(mean) / mean.sum()
    loudness = np.log1p(mean / max(mean.max() * 1e-3, 0.3))
    ends = np.interp([0.02, 0.98], np.cumsum(loudness) / loudness.sum(), hertz)
    # Most of a voice's power is in the first formant, beside the carrier.
    tilt = (ends.mean() - np.interp(0.5, share, hertz)) / max(np.ptp(ends), 500.0)

    found = {}
    for each in 1, -1:
        edge = np.interp(0.5 - 0.49 * each, share, hertz)
        offsets = np.arange(-50.0, 800.0, 2.0)
        carriers = edge - each * offsets
        fit = _fit(lags, turns, weights, carriers)
        # Frames of one syllable share a pitch, so they count for less than their number.
        gain = 3 / max(weights.sum(), 1.0) ** 0.5
        score = gain * fit - np.log1p(((offsets - _LOW_CUT) / _SCATTER) ** 2) * 1.5
        best = int(score.argmax())
        found[each] = score[best] + 10 * each * tilt, carriers[best], fit[best] / (weights.sum() + 1)
    side = side or (1 if found[1][0] >= found[-1][0] else -1)
    return Sideband(side, float(found[side][1]), float(found[side][0] - found[-side][0]), found[side][2])


def agreement(
    z: NDArray[Any], rate: float, low: float, high: float, noise: float, carriers: NDArray[Any]
) -> NDArray[Any]:
    return _fit(*_combs(*_spectrogram(z, rate, low, high, noise)), carriers)


def _fit(
    lags: NDArray[Any], turns: NDArray[Any], weights: NDArray[Any], carriers: NDArray[Any]
) -> NDArray[Any]:
    return weights @ np.cos(turns[:, None] - 2 * np.pi * lags[:, None] * carriers)


def _spectrogram(
    z: NDArray[Any], rate: float, low: float, high: float, noise: float
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Power over the noise by frame and frequency, and those frequencies."""
    size = round(_FRAME * rate)
    window = np.hanning(size).astype(np.float32)
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(z, (0, max(size - len(z), 0))), size)
    length = fft().next_fast_len(3 * size // 2)
    hertz = fft().fftshift(fft().fftfreq(length, 1 / rate))
    inside = (hertz >= low - 150) & (hertz <= high + 150)
    spectra = fft().fftshift(fft().fft(frames[:: round(_STEP * rate)] * window, length), axes=1)[:, inside]
    hertz, power = hertz[inside], abs(spectra).astype(float) ** 2 / (rate * float(window @ window) * noise)
    return power, hertz


def _combs(power: NDArray[Any], hertz: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Each frame's pitch period, the phase of its harmonics' comb at 0 Hz, and how clear that is.

    Harmonics at c + k/τ give the spectrum's transform a peak at τ, whose phase is 2πcτ.
    """
    ripple = np.maximum(power - 2, 0) ** 0.3
    spacing, length = hertz[1] - hertz[0], 2048
    total = ripple.sum(axis=1) + 1e-9
    ripple -= ndimage.gaussian_filter1d(ripple, 120 / spacing, axis=1, truncate=2.5)  # Formants are no pitch.
    grid = np.arange(length) / (length * spacing)
    first, end = np.searchsorted(grid, [1 / _PITCH[1], 1 / _PITCH[0]])
    comb = abs(fft().rfft(ripple.astype(np.float32), length)[:, first - 1 : end + 1])
    inner = comb[:, 1:-1]
    peak = (inner * (inner >= comb[:, :-2]) * (inner >= comb[:, 2:]) * grid[first:end] ** 0.5).argmax(axis=1)
    before, top, after = (comb[np.arange(len(comb)), peak + k] for k in range(3))
    shift = np.clip(0.5 * (after - before) / np.maximum(2 * top - before - after, 1e-9), -1, 1)
    lags = (first + peak + shift) * grid[1]
    turns = np.angle(np.sum(ripple * np.exp(2j * np.pi * lags[:, None] * hertz), axis=1))
    voiced = (power.mean(axis=1) > 2.5) & (peak > 0)
    return lags, turns, np.clip(4 * (top / total - 0.1), 0, 1) * voiced
