import json
import threading

import numpy as np
import pytest

from kalrx import Receiver, wire
from kalrx.io import open_recording
from kalrx_cli.main import run
from kalrx_client import Client
from serving import AM, STREAM, WIDE, band, ending, http, joined, stalled, ws

END = json.dumps({"type": "end"})

# This route never reaches a back end.
pytestmark = pytest.mark.parametrize("serve", ["local"], indirect=True)


def test_a_real_recording_gives_what_the_command_gives(url, recordings, tmp_path):
    file = recordings / "20171127T104156Z_77500_DF0KL_iq.wav"
    assert run(["demod", str(file), "--mode", "am", "--carrier", "0", "-o", str(tmp_path / "out.npz")]) == 0
    expected = np.load(tmp_path / "out.npz")
    with open_recording(file) as recording:
        config = {"sample_rate": recording.sample_rate, "format": recording.format, "mode": "am"}
        results = list(Client(url).demodulate(config, recording.chunks(4099)))
    assert results[0].rate == expected["output_rate"]
    for name in "estimate", "innovation":
        level = expected[name].std()
        assert level > 0.01
        np.testing.assert_allclose(joined(results, name), expected[name], rtol=0, atol=1e-3 * level)


def test_messages_may_end_mid_sample(url):
    samples, receiver = band(0.5), Receiver(STREAM | AM)
    data = samples.tobytes()
    with ws(url, "/v1/demodulate", max_queue=None) as socket:
        socket.send(json.dumps(STREAM | AM))
        for part in b"", data[:3], data[3:50_001], data[50_001:], END:
            socket.send(part)
        code, _, messages = ending(socket)
    frames = [wire.decode(each) for each in messages]
    lengths = [len(each.arrays["estimate"]) for each in frames]
    assert code == 1000
    assert [each.start for each in frames] == [0, *np.cumsum(lengths)[:-1]]
    expected = joined([receiver.process(samples), receiver.flush()])
    np.testing.assert_allclose(np.concatenate([f.arrays["estimate"] for f in frames]), expected, atol=1e-4)


def test_each_mistake_is_named_and_harms_no_other_connection(url):
    good = json.dumps(STREAM | AM)
    mistakes = [
        ([b"samples"], 4400, "config"),
        (["{"], 4400, "JSON"),
        (["[]"], 4400, "object"),
        (["[" * 50_000], 4400, "nested"),
        (['{"sample_rate": NaN}'], 4400, "NaN"),
        ([" " * 70_000], 4413, "64 KiB"),
        ([json.dumps(STREAM | AM | {"carier": 1})], 4422, "carrier"),
        ([json.dumps(STREAM | WIDE | {"lag": 5})], 4422, "lag"),
        ([good, good], 4400, "end"),
    ]
    with ws(url, "/v1/demodulate") as bystander:
        bystander.send(good)
        for messages, expected, word in mistakes:
            with ws(url, "/v1/demodulate") as socket:
                for each in messages:
                    socket.send(each)
                code, message, _ = ending(socket)
            assert (code, word in message) == (expected, True), message
        bystander.send(np.full(4800, np.nan, np.complex64).tobytes())
        bystander.send(END)
        code, _, frames = ending(bystander)
    estimate = np.concatenate([wire.decode(each).arrays["estimate"] for each in frames])
    assert (code, len(estimate), np.isfinite(estimate).all()) == (1000, 800, True)


def test_an_oversized_message_is_refused_from_its_header(url):
    with ws(url, "/v1/demodulate") as socket:
        socket.socket.sendall(b"\x82\xff" + (2**24 + 1).to_bytes(8, "big") + bytes(4))
        assert ending(socket)[0] == 1009


def test_a_sender_that_does_not_read_is_made_to_wait_and_loses_nothing(url):
    chunk, total, sent = bytes(2**19), 96, []
    with stalled(url, "/v1/demodulate") as socket:
        socket.send(json.dumps(STREAM | WIDE))

        def send():
            for _ in range(total):
                socket.socket.sendall(b"\x82\xff" + len(chunk).to_bytes(8, "big") + bytes(4) + chunk)
                sent.append(1)
            socket.send(END)

        sender = threading.Thread(target=send)
        sender.start()
        sender.join(1.5)
        assert len(sent) < total
        code, _, frames = ending(socket)
    assert code == 1000
    assert sum(len(wire.decode(each).arrays["estimate"]) for each in frames) == total * len(chunk) // 8


def test_the_server_answers_while_a_receiver_works(url, monkeypatch):
    answers = []

    def work(*_):
        answers.append(http(url).get("/healthz").status_code)

    monkeypatch.setattr("kalrx_server.web.demodulate._Job.process", work)
    list(Client(url).demodulate(STREAM | AM, bytes(8)))
    assert answers == [200]


def test_an_idle_key_is_warned_of_and_the_state_comes_back(url):
    config = {"sample_rate": 1000, "format": "rf32_le", "mode": "baseband", "amplitude": 1, "state": True}
    config |= {"message": {"order": 2, "corner": 20}, "noise": {"variance": 1}}
    samples = np.random.default_rng(0).standard_normal(500).astype(np.float32)
    with pytest.warns(UserWarning, match="index: has no effect") as caught:
        results = list(Client(url).demodulate(config | {"index": 2}, [samples]))
    assert UserWarning in [each.category for each in caught]  # The client's, not the engine's own.
    np.testing.assert_allclose(results[0].state, Receiver(config).process(samples).state, rtol=1e-4)
