"""Real servers, and signals to send them, for the tests of the server and its clients."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import httpx
import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

RATE = 48_000
STREAM = {"sample_rate": RATE, "format": "cf32_le"}
AM = {"mode": "am", "carrier": 10_000, "output_rate": 8000}
OTHER = AM | {"carrier": -12_000}
WIDE = {
    "mode": "dsb",
    "phase": 0,
    "amplitude": 1,
    "message": {"kind": "butterworth", "order": 1, "corner": 1000},
    "noise": {"variance": 0.01},
    "lag": 0,
}
"""Cheap, with an output sample for each input sample: it fills a socket quickly."""
PATIENCE = 60


@pytest.fixture
def unhurried(monkeypatch):
    """A busy test machine is not an overloaded server."""
    monkeypatch.setattr("kalrx_server.settings.limits.LATE_SECONDS", PATIENCE)
    monkeypatch.setattr("kalrx_server.settings.limits.QUEUE_SECONDS", PATIENCE)
    monkeypatch.setattr("kalrx_client.feeds._KEEP_SECONDS", PATIENCE)


def band(seconds, start=0):
    """AM stations with a 440 Hz tone at +10 kHz and a 1000 Hz tone at -12 kHz."""
    t = (start + np.arange(round(seconds * RATE))) / RATE
    stations = sum(
        0.3 * (1 + 0.5 * np.sin(2 * np.pi * tone * t)) * np.exp(2j * np.pi * carrier * t)
        for carrier, tone in [(10_000, 440), (-12_000, 1000)]
    )
    noise = np.random.default_rng(start).normal(0, 0.003, (len(t), 2)) @ [1, 1j]
    return (stations + noise).astype(np.complex64)


def pitch(samples, rate=8000):
    samples = np.asarray(samples, float)
    return np.argmax(np.abs(np.fft.rfft(samples - samples.mean()))) * rate / len(samples)


def until(condition):
    """The first true value of `condition`."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


def take(feed, samples):
    """Frames, until they hold so many samples."""
    frames = []
    while samples > 0:
        frames.append(next(feed))
        samples -= len(next(iter(frames[-1].arrays.values())))
    return frames


def joined(frames, name="estimate"):
    return np.concatenate([getattr(frame, name) for frame in frames])


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def http(url, token=None):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    return httpx.Client(base_url=url, headers=headers, trust_env=False, verify=False, timeout=PATIENCE)


def ws(url, path, **options):
    return connect(
        "ws" + url.removeprefix("http") + path, proxy=None, max_size=None, close_timeout=1, **options
    )


def ending(connection):
    """Read to the close: its code, the error's message and the frames before."""
    message, frames = None, []
    with pytest.raises(ConnectionClosed) as closed:  # noqa: PT012
        while True:
            if isinstance(each := connection.recv(PATIENCE), bytes):
                frames.append(each)
            elif json.loads(each)["type"] == "error":
                message = json.loads(each)["message"]
    return closed.value.rcvd and closed.value.rcvd.code, message, frames


@contextmanager
def stalled(url, path):
    """A WebSocket whose peer reads only when asked, through a small kernel buffer."""
    raw = socket.socket()
    raw.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 32_768)
    raw.connect(("127.0.0.1", httpx.URL(url).port))
    with ws(url, path, sock=raw, max_queue=1, ping_interval=None) as connection:
        yield connection


class Process:
    """`kalrx serve` as a user starts it."""

    def __init__(self, folder, *flags, stdin=subprocess.DEVNULL, **environment):
        self._log = folder / f"serve-{time.monotonic_ns()}.log"
        with self._log.open("w") as log:
            command = [sys.executable, "-m", "kalrx_cli", "serve", "--port", "0", *map(str, flags)]
            self.process = subprocess.Popen(command, stdin=stdin, stderr=log, env=os.environ | environment)

    def __enter__(self):
        try:
            deadline = time.monotonic() + 10 * PATIENCE  # It may have to compile.
            while not (ready := [each for each in self.events if each["event"] == "ready"]):
                assert self.process.poll() is None, self.log
                assert time.monotonic() < deadline
                time.sleep(0.05)
        except BaseException:
            self.__exit__()
            raise
        self.url = ready[0]["url"]
        return self

    def __exit__(self, *exception):
        self.process.kill()
        self.process.wait()

    @property
    def log(self):
        return self._log.read_text()

    @property
    def events(self):
        return [json.loads(line) for line in self.log.split("\n")[:-1] if line.startswith("{")]
