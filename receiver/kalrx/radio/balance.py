"""Blind removal of a radio's spike at 0 Hz, and of the image that unequal I and Q arms make.

The radio gives z = x + a·x* + d. Stations at f and −f are independent, so for each such pair of bins
E[Z(f)·Z(−f)] / E[|Z(f)|² + |Z(−f)|²] = a / (1 + |a|²), and z − a·z* has no image.
"""

import numpy as np
from numpy.typing import NDArray

from kalrx.compiled.jit import Doubles, Spectra, exported

_BINS = 512
_FRAMES = 16, 64
_LOOK_SECONDS = 0.1
"""So often, the image is measured on all its samples, but on no fewer or more frames than these."""
_IMAGE_SECONDS, _SPIKE_SECONDS = 20.0, 1.0
_LARGEST = 0.15
"""A pair of bins that is more alike than this holds one signal, such as AM at the centre."""
_WINDOW = np.hanning(_BINS + 1)[:-1] ** 2
_UPPER = np.arange(4, _BINS // 2 - 3)


@exported
def _correct(z: Spectra, out: Spectra, spike: Doubles, seen: int, memory: float, image: complex) -> None:
    d = complex(spike[0], spike[1])
    for k in range(len(z)):
        x = z[k] - d
        if abs(x.real) + abs(x.imag) < 1e15:  # A missing sample stays missing, and teaches nothing.
            d += x * (1 / min(seen + k + _BINS, memory))
        out[k] = x - image * x.conjugate()
    spike[0], spike[1] = d.real, d.imag


class Balance:
    """Adds no delay, and gives the same however the samples are cut."""

    def __init__(self, sample_rate: float) -> None:
        frames = min(max(int(_LOOK_SECONDS * sample_rate / _BINS), _FRAMES[0]), _FRAMES[1])
        self._look = np.zeros(_BINS * frames, np.complex64)
        self._period = max(round(_LOOK_SECONDS * sample_rate), len(self._look))
        self._keep = np.exp(-self._period / sample_rate / _IMAGE_SECONDS)
        self._memory = float(max(_SPIKE_SECONDS * sample_rate, _BINS))
        self._spike = np.zeros(2)
        self.image = 0j
        self.relearn()

    def relearn(self) -> None:
        """The radio has been retuned. What was known is used until more is."""
        self._seen = 0
        self._moments = np.zeros((3, len(_UPPER)), complex)

    def process(self, samples: NDArray[np.complexfloating]) -> Spectra:
        rest = np.require(samples, np.complex64, ["C", "W"])
        whole = out = np.empty_like(rest)
        while len(rest):
            place = self._seen % self._period
            looking = place < len(self._look)
            count = min(len(rest), (len(self._look) if looking else self._period) - place)
            _correct(rest[:count], out[:count], self._spike, self._seen, self._memory, self.image)
            if looking:
                self._look[place : place + count] = rest[:count]
                if place + count == len(self._look):
                    self._learn()
            self._seen += count
            rest, out = rest[count:], out[count:]
        return whole

    def _learn(self) -> None:
        if not np.isfinite(self._look).all():
            return
        spectra = np.fft.fft(self._look.reshape(-1, _BINS) * _WINDOW)
        up, down = spectra[:, _UPPER], spectra[:, -_UPPER]
        self._moments = self._keep * self._moments + np.sum([up * down, abs(up) ** 2, abs(down) ** 2], axis=1)
        ratio, upper, lower = self._moments / ((self._moments[1] + self._moments[2]).real + 1e-100)
        # Each pair counts by the inverse of its variance, so a lone station outweighs all the noise.
        variance = abs((upper * lower).real - abs(ratio) ** 2) + 1e-6
        weights = ((abs(ratio) < _LARGEST) & ((upper + lower).real > 0.5)) / variance
        if weights.any():
            mean = np.average(ratio, weights=weights)
            self.image = complex(2 * mean / (1 + np.sqrt(1 - 4 * abs(mean) ** 2)))
