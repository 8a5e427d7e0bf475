"""Test signals that follow the receiver's signal model, and a simulated band to listen to."""

from collections.abc import Mapping
from math import tau
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kalrx import _programmes
from kalrx.compiled.block import exact
from kalrx.config import Config
from kalrx.errors import ConfigError
from kalrx.models.message import Message, parse_message
from kalrx.models.process import Process
from kalrx.modes.plan import Plan
from kalrx.stated.waveform import Waveform
from kalrx.validation import calculating

__all__ = ["Band", "add_noise", "draw", "modulate"]


def draw(
    model: Mapping[str, Any] | Message, rate: float, count: int, rng: np.random.Generator
) -> NDArray[np.float64]:
    """`count` samples of a message that follows `model`, stationary from the first unless it drifts."""
    with calculating("message"):
        return _realise(parse_message(model).sampled(rate), count, rng)


def _realise(process: Process, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
    def gaussian(covariance: NDArray[np.float64], number: int) -> NDArray[np.float64]:
        values, vectors = np.linalg.eigh(covariance)
        return rng.standard_normal((number, len(values))) @ (vectors * np.sqrt(values.clip(0))).T

    states = gaussian(process.drive, count)
    states[:1] = gaussian(process.covariance, 1)
    leap, span = process.transition.T, 1
    while span < count and abs(leap).max() > 1e-14:  # The recursion as a prefix sum.
        states[span:] += states[:-span] @ leap
        leap, span = leap @ leap, 2 * span
    return states @ process.readout


def _analytic(x: NDArray[np.float64]) -> NDArray[np.complex128]:
    spectrum = np.fft.rfft(x)
    spectrum[1 : (len(x) + 1) // 2] *= 2
    return np.fft.ifft(spectrum, len(x))


def modulate(message: ArrayLike, config: Mapping[str, Any] | Config, start: int = 0) -> NDArray[Any]:
    """The noiseless samples, from number `start`. They are real for baseband or a real `format`."""
    plan, a = Plan(Config.parse(config), False, start), np.asarray(message, float)
    config = plan.config
    if config.mode == "baseband":
        return (config.amplitude or 1) * a + config.offset
    if config.waveform:
        waveform = Waveform(config.waveform, exact(config.carrier) / plan.clock.rate, config.phase or 0.0)
        return (config.amplitude or 1) * a * waveform.samples(start, len(a))
    envelope = {
        "dsb": lambda: a,
        "am": lambda: 1 + config.index * a,
        "usb": lambda: _analytic(a),
        "lsb": lambda: _analytic(a).conj(),
        "pm": lambda: np.exp(1j * config.index * a),
        "fm": lambda: np.exp(1j * tau * plan.deviation / config.sample_rate * np.cumsum(a)),
    }[config.mode]()
    step = plan.frequency / exact(config.sample_rate)
    turns = float(step * start % 1) + float(step) * np.arange(len(a))
    samples = (config.amplitude or 1) * envelope * np.exp(1j * (tau * turns + (config.phase or 0)))
    return samples.real if config.format[0] == "r" else samples


def add_noise(samples: ArrayLike, variance: float, rng: np.random.Generator) -> NDArray[Any]:
    """As float32 or complex64, with white Gaussian noise of that mean square."""
    samples = np.asarray(samples)
    if np.iscomplexobj(samples):
        return (samples + rng.standard_normal(2 * len(samples)).view(complex) * (variance / 2) ** 0.5).astype(
            np.complex64
        )
    return (samples + rng.standard_normal(len(samples)) * variance**0.5).astype(np.float32)


# Name: config, place in the band as a share of the rate, programme, and SNR in dB within 3 kHz.
_STATIONS: dict[str, tuple[dict[str, Any], float, str, float]] = {
    "am": ({"mode": "am", "bandwidth": 3400}, 5 / 96, "tune", 9),
    "usb": ({"mode": "usb", "bandwidth": 2800}, -10 / 96, "voice", 8),
    "lsb": ({"mode": "lsb", "bandwidth": 2800}, -20 / 96, "tune", 6),
    "cw": ({"mode": "usb", "preset": "cw"}, -2 / 96, "morse", -2),
    "dsb": ({"mode": "dsb", "bandwidth": 3000}, 15 / 96, "tune", 9),
    "pm": ({"mode": "pm", "bandwidth": 3000}, -32 / 96, "voice", 9),
    "fm": ({"mode": "fm", "bandwidth": 3000, "deviation": 2500}, 28 / 96, "tune", 14),
}
_LOOP, _NOISE = 12, 1e-3


class Band:
    """An endless complex stream with a weak, fading station in every mode.

    `stations` maps a name to the config that receives it, less the sample rate. The programmes repeat
    every 12 seconds; the noise does not.
    """

    def __init__(self, sample_rate: float = 192_000, seed: int = 0) -> None:
        if not 96_000 <= sample_rate <= 1e6:
            raise ConfigError(f"sample_rate: the simulated band needs from 96000 to 1e6, not {sample_rate:g}")
        self.sample_rate, self._rng, self._at = sample_rate, np.random.default_rng(seed), 0
        self.stations = {
            name: config | {"carrier": round(place * sample_rate, -2)}
            for name, (config, place, _, _) in _STATIONS.items()
        }
        spectrum = np.zeros(round(_LOOP * sample_rate), np.complex64)
        for name, config in self.stations.items():
            station = np.fft.fft(self._station(name), norm="forward")
            bins = np.arange(len(station))
            bins[len(bins) // 2 :] -= len(bins)
            spectrum[(bins + round(config["carrier"] * _LOOP)) % len(spectrum)] += station
        self._loop = np.fft.ifft(spectrum, norm="forward")

    def _station(self, name: str) -> NDArray[np.complex128]:
        config, _, programme, snr = _STATIONS[name]
        a = _programmes.PROGRAMMES[programme](_LOOP, self._rng)
        a = np.fft.irfft(np.fft.rfft(a - a.mean()), 2 * len(a)) * 2 * 0.8
        s = modulate(a, config | {"sample_rate": 2 * _programmes.RATE})
        power = np.var(a) if name in ("am", "pm") else np.mean(abs(s) ** 2)
        fading = 1 + 0.25 * np.sin(
            tau * (self._rng.integers(1, 4) * np.arange(len(a)) / len(a) + self._rng.random())
        )
        return s * fading * (_NOISE * 3000 / self.sample_rate * 10 ** (snr / 10) / power) ** 0.5

    def read(self, count: int) -> NDArray[np.complex64]:
        """The next samples."""
        noise = self._rng.standard_normal(2 * count, np.float32).view(np.complex64) * np.float32(
            (_NOISE / 2) ** 0.5
        )
        signal = self._loop.take(np.arange(self._at, self._at + count), mode="wrap")
        self._at = (self._at + count) % len(self._loop)
        return signal + noise
