import json

import pytest

from kalrx_client import Client, ServerError
from kalrx_server import running
from serving import RATE, STREAM, band, free_port, http, joined, pitch, take, until

BANDS = "/v1/streams/s/bands"
FILE = """
[streams.s]
sample_rate = "48k"
bands.low = {frequency = "7.1M", mode = "am", step = "5k"}
bands.high = {frequency = "%s", sample_rate = "96k"}
receivers.far = {mode = "am", frequency = "14.04M"}
"""


def test_receivers_are_parked_and_return_with_their_band(url):
    client, web = Client(url), http(url)
    client.put_stream("s", STREAM | {"bands": {"low": {"frequency": "7.1M"}}})
    assert web.put(BANDS + "/high", json={"frequency": "14M", "sample_rate": 2 * RATE}).status_code == 201
    client.put_receiver("s", "near", {"mode": "am", "frequency": 7.11e6, "output_rate": 8000})
    client.put_receiver("s", "far", {"mode": "am", "frequency": 14.04e6})
    with pytest.raises(ServerError, match="should be from 7076000"):
        client.put_receiver("s", "nowhere", {"mode": "am", "frequency": 10e6})

    def states():
        return [client.receiver_status("s", name)["state"] for name in ("near", "far")]

    assert states() == ["running", "parked"]
    with client.listen("s", "near") as feed:
        stream = client.patch_stream("s", {"band": "high"})
        assert (stream["band"], stream["frequency"], stream["sample_rate"]) == ("high", 14e6, 2 * RATE)
        assert states() == ["parked", "running"]
        until(lambda: feed.receiver["parked"])
        web.patch(BANDS + "/high", json={"frequency": 21e6})
        assert states() == ["parked", "parked"]
        assert client.patch_receiver("s", "far", {"mode": "usb"})["frequency"] == 14.04e6
        assert web.delete(BANDS + "/high").status_code == 204
        assert "band" not in client.get_stream("s")

        client.patch_stream("s", {"band": "low", "sample_rate": RATE})
        with client.produce("s") as producer:
            producer.send(band(1))
        assert pitch(joined(take(feed, 7000))[-4000:]) == 440
    assert client.receiver_status("s", "near")["failures"] == 0


def test_a_band_sets_a_radios_gain_and_mistakes_are_named():
    with running(allow_source=["127.0.0.1"], control_token="operator", anonymous="listen") as url:
        web = http(url, "operator")
        source = {"kind": "rtl_tcp", "address": f"127.0.0.1:{free_port()}", "gain": 10}
        gains = {"as it is": {}, "kind": {"gain": 30}, "automatic": {"gain": "auto"}}
        bands = {name: each | {"frequency": 7e6} for name, each in gains.items()}
        web.put("/v1/streams/s", json={"sample_rate": RATE, "source": source, "bands": bands})
        for name, gain in ("as it is", 10), ("kind", 30), ("automatic", None):
            assert web.patch("/v1/streams/s", json={"band": name}).json()["source"].get("gain") == gain
        stored = web.patch("/v1/streams/s", json={"bands": {"kind": {"step": 9000}}}).json()
        assert list(stored["bands"]) == list(bands)
        for path, body, status, cause in [
            ("", {"band": "automatik"}, 422, "did you mean 'automatic'"),
            ("", {"bands": {"a/b": {"frequency": 1}}}, 422, "a name is"),
            ("", {"bands": {str(n): {"frequency": 1} for n in range(65)}}, 422, "at most 64"),
            ("/bands/kind", {"mode": "wfm"}, 422, "broadcast-fm"),
            ("/bands/kind", {"gain": "loud"}, 422, "auto"),
            ("/bands/kind", {"frequency": None}, 422, "frequency is required"),
            ("/bands/absent", {}, 404, "no band 'absent'"),
        ]:
            refusal = web.patch("/v1/streams/s" + path, json=body)
            assert (refusal.status_code, cause in refusal.json()["message"]) == (status, True), refusal.text
        assert web.get("/v1/streams/s").json() == stored
        assert [each["name"] for each in http(url).get(BANDS).json()["bands"]] == list(bands)
        assert http(url).delete(BANDS + "/kind").status_code == 401


@pytest.mark.parametrize("store", ["state", "nats"])
def test_bands_outlive_a_restart_and_follow_the_file(store, tmp_path, request):
    options = {"state": tmp_path} if store == "state" else request.getfixturevalue("nats_options")
    (file := tmp_path / "kalrx.toml").write_text(FILE % "14M")
    with running(config=file, **options) as url:
        assert Client(url).get_stream("s")["band"] == "low"
        http(url).put(BANDS + "/mine", json={"frequency": 3.6e6})
        Client(url).patch_stream("s", {"band": "high"})
    file.write_text(FILE % "14.01M")
    with running(config=file, **options) as url:
        stream = Client(url).get_stream("s")
        assert list(stream["bands"]) == ["low", "high", "mine"]
        assert (stream["band"], stream["frequency"]) == ("high", 14.01e6)
        assert Client(url).receiver_status("s", "far")["state"] == "running"
    if store == "state":
        assert json.loads((tmp_path / "state.json").read_text())["version"] == 2
