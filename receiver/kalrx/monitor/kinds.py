"""Which kind of signal a channel holds.

AM leaves only noise in quadrature with its carrier, and FM only noise in its envelope. With Gaussian
residuals of unknown size, the log-likelihood ratio of the two is half the number of independent samples,
times the logarithm of the ratio of those residuals. A signal that fits neither may be Morse or a voice.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from kalrx.compiled.block import fft
from kalrx.monitor.voice import agreement, find_sideband

_SURE = 5.0
"""Standard deviations by which a likelihood must win."""
_SPEECH = 12.0
"""The log-likelihood at which faint speech is believed."""
_SLOW = 120.0
"""Hz under which a change is fading or drift, and not the message."""


class Verdict(NamedTuple):
    """Frequencies are in Hz."""

    mode: str
    carrier: float
    low: float
    high: float
    steady: bool
    """Whether its power stays on while it lasts, as a carrier's does."""
    bare: bool = False
    """Whether it is a carrier and nothing else."""

    def moved(self, by: float) -> "Verdict":
        return self._replace(carrier=self.carrier + by, low=self.low + by, high=self.high + by)


class Found(NamedTuple):
    verdict: Verdict
    first: int
    """The frame in which it began."""
    noise: float
    """Power in each Hz."""
    made: bool = False
    """Whether the radio makes it, so that it is followed only to be left out."""


def _between_crashes(residuals: NDArray[Any], block: int) -> list[float]:
    """Each row's mean square, without the few blocks in which static lifts them all."""
    squares = np.mean(residuals[:, : residuals.shape[1] // block * block].reshape(4, -1, block) ** 2, axis=2)
    least = np.sort(both := squares[:3].min(axis=0))
    kept = both <= max(3 * least[len(least) // 2], least[len(least) * 7 // 8])
    # A click has one phase, so it may fall in one arm alone.
    kept[np.argsort(-squares[:3].sum(axis=0))[: min(len(kept) // 10, 4)]] = False
    return squares[:, kept].mean(axis=1).tolist()


def _speech(arms: NDArray[Any], rate: float) -> tuple[float, float]:
    """The log-likelihood, over noise alone, of speech in phase with a carrier and in quadrature with it.

    Speech fills few of a spectrogram's tiles, so it shows there long before it adds to the power.
    """
    size = round(0.032 * rate)
    frames = arms[: len(arms) // size * size].reshape(-1, size)
    if len(frames) < 4:
        return 0.0, 0.0
    tiles = abs(fft().rfft(np.stack([frames.real, frames.imag]))[..., 8:90]).astype(float) ** 2
    # Hum and other steady lines count as noise.
    tiles /= np.maximum(np.median(tiles, axis=1, keepdims=True), np.median(tiles)) / np.log(2) + 1e-30
    tiles /= np.maximum(np.median(tiles, axis=2, keepdims=True) / 1.1, 1)  # And so do clicks.
    odds = np.exp(np.minimum(tiles, 30) * 6 / 7) / 7
    along, across = np.max([np.log1p(share * (odds - 1)).sum(axis=(1, 2)) for share in (0.005, 0.04)], axis=0)
    return float(along), float(across)


class Channel:
    """Some samples about a signal, and the noise's power in each Hz."""

    def __init__(self, z: NDArray[Any], rate: float, noise: float) -> None:
        self.z, self.rate, self.noise = z / np.float32(noise**0.5), rate, 1.0
        self._size = fft().next_fast_len(len(z) + round(0.01 * rate))
        self._spectrum = fft().fftshift(fft().fft(self.z, self._size, norm="forward"))
        self._spacing, self.seconds = rate / self._size, len(z) / rate

    @staticmethod
    def notched(z: NDArray[Any], turns: float, span: int) -> NDArray[Any]:
        """Without the line that turns so much in a sample, and is steady over `span` of them."""
        line = np.exp(2j * np.pi * turns * np.arange(len(z))).astype(np.complex64)
        return z - line * ndimage.uniform_filter1d(z * line.conj(), span)

    def _bins(self, low: float, high: float) -> NDArray[Any]:
        first, last = (round(each / self._spacing) + self._size // 2 for each in (low, high))
        first = min(max(first, 0), self._size - 1)
        return np.arange(first, min(max(last, first) + 1, self._size))

    def _power(self, low: float, high: float) -> tuple[NDArray[Any], NDArray[Any]]:
        bins = self._bins(low, high)
        return (bins - self._size // 2) * self._spacing, abs(self._spectrum[bins]).astype(float) ** 2

    def _band(self, centre: float, half: float, rate: float) -> NDArray[Any]:
        """What is within `half` of `centre`, brought to 0 Hz at about that rate."""
        bins, size = self._bins(centre - half, centre + half), fft().next_fast_len(int(rate / self._spacing))
        part = np.zeros(size, np.complex64)
        part[(bins - self._size // 2 - round(centre / self._spacing)) % size] = self._spectrum[bins]
        return fft().ifft(part, norm="forward")[: max(size * len(self.z) // self._size, 1)]

    def line(self, low: float, high: float) -> float:
        hertz, power = self._power(low, high)
        return float(hertz[ndimage.uniform_filter1d(power, 3).argmax()])

    def middle(self, low: float, high: float) -> float:
        """The mean frequency, which is an FM carrier's."""
        hertz, power = self._power(low, high)
        power -= self._spacing**2 * self.seconds
        return float(np.clip(hertz @ power / max(power.sum(), 1e-9), low, high))

    def carried(self, low: float, high: float, least: float = 3200.0) -> Verdict | None:
        """AM, FM or a bare carrier, if it is one of those."""
        line, middle = self.line(low, high), self.middle(low, high)
        half = min(max(high - middle, middle - low, least), 0.45 * self.rate)
        rate = 2.5 * (half + abs(line - middle))
        z = self._band(middle, half, rate)
        slow = max(round(rate / _SLOW), 2)
        envelope = abs(z)
        power = float(np.mean(envelope**2)) - 2 * half
        if len(z) < 8 * slow or power <= 0:
            return None
        trend = ndimage.uniform_filter1d(envelope, slow)
        quiet, usual = np.percentile(trend, [15, 60])
        z *= np.exp(-2j * np.pi * (line - middle) * self.seconds / len(z) * np.arange(len(z)))
        z *= np.exp(-1j * self._drift(line, rate))
        carrier = ndimage.uniform_filter1d(ndimage.uniform_filter1d(z, slow), slow)
        arms = (z * carrier.conj() / (abs(carrier) + 1e-9))[slow:-slow]
        residuals = np.stack(
            [(envelope - trend)[slow:-slow], arms.real - abs(carrier[slow:-slow]), arms.imag]
        )
        radial, along, across, total = _between_crashes(
            np.vstack([residuals, envelope[slow:-slow]]), 2 * slow
        )
        share, power = float(np.mean(abs(carrier) ** 2)) / power, max(total - 2 * half, 0)
        doubt = _SURE * (2 / (half * self.seconds)) ** 0.5 + 0.03
        steady = bool(quiet > 0.5 * usual)
        # FM's envelope holds only one arm's noise. Noise alone, or a voice, has a fifth of its power there.
        flat = radial < min(1.15 * half + 0.025 * power, 0.125 * (power + 2 * half))
        fm = Verdict("fm", middle, middle - half, middle + half, True) if quiet > 0.25 * usual else None
        if flat and across > 3 * radial + 0.01 * power:
            return fm
        if share > 0.5 and (steady or share > 0.9 or across < 1.2 * half + 0.1 * (along - half)):
            if np.log(along / across) > doubt + 0.05 and along > 1.1 * half + 1e-4 * power:
                return Verdict("am", line, line - half, line + half, True) if quiet > 0.2 * usual else None
            if np.log(across / along) < doubt or across < 1.1 * half + 1e-3 * power:
                if not steady:
                    return None
                odds = _speech(arms, len(z) / self.seconds)
                if max(odds) > _SPEECH + 4 * max(min(odds), 0):
                    return Verdict("am" if odds[0] > odds[1] else "fm", line, line - half, line + half, True)
                bare = along + across < 2.6 * half + 2e-3 * power
                return Verdict("unknown", line, line - half, line + half, True, bare)
        if (flat or (share > 0.6 and steady)) and across > radial * np.exp(doubt):
            return fm
        return None

    def mostly_carried(self, low: float, high: float) -> Verdict | None:
        """What half of its parts agree on, for a signal whose level leaps or fades away."""
        parts = np.array_split(self.z, max(round(self.seconds / 0.8), 3))
        votes = [Channel(each, self.rate, self.noise).carried(low, high) for each in parts]
        named = [each for each in votes if each and each.mode != "unknown"]
        return named[0] if 2 * len(named) >= len(votes) and len({each.mode for each in named}) == 1 else None

    def _drift(self, line: float, rate: float) -> NDArray[Any] | float:
        """The phase that a wandering carrier has gathered by each sample, or 0 if it is no such thing."""
        sharp, near, whole = (self._power(line - half, line + half)[1].sum() for half in (10, 300, 1000))
        if sharp > 0.6 * near or near < 0.8 * whole:
            return 0.0
        z, lag = self._band(line, 300, rate), round(rate / 1000)
        turns = ndimage.uniform_filter1d(z * np.roll(z, lag).conj(), round(0.15 * rate))
        return np.cumsum(np.angle(turns)) / lag

    def keyed(self, low: float, high: float) -> Verdict | None:
        """Morse: one sharp line that is either on or off, while nothing beside it follows."""
        line = self.line(low, high)
        near, around = (
            self._power(line - half, line + half)[1].sum() - 2 * half * self._spacing * self.seconds
            for half in (45, 200)
        )
        z = self._band(line, 70, 500)
        envelope = abs(z)
        top = np.percentile(envelope, 92)
        envelope *= top / np.maximum(ndimage.maximum_filter1d(envelope, 120), 0.4 * top + 1e-9)  # For fading.
        on = envelope > top / 2
        marks = np.count_nonzero(np.diff(on.astype(int), prepend=0) > 0)
        if top**2 < 30 * 140:  # Under 15 dB in its 140 Hz, noise can key a steady line.
            return None
        if near < 0.8 * around or not 2 <= marks <= 25 * self.seconds or on.mean() > 0.9:
            return None
        if envelope[on].std() > 0.2 * envelope[on].mean() or np.median(envelope[~on]) > 0.25 * top:
            return None
        # A voice's harmonic can look like marks, but its pitch moves. These are turns in 16 ms.
        turns = ndimage.uniform_filter1d(z[8:] * z[:-8].conj(), 16)[on[8:] & on[:-8]]
        if abs(turns.sum()) <= 0.93 * abs(turns).sum():
            return None
        for side in -1, 1:
            beside = abs(self._band(line + side * 800, 600, 1500)) ** 2
            during = on[np.arange(len(beside)) * len(on) // len(beside)]
            if np.percentile(beside[during], 25) > 2 * np.median(beside[~during]) + 1e-3 * top**2:
                return None
        return Verdict("cw", line, line - 150, line + 150, False)

    def spoken(self, low: float, high: float, side: int = 0) -> Verdict:
        """SSB, or else unknown. `side` is +1 or −1 if it is known."""
        middle, half = (low + high) / 2, (high - low) / 2
        z = self._band(middle, half, 2.5 * half)
        power = abs(z).astype(float) ** 2
        quiet, loud = np.percentile(ndimage.uniform_filter1d(power, round(0.1 * half) + 1), [10, 90])
        unknown = Verdict("unknown", self.middle(low, high), low, high, bool(quiet > 0.3 * loud))
        hertz, spectrum = self._power(low, high)
        share = np.cumsum(spectrum - self._spacing**2 * self.seconds)
        inner = hertz[[np.argmax(share > each * share[-1]) for each in (0.02, 0.98)]]
        if not side and (unknown.steady or np.ptp(inner) > 3800):
            return self._mirrored(unknown.carrier, max(half, 500)) or unknown
        if half > 2000:  # The rest is splatter.
            low, high = (
                max(low, inner[1] - 3400, inner[0] - 2400),
                min(high, inner[0] + 3400, inner[1] + 2400),
            )
            low, high = min(low, inner[0]), max(high, inner[1])
        middle = self._spacing * round((low + high) / 2 / self._spacing)
        z = self._band(middle, (high - low) / 2 + 400, high - low + 1000)
        found = find_sideband(z, len(z) / self.seconds, low - middle, high - middle, self.noise, side)
        found = found._replace(carrier=found.carrier + middle)
        if not side and (both := self._mirrored(found.carrier, 3000)):
            return both
        if not side and (found.odds < 1 or found.voiced < 0.25):
            return unknown
        ends = sorted(found.carrier + found.side * each for each in (100, 3000))
        return Verdict("usb" if found.side > 0 else "lsb", found.carrier, ends[0], ends[1], False)

    def _mirrored(self, middle: float, half: float) -> Verdict | None:
        """Only sidebands that mirror each other, as those of DSB and BPSK do, square to a line."""
        z = self._band(middle, half, 4.5 * half).astype(complex)
        squared = abs(fft().fft(z**2, size := fft().next_fast_len(2 * len(z))))
        if self.seconds < 0.5 or not squared.max() > 0.6 * (np.vdot(z, z).real - 2 * half * len(z)) > 0:
            return None
        carrier = middle + float(fft().fftfreq(size, self.seconds / len(z))[squared.argmax()]) / 2
        quiet, loud = np.percentile(ndimage.uniform_filter1d(abs(z) ** 2, round(0.2 * half)), [10, 90])
        return Verdict("unknown", carrier, carrier - half, carrier + half, bool(quiet > 0.3 * loud))

    def agreement(self, low: float, high: float, carriers: NDArray[Any]) -> NDArray[Any]:
        """How many frames of a voice between those frequencies speak for each carrier."""
        return agreement(self.z, self.rate, low, high, self.noise, carriers)

    def broadcast(self, half: float, core: float) -> Verdict | None:
        """Wide FM: much of its power is beyond `core`, and yet that puts no ripple on its envelope."""
        middle = self.middle(-half, half)
        z = self._band(middle, half, 3 * half)
        envelope = abs(z).astype(float)
        hertz, spectrum = self._power(middle - half, middle + half)
        power, noise = float(np.mean(envelope**2)), 2 * half
        outside = power * spectrum[abs(hertz - middle) > core].sum() / (spectrum.sum() + 1e-30)
        if outside < 0.015 * power or envelope.var() > min(0.2 * outside + 0.3 * noise, 0.13 * power):
            return None
        if outside < 1.4 * noise:
            return None
        # Unlike the spectrum's middle, the phase's mean slope is not pulled by a sloping passband.
        middle += float(np.angle(z[1:] * z[:-1].conj()).mean()) * len(z) / self.seconds / (2 * np.pi)
        return Verdict("fm", middle, middle - half, middle + half, True)
