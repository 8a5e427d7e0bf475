"""The spectrogram of a recording and its strongest signals, in a bounded time whatever its length.

It uses numpy alone, because scipy.signal takes longer to import than the whole job takes.
"""

from dataclasses import dataclass

import numpy as np
from numpy import fft
from numpy.lib.stride_tricks import sliding_window_view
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
_CLIFF = 15
"""dB by which a filter's edge falls within a twelfth of its width."""
_FEWEST_BINS, _FEWEST_ROWS = 32, 16
_TOGETHER = 0.4
"""The correlation over time from which two peaks are one station's."""
Levels = NDArray[np.float64]
"""dB in each bin."""


@dataclass(frozen=True)
class Signal:
    offset: float
    """Hz within the samples."""
    width: float
    """Hz"""
    level: float
    """dB against a full-scale tone."""
    height: float
    """dB by which its peak stands above the noise."""


@dataclass(frozen=True)
class Passband:
    low: float
    high: float
    """Hz within the samples."""
    floor: float
    """dB of the noise in one of its bins."""
    height: float
    """dB by which that stands above the rest of the spectrum."""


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
        frames = sliding_window_view(samples, size)[:: size // 2] * window
        spectra = fft.fftshift(fft.fft(frames), axes=1) if is_iq else fft.rfft(frames)
        rows.append(np.square(np.abs(spectra), dtype=float).mean(axis=0))
        averages += len(frames)
    if not rows:
        raise RecordingError(f"{recording.name}: too little of it can be read for a spectrum")
    rate, scale = recording.sample_rate, (1 if is_iq else 4) / (size * float(np.sum(window**2)))
    offsets = fft.fftshift(fft.fftfreq(size, 1 / rate)) if is_iq else fft.rfftfreq(size, 1 / rate)
    return Survey(offsets, np.array(rows) * scale + _TINY, first / rate, (first + count) / rate, averages)


def passband(found: Survey) -> Passband | None:
    """The band to which a filter has narrowed the noise: a steady plateau about 0 Hz, with steep sides."""
    # The level that a bin falls under a fifth of the time, made up to a mean by Wilson and Hilferty's rule.
    ninth = len(found.power) / found.averages / 9
    quiet = np.quantile(found.power, 0.2, axis=0) / (1 - ninth - 0.84 * ninth**0.5) ** 3
    levels = 10 * np.log10(np.median(sliding_window_view(np.pad(quiet, 7, "edge"), 15), axis=1))
    raised = levels > max(np.quantile(levels, 0.1), levels.max() - _RANGE) + _CLIFF
    within = _run(raised, int(levels.argmax())) if raised.any() else slice(0, 0)
    width = within.stop - within.start
    if width < _FEWEST_BINS:
        return None
    low, high = found.offsets[[within.start, within.stop - 1]].tolist()
    reach = max(width // 12, 6)
    falls = np.abs(levels[reach:] - levels[:-reach])[max(within.start - reach, 0) : within.stop]
    if max(low, -high) > (high - low) / 4 or falls.max() < _CLIFF:
        return None
    floor = float(np.median(levels[within]))
    return Passband(low, high, floor, floor - float(np.median(levels[~raised])))


def strongest(found: Survey, most: int) -> list[Signal]:
    """Peaks that stand clear of their surroundings, by falling power."""
    mean, step = found.power.mean(axis=0), found.offsets[1] - found.offsets[0]
    levels = 10 * np.log10(np.convolve(np.pad(mean, 1, "edge"), np.full(3, 1 / 3), "valid"))
    floor = np.full(len(levels), max(float(np.median(levels)), levels.max() - _RANGE))
    if band := passband(found):
        floor[(found.offsets >= band.low) & (found.offsets <= band.high)] = band.floor
    # Noise alone scatters by 4.3 dB over the root of the number of averages.
    margin = 4 + 20 / np.sqrt(found.averages)
    peaks = _peaks(levels, floor, margin, 200 * most)
    taken, signals = np.zeros(len(mean), bool), list[Signal]()
    for peak, prominence in peaks.items():
        if taken[peak] or len(signals) == 20 * most:
            continue
        within = _run((levels > levels[peak] - min(0.75 * prominence, 20)) & ~taken, peak)
        for other in peaks:
            if other != peak and within.start <= other < within.stop:
                valley = _border(found, levels, *sorted((peak, other)))
                if valley is not None:
                    within = slice(within.start, valley) if other > peak else slice(valley + 1, within.stop)
        taken[within] = True
        power = mean[within].sum()
        centroid = float(found.offsets[within] @ mean[within] / power)
        width, height = (within.stop - within.start) * step, 10 * np.log10(mean[within].max()) - floor[peak]
        signals.append(Signal(centroid, float(width), float(10 * np.log10(power)), float(height)))
    return sorted(signals, key=lambda each: -each.level)[:most]


def _peaks(levels: Levels, floor: Levels, margin: float, most: int) -> dict[int, float]:
    """The bin and the prominence of each peak that has `margin`, highest first."""
    padded, peaks = np.pad(levels, 1, constant_values=floor.min()), dict[int, float]()
    tops = np.flatnonzero((levels > padded[:-2]) & (levels >= padded[2:]) & (levels > floor + margin))
    for top in tops[np.argsort(-levels[tops])].tolist():
        around = _run(padded <= levels[top], top + 1)
        base = max(padded[around.start : top + 2].min(), padded[top + 1 : around.stop].min(), floor[top])
        if levels[top] - base >= margin and len(peaks) < most:
            peaks[top] = levels[top] - base
    return peaks


def _border(found: Survey, levels: Levels, low: int, high: int) -> int | None:
    """The valley between two peaks, if they are two stations. One station's rise and fall together."""
    valley = low + int(levels[low:high].argmin())
    if valley == low or len(found.power) < _FEWEST_ROWS:
        return None
    sides = np.log([found.power[:, low:valley].sum(axis=1), found.power[:, valley : high + 1].sum(axis=1)])
    sides -= sides.mean(axis=1, keepdims=True)
    spreads = sides.std(axis=1)
    if abs(np.mean(sides[0] * sides[1])) >= _TOGETHER * spreads.prod():
        return None
    # Of steady peaks time tells nothing, so it takes a deep valley to part them.
    return valley if spreads.max() > 1 or min(levels[low], levels[high]) - levels[valley] > 10 else None


def _run(mask: NDArray[np.bool_], at: int) -> slice:
    """The run of true values around `at`."""
    breaks = np.flatnonzero(~np.pad(mask, 1)) - 1
    after = int(np.searchsorted(breaks, at))
    return slice(int(breaks[after - 1]) + 1, int(breaks[after]))
