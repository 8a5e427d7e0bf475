"""Stereo through a server of either kind, to the client, a media player and the command."""

import io
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile

from kalrx_cli.main import run
from kalrx_client import Client
from multiplex import AUDIO, CONFIG, RATE, apart, groups, level, multiplex, tone, transmit
from serving import http, joined, take, until

NOTES = 1000, 3100
KEYS = {key: value for key, value in CONFIG.items() if key != "sample_rate"}
SETTLED = slice(AUDIO // 4, AUDIO // 2)


@pytest.fixture(scope="module")
def station():
    return transmit(multiplex(*(tone(f, 0.7) for f in NOTES), groups(0xD318, b"KALRX FM")), 50)


def separation(middle, side):
    return apart((middle + side)[SETTLED], (middle - side)[SETTLED], NOTES)


def test_every_listener_hears_left_and_right(url, station, tmp_path):
    client = Client(url)
    client.put_stream("s", {"sample_rate": RATE, "format": "cf32_le"})
    client.put_receiver("s", "r", KEYS)
    with (
        ThreadPoolExecutor() as pool,
        client.listen("s", "r", arrays=["estimate", "audio"]) as feed,
        http(url).stream("GET", "/v1/streams/s/receivers/r/audio.wav") as reply,
    ):
        outputs = [str(tmp_path / name) for name in ("out.wav", "out.npz")]
        commands = []
        try:
            for each in outputs:  # One at a time, since a command starts as if it had the process to itself.
                commands.append(pool.submit(run, ["listen", "s", "r", "--url", url, "-o", each]))
                until(lambda: client.stream_status("s")["listeners"] == 2 + len(commands))
            with client.produce("s") as producer:
                producer.send(station)
            frames = take(feed, 0.7 * AUDIO)
            # A file keeps its rate and its two channels when the receiver has neither.
            client.patch_receiver("s", "r", {"stereo": False, "output_rate": 32_000})
            with client.produce("s") as producer:
                producer.send(station)
            later = take(feed, 0.65 * 32_000)
        finally:
            client.delete_stream("s")
        played = soundfile.read(io.BytesIO(reply.read()))[0]
        assert [each.result() for each in commands] == [1, 1]  # They end where the rate changes.

    assert separation(joined(frames), joined(frames, "side")) > 35
    assert separation(joined(frames, "audio"), np.concatenate([f.arrays["audio_side"] for f in frames])) > 35
    assert frames[-1].status["rds"]["name"] == "KALRX FM"
    assert list(later[-1].arrays) == ["estimate", "audio"]
    assert apart(*played[SETTLED].T, NOTES) > 35
    last = played[: np.flatnonzero(played[:, 0])[-1]][-AUDIO // 4 :]
    assert np.array_equal(*last.T)
    assert level(last[:, 0], NOTES[1]) > 0.25
    assert apart(*soundfile.read(outputs[0])[0][SETTLED].T, NOTES) > 35
    with np.load(outputs[1]) as saved:
        assert separation(saved["estimate"], saved["side"]) > 35
    results = list(client.demodulate(CONFIG, [station]))
    assert separation(joined(results), joined(results, "side")) > 35


def test_the_command_writes_left_and_right_in_every_type(station, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    station.tofile("fm.cf32")
    line = "demod fm.cf32 --sample-rate 480k --carrier 50k --preset broadcast-fm --output-rate 48k --stereo"
    for kind in "wav", "npz", "s16", "f32":
        assert run(f"{line} -o out.{kind}".split()) == 0
    bare = [
        np.fromfile(f"out.{kind}", form).reshape(-1, 2) for kind, form in (("s16", "<i2"), ("f32", "<f4"))
    ]
    for sound in soundfile.read("out.wav")[0], *bare:
        assert sound.shape == (0.7 * AUDIO, 2)
        assert apart(*sound[SETTLED].T, NOTES) > 35
    with np.load("out.npz") as saved:
        assert separation(saved["estimate"], saved["side"]) > 35
