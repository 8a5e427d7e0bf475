"""Signals that another station causes: its outer sidebands and splatter, and what it makes in the radio."""

from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalrx.monitor.background import Background
from kalrx.monitor.kinds import Verdict
from kalrx.monitor.past import NARROW, TICK, Past
from kalrx.monitor.track import Track
from kalrx.monitor.view import Run

_SIDEBANDS, _SPLATTER = 9e3, 30e3
"""Hz from a station within which a weaker signal may be FM's own, and may be splatter."""
_MOST_SOURCES = 6
"""The strongest stations, whose products are looked for."""


def is_sideband(verdict: Verdict, peak: float, power: float, track: Track) -> bool:
    """Whether a signal with no message on a carrier of its own is a part of that station. `peak` is in Hz."""
    station, weaker = track.verdict, track.level / max(power, 1e-60)
    distance = abs(station.carrier - peak)
    if weaker > 3e4 and station.low < -peak < station.high:
        return True  # What is left of its image.
    if station.mode == "cw":
        return distance < 150
    if not station.steady:  # Another formant, or what leaks of the other sideband.
        shared = min(station.high, verdict.high) - max(station.low, verdict.low)
        return (shared > 600 and not verdict.steady) or (distance < 2200 and weaker > 100)
    # FM's loud syllables reach further than the quiet ones from which its width was judged.
    reach = _SIDEBANDS * (1.6 if weaker > 1000 else 1)
    return station.mode != "am" and distance < reach and weaker > 5


def is_splatter(past: Past, background: Background, frames: Run, cells: slice, verdict: Verdict) -> bool:
    """Splatter comes and goes with a strong neighbour, or with what is beyond it or between the two."""
    around = past.span(past.hertz(cells.start) - _SPLATTER, past.hertz(cells.stop) + _SPLATTER)
    levels = np.maximum(past.levels(*frames, around) - background.expected(*frames, around), 0, dtype=float)
    low, high = cells.start - around.start, cells.stop - around.start
    own = levels[:, low:high].sum(axis=1) + 1e-60
    others = own @ levels / own.sum()
    others[low:high] = 0
    own_level = own @ own / own.sum()
    peak = int(others.argmax())
    if others[peak] < 10 * own_level:
        return False
    if others[max(low - 32, 0) : high + 32].max() > 3e4 * own_level:
        return True  # No transmitter is 45 dB clean within 8 kHz.
    far = slice(max(2 * peak - high + 1, 0), max(2 * peak - low + 1, 0))
    between = slice(high, (high + peak) // 2 + 1) if peak >= high else slice((low + peak) // 2, low)
    voice = slice(max(peak - 8, 0 if peak < high else high), min(peak + 9, low) if peak < high else peak + 9)
    if any(_alike(own, levels[:, each].sum(axis=1)) for each in (far, between, voice, slice(peak, peak + 1))):
        return True
    # What has no form of its own must last, and needs a gap between it and the neighbour.
    joined = others[between].min(initial=np.inf) > 0.1 * own_level / (high - low)
    return verdict.mode == "unknown" and not verdict.bare and (joined or len(own) < 3 * TICK)


def _alike(a: NDArray[Any], b: NDArray[Any]) -> bool:
    a, b = np.sqrt(a) - np.sqrt(a).mean(), np.sqrt(b) - np.sqrt(b).mean()
    return bool(a @ b > 0.7 * ((a @ a) * (b @ b)) ** 0.5)


def is_product(past: Past, frames: Run, verdict: Verdict, power: float, tracks: list[Track]) -> bool:
    """An overloaded radio makes a·b·c* of strong stations, and that can be worked out and compared."""
    strong = sorted((each for each in tracks if each.level > 30 * power), key=lambda each: -each.level)
    first, end = frames[0] + 1, min(frames[1] - 1, frames[0] + 6 * TICK, past.count - 1)

    def alone(station: Verdict, centre: int) -> NDArray[Any]:
        muted = np.ones(past.cells, bool)
        muted[past.span(station.low, station.high)] = False
        return _unit(past.cut(first, end, centre, NARROW, muted))

    sources = strong[:_MOST_SOURCES] if end - first >= 3 else []
    for two, one in product(combinations_with_replacement(sources, 2), sources):
        pair, third = [each.verdict for each in two], one.verdict
        if verdict.mode in ("am", "fm") and frames[0] - max(each.first for each in (*two, one)) > 2 * TICK:
            continue  # A product as clear as that would have begun with its sources.
        if third in pair or abs(pair[0].carrier + pair[1].carrier - third.carrier - verdict.carrier) > 3000:
            continue
        centres = [past.centre(each.carrier) for each in (*pair, third)]
        a, b, c, own = map(alone, (*pair, third, verdict), (*centres, sum(centres[:2]) - centres[2]))
        made = a * b * c.conj()
        # Carriers on one grid are alike by chance, so what they carry must be alike too, if there is any.
        spectra = np.fft.fft(np.hanning(len(own)) * [made, own])
        line, whole = int(abs(spectra[0]).argmax()), _coherence(*spectra)
        spectra[:, np.arange(line - 3, line + 4) % len(own)] = 0
        if whole > 0.1 and (
            verdict.mode not in ("am", "fm") or _coherence(*spectra) > 0.02 + 1 / (end - first)
        ):
            return True
    return False


def _unit(z: NDArray[Any]) -> NDArray[Any]:
    return z / (np.linalg.norm(z.astype(complex)) + 1e-60)


def _coherence(a: NDArray[Any], b: NDArray[Any]) -> float:
    return float(abs(np.vdot(_unit(a), _unit(b))) ** 2)


def is_shadow(track: Track, others: list[Track]) -> bool:
    """Whether it came and went with a far stronger station, as the spurs of an oscillator do."""
    return track.verdict.mode == "unknown" and any(
        each.level > 300 * track.level
        and abs(each.first - track.first) <= 4
        and abs(each.heard - track.heard) <= 6
        for each in others
    )
