"""A machine that cannot keep up, and a receiver that breaks."""

import threading
import time

import pytest

from kalrx import Bank
from kalrx_client import Client
from kalrx_server import running
from kalrx_server.output.views import Framer
from kalrx_server.settings import limits
from serving import AM, OTHER, STREAM, band, joined, pitch, take, until


@pytest.fixture
def client():
    with running() as url:
        client = Client(url)
        client.put_stream("s", STREAM)
        client.put_receiver("s", "r", AM)
        yield client


def test_overload_drops_and_counts_samples_keeps_the_clock_and_recovers(client, monkeypatch):
    process, busy = Bank.process, threading.Event()

    def once_slow(*arguments, **keywords):
        if not busy.is_set():
            busy.set()
            time.sleep(1)
        return process(*arguments, **keywords)

    monkeypatch.setattr(Bank, "process", once_slow)
    with client.listen("s", "r") as feed:
        with client.produce("s") as producer:
            producer.send(band(10))
        status = client.stream_status("s")
        client.delete_stream("s")
        frames = list(feed)
    assert status["position"] == status["received"] == 480_000
    assert status["dropped"] >= 0.8 * 48_000
    lost = sum(frame.gap.seconds for frame in frames if frame.gap)
    assert lost == pytest.approx(status["dropped"] / 48_000, abs=1e-3)
    assert frames[-1].start + len(frames[-1].estimate) == 80_000
    assert frames[-2].status["locked"]
    assert pitch(joined(frames)[-4000:]) == 440


def test_a_failing_receiver_stops_no_other_and_is_built_anew(client, monkeypatch):
    frame = Framer.__call__

    def breaks(self, result):
        if result.rate == 12_000:
            raise ZeroDivisionError
        return frame(self, result)

    client.put_receiver("s", "bad", OTHER | {"output_rate": 12_000})
    with client.listen("s", "r") as good, client.listen("s", "bad") as bad, client.produce("s") as producer:
        with monkeypatch.context() as patched:
            patched.setattr(Framer, "__call__", breaks)
            producer.send(band(1))
            assert not any(each.gap for each in take(good, 7000))
            assert "ZeroDivisionError" in until(lambda: bad.receiver["error"])
            assert client.receiver_status("s", "bad")["state"] == "failed"
        until(lambda: producer.send(band(0.01)) or not bad.receiver["error"])
        producer.send(band(1))
        assert pitch(joined(take(bad, 9000))[-6000:], 12_000) == pytest.approx(1000, abs=2)


def test_a_silent_source_shows_in_status(client, monkeypatch):
    monkeypatch.setattr(limits, "SILENT_SECONDS", 0.3)
    assert client.stream_status("s")["state"] == "waiting"
    with client.produce("s") as producer:
        until(lambda: client.stream_status("s")["state"] == "silent")
        until(lambda: producer.send(band(0.01)) or client.stream_status("s")["state"] == "live")
