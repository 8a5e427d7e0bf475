"""The spectrogram of a recording and its strongest signals, in a bounded time whatever its length.

It uses numpy alone, because scipy.signal takes longer to import than the whole job takes.
"""

from dataclasses import dataclass

import numpy as np
from numpy import fft
from numpy.typing import NDArray

from kalrx.io.recording import Recording
from kalrx.io.source import RecordingError
from kalrx.limits import MAX_SAMPLE

MOST_SAMPLES = 2**24
"""Of a longer recording this many are looked at, in stretches spread evenly over it."""
_ROWS = 256
_FEWEST_SAMPLES = 64
_TINY = 1e-30
_RANGE = 90
"""dB below the highest peak, where the window's sidelobes begin."""


@dataclass(frozen=True)
class Signal:
    offset: float
    """Hz within the samples."""
    width: float
    """Hz"""
    level: float
    """dB against a full-scale tone."""
    height: float
    """dB by which its peak stands above the median of the spectrum."""


@dataclass(frozen=True)
class Survey:
    offsets: NDArray[np.floating]
    """Hz of each column, rising."""
    power: NDArray[np.float64]
    """[time, frequency]. A full-scale tone adds up to 1 along a row."""
    start: float
    end: float
    """Seconds."""
    averages: int
    """Spectra that went into all rows together."""


def survey(recording: Recording, first: int, count: int) -> Survey:
    """Look at `count` samples from `first` on. A pipe's are read whole, up to MOST_SAMPLES."""
    recording.seek(first)
    held = recording.read(min(count, MOST_SAMPLES)) if recording.length is None else None
    count = count if held is None else len(held)
    if count < _FEWEST_SAMPLES:
        raise RecordingError(f"{recording.name}: a spectrum takes at least {_FEWEST_SAMPLES} samples")
    size = min(max(2 ** int(np.log2(count / 16)), 32), 2**14 if recording.sample_rate > 3e5 else 2**12)
    window = np.kaiser(size + 1, 12)[:-1].astype(np.float32)
    is_iq = recording.format[0] == "c"
    edges = np.linspace(0, count, min(_ROWS, count // size) + 1).astype(np.int64)
    stretch = min(int(np.diff(edges).min()), MOST_SAMPLES // _ROWS)
    rows, averages = [], 0
    for edge in edges[:-1].tolist():
        if held is None:
            recording.seek(first + edge)
        samples = recording.read(stretch) if held is None else held[edge : edge + stretch]
        if len(samples) < size:
            count = edge
            break
        with np.errstate(all="ignore"):
            samples = np.where(np.abs(samples) < MAX_SAMPLE, samples, 0)
        frames = np.lib.stride_tricks.sliding_window_view(samples, size)[:: size // 2] * window
        spectra = fft.fftshift(fft.fft(frames), axes=1) if is_iq else fft.rfft(frames)
        rows.append(np.square(np.abs(spectra), dtype=float).mean(axis=0))
        averages += len(frames)
    if not rows:
        raise RecordingError(f"{recording.name}: too little of it can be read for a spectrum")
    rate, scale = recording.sample_rate, (1 if is_iq else 4) / (size * float(np.sum(window**2)))
    offsets = fft.fftshift(fft.fftfreq(size, 1 / rate)) if is_iq else fft.rfftfreq(size, 1 / rate)
    return Survey(offsets, np.array(rows) * scale + _TINY, first / rate, (first + count) / rate, averages)


def strongest(found: Survey, most: int) -> list[Signal]:
    """Peaks that stand clear of their surroundings, by falling power."""
    mean, step = found.power.mean(axis=0), found.offsets[1] - found.offsets[0]
    levels = 10 * np.log10(np.convolve(np.pad(mean, 1, "edge"), np.full(3, 1 / 3), "valid"))
    floor = max(float(np.median(levels)), levels.max() - _RANGE)
    # Noise alone scatters by 4.3 dB over the root of the number of averages.
    margin = 4 + 20 / np.sqrt(found.averages)
    padded = np.pad(levels, 1, constant_values=floor)
    peaks = np.flatnonzero((levels > padded[:-2]) & (levels >= padded[2:]) & (levels > floor + margin))
    taken, signals = np.zeros(len(mean), bool), list[Signal]()
    for peak in peaks[np.argsort(-levels[peaks])].tolist():
        if taken[peak] or len(signals) == 20 * most:
            continue
        around = _run(padded <= levels[peak], peak + 1)
        base = max(padded[around.start : peak + 2].min(), padded[peak + 1 : around.stop].min(), floor)
        if (prominence := levels[peak] - base) < margin:
            continue
        within = _run((levels > levels[peak] - min(0.75 * prominence, 20)) & ~taken, peak)
        taken[within] = True
        power = mean[within].sum()
        centroid = float(found.offsets[within] @ mean[within] / power)
        width, height = (within.stop - within.start) * step, 10 * np.log10(mean[within].max()) - floor
        signals.append(Signal(centroid, float(width), float(10 * np.log10(power)), float(height)))
    return sorted(signals, key=lambda each: -each.level)[:most]


def _run(mask: NDArray[np.bool_], at: int) -> slice:
    """The run of true values around `at`."""
    breaks = np.flatnonzero(~np.pad(mask, 1)) - 1
    after = int(np.searchsorted(breaks, at))
    return slice(int(breaks[after - 1]) + 1, int(breaks[after]))
