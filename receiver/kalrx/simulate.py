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

__all__ = ["Band", "Traffic", "add_noise", "draw", "modulate"]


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


class _Looped:
    """Signals that repeat, in noise that does not."""

    _loop: NDArray[Any]

    def __init__(self, sample_rate: float, seed: int) -> None:
        if not 96_000 <= sample_rate <= 1e6:
            raise ConfigError(f"sample_rate: the simulated band needs from 96000 to 1e6, not {sample_rate:g}")
        self.sample_rate, self._rng, self._at = sample_rate, np.random.default_rng(seed), 0

    def read(self, count: int) -> NDArray[np.complex64]:
        """The next samples."""
        noise = self._rng.standard_normal(2 * count, np.float32).view(np.complex64) * np.float32(
            (_NOISE / 2) ** 0.5
        )
        signal = self._loop.take(np.arange(self._at, self._at + count), mode="wrap")
        self._at = (self._at + count) % len(self._loop)
        return signal + noise


class Band(_Looped):
    """An endless complex stream with a weak, fading station in every mode.

    `stations` maps a name to the config that receives it, less the sample rate. The programmes repeat
    every 12 seconds; the noise does not.
    """

    def __init__(self, sample_rate: float = 192_000, seed: int = 0) -> None:
        super().__init__(sample_rate, seed)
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


# Name: config, and place in the band as a share of the rate.
_CHANNELS: dict[str, tuple[dict[str, Any], float]] = {
    "air": ({"mode": "am", "preset": "airband"}, 12.5 / 96),
    "marine": ({"mode": "fm", "preset": "fm-voice"}, -25 / 96),
    "usb": ({"mode": "usb", "preset": "ssb-voice"}, 30 / 96),
    "lsb": ({"mode": "lsb", "preset": "ssb-voice"}, -36 / 96),
    "cw": ({"mode": "usb", "preset": "cw"}, -6 / 96),
}
# Channel, start, seconds, Hz off the channel, and dB over the noise in 10 kHz.
_OVERS = [
    ("air", 0.5, 2.5, 20, 40),
    ("marine", 2.0, 3.0, -150, 30),
    ("air", 3.5, 2.0, -600, 16),
    ("marine", 5.5, 2.0, 250, 18),
    ("usb", 7.0, 4.0, 0, 20),
    ("air", 10.0, 1.5, 20, 40),
    ("cw", 11.5, 7.0, 0, 5),
    ("lsb", 14.0, 3.5, 0, 16),
    ("marine", 17.0, 2.0, -150, 30),
]
_ROUND = 20


class Traffic(_Looped):
    """An endless complex stream whose stations take turns, beside a spur and a spike at 0 Hz.

    `stations` is as in `Band`. `sent` has the `start`, `duration`, `carrier` and `mode` of each
    transmission. They repeat every `period` seconds.
    """

    period = _ROUND

    def __init__(self, sample_rate: float = 192_000, seed: int = 0) -> None:
        super().__init__(sample_rate, seed)
        self.stations = {
            name: config | {"carrier": round(place * sample_rate, -2)}
            for name, (config, place) in _CHANNELS.items()
        }
        self.sent: list[dict[str, Any]] = []
        unit, count = (_NOISE * 10_000 / sample_rate) ** 0.5, round(_ROUND * sample_rate)
        spur = np.exp(1j * tau * round(0.21 * count) / count * np.arange(count))
        self._loop = (unit * (3 + spur)).astype(np.complex64)
        for name, start, seconds, offset, level in _OVERS:
            mode = "cw" if name == "cw" else _CHANNELS[name][0]["mode"]
            carrier, s = self.stations[name]["carrier"] + offset, self._over(mode, seconds)
            s *= unit * 10 ** (level / 20) * np.exp(1j * tau * carrier / sample_rate * np.arange(len(s)))
            self._loop[round(start * sample_rate) :][: len(s)] += s
            self.sent.append({"start": start, "duration": seconds, "carrier": carrier, "mode": mode})

    def _over(self, mode: str, seconds: float) -> NDArray[np.complex128]:
        """At 0 Hz, with a power of about 1."""
        rate, count = _programmes.RATE, round(seconds * self.sample_rate)
        if mode == "cw":
            a = abs(_analytic(_programmes.morse(seconds, self._rng)))
        else:
            a = _programmes.voice(seconds + 1, self._rng)[rate // 8 :][: round(seconds * rate)]
        a = np.fft.irfft(np.fft.rfft(a, norm="forward"), count, norm="forward")
        config = {"sample_rate": self.sample_rate, "mode": mode} | (
            {"deviation": 2500} if mode == "fm" else {}
        )
        s = a + 0j if mode == "cw" else modulate(0.9 * a, config)
        keying = np.minimum(
            np.minimum(np.arange(count), np.arange(count)[::-1]) / self.sample_rate / 0.005, 1
        )
        return s * np.sin(np.pi / 2 * keying) ** 2 / np.mean(abs(s) ** 2) ** 0.5
