"""The signals on which speed is measured, and the check that a contender has received them."""

import numpy as np
from scipy import signal

from kalrx import simulate
from kalrx.io.samples import encode

AUDIO, WIDE = 48_000, 2_400_000
MESSAGE = {"kind": "butterworth", "order": 2, "corner": 1000, "variance": 0.1}
MODES = "am", "dsb", "usb", "pm", "fm"


def stated(mode: str, count: int, **changes: object) -> tuple[dict, np.ndarray, np.ndarray]:
    """A config, its message and its samples. A carrier is at exactly 0 Hz, and is tracked."""
    config = {
        "sample_rate": AUDIO,
        "mode": mode,
        "message": MESSAGE,
        "amplitude": 1,
        "noise": {"variance": 0.02},
    }
    config |= {"lag": 32 / AUDIO} | ({"deviation": 2000} if mode == "fm" else {}) | changes
    rng = np.random.default_rng(0)
    message = simulate.draw(MESSAGE, AUDIO, count, rng)
    sent = simulate.modulate(message, config)
    return config, message, simulate.add_noise(sent, 0.02, rng)


def on_at_the_end(number: int) -> bool:
    return number // 4 % 2 == 1


def band(channels: int, seconds: int, traffic: str = "busy") -> tuple[list[dict], np.ndarray, bytes]:
    """Voice stations in mixed modes, 9375 Hz apart: configs, their one message at 8 kS/s, and cu8 bytes.

    They are all "busy", all "idle", or "keyed" on and off every 0.9 s. `on_at_the_end` says which then talk.
    """
    rng = np.random.default_rng(0)
    message = simulate.draw(MESSAGE | {"order": 4}, 8000, 8000 * seconds, rng)
    message = signal.sosfiltfilt(signal.butter(4, 300, "high", fs=8000, output="sos"), message)
    slow, spectrum = signal.resample(message, 16_000 * seconds), np.zeros(WIDE * seconds, complex)
    bins, configs = np.fft.fftfreq(len(slow), 1 / len(slow)).astype(int), []
    for number in range(channels):
        mode = ("usb", "fm", "dsb", "am")[(number - channels) % 4]
        config = {"mode": mode, "bandwidth": 3000} | ({"deviation": 1500} if mode == "fm" else {})
        carrier = (number * 101 % 256 - 128) * 9375 + 300_000 * (channels == 1)
        left = seconds - np.arange(len(slow)) / 16_000
        keying = {
            "busy": 1,
            "idle": 0,
            "keyed": ((left - number % 7 / 100) // 0.9).clip(0) % 2 != on_at_the_end(number),
        }
        station = np.fft.fft(simulate.modulate(slow, config | {"sample_rate": 16_000}) * keying[traffic])
        spectrum[(bins + carrier * seconds) % len(spectrum)] += station * np.exp(
            2j * np.pi * rng.random() * (mode != "usb")
        )
        configs.append(config | {"sample_rate": WIDE, "format": "cu8", "carrier": carrier})
    samples = np.fft.ifft(spectrum) * WIDE / 16_000
    samples = simulate.add_noise(samples, 0.3, rng)
    return configs, message, encode(samples / np.std(samples) / 4, "cu8")


def check(name: str, heard: np.ndarray, message: np.ndarray, rate: float = AUDIO, ratio: float = 1.0) -> None:
    """Stop unless `heard`, at `ratio` times the message's `rate`, ends in it, delayed and filtered."""
    if ratio != 1:
        heard = signal.resample(heard, round(len(heard) / ratio))
    end = min(len(heard), len(message)) - 1000
    part, truth = heard[end - 5000 : end], message[end - 5900 : end + 900]
    best = np.argmax(abs(np.correlate(truth, part - part.mean())))
    frequencies, coherence = signal.coherence(part, truth[best : best + len(part)], rate, nperseg=256)
    if not (share := coherence[(frequencies > 400) & (frequencies < 1000)].mean()) > 0.7:
        raise SystemExit(f"{name} is wrong: the message explains only {share:.0%} of its output")
