"""A monitored stream, over HTTP and its socket."""

import json
import threading
from datetime import UTC, datetime, timedelta

import pytest

from kalrx import ConfigError
from kalrx_client import Client, ServerError
from kalrx_server import running
from kalrx_server.activity.ear import Ear
from overs import CENTRE, MONITORED, NAME, OVERS, SECONDS, heard, overs, patient, sound  # noqa: F401
from serving import AM, PATIENCE, RATE, STREAM, band, ending, http, joined, pitch, take, until, ws

pytestmark = pytest.mark.usefixtures("unhurried", "patient")
TOKENS = {"control_token": "control-secret", "listen_token": "listen-secret"}


def send(client, samples):
    with client.produce("s") as producer:
        producer.send(samples)


def test_transmissions_are_pushed_listed_played_and_counted(serve):
    url, began = serve(**TOKENS), datetime.now(UTC)
    owner, visitor = (Client(url, each) for each in TOKENS.values())
    owner.put_stream("s", MONITORED)
    with visitor.follow("s") as pushed, http(url, "listen-secret") as web:
        send(owner, overs())
        first, second = entries = [next(pushed), next(pushed)]
        for entry, (start, seconds, carrier, tone) in zip(entries, OVERS, strict=True):
            assert (entry["start"], entry["duration"]) == pytest.approx((start, seconds), abs=0.1)
            assert (entry["frequency"], entry["mode"]) == (pytest.approx(CENTRE + carrier, abs=50), "am")
            assert abs(datetime.fromisoformat(entry["time"]) - began) < timedelta(seconds=PATIENCE)
            assert pitch(*sound(visitor.clip("s", entry["id"]))) == pytest.approx(tone, abs=3)
        for filters, found in [
            ({}, [second, first]),
            ({"limit": 1}, [second]),
            ({"after": 0}, entries),
            ({"before": second["id"]}, [first]),
            ({"low": "118M"}, [first]),
            ({"high": CENTRE}, [second]),
            ({"name": NAME}, [first]),
            ({"name": "' OR 1 --"}, []),
            ({"mode": "fm"}, []),
            ({"min_duration": 1.4}, [second]),
            ({"min_snr": 99}, []),
            ({"since": datetime.fromisoformat(second["time"])}, [second]),
            ({"until": second["time"].removesuffix("Z")}, [first]),
        ]:
            assert web.get("/v1/streams/s/activity", params=filters).json() == {"activity": found}, filters
        assert web.get(f"/v1/streams/s/activity/{first['id']}").json() == first

        path, whole = f"/v1/streams/s/activity/{first['id']}/audio.wav", visitor.clip("s", first["id"])
        assert web.get(path, headers={"Range": "bytes=4-11"}).content == whole[4:12]
        assert web.get(path, headers={"Range": "bytes=-5"}).content == whole[-5:]
        assert web.get(path, headers={"Range": f"bytes={len(whole)}-"}).status_code == 416
        with http(url) as stranger:
            assert stranger.get(path, params={"token": "listen-secret"}).content == whole
            assert [stranger.get(each).status_code for each in (path, "/v1/streams/s/activity")] == [401, 401]
        with ws(url, "/v1/streams/s/activity") as socket:
            assert ending(socket)[0] == 4401
        until(lambda: 'kalrx_monitor_transmissions_total{stream="s"} 2.0' in web.get("/metrics").text)
        assert visitor.stream_status("s")["monitor"]["heard"] == 2

        assert "monitor" not in owner.patch_stream("s", {"monitor": False})
        assert "monitor" not in visitor.stream_status("s")
        with visitor.follow("s", after=first["id"]) as late:
            assert next(late) == second
        owner.delete_stream("s")
        assert list(pushed) == []
    owner.put_stream("s", MONITORED)
    assert visitor.activity("s") == []


def test_gaps_and_band_changes_keep_times_and_frequencies_true(url, monkeypatch):
    monkeypatch.setattr("kalrx_server.activity.watcher._SHOW_SECONDS", 0)
    client, long = Client(url), overs([(0.6, 9, 10_000, 440)])
    client.put_stream("s", MONITORED)
    with client.produce("s") as producer, ws(url, "/v1/streams/s/activity") as socket:
        producer.send(long)
        until(lambda: client.stream_status("s")["position"] == SECONDS * RATE)
        while not (live := json.loads(socket.recv(PATIENCE))).get("transmissions"):
            pass
        assert [(each["name"], round(each["start"], 1)) for each in live["transmissions"]] == [(NAME, 0.6)]
        client.patch_stream("s", {"frequency": "145M"})
        producer.send(long)
        producer.skip(10 * RATE)
        producer.send(long)
    found = [(each["start"], each["duration"], each["frequency"] / 1e3) for each in heard(client, 3)]
    expected = [(0.6, 3.4, 118_010), (4.6, 3.4, 145_010), (18.6, 3.4, 145_010)]
    assert found == [pytest.approx(each, abs=0.1) for each in expected]


def test_a_stuck_or_failing_monitor_costs_the_receivers_nothing(monkeypatch):
    released, take_chunks = threading.Event(), Ear.take

    def stuck_once(*arguments):
        monkeypatch.setattr(Ear, "take", take_chunks)
        released.wait(PATIENCE)
        raise ZeroDivisionError

    monkeypatch.setattr(Ear, "take", stuck_once)
    with running() as url, monkeypatch.context() as hurried:
        client = Client(url)
        client.put_stream("s", MONITORED)
        client.put_receiver("s", "r", AM)
        until(lambda: client.stream_status("s")["monitor"]["state"] == "waiting")
        hurried.setattr("kalrx_server.settings.limits.MONITOR_SECONDS", 0.3)
        with client.listen("s", "r") as feed:
            send(client, band(2))
            assert pitch(joined(take(feed, 16_000))) == 440
        status = client.stream_status("s")
        assert (status["dropped"], status["monitor"]["dropped"] > RATE) == (0, True)
        hurried.undo()
        released.set()
        until(lambda: client.stream_status("s")["monitor"]["failures"])
        send(client, overs())
        until(lambda: client.activity("s", low=CENTRE - 13_000, high=CENTRE - 11_000, min_duration=1.5))


def test_activity_outlasts_a_restart_and_what_is_on_the_air_is_kept(tmp_path):
    config = tmp_path / "server.toml"
    config.write_text(
        "[streams.s]\nsample_rate = 48000\n[streams.quiet]\nsample_rate = 48000\nmonitor = false"
    )
    options = {"state": tmp_path / "state", "config": config, "monitor": True}
    with running(**options) as url, ws(url, "/v1/streams/s/samples") as socket:
        client = Client(url)
        assert ["monitor" in each for each in client.streams().values()] == [True, False]
        socket.send(overs([(0.6, 9, 10_000, 440)]).tobytes())
        until(lambda: client.stream_status("s")["monitor"]["on_air"])
    assert json.loads((tmp_path / "state" / "state.json").read_text())["version"] == 2
    with running(**options) as url:
        client = Client(url)
        (entry,) = client.activity("s")
        assert pitch(*sound(client.clip("s", entry["id"]))) == pytest.approx(440, abs=3)
        client.delete_stream("s")
    assert list((tmp_path / "state" / "activity").iterdir()) == []


def test_mistakes_are_refused_by_name():
    with running(max_monitors=1) as url:
        client = Client(url)
        client.put_stream("s", STREAM | {"monitor": True})
        for call, status, words in [
            (lambda: client.put_stream("t", MONITORED), 429, "--max-monitors"),
            (lambda: client.patch_stream("s", {"monitor": {"gird": 1}}), 422, "gird"),
            (lambda: client.patch_stream("s", {"monitor": {"grid": "wide"}}), 422, "monitor.grid"),
            (lambda: client.patch_stream("s", {"monitor": {"longest": "5min"}}), 422, "at most 120"),
            (lambda: client.patch_stream("s", {"sample_rate": "20M"}), 422, "monitor: needs a sample_rate"),
            (lambda: client.activity("s", limit=10**6), 422, "limit"),
            (lambda: client.activity("s", since="yesterday"), 422, "since"),
            (lambda: client.activity("s", frequency=1), 422, "frequency"),
            (lambda: client.follow("s", after=-1), 422, "after"),
            (lambda: client.clip("s", 1), 404, "no transmission 1"),
            (lambda: client.activity("t"), 404, "no stream"),
        ]:
            with pytest.raises(ServerError, match=words) as refusal:
                call()
            assert refusal.value.status == status
    for options in {"monitor": True}, {"activity_mb": 0}, {"demo": True, "max_monitors": 0}:
        with pytest.raises(ConfigError, match=r"monitor|--activity-mb"), running(**options):
            pass
