import json

import numpy as np
import pytest

from gaussian import ONE_POLE, receive, stated, transmit
from kalrx import wire
from kalrx_client import Client
from serving import PATIENCE, STREAM, http, joined, ws

DIVERSE = stated(
    "dsb", sensors=[{"gain": 1}, {"gain": 2, "phase": 1}, {"gain": 0.5}], lag=0.01, lags=[0, 0.1]
)


def test_the_report_has_the_textbook_values(url):
    config = stated(rate=50_000, message=ONE_POLE, noise=1000, lag=0)
    report = http(url).post("/v1/design", json=config | {"truth": {"noise": {"variance": 1e4}}}).json()
    assert [report["error"], report["mismatch"]["error"]] == pytest.approx([0.180998, 0.914442], rel=5e-4)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"noise": None}, "noise: should be stated"),
        ({"message": {"kind": "arma", "ar": [2]}}, "unstable"),
        ({"message": {"order": 500, "corner": 1}}, "32"),
        ({"truth": 3}, "truth: should be an object"),
    ],
)
def test_a_bad_design_is_refused_with_its_reason(url, change, reason):
    reply = http(url).post("/v1/design", json=stated() | change)
    assert reply.status_code == 422
    assert reason in reply.json()["message"]


def test_several_channels_and_lags_over_a_socket(url):
    samples = np.random.default_rng(0).standard_normal((2000, 6), np.float32).view(np.complex64)
    expected = receive(DIVERSE, samples)
    results = list(Client(url).demodulate(DIVERSE, samples))
    np.testing.assert_allclose(joined(results), expected.estimate, atol=1e-4)
    np.testing.assert_allclose(np.hstack([each.by_lag for each in results]), expected.by_lag, atol=1e-4)

    data = samples.tobytes()
    with ws(url, "/v1/demodulate", max_queue=None) as socket:
        for part in json.dumps(DIVERSE), data[:11], data[11:9001], data[9001:] + bytes(9), '{"type": "end"}':
            socket.send(part)
        messages = list(socket)
    frames = [wire.decode(each).arrays["by_lag_1"] for each in messages if isinstance(each, bytes)]
    np.testing.assert_allclose(np.concatenate(frames), expected.by_lag[1], atol=1e-4)
    assert "the last 9 bytes" in messages[-1]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"channels": 2}, "a shared stream has one"),
        ({"lags": [0.3, 0.3]}, "lag: a server takes"),
        ({"infinite_lag": True, "message": {"order": 2, "corner": 0.05}}, "lag: a server takes"),
    ],
)
def test_what_a_shared_stream_refuses(url, change, reason):
    Client(url).put_stream("main", STREAM)
    config = stated("dsb", STREAM["sample_rate"]) | change
    assert reason in http(url).put("/v1/streams/main/receivers/r", json=config).json()["message"]


def test_a_shared_receivers_listeners_get_its_further_lags(url):
    config, client = stated("dsb", STREAM["sample_rate"], lag=0.01, lags=[0]), Client(url)
    samples = transmit(config, 20_000)[1]
    client.put_stream("main", STREAM)
    client.put_receiver("main", "r", config)
    with (
        ws(url, "/v1/streams/main/receivers/r/output") as output,
        ws(url, "/v1/streams/main/samples") as feed,
    ):
        feed.send(samples.tobytes())
        frame = wire.decode(
            next(each for each in iter(lambda: output.recv(PATIENCE), None) if isinstance(each, bytes))
        )
    got = frame.arrays["by_lag_0"]
    assert len(got)
    np.testing.assert_allclose(got, receive(config, samples).by_lag[0, frame.start :][: len(got)], atol=1e-3)
