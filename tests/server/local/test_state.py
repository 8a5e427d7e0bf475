import json
import os
import threading

import pytest

from kalrx import ConfigError
from kalrx_client import Client, Disconnected, ServerError
from kalrx_server import running
from serving import AM, STREAM, Process, until


def test_kill_9_loses_nothing_acknowledged(tmp_path):
    acknowledged = []

    def retune(client):
        try:
            for carrier in range(20_000):
                acknowledged.append(client.put_receiver("s", "r", AM | {"carrier": carrier})["carrier"])
        except Disconnected:
            pass

    with Process(tmp_path, "--state", tmp_path / "state") as server:
        client = Client(server.url)
        client.put_stream("s", STREAM)
        client.put_stream("gone", STREAM)
        client.delete_stream("gone")
        writer = threading.Thread(target=retune, args=[client])
        writer.start()
        until(lambda: len(acknowledged) > 10)
    writer.join()
    with running(state=tmp_path / "state") as url:
        assert Client(url).streams() == {"s": STREAM}
        assert Client(url).get_receiver("s", "r")["carrier"] - acknowledged[-1] in (0, 1)


def test_a_change_that_cannot_be_saved_is_not_made(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    with running(state=tmp_path) as url:
        client = Client(url)
        client.put_stream("s", STREAM)
        client.put_receiver("s", "r", AM)
        before = (tmp_path / "state.json").read_text()
        monkeypatch.setattr(os, "fsync", full)
        for change in (
            lambda: client.patch_receiver("s", "r", {"carrier": 1}),
            lambda: client.delete_stream("s"),
        ):
            with pytest.raises(ServerError, match="No space"):
                change()
        assert client.receivers("s") == {"r": AM}
    assert (tmp_path / "state.json").read_text() == before


@pytest.mark.parametrize(
    ("text", "word"),
    [('{"version": 3}', "version 3"), ("{", "damaged"), ('{"version": 1, "streams": {"s": 1}}', "damaged")],
)
def test_state_that_cannot_be_read_is_left_alone(tmp_path, text, word):
    (tmp_path / "state.json").write_text(text)
    with pytest.raises(ConfigError, match=word), running(state=tmp_path):
        pass
    assert (tmp_path / "state.json").read_text() == text


def test_two_servers_cannot_share_a_folder(tmp_path):
    with running(state=tmp_path), pytest.raises(ConfigError, match="another server"), running(state=tmp_path):
        pass


def test_what_can_no_longer_run_is_kept_and_shows_why(tmp_path):
    source = {"kind": "file", "path": "a.wav"}
    streams = {"s": STREAM | {"source": source, "receivers": {"old": {"mode": "tv"}, "r": AM}}}
    (tmp_path / "state.json").write_text(json.dumps({"version": 1, "streams": streams, "declared": {}}))
    with running(state=tmp_path) as url:
        client = Client(url)
        assert "--recordings" in until(lambda: client.stream_status("s")["error"])
        assert "mode" in client.receiver_status("s", "old")["error"]
        client.patch_receiver("s", "old", {"mode": "fm"})
        assert client.receiver_status("s", "old")["state"] == "running"
