import pytest

from kalrx import ConfigError
from kalrx_client import Client
from kalrx_server import running
from serving import band, until

DECLARED = """
[streams.hf]
sample_rate = "48k"
frequency = "7.1 MHz"
source = {kind = "file", path = "band.cf32"}
receivers.net = {mode = "LSB", frequency = "7.09M"}
receivers.news = {mode = "am", carrier = 10000}
receivers.old = {mode = "am"}
"""


def test_changes_over_http_and_edits_to_the_file_both_outlast_a_restart(tmp_path):
    band(0.1).tofile(tmp_path / "band.cf32")
    file, options = tmp_path / "kalrx.toml", {"config": tmp_path / "kalrx.toml", "state": tmp_path / "state"}
    file.write_text(DECLARED, encoding="utf-8-sig")
    with running(**options) as url:
        client = Client(url)
        until(lambda: client.stream_status("hf")["position"] == 4800)
        client.patch_receiver("hf", "net", {"bandwidth": 2000})
        client.put_receiver("hf", "added", {"mode": "fm"})
    file.write_text(DECLARED.replace("10000", "-12000").replace("receivers.old", "#"))
    with running(**options) as url:
        assert Client(url).receivers("hf") == {
            "net": {"mode": "lsb", "frequency": 7.09e6, "bandwidth": 2000},
            "news": {"mode": "am", "carrier": -12_000},
            "added": {"mode": "fm"},
        }


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[stream.a]", "did you mean 'streams'"),
        ("streams = [1]", "streams should be an object"),
        ("[streams.a]", "stream 'a': sample_rate is required"),
        ("[streams.a]\nsample_rate = 8000\nreceivers.b.mode = 'tv'", "stream 'a': receiver 'b': mode"),
        ("[streams.a]\nsource = {kind = 'file', path = 'lost.wav'}", "No such file"),
    ],
)
def test_a_mistake_stops_the_start_and_names_its_place(tmp_path, text, words):
    (tmp_path / "kalrx.toml").write_text(text)
    with pytest.raises(ConfigError, match=words), running(config=tmp_path / "kalrx.toml"):
        pass
