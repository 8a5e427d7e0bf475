"""The signals and measurements of `kalrx demo`."""

from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray

from kalrx import Receiver, _programmes, simulate
from kalrx.audio import pcm16
from kalrx.monitor import Log, Monitor
from kalrx_cli import activity
from kalrx_client import Client

MODES = "baseband", "am", "dsb", "usb", "lsb", "pm", "fm"
_RATE = 48_000
Signal = NDArray[Any]


def _receive(client: Client, config: dict[str, Any], samples: Signal) -> Signal:
    chunks = (samples[at : at + _RATE // 4] for at in range(0, len(samples), _RATE // 4))
    return np.concatenate([result.estimate for result in client.demodulate(config, chunks)]).astype(float)


def _config(mode: str) -> dict[str, Any]:
    config: dict[str, Any] = {"sample_rate": _RATE, "mode": mode}
    config |= {"format": "rf32_le"} if mode == "baseband" else {"carrier": 9000}
    depths: dict[str, dict[str, Any]] = {"am": {"index": 0.3}, "fm": {"deviation": 2500}}
    return config | depths.get(mode, {})


def _keep(x: Signal, low: float, high: float) -> Signal:
    frequencies = np.fft.fftfreq(len(x), 1 / _RATE)
    return np.fft.ifft(np.fft.fft(x) * ((low <= frequencies) & (frequencies <= high)))


def _conventional_error(samples: Signal, message: Signal, config: dict[str, Any]) -> float:
    """Of a detector on the true carrier, with the best ideal low-pass filter after it."""
    mode, index = config["mode"], config.get("index", 1)
    z = samples * np.exp(-2j * np.pi * config.get("carrier", 0) / _RATE * np.arange(len(samples)))
    if mode in ("pm", "fm"):
        z = _keep(z, -9000, 9000)
        steps = np.angle(z * np.roll(z, 1).conj())
        arm = np.unwrap(np.angle(z)) if mode == "pm" else steps * _RATE / (2 * np.pi * config["deviation"])
    else:
        z = _keep(z, -_RATE * (mode != "usb"), _RATE * (mode != "lsb"))
        arm = (z.real - (mode == "am")) / index
    truth = np.fft.rfft(message)
    passed, stopped = abs(np.fft.rfft(arm) - truth) ** 2, abs(truth) ** 2
    return float((stopped.sum() + np.cumsum(passed - stopped).min()) * 2 / len(message) ** 2)


def stated(client: Client, mode: str, seconds: int) -> list[float]:
    """The conventional, measured and least possible errors, in dB."""
    rng, variance = np.random.default_rng(1), {"am": 0.3, "pm": 0.1, "fm": 0.1}.get(mode, 2.0)
    model = {"kind": "butterworth", "order": 1 if mode != "fm" else 2, "corner": 200}
    config = _config(mode) | {"amplitude": 1, "message": model, "noise": {"variance": variance}}
    config |= {} if mode == "baseband" else {"phase": 0}
    if mode in ("usb", "lsb"):  # A message as wide as the rate has no one sideband.
        model["order"] = 2
    message = simulate.draw(model, _RATE, seconds * _RATE, rng)
    samples = simulate.add_noise(simulate.modulate(message, config), variance, rng)
    error = np.mean((_receive(client, config, samples) - message)[_RATE // 10 : -_RATE // 10] ** 2)
    bound = Receiver(config).flush().error_variance
    return [10 * np.log10(each) for each in (_conventional_error(samples, message, config), error, bound)]


def blind(client: Client, mode: str, seconds: int, folder: Path) -> list[float]:
    """Signal to distortion in dB, with the model switched off and on. Both outputs go into `folder`."""
    rng, rate = np.random.default_rng(2), _programmes.RATE
    config = _config(mode) | {"bandwidth": 3000, "output_rate": rate} | ({"index": 1} if mode == "am" else {})
    tune = _programmes.tune(seconds, rng)
    sent = config | ({"carrier": 9043} if mode in ("am", "dsb", "pm", "fm") else {})
    samples = simulate.modulate(np.fft.irfft(np.fft.rfft(tune), seconds * _RATE) * _RATE / rate, sent)
    variance = {"fm": 0.7, "baseband": 2 * np.var(tune), "usb": 8 * np.var(tune), "lsb": 8 * np.var(tune)}
    samples = simulate.add_noise(samples, variance.get(mode, 4 * np.var(tune)), rng)
    figures = []
    for name, settings in ("before", {"trust": 0, "notch": False, "blanker": False}), ("after", {}):
        heard = _receive(client, config | settings, samples)
        soundfile.write(folder / f"{mode}-{name}.wav", pcm16(0.5 * heard), rate)
        fit = np.corrcoef(heard[rate // 2 :], tune[rate // 2 :])[0, 1] ** 2
        figures.append(10 * np.log10(fit / (1 - fit)))
    return figures


def monitored(folder: Path) -> str:
    """A table of what a monitor hears in one round of the simulated traffic. Its clips go into `folder`."""
    band = simulate.Traffic()
    monitor = Monitor(band.sample_rate)
    heard = monitor.process(band.read(round(band.period * band.sample_rate))) + monitor.flush()
    with Log(folder) as log:
        lines = [activity.line(log.add(each)) for each in sorted(heard, key=lambda each: each.start)]
    foot = f"{len(band.sent)} were sent and {len(heard)} heard. Their clips and log are in {folder}."
    return "\n".join([activity.HEADING.removesuffix("  name"), *lines, foot])
