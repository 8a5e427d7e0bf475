"""Stereo FM and RDS, into docs/stereo.md. Needs Debian's gr-rds and codec2-examples.

It fails if the station that gr-rds encodes is misread at any strength, or not read when it is strong.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import signal

import sounds
from kalrx import Receiver
from multiplex import AUDIO, CONFIG, DIAL, RATE, apart, multiplex, tone, transmit
from report import DOCS, Table, publish

SECONDS, EMPHASIS = 4, 50e-6
SETTLED = slice(AUDIO // 2, -AUDIO // 10)
STATION = {"name": "GR-RDS 1", "text": "Sent by an encoder that is not ours", "pi": "D393", "pty": 14}


def ours(x: np.ndarray, **keys: float) -> np.ndarray:
    receiver = Receiver(CONFIG | keys)
    parts = receiver.process(x), receiver.flush()
    middle, side = (np.concatenate([getattr(each, name) for each in parts]) for name in ("estimate", "side"))
    return np.array([middle + side, middle - side])[:, SETTLED]


def emphasised(x: np.ndarray, power: int) -> np.ndarray:
    """Within 15 kHz. A `power` of 1 is pre-emphasis, and -1 de-emphasis."""
    f = np.fft.rfftfreq(x.shape[-1], 1 / RATE)
    return np.fft.irfft(np.fft.rfft(x) * (f <= 15_000) * (1 + 2j * np.pi * f * EMPHASIS) ** power)


def plain(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sum and the difference, from a discriminator behind ±100 kHz that is told the pilot's phase."""
    t = np.arange(len(x)) / RATE
    z = sounds.band(x * np.exp(-2j * np.pi * DIAL * t), -100e3, 100e3, RATE)
    whole = np.angle(z * np.roll(z, 1).conj()) * RATE / (2 * np.pi * 75_000)
    both = np.array([whole, 2 * whole * np.sin(2 * np.pi * 38_000 * t + 2)])
    return tuple(emphasised(both, -1)[:, :: RATE // AUDIO][:, SETTLED])


def separation() -> Table:
    frequencies, rows = (100, 1000, 5000, 10_000, 14_000), []
    for size in 1, 0.3:
        pairs = [(f, 1.05 * f + 30) for f in frequencies]
        stations = (transmit(multiplex(*(size * tone(f, 2) for f in notes)), 50) for notes in pairs)
        found = [apart(*ours(x), notes) for x, notes in zip(stations, pairs, strict=True)]
        rows.append([f"{size:.0%}", *(f"{each:.0f}" for each in found)])
    return [["modulation", *(f"{f} Hz" for f in frequencies)], *rows]


def programmes() -> dict[str, np.ndarray]:
    voices = [sounds.voice(name, SECONDS) for name in ("vk5qi.raw", "ve9qrp.raw")]
    hiss = np.random.default_rng(0).standard_normal((2, SECONDS * RATE))
    f = np.fft.rfftfreq(SECONDS * RATE, 1 / RATE)
    return {
        "a tone on each side": np.array([tone(1000, SECONDS), tone(3100, SECONDS)]),
        "a voice on each side": signal.resample(voices, SECONDS * RATE, axis=1),
        "unrelated pink noises": np.fft.irfft(np.fft.rfft(hiss) * (f > 40) / np.sqrt(f + 1)),
    }


def noise() -> Table:
    levels, rows = (40, 30, 20, 15, 10), []
    for name, sound in programmes().items():
        sent = emphasised(sound, 1)
        sent /= abs(sent).max()
        truth, cells = 0.87 * emphasised(sent, -1)[:, :: RATE // AUDIO][:, SETTLED], []
        for cnr_db in levels:
            x = transmit(multiplex(*sent), cnr_db)
            middle, side = plain(x)
            side = (
                side * (side @ (truth[0] - truth[1]) / 2) / (side @ side)
            )  # The blend with the least error.
            heard = ours(x, deemphasis=EMPHASIS), np.array([middle + side, middle - side])
            scores = [10 * np.log10(np.sum(truth**2) / np.sum((each - truth) ** 2)) for each in heard]
            cells.append(" / ".join(f"{each:.1f}" for each in scores))
        rows.append([name, *cells])
    return [["programme", *(f"{each} dB" for each in levels)], *rows]


def rds() -> Table:
    rate, seconds, levels, trials = 380_000, 10, (30, 20, 17, 16, 15, 14, 12), 5
    with tempfile.TemporaryDirectory() as folder:
        script, out = Path(__file__).with_name("gnu_radio_rds.py"), Path(folder, "multiplex")
        command = ["/usr/bin/python3", script, out, str(seconds), STATION["name"], STATION["text"]]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        message = np.fromfile(out, "f4").astype(float)
    waits = {key: np.full((len(levels), trials), np.inf) for key in ("name", "text")}
    for at, trial in np.ndindex(len(levels), trials):
        receiver = Receiver(CONFIG | {"sample_rate": rate})
        for number, part in enumerate(np.split(transmit(message, levels[at], trial, rate), 10 * seconds), 1):
            seen = receiver.process(part).status["rds"] or {}
            assert all(value in (None, STATION[key]) for key, value in seen.items()), seen
            for key in filter(seen.get, waits):
                waits[key][at, trial] = min(waits[key][at, trial], number / 10)
    assert all(np.isfinite(each[0]).all() for each in waits.values())
    rows = [
        [key, *(f"{wait:.1f} s" if wait < np.inf else "–" for wait in np.median(each, axis=1))]
        for key, each in waits.items()
    ]
    return [["wait for the", *(f"{each} dB" for each in levels)], *rows]


if __name__ == "__main__":
    for measure in separation, noise, rds:
        publish(DOCS / "stereo.md", measure.__name__, measure())
