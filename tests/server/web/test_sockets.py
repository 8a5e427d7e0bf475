import io
import itertools
import json

import numpy as np
import pytest
import soundfile

from kalrx import Receiver, wire
from kalrx_client import Client, Gap, ServerError
from serving import AM, OTHER, STREAM, WIDE, band, ending, http, joined, pitch, stalled, take, until, ws


def send(client, samples):
    with client.produce("s") as producer:
        producer.send(samples)


def test_listeners_get_what_a_receiver_gives_in_the_arrays_they_chose(client):
    samples, receiver = band(1), Receiver(STREAM | AM)
    with client.listen("s", "r") as plain, client.listen("s", "r", arrays=["audio"]) as audio:
        send(client, samples)
        frames, sound = take(plain, 8000), take(audio, 8000)
    expected = joined([receiver.process(samples), receiver.flush()])
    np.testing.assert_allclose(joined(frames), expected, atol=2e-3)
    assert (list(frames[0].arrays), list(sound[0].arrays)) == (["estimate", "innovation"], ["audio"])
    assert sound[0].audio.dtype == np.int16
    assert pitch(joined(sound, "audio")) == 440


def test_squelch_mutes_only_those_who_ask(client):
    noise = np.random.default_rng(0).normal(0, 0.1, 96_000).astype(np.float32).view(np.complex64)
    client.patch_receiver("s", "r", {"mode": "usb", "trust": 0})
    with (
        client.listen("s", "r", arrays=["audio"], squelch=True) as muted,
        client.listen("s", "r", arrays=["audio"]) as open_,
    ):
        send(client, noise)
        assert not joined(take(muted, 8000), "audio")[4000:].any()
        assert joined(take(open_, 8000), "audio")[4000:].any()


def test_each_listener_has_its_own_agc_speed(client):
    client.patch_receiver("s", "r", {"mode": "usb", "carrier": 0, "notch": False, "output_rate": 8000})
    t = np.arange(96_000) / 48_000
    noise = np.random.default_rng(0).normal(0, 1e-3, 192_000).view(complex)
    samples = np.where(t < 0.8, 1, 0.1) * np.exp(2j * np.pi * 900 * t) + noise
    with (
        client.listen("s", "r", arrays=["audio"], agc="fast") as fast,
        client.listen("s", "r", arrays=["audio"], agc="slow") as slow,
    ):
        send(client, samples.astype(np.complex64))
        quick, late = (joined(take(feed, 16_000), "audio")[14_000:15_000].std() for feed in (fast, slow))
    assert quick > 5 * late > 0


@pytest.mark.parametrize("agc", ["quick", "2"])
def test_an_unknown_agc_speed_is_refused_with_the_choices(url, client, agc):
    reply = http(url).get(f"/v1/streams/s/receivers/r/audio.wav?agc={agc}")
    assert reply.status_code == 422
    assert "fast, medium or slow" in reply.text


def test_patch_retunes_without_a_gap_or_a_click(client):
    with client.listen("s", "r") as feed:
        with client.produce("s") as producer:
            producer.send(band(1))
            until(lambda: client.stream_status("s")["position"] == 48_000)
            client.patch_receiver("s", "r", {"carrier": -12_000})
            producer.send(band(1, 48_000))
        frames = take(feed, 16_000)
        assert feed.receiver["config"] == OTHER
    estimate = joined(frames)
    assert not any(frame.gap for frame in frames)
    assert (pitch(estimate[3000:7000]), pitch(estimate[-4000:])) == (440, 1000)
    steps = np.abs(np.diff(estimate))
    assert steps[7000:10_000].max() < 1.5 * steps[-4000:-400].max()


def test_listeners_outlast_a_change_of_bandwidth_and_of_the_streams_rate(client):
    client.put_receiver("s", "b", {"mode": "am", "carrier": 10_000, "bandwidth": 3000})
    with client.listen("s", "b") as feed:
        send(client, band(0.5))
        client.patch_receiver("s", "b", {"bandwidth": 9000})
        send(client, band(0.5, 24_000))
        client.patch_stream("s", {"sample_rate": 96_000})
        send(client, band(1))
        client.delete_stream("s")
        frames = list(feed)
    assert not any(frame.gap for frame in frames)
    before, after = next((a, b) for a, b in itertools.pairwise(frames) if a.rate != b.rate)
    assert max(abs(before.estimate[-1]), abs(after.estimate[0])) < 0.01
    assert (frames[-1].start + len(frames[-1].estimate)) / frames[-1].rate == pytest.approx(1.5, abs=1e-3)


def test_a_skip_shows_as_a_gap_of_its_length(client):
    with client.listen("s", "r") as feed:
        with client.produce("s") as producer:
            producer.send(band(0.5))
            producer.skip(96_000)
            producer.send(band(1, 120_000))
        frames = take(feed, 12_000)
    assert [frame.gap for frame in frames if frame.gap] == [Gap(2.0, "stream")]
    assert pitch(joined(frames)[-4000:]) == 440


def test_a_stream_has_one_producer_and_a_change_of_format_ends_it(url, client):
    with ws(url, "/v1/streams/s/samples") as first:
        first.recv()
        with pytest.raises(ServerError, match="already has a producer"):
            client.produce("s")
        client.patch_stream("s", {"frequency": 1e6})
        first.send(bytes(83))
        until(lambda: client.stream_status("s")["position"] == 10)
        client.patch_stream("s", {"format": "cu8"})
        assert ending(first)[0] == 4409
    send(client, bytes(21))
    assert client.stream_status("s")["position"] == 20


def test_mistakes_and_deletions_end_a_socket_with_their_cause(url, client):
    for path, message, expected, word in [
        ("x/samples", None, 4404, "stream 'x'"),
        ("s/receivers/x/output", None, 4404, "receiver 'x'"),
        ("s/receivers/r/output?arrays=iq", None, 4422, "estimate"),
        ("s/receivers/r/output?sqelch=1", None, 4422, "squelch"),
        ("s/spectrum?bins=1000000", None, 4422, "bins"),
        ("s/spectrum?low=nan", None, 4422, "low"),
        ("s/samples", '{"type": "skip", "samples": -1}', 4400, "skip"),
        ("s/tune", '{"mode": "am", "output_rate": 480000}', 4422, "output_rate"),
    ]:
        with ws(url, f"/v1/streams/{path}") as socket:
            if message:
                socket.send(message)
            code, text, _ = ending(socket)
        assert (code, word in text) == (expected, True), text
    with ws(url, "/v1/streams/s/receivers/r/output") as socket:
        client.delete_receiver("s", "r")
        assert ending(socket)[:2] == (4410, "the receiver was deleted")


def test_a_private_receiver_is_the_visitors_alone(client):
    with client.tune("s", AM) as own, client.listen("s", "r") as shared:
        assert own.patch({"carrier": -12_000}) == OTHER
        with pytest.raises(ServerError, match="carrier"):
            own.patch({"carrier": 1e9})
        assert own.gains()
        assert client.receivers("s") == {"r": AM}
        send(client, band(1))
        assert (pitch(joined(take(own, 8000))), pitch(joined(take(shared, 8000)))) == (1000, 440)
    until(lambda: client.stream_status("s")["receivers"] == 1)


def test_spectrum_shows_carriers_at_their_frequency_and_level(client):
    with client.spectrum("s") as whole, client.spectrum("s", bins=200, low=9000, high=11_000) as zoomed:
        send(client, band(1))
        for feed, edges in (whole, (-24_000, 24_000)), (zoomed, (9000, 11_000)):
            frame = next(feed)
            assert (frame.status["low"], frame.status["high"]) == edges
            lows = np.linspace(*edges, len(frame.power), endpoint=False)
            peak = np.argmax(np.where(lows > 0, frame.power, -999))
            assert lows[peak] == pytest.approx(10_000, abs=lows[1] - lows[0])
            assert frame.power[peak] == pytest.approx(20 * np.log10(0.3), abs=1.5)


def test_a_receiver_plays_as_a_wav_file_across_retunes(url, client):
    client.put_receiver("s", "b", {"mode": "am", "carrier": 10_000, "bandwidth": 3000})
    with http(url).stream("GET", "/v1/streams/s/receivers/b/audio.wav") as reply:
        send(client, band(1))
        client.patch_receiver("s", "b", {"carrier": -12_000, "bandwidth": 9000})
        send(client, band(1, 48_000))
        client.delete_receiver("s", "b")
        audio, rate = soundfile.read(io.BytesIO(reply.read()))
    assert reply.headers["content-type"] == "audio/wav"
    assert len(audio) / rate == pytest.approx(2, abs=0.01)
    assert (pitch(audio[: rate // 2], rate), pitch(audio[-rate // 2 :], rate)) == (440, 1000)


def test_a_stalled_listener_loses_only_its_own_frames_and_is_told(url, client):
    client.put_receiver("s", "w", WIDE)
    second, seconds = band(1), 40
    with stalled(url, "/v1/streams/s/receivers/w/output") as slow, client.listen("s", "w") as healthy:
        with client.produce("s") as producer:
            heard = 0
            for sent in range(seconds):
                producer.send(second)
                frames = take(healthy, sent * 48_000 + 24_000 - heard)
                heard += sum(len(frame.estimate) for frame in frames)
                assert not any(frame.gap for frame in frames)
        assert client.receiver_status("s", "w")["dropped_frames"] > 0
        held = position = told = 0
        while position < seconds * 48_000:
            if isinstance(message := slow.recv(30), str):
                told += round(json.loads(message).get("seconds", 0) * 48_000)
                continue
            frame = wire.decode(message)
            assert frame.start == position + told
            held, position, told = held + len(message), frame.start + len(frame.arrays["estimate"]), 0
    # Of 15 MB sent, this is all that the queue, asyncio and both kernel buffers held.
    assert held < 3 * 2**20


def test_a_peer_that_answers_no_ping_is_let_go(serve):
    url = serve(ping=0.5)
    client = Client(url)
    client.put_stream("s", STREAM)
    client.put_receiver("s", "w", WIDE)
    with stalled(url, "/v1/streams/s/receivers/w/output"):
        send(client, band(3))
        until(lambda: client.receiver_status("s", "w")["listeners"] == 0)
