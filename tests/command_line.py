"""Runs the command as a user would, on a small band whose content is known."""

import subprocess
import sys

import numpy as np

from kalrx.io.samples import encode

RATE = 48_000
NAME = "SDRSharp_20240101_120000Z_7100000Hz_IQ.wav"
TONES = {-10_000: 700, 12_000: 1100}
"""The tone that each AM carrier bears, in Hz."""


def band(seconds=2.0, shift=0):
    time = np.arange(int(seconds * RATE)) / RATE
    noise = np.random.default_rng(0).normal(size=(len(time), 2)) @ [2e-3, 2e-3j]
    return noise + sum(
        0.1 * (1 + 0.5 * np.cos(2 * np.pi * tone * time)) * np.exp(2j * np.pi * (carrier + shift) * time)
        for carrier, tone in TONES.items()
    )


def band_bytes(seconds=2.0, shift=0):
    return encode(band(seconds, shift), "ci16_le")


def pitch(audio, rate):
    """The strongest frequency, to the nearest 10 Hz."""
    return round(np.argmax(abs(np.fft.rfft(audio - np.mean(audio)))) * rate / len(audio), -1)


def spawn(line, **streams):
    streams = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE) | streams
    return subprocess.Popen([sys.executable, "-m", "kalrx_cli", *line.split()], bufsize=0, **streams)
