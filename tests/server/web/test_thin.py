"""The thin link and audio.ogg, decoded by FFmpeg's own Opus decoder and by libsndfile."""

import io
import json
import struct
import zlib

import av
import numpy as np
import pytest
import soundfile
from websockets.exceptions import ConnectionClosed

from kalrx import Receiver, wire
from kalrx_server.output import opus
from kalrx_server.output.thin import Sound
from serving import AM, PATIENCE, RATE, band, ending, http, pitch, until, ws

S = "/v1/streams/s"
R = S + "/receivers/r"


def want(connection, *parts):
    connection.send(json.dumps({"type": "want", "parts": parts}))


def play(client, *chunks):
    """In chunks of 20 ms; a number is a gap. Deleting the stream then ends its listeners."""
    with client.produce("s") as producer:
        for each in chunks:
            if isinstance(each, int):
                producer.skip(each)
                continue
            for at in range(0, len(each), 960):
                producer.send(each[at : at + 960])
    client.delete_stream("s")


def drain(connection):
    messages = []
    try:
        while True:
            each = connection.recv(PATIENCE)
            messages.append(each if isinstance(each, bytes) else json.loads(each))
    except ConnectionClosed:
        return messages


def of_type(messages, kind):
    return [each for each in messages if isinstance(each, dict) and each["type"] == kind]


def binary(messages, *kinds):
    return [each for each in messages if isinstance(each, bytes) and (not kinds or each[0] in kinds)]


@pytest.fixture
def encoders(monkeypatch):
    """Those that the server has made."""
    made, real = [], opus.Encoder
    monkeypatch.setattr(opus, "Encoder", lambda *form: made.append(form) or real(*form))
    return made


def test_sound_is_the_estimate_in_under_30_kbit_and_only_what_is_wanted_comes(url, client, encoders):
    thin = R + "/output?thin=true"
    with ws(url, thin) as one, ws(url, thin) as other, ws(url, thin) as idle, ws(url, R + "/output") as full:
        want(one, "sound")
        want(other, "sound", "innovation")
        with client.produce("s") as producer:
            for connection in one, other:  # Until both have joined.
                until(lambda c=connection: producer.send(band(0.1)) or arrived(c))
        began = client.stream_status("s")["position"] / RATE
        assert client.receiver_status("s", "r")["listeners"] == 4
        play(client, 4800, band(3))
        heard, also, quiet, frames = map(drain, (one, other, idle, full))
    assert encoders == [(8000, 1)] * 2  # One for both listeners, on each side of the gap.

    form = of_type(heard, "sound")[-1]
    heard = heard[heard.index(form) :]
    packets, decoder = binary(heard), av.AudioCodecContext.create("opus", "r")
    decoder.layout = "mono"
    assert packets == binary(also, 0, 1)[-len(packets) :]
    assert (
        sum(len(each if isinstance(each, bytes) else json.dumps(each)) + 2 for each in heard) * 8 < 3 * 30e3
    )
    decoded = np.concatenate([decoder.decode(av.Packet(each[2:]))[0].to_ndarray()[0] for each in packets])
    scales = np.repeat([2 ** (struct.unpack_from("b", each, 1)[0] / 2) for each in packets], form["samples"])
    sound = decoded[:: 48_000 // 8000][form["delay"] :] * scales[: -form["delay"]]
    frames = [frame for frame in map(wire.decode, binary(frames)) if frame.start > began * 8000]
    exact = np.concatenate([frame.arrays["estimate"] for frame in frames])[form["start"] - frames[0].start :]
    sound, exact = sound[2000:22_000], exact[2000:22_000]
    assert np.mean((sound - exact) ** 2) < 0.01 * np.mean(exact**2)

    assert not binary(quiet)
    assert not binary(heard, 2, 3)
    statuses = of_type(quiet, "status")
    assert statuses[0]["missing"] == 0
    assert not any("missing" in each or "full_scale" in each for each in statuses[-5:])
    _, _, step, square, _ = struct.unpack_from("<BH3f", trace := binary(also, 3)[-3])
    assert np.mean((step * np.frombuffer(trace[15:], "i1")) ** 2) == pytest.approx(square, rel=0.6)


@pytest.mark.parametrize("joined", [10, 11])
def test_each_chunk_completes_a_packet_whenever_a_listener_joins(joined):
    receiver, sound = Receiver(AM | {"sample_rate": RATE}), Sound()
    results = [receiver.process(chunk) for chunk in band(0.5).reshape(-1, 960)]
    packets = [sound(result) for result in results[joined:]]
    assert [packet and len(packet.detail.messages) for packet in packets[1:]] == [1] * (24 - joined)


def arrived(connection):
    try:
        while isinstance(connection.recv(0.05), str):
            pass
    except TimeoutError:
        return False
    return True


def test_a_bad_wish_is_refused(url, client):
    with ws(url, R + "/output?thin=true") as connection:
        want(connection, "ogg")
        code, message, _ = ending(connection)
    assert code == 4400
    assert "sound, estimate, innovation" in message


def test_a_thin_row_is_the_full_one_to_a_decibel_and_changes_are_announced(url, client):
    view = S + "/spectrum?bins=1024&fps=10"
    with ws(url, view + "&thin=true") as thin, ws(url, view) as full:
        digests = [json.loads(thin.recv(PATIENCE)).get("digest") for _ in range(2)]
        client.put_receiver("s", "new", AM)
        assert json.loads(thin.recv(PATIENCE))["digest"] not in digests
        play(client, band(3))
        rows, frames = binary(drain(thin)), binary(drain(full))
    low, high, top, step = struct.unpack_from("<ddhB", rows[0])
    power = top - step * np.frombuffer(zlib.decompress(rows[0][19:]), "u1").astype(int)
    assert (low, high) == (-RATE / 2, RATE / 2)
    np.testing.assert_allclose(power, wire.decode(frames[0]).arrays["power"], atol=1.001)
    assert sum(map(len, rows)) * 8 < 3 * 30e3


def test_an_ogg_file_goes_on_in_silence_when_no_samples_come(url, client, monkeypatch):
    monkeypatch.setattr("kalrx_server.web.ogg._PATIENCE", 0)
    file = b""
    with http(url).stream("GET", R + "/audio.ogg") as reply:
        for part in reply.iter_bytes():
            if (file := file + part).count(b"OggS") > 3:
                break
    samples = soundfile.read(io.BytesIO(file), frames=48_000)[0]
    assert len(samples) > 4800
    assert abs(samples).max() < 1e-3


def test_a_receiver_plays_as_an_ogg_file_that_keeps_its_clock(url, client, monkeypatch):
    monkeypatch.setattr("kalrx_server.web.ogg._PATIENCE", PATIENCE)
    client.put_receiver("s", "r", AM | {"output_rate": 11_025})
    with http(url).stream("GET", R + "/audio.ogg") as reply:
        play(client, band(1.5), RATE // 2, band(1.5))
        file = reply.read()
    assert reply.headers["content-type"] == "audio/ogg"
    samples, rate = soundfile.read(io.BytesIO(file), frames=200_000)
    assert len(samples) / rate == pytest.approx(3.35, abs=0.15)  # The last pages are never sent.
    assert len(file) * 8 < 30e3 * 3
    for part in samples[rate // 4 : rate], samples[-rate:]:
        assert pitch(part, rate) == pytest.approx(440, abs=2)
    assert abs(samples[round(1.6 * rate) : round(1.9 * rate)]).max() < 1e-3
