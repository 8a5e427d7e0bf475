"""The smoother for a message whose spectrum is learned afresh every few milliseconds."""

from collections.abc import Callable
from functools import cache, lru_cache
from math import log10
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalrx.blocks.base import Block, Clock, Rows, Status, Tape, empty
from kalrx.blocks.framing import Framing
from kalrx.blocks.noise import NoiseSource
from kalrx.kernels import filtering, prior, spectral
from kalrx.kernels.jit import Doubles
from kalrx.kernels.lanes import padded

HOPS = 5
"""Hops of delay: a frame is four, and the next frame is seen before it is estimated."""
Equaliser = Callable[[Doubles], NDArray[Any]]


@cache
def _weights() -> Rows:
    return np.load(Path(__file__).parents[1] / "models" / "prior.npy").astype(np.float32)


@lru_cache(maxsize=16)
def _cepstrum(size: int) -> Rows:
    """Bases from log₂ of a spectrum to its cepstrum, and from that to the whitening phase in turns."""
    angles = 2 * np.pi / size * np.outer(np.arange(1, min(size // 4, 16) + 1), np.arange(size // 2 + 1))
    forward = np.cos(angles) * 2 * np.log(2) / size
    forward[:, [0, -1]] /= 2
    return np.stack([forward, np.sin(angles) / (2 * np.pi)]).astype(np.float32)


class Estimator(Block):
    """Arms, and what their `framing` needs, to estimate, innovation, and a station's age and strength.

    In each frame the estimate is S / (S + N) times the observation: the Wiener smoother of a message that
    is stationary for that long. `equaliser` then brings it to the message's units.
    """

    def __init__(
        self, clock: Clock, hop: int, band: tuple[float, float], noise: NoiseSource, equaliser: Equaliser,
        trust: float, framing: Framing,
    ) -> None:  # fmt: skip
        size, rate = 4 * hop, float(clock.rate)
        self.clock, self.delay, self._hop = clock, (HOPS * hop - 1) / rate, hop
        self._noise, self._trust, self._framing = noise, float(trust), framing
        framing.prepare(rate, hop)
        window = np.sin(np.pi * (np.arange(size) + 0.5) / size)
        self._analysis = (window / np.sqrt(size / 2)).astype(np.float32)
        self._synthesis = (window * np.sqrt(size / 2) / 2).astype(np.float32)

        # A tone at the band's edge spreads over two bins either side, and keeps them.
        bins, (low, high) = np.arange(size // 2 + 1), np.array(band) * size / rate
        mask = np.clip(np.minimum(bins - low, high - bins) + 2.5, 0, 1)
        count = min(max(int(high + 3.5), 6), len(bins))
        self._count = count
        shape = mask * equaliser(bins * rate / size)
        noise.prepare(bins * rate / size, int(low), count)
        self._shape, self._unit = shape.astype(np.complex64), float(abs(shape).max()) ** 2
        self._bins = np.zeros((8, len(bins)), np.float32)
        self._bins[spectral.NOISE] = 1e-30
        self._bins[spectral.WEIGHT] = (
            abs(shape) ** 2 * np.where((bins == 0) | (bins == size // 2), 1, 2) / size
        )
        # The evidence in noise has a mean and a spread; and the fewer the bins, the less sure the noise.
        self._threshold = 0.06 * mask.sum() + mask.sum() ** 0.5 + 2 + 64 / mask.sum()
        self._memory, self._work = prior.new_memory(count), np.zeros((prior.ROWS, padded(count)), np.float32)
        self._held, self._overlap = np.zeros(len(bins), np.complex64), np.zeros((2, size), np.float32)
        self._verdict, self._level = np.zeros(5), np.zeros(2)
        self._tape, self._age = Tape(size), 0

    def process(self, x: Rows) -> Rows:
        x, hop = self._tape.extend(x), self._hop
        count = x.shape[1] // hop - 4
        if count <= 0:
            return empty(4, 0)
        frames = np.empty((self._noise.rows, count, 4 * hop), np.float32)
        self._framing.cut(x, self._analysis, frames)
        self._noise.fresh = self._framing.fresh
        y, noise = self._noise.measure(np.fft.rfft(frames).astype(np.complex64, copy=False))
        spectra, summary = np.empty((2, *y.shape), np.complex64), np.empty((count, 5))
        cautious = noise if self._noise.cautious is None else self._noise.cautious
        spectral.estimate(
            y, noise, cautious, self._age, self._trust, _weights(), self._shape, _cepstrum(4 * hop),
            self._memory, self._work, self._bins, self._held, spectra, summary,
        )  # fmt: skip
        frames, out = np.fft.irfft(spectra), empty(4, count * hop)
        scale = self._framing.scale(summary, self._unit, self._noise.selective)
        filtering.overlap_add(frames[0], self._synthesis, scale, self._overlap[0], out[0])
        filtering.overlap_add(frames[1], self._synthesis, np.ones_like(scale), self._overlap[1], out[1])
        present = np.empty(count, np.float32)
        spectral.conclude(summary, scale, self._threshold, self._verdict, present)
        if not self._framing.shows_station:
            strength = summary[:, spectral.TOTAL] / (summary[:, spectral.FLOOR] + 1e-60) - 1
            out[2].reshape(count, hop)[:] = 2 * present[:, None] - 1
            out[2] *= np.inf
            out[3].reshape(count, hop)[:] = strength.clip(0, 1e30)[:, None]
        self._framing.finish(x, out)
        self._tape.drop(count * hop)
        early, self._age = max(4 - self._age, 0) * hop, self._age + count
        return out[:, early:].copy() if early else out

    def report(self, status: Status) -> None:
        error, total, floor = self._verdict[:3].tolist()
        status["error_variance"] = error
        status["snr_db"] = 10 * log10(min(max(total / floor - 1, 1e-3), 1e15)) if floor > 1e-60 else -30.0
        self._noise.report(status)
        self._framing.report(status)

    def describe(self) -> dict[str, Any]:
        count, spacing = self._count, float(self.clock.rate) / (4 * self._hop)
        return {"kind": "learned", "bin_width": spacing, "gains": self._bins[spectral.GAIN, :count].tolist()}
