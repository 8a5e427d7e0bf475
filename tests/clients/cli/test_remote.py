"""`kalrx serve`, `kalrx feed` and `kalrx listen`."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile

from kalrx_cli.capture import Capture
from kalrx_cli.main import run
from kalrx_client import Client
from kalrx_server import running
from serving import AM, STREAM, band, pitch, unhurried, until  # noqa: F401

pytestmark = pytest.mark.usefixtures("unhurried")

TOKEN = "a-control-token"


@pytest.fixture
def client(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with running(control_token=TOKEN) as url:
        monkeypatch.setenv("KALRX_URL", url)
        monkeypatch.setenv("KALRX_TOKEN", TOKEN)
        yield Client(url, TOKEN)


def test_what_is_fed_can_be_heard(client):
    band(1).tofile("band.cf32")
    feed = "feed hf band.cf32 --sample-rate 48k --center 7.1M"
    assert run([*feed.split(), "--fast"]) == 0
    assert client.get_stream("hf") == STREAM | {"frequency": 7.1e6}
    client.put_receiver("hf", "r", AM)
    with ThreadPoolExecutor() as pool:
        lines = "listen hf r -o shared.wav --duration 0.75", "listen hf --mode am -f 7.088M -o own.npz"
        listeners = [pool.submit(run, line.split()) for line in lines]
        try:
            until(lambda: client.stream_status("hf")["listeners"] == 2)
            began = time.monotonic()
            assert run(feed.split()) == 0
            assert time.monotonic() - began >= 1
        finally:
            client.delete_stream("hf")
    assert [each.result() for each in listeners] == [0, 0]
    audio, own = soundfile.read("shared.wav")[0], np.load("own.npz")
    assert (len(audio), pitch(audio)) == (6000, 440)
    assert pitch(own["estimate"], own["output_rate"]) == 1000


def test_a_gap_is_reported_and_keeps_a_files_time(client, capsys):
    client.put_stream("s", STREAM)
    client.put_receiver("s", "r", AM)
    with ThreadPoolExecutor() as pool:
        listener = pool.submit(run, ["listen", "s", "r", "-o", "out.f32"])
        try:
            until(lambda: client.stream_status("s")["listeners"])
            with client.produce("s") as producer:
                producer.send(band(0.5))
                producer.skip(48_000)
                producer.send(band(0.5))
        finally:
            client.delete_stream("s")
    estimate = np.fromfile("out.f32", "<f4")
    assert (listener.result(), len(estimate), estimate[4000:12_000].any()) == (0, 16_000, False)
    assert "gap of 1 s: the stream lost samples" in capsys.readouterr().err


def test_a_signal_repeated_as_timeout_does_still_leaves_the_file(client, monkeypatch):
    def signalled(method):
        return lambda *arguments: signal.raise_signal(signal.SIGTERM) or method(*arguments)

    client.put_stream("s", {"source": {"kind": "simulator"}})
    monkeypatch.setattr(Capture, "keep", signalled(Capture.keep))
    monkeypatch.setattr(Capture, "write", signalled(Capture.write))
    assert run(["listen", "s", "--mode", "usb", "-o", "out.wav"]) == 0
    assert soundfile.info("out.wav").frames > 0


def test_mistakes_get_one_line_and_leave_no_file(client, capsys, tmp_path):
    client.put_stream("s", {"source": {"kind": "simulator"}})
    for line, words in [
        ("listen x r -o out.wav", "no stream 'x'"),
        ("listen s -o out.wav", "--mode"),
        ("listen s --mode am --carrier 9M -o out.wav", "carrier"),
        ("listen s r -o out.wav --token wrong-token", "token"),
        ("feed s band.cf32", "source of its own"),
        ("feed t lost.wav", "No such file"),
        ("serve --anonymous everyone", "--anonymous"),
        ("serve --recordings nowhere", "not a folder"),
    ]:
        assert run(line.split()) == 1
        (error,) = capsys.readouterr().err.splitlines()
        assert words in error
    assert not list(tmp_path.iterdir())
