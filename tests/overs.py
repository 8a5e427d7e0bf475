"""A short band with transmissions on it, for the tests of a monitored stream."""

import io
import wave

import numpy as np
import pytest

from serving import PATIENCE, RATE, STREAM, until

CENTRE = 118_000_000
NAME = '<b>Tower</b> "é"'
MONITORED = STREAM | {"frequency": CENTRE, "monitor": {"names": {NAME: "118.01M"}}}
OVERS = [(0.6, 1.2, 10_000, 440), (1.0, 1.6, -12_000, 1000)]
"""Start, seconds, carrier and tone of two AM transmissions that overlap."""
SECONDS = 4


@pytest.fixture
def patient(monkeypatch):
    """A busy test machine is not a monitor that has fallen behind, or a source that has stopped."""
    for name in "MONITOR_SECONDS", "MONITOR_SILENCE", "LIVE_SECONDS", "CLOSING_SECONDS":
        monkeypatch.setattr(f"kalrx_server.settings.limits.{name}", PATIENCE)


def overs(sent=OVERS, seconds=SECONDS):
    t = np.arange(seconds * RATE) / RATE
    samples = np.random.default_rng(0).normal(0, 0.003, (len(t), 2)) @ [1, 1j]
    for start, length, carrier, tone in sent:
        keyed = np.sin(np.pi / 2 * (np.minimum(t - start, start + length - t) / 0.005).clip(0, 1)) ** 2
        samples += 0.05 * keyed * (1 + 0.5 * np.sin(2 * np.pi * tone * t)) * np.exp(2j * np.pi * carrier * t)
    return samples.astype(np.complex64)


def heard(client, count, stream="s"):
    """The stream's entries, oldest first, once there are so many."""
    return until(lambda: len(found := client.activity(stream, after=0)) >= count and found)


def sound(clip):
    with wave.open(io.BytesIO(clip)) as file:
        return np.frombuffer(file.readframes(file.getnframes()), "<i2"), file.getframerate()
