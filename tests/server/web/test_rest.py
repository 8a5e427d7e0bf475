import pytest
from prometheus_client.parser import text_string_to_metric_families

from kalrx import Receiver
from kalrx_client import Client, ServerError
from serving import AM, STREAM, WIDE, band, ending, http, until, ws

S, R = "/v1/streams/s", "/v1/streams/s/receivers/r"


def test_what_is_got_can_be_put_back_and_deleted(url):
    api = http(url)
    for path, config in (S, STREAM | {"frequency": 7e6}), (R, WIDE):
        assert api.put(path, json=config).status_code == 201
        got = api.get(path).json()
        assert got == config
        again = api.put(path, json=got)
        assert (again.status_code, again.json()) == (200, config)
    assert api.get(R + "/gains").json() == Receiver(STREAM | WIDE).gains()
    assert api.get(S + "/receivers").json() == {"receivers": [{"name": "r", "config": WIDE}]}
    for path in R, S:
        assert api.delete(path).status_code == 204
        assert [api.request(each, path, json={}).status_code for each in ("GET", "PATCH", "DELETE")] == [
            404
        ] * 3
    assert api.get("/v1/streams").json() == {"streams": []}


def test_patch_merges(client):
    client.patch_stream("s", {"frequency": 7e6})
    assert client.patch_receiver("s", "r", {"frequency": 7.01e6, "lag": 0.01}) == {
        "mode": "am",
        "output_rate": 8000,
        "frequency": 7.01e6,
        "lag": 0.01,
    }
    assert client.patch_receiver("s", "r", {"carrier": 10_000, "lag": None}) == AM
    client.put_receiver("s", "w", WIDE)
    assert client.patch_receiver("s", "w", {"message": {"order": 2}})["message"] == WIDE["message"] | {
        "order": 2
    }
    client.put_receiver("s", "p", {"preset": "ssb-voice"})
    assert client.patch_receiver("s", "p", {"preset": "airband"}) == {"preset": "airband"}


def test_a_refused_change_names_its_cause_and_changes_nothing(url, client):
    api = http(url)
    for path, body, status, word in [
        (R, '{"carrier": 1e6}', 422, "carrier"),
        (R, '{"carier": null}', 422, "carrier"),
        (R, '{"mode": null}', 422, "mode"),
        (R, '{"sample_rate": 8000}', 422, "stream supplies"),
        (R, '{"frequency": 7e6}', 422, "centre"),
        (R, '{"lag": 10}', 422, "lag"),
        (R, '{"output_rate": 0.06}', 422, "delay"),
        (R, '{"output_rate": 1e9}', 422, "output_rate"),
        (R, '{"message": {"order": 99, "corner": 1}}', 422, "order"),
        (R, '{"mode": "\\ud800"}', 422, "mode"),
        (R, '{"carrier": 1' + "0" * 400 + "}", 422, "carrier"),
        (R, "carrier=5", 400, "JSON"),
        (R, b"\xff\xfe\xfd", 400, "JSON"),
        (R, " " * 70_000, 413, "64 KiB"),
        (S, '{"sample_rate": 8000}', 409, "receiver 'r'"),
        (S, '{"sample_rate": 1e9}', 422, "sample_rate"),
        (S, '{"format": "mp3"}', 422, "format"),
        (S, '{"source": {"kind": "radio"}}', 422, "rtl_tcp"),
    ]:
        reply = api.patch(path, content=body)
        assert (reply.status_code, word in reply.json()["message"]) == (status, True), reply.text
        assert (api.get(S).json(), api.get(R).json()) == (STREAM, AM)


def test_names_stay_text(url):
    client, api = Client(url), http(url)
    names = ['<b a="1">', "a b?c#d%2e", "ünï 📻", '"} 1\\n', "a.*.>", "__proto__", "status"]
    for name in names:
        client.put_stream(name, STREAM)
        client.put_receiver(name, name, AM)
        client.listen(name, name).close()
    assert sorted(client.streams()) == sorted(names)
    families = {each.name: each for each in text_string_to_metric_families(api.get("/metrics").text)}
    assert {each.labels["receiver"] for each in families["kalrx_receiver_locked"].samples} == set(names)
    for bad in "x" * 65, "a%0Ab", "%00", "%2E%2E", "status%2Freceivers%2Fx":
        assert api.put(f"/v1/streams/{bad}", json=STREAM).status_code == 422


def test_numbers_are_limited(serve):
    url = serve(max_streams=1, max_receivers=1, max_listeners=1, max_private=1)
    client = Client(url)
    for _ in range(2):  # Replacing is not adding.
        client.put_stream("s", STREAM)
        client.put_receiver("s", "r", AM)
    with client.listen("s", "r"), client.tune("s", AM):
        for flag, attempt in [
            ("--max-streams", lambda: client.put_stream("t", STREAM)),
            ("--max-receivers", lambda: client.put_receiver("s", "q", AM)),
            ("--max-listeners", lambda: client.spectrum("s")),
            ("--max-private", lambda: client.tune("s", AM)),
            ("--max-private", lambda: list(client.demodulate(STREAM | AM, []))),
        ]:
            with pytest.raises(ServerError, match=flag) as refused:
                attempt()
            assert refused.value.status == 429
        assert http(url).get(R + "/audio.wav").status_code == 429
    until(lambda: client.stream_status("s")["listeners"] == 0)
    client.listen("s", "r").close()


def test_metrics_count_what_happened(url, client):
    with client.listen("s", "r"):
        with client.produce("s") as producer:
            producer.send(band(1))
        text = http(url).get("/metrics").text
    values = {s.name: s.value for family in text_string_to_metric_families(text) for s in family.samples}
    assert values["kalrx_stream_samples_total"] == 48_000
    assert values["kalrx_stream_dropped_samples_total"] == 0
    assert values["kalrx_receiver_listeners"] == values["kalrx_receiver_locked"] == 1
    assert values["kalrx_receiver_delay_seconds"] == Receiver(STREAM | AM).delay


def test_unknown_paths_are_refused_like_the_rest(url):
    assert http(url).get("/v2").json() == {"type": "error", "message": "Not Found"}
    with ws(url, "/v2") as socket:
        assert ending(socket)[0] == 4404
