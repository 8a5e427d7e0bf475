"""Spelled values, media players, a full disk and another uvicorn."""

import errno
import io
import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from kalrx_client import Client, ServerError
from kalrx_server import running
from serving import AM, STREAM, band, http, joined, pitch, take, until

WAV = "/v1/streams/s/receivers/r/audio.wav"


@pytest.fixture
def url():
    with running() as url:
        yield url


def test_values_are_spelled_over_http_as_in_a_file(client):
    stream = client.put_stream("air", {"sample_rate": "240k", "format": "cs16", "frequency": "118.4M"})
    assert stream == {"sample_rate": 240_000, "format": "ci16_le", "frequency": 118_400_000}
    tower = {"mode": "AM", "frequency": "118.45M", "bandwidth": "3k"}
    assert client.put_receiver("air", "r", tower) == {"mode": "am", "frequency": 118.45e6, "bandwidth": 3000}
    patched = client.patch_receiver("air", "r", {"carrier": "-25k", "bandwidth": None})
    assert patched == {"mode": "am", "carrier": -25_000}
    with client.tune("air", tower) as own:
        assert own.patch({"frequency": "118.375 MHz"})["frequency"] == 118_375_000


def test_a_wav_plays_silence_during_an_outage_and_keeps_its_length(url, client):
    with http(url).stream("GET", WAV) as reply:
        data, parts = b"", reply.iter_bytes()
        with client.produce("s") as producer:
            producer.send(band(0.5))
            while len(data) < 0.7 * 8000 * 2:
                data += next(parts)
            producer.skip(48_000 * 20)
            producer.send(band(1))
        client.delete_receiver("s", "r")
        with soundfile.SoundFile(io.BytesIO(data + b"".join(parts))) as file:
            audio, found = file.read(), file.subtype
    assert (found, len(audio) / 8000) == ("PCM_16", pytest.approx(21.5, abs=0.01))
    assert 3000 < np.count_nonzero(audio[:164_000]) <= 4000
    assert pitch(audio[-4000:]) == 440


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
def test_ffmpeg_starts_on_a_second_of_audio(unhurried, url, client):
    command = ["ffmpeg", "-v", "error", "-i", url + WAV, "-t", "0.75", "-f", "s16le", "-"]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as ffmpeg:
        try:
            until(lambda: client.stream_status("s")["listeners"])
            with client.produce("s") as producer:
                producer.send(band(1))
            assert pitch(np.frombuffer(ffmpeg.communicate(timeout=30)[0], "<i2")[-4000:]) == 440
        finally:
            ffmpeg.kill()


def test_a_full_disk_stops_no_restart(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    with running(state=tmp_path) as url:
        Client(url).put_stream("s", STREAM)
    monkeypatch.setattr("os.fsync", full)
    (tmp_path / "more.toml").write_text("[streams.t]\nsample_rate = 8000")
    for config, names in (None, ["s"]), (tmp_path / "more.toml", ["s", "t"]):
        with running(state=tmp_path, config=config) as url:
            assert list(Client(url).streams()) == names
            with pytest.raises(ServerError, match="No space"):
                Client(url).put_stream("u", STREAM)


def test_a_uvicorn_without_the_classes_that_are_extended_still_serves(monkeypatch, caplog):
    monkeypatch.setattr("kalrx_server.process.transport.import_module", lambda _: sys)
    with running() as url:
        client = Client(url)
        client.put_stream("s", STREAM)
        with client.tune("s", AM) as own:
            with client.produce("s") as producer:
                producer.send(band(1))
            assert pitch(joined(take(own, 8000))[-4000:]) == 440
    assert "this uvicorn's sockets cannot be tuned" in caplog.messages
