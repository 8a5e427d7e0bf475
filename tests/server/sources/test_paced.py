import os
import time

import numpy as np
import pytest
import soundfile

from kalrx_client import Client, ServerError
from serving import AM, band, joined, pitch, take, until


def playing(path, **more):
    return {"source": {"kind": "file", "path": str(path), **more}}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "public").mkdir()
    for name in "public/SDRSharp_7100000Hz_IQ.wav", "private.wav":
        soundfile.write(tmp_path / name, band(0.25).view(np.float32).reshape(-1, 2), 48_000)
    return tmp_path / "public"


def test_a_recording_describes_its_stream_and_loops_by_the_clock(serve, folder):
    client, began = Client(serve(recordings=folder)), time.monotonic()
    config = playing("SDRSharp_7100000Hz_IQ.wav", loop=True)
    stored = client.put_stream("s", config)
    assert stored == config | {"sample_rate": 48_000, "format": "ci16_le", "frequency": 7.1e6}
    assert client.put_stream("s", stored) == stored
    with client.tune("s", AM) as feed:
        assert pitch(joined(take(feed, 8000))[-4000:]) == 440
    assert client.stream_status("s")["position"] <= (time.monotonic() - began) * 48_000
    with pytest.raises(ServerError, match="file source"):
        client.produce("s")
    client.put_stream("once", playing("SDRSharp_7100000Hz_IQ.wav"))
    until(lambda: client.stream_status("once")["state"] == "ended")
    assert client.stream_status("once")["position"] == 12_000
    soundfile.write(folder / "mono.wav", np.ones(80), 8000)
    patched = client.patch_stream("once", {"source": {"path": "mono.wav"}})
    assert patched == playing("mono.wav") | {"sample_rate": 8000, "format": "ri16_le"}


def test_only_files_in_the_operators_folder_are_played(serve, folder):
    secret = folder.parent / "private.wav"
    (folder / "link.wav").symlink_to(secret)
    (folder / "pair.sigmf-data").symlink_to(secret)
    (folder / "pair.sigmf-meta").write_text('{"global": {"core:datatype": "cu8", "core:sample_rate": 8000}}')
    (folder / "empty.wav").touch()
    os.mkfifo(folder / "pipe.cu8")
    client = Client(serve(recordings=folder))
    for path, status in [
        *[(each, 403) for each in ("../private.wav", secret, "link.wav", "pair.sigmf-meta", "../lost.wav")],
        *[(each, 422) for each in ("lost.wav", "empty.wav", "pipe.cu8", ".", "a\0b", "-", "x" * 300)],
    ]:
        with pytest.raises(ServerError) as refused:
            client.put_stream("s", playing(path))
        assert refused.value.status == status, path
        assert str(folder) not in str(refused.value)
    assert client.streams() == {}


def test_by_default_no_file_and_no_standard_input(url, folder):
    for config in (
        playing(folder / "SDRSharp_7100000Hz_IQ.wav"),
        {"sample_rate": 1, "source": {"kind": "stdin"}},
    ):
        with pytest.raises(ServerError) as refused:
            Client(url).put_stream("s", config)
        assert refused.value.status == 403


def test_the_simulator_lists_stations_that_can_be_tuned(url):
    client = Client(url)
    client.put_stream("s", {"source": {"kind": "simulator"}})
    stations = until(lambda: client.stream_status("s").get("stations"))
    for name, config in stations.items():
        client.put_receiver("s", name, config)
    assert any(until(lambda: [n for n in stations if client.receiver_status("s", n)["signal"]]))
