"""Visitors on a shared stream: what they may cost, and where they stay."""

import json
import threading
import time

import pytest

from kalrx import Bank
from kalrx_client import Client, ServerError
from kalrx_server import running
from kalrx_server.work.cost import Cost
from serving import AM, OTHER, PATIENCE, STREAM, WIDE, band, ending, http, joined, pitch, take, until, ws

TUNE = "/v1/streams/s/tune"


@pytest.fixture
def priced(monkeypatch):
    """A receiver costs a thousandth of a core for each Hz of its `low_cut`."""
    for module in "admission", "deck":
        monkeypatch.setattr(f"kalrx_server.work.{module}.measure", lambda each: Cost(each.low_cut / 1000, 0))


def test_a_receiver_that_would_starve_the_stream_is_refused_with_its_cost(url, client):
    client.put_stream("s", STREAM | {"sample_rate": 192_000})
    greedy = WIDE | {"waveform": [1, 0, 0, -1], "carrier": 1000, "message": {"order": 24, "corner": 3000}}
    with ws(url, TUNE) as visitor:
        visitor.send(json.dumps(greedy | {"noise": {"variance": 1e-4}, "lag": None}))
        code, message, _ = ending(visitor)
    assert (code, "% of a core" in message) == (4422, True)
    assert 0 < client.receiver_status("s", "r")["cost"] < 0.1


def test_the_costliest_visitor_gives_way_and_shared_receivers_come_first(priced, url, client):
    with ws(url, TUNE) as heavy, client.tune("s", OTHER | {"low_cut": 300}) as light:
        heavy.send(json.dumps(AM | {"low_cut": 450}))
        heavy.recv(PATIENCE)
        with pytest.raises(ServerError, match="too busy"), client.tune("s", AM | {"low_cut": 300}):
            pass
        client.put_receiver("s", "more", AM | {"low_cut": 200})
        assert ending(heavy)[0] == 4429
        assert client.stream_status("s")["shed"] == 1
        with client.produce("s") as producer:  # The other is set apart, and loses nothing.
            producer.send(band(1))
        assert pitch(joined(take(light, 8000))) == 1000


def test_a_visitor_that_hangs_apart_is_shed_and_nobody_loses_a_sample(priced, url, client, monkeypatch):
    process, freed = Bank.process, threading.Event()

    def hangs(bank, *arguments, **keywords):
        if any(each.config.low_cut for each in bank.receivers):
            freed.wait(PATIENCE)
        return process(bank, *arguments, **keywords)

    monkeypatch.setattr(Bank, "process", hangs)
    monkeypatch.setattr("kalrx_server.settings.limits.QUEUE_SECONDS", 0.4)
    with ws(url, TUNE) as visitor, client.listen("s", "r") as feed, client.produce("s") as producer:
        visitor.send(json.dumps(AM | {"low_cut": 200}))
        visitor.recv(PATIENCE)
        producer.send(band(1))
        assert ending(visitor)[0] == 4429
        freed.set()
        assert not any(each.gap for each in take(feed, 7000))


def test_nobody_waits_while_a_visitors_receiver_is_built(priced, url, client, monkeypatch):
    add, building, freed = Bank.add, threading.Event(), threading.Event()

    def slow(bank, config):
        if config.low_cut:
            building.set()
            assert freed.wait(PATIENCE / 4)
        return add(bank, config)

    monkeypatch.setattr(Bank, "add", slow)
    with ws(url, TUNE) as visitor, client.listen("s", "r") as feed, client.produce("s") as producer:
        visitor.send(json.dumps(AM | {"low_cut": 200}))
        assert building.wait(PATIENCE)
        client.put_receiver("s", "other", OTHER)
        producer.send(band(0.4))
        assert not any(each.gap for each in take(feed, 2000))
        freed.set()
        assert json.loads(visitor.recv(PATIENCE))["error"] is None


def test_a_late_stream_sheds_its_visitors_and_then_shows_as_overloaded(monkeypatch, caplog):
    process = Bank.process

    def slow(bank, samples, **keywords):
        time.sleep(1.5 * len(samples) / 48_000)
        return process(bank, samples, **keywords)

    with running() as url:
        client = Client(url)
        client.put_stream("s", STREAM)
        with ws(url, TUNE) as visitor, client.produce("s") as producer:
            visitor.send(json.dumps(AM))
            visitor.recv(PATIENCE)
            monkeypatch.setattr(Bank, "process", slow)
            producer.send(band(8))
            assert ending(visitor)[0] == 4429
            assert client.stream_status("s")["dropped"] == 0
            status = until(lambda: (each := client.stream_status("s"))["overloaded"] and each)
            assert 'kalrx_stream_overloaded{stream="s"} 1.0' in http(url).get("/metrics").text
            monkeypatch.undo()
    assert status["load"] > 0.5
    assert {"private receiver shed", "stream overloaded"} <= set(caplog.messages)


def test_visitors_keep_their_station_when_the_centre_moves(client):
    client.patch_stream("s", {"frequency": "7.1M"})
    with client.tune("s", AM) as own, client.listen("s", "r") as shared:
        client.patch_stream("s", {"frequency": 7_122_000})
        until(lambda: own.receiver["config"].get("frequency") == 7_110_000)
        until(lambda: shared.receiver["frequency"] == 7_132_000)
        with client.produce("s") as producer:
            producer.send(band(1))
        assert pitch(joined(take(own, 8000))[-4000:]) == 1000
        client.patch_stream("s", {"frequency": 14e6})
        assert "7110000 Hz has left the band" in until(lambda: own.receiver["error"])
        client.patch_stream("s", {"frequency": 7.1e6})
        until(lambda: not own.receiver["error"])
