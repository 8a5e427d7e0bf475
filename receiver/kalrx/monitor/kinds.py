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
from kalrx.monitor.voice import find_sideband

_SURE = 5.0
"""Standard deviations by which a likelihood must win."""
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


class Channel:
    """Some samples about a signal, and the noise's power in each Hz."""

    def __init__(self, z: NDArray[Any], rate: float, noise: float) -> None:
        self.z, self.rate, self.noise = z / np.float32(noise**0.5), rate, 1.0
        self._size = fft().next_fast_len(len(z) + round(0.01 * rate))
        self._spectrum = fft().fftshift(fft().fft(self.z, self._size, norm="forward"))
        self._spacing, self.seconds = rate / self._size, len(z) / rate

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
        carrier = ndimage.uniform_filter1d(ndimage.uniform_filter1d(z, slow), slow)
        arms = (z * carrier.conj() / (abs(carrier) + 1e-9))[slow:-slow]
        radial, across = float(np.var((envelope - trend)[slow:-slow])), float(np.var(arms.imag))
        along = float(np.var(arms.real - abs(carrier[slow:-slow])))
        share = float(np.mean(abs(carrier) ** 2)) / power
        doubt = _SURE * (2 / (half * self.seconds)) ** 0.5 + 0.03
        steady = bool(quiet > 0.5 * usual)
        # Under 6 dB the envelope's noise is no longer that of one arm, so FM is held to its fourth moment.
        flat = radial < 1.15 * half + 0.025 * power and power > 3 * half
        if share > 0.5 and (steady or across < 1.2 * half + 0.1 * (along - half)):
            if np.log(along / across) > doubt + 0.05 and along > 1.1 * half + 1e-4 * power:
                return Verdict("am", line, line - half, line + half, True) if quiet > 0.2 * usual else None
            if np.log(across / along) < doubt or across < 1.1 * half + 1e-3 * power:
                bare = along + across < 2.6 * half + 2e-3 * power
                return Verdict("unknown", line, line - half, line + half, True, bare) if steady else None
        if (flat or (share > 0.6 and steady)) and across > radial * np.exp(doubt) and quiet > 0.25 * usual:
            return Verdict("fm", middle, middle - half, middle + half, True)
        return None

    def keyed(self, low: float, high: float) -> Verdict | None:
        """Morse: one sharp line that is either on or off, while nothing beside it follows."""
        line = self.line(low, high)
        near, around = (
            self._power(line - half, line + half)[1].sum() - 2 * half * self._spacing * self.seconds
            for half in (45, 200)
        )
        envelope = abs(self._band(line, 70, 500))
        top = np.percentile(envelope, 92)
        on = envelope > top / 2
        marks = np.count_nonzero(np.diff(on.astype(int), prepend=0) > 0)
        if near < 0.8 * around or not 2 <= marks <= 25 * self.seconds or on.mean() > 0.9:
            return None
        if envelope[on].std() > 0.2 * envelope[on].mean() or np.median(envelope[~on]) > 0.25 * top:
            return None
        for side in -1, 1:
            beside = abs(self._band(line + side * 800, 600, 1500)) ** 2
            during = on[np.arange(len(beside)) * len(on) // len(beside)]
            if np.median(beside[during]) > 2 * np.median(beside[~during]) + 1e-3 * top**2:
                return None
        return Verdict("cw", line, line - 150, line + 150, False)

    def spoken(self, low: float, high: float, side: int = 0) -> Verdict:
        """SSB, or else unknown. `side` is +1 or −1 if it is known."""
        middle, half = (low + high) / 2, (high - low) / 2
        power = abs(self._band(middle, half, 2.5 * half)) ** 2
        quiet, loud = np.percentile(ndimage.uniform_filter1d(power, round(0.1 * half) + 1), [10, 90])
        unknown = Verdict("unknown", self.middle(low, high), low, high, bool(quiet > 0.3 * loud))
        if not side and (unknown.steady or half > 2400):
            return unknown
        found = find_sideband(self.z, self.rate, low, high, self.noise, side)
        if not side and (found.odds < 1 or found.voiced < 0.15):
            return unknown
        ends = sorted(found.carrier + found.side * each for each in (100, 3000))
        return Verdict("usb" if found.side > 0 else "lsb", found.carrier, ends[0], ends[1], False)

    def broadcast(self, low: float, high: float) -> Verdict | None:
        """Wide FM. The envelope of noise, or of many stations, has twice the fourth moment of FM's."""
        middle = self.middle(low, high)
        power = abs(self._band(middle, 100e3, 220e3)).astype(float) ** 2
        hertz, spectrum = self._power(middle - 100e3, middle + 100e3)
        spread = spectrum[abs(hertz - middle) > 10e3].sum() / spectrum.sum()
        if np.mean(power**2) > 1.45 * np.mean(power) ** 2 or spread < 0.25:
            return None
        middle = self.middle(middle - 100e3, middle + 100e3)
        return Verdict("fm", middle, middle - 100e3, middle + 100e3, True)
