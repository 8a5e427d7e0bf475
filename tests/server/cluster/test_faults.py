"""Real processes that are killed, paused and stopped while a listener on another node goes on listening."""

import itertools
import signal
import threading
import time
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from kalrx import Receiver
from kalrx_client import Client, ServerError
from kalrx_server import running
from serving import AM, OTHER, PATIENCE, RATE, STREAM, Process, band, http, joined, pitch, take, until

SECOND = band(1)
"""Whole periods, so it can be repeated."""


@contextmanager
def producing(url):
    stop = threading.Event()

    def send():
        with Client(url).produce("s") as producer:
            for chunk in itertools.cycle(np.split(SECOND, 20)):
                if stop.wait(0.05):
                    return
                producer.send(chunk)

    thread = threading.Thread(target=send, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(PATIENCE)


def name(node):
    return [each["node"] for each in node.events if each["event"] == "joined the cluster"][-1]


def unbroken(frames):
    return all(b.start == a.start + len(a.estimate) for a, b in itertools.pairwise(frames))


def test_listeners_miss_nothing_when_nodes_join_die_pause_and_stop(nats, tmp_path, unhurried, monkeypatch):
    monkeypatch.setattr("kalrx_server.settings.limits.REPLAY_SECONDS", PATIENCE)
    SECOND.tofile(tmp_path / "band.cf32")
    flags = "--nats", nats.url, "--recordings", tmp_path
    with ExitStack() as stack:
        first = stack.enter_context(Process(tmp_path, *flags))
        client = Client(first.url)
        client.put_stream("s", STREAM)
        client.put_stream("tape", STREAM | {"source": {"kind": "file", "path": "band.cf32", "loop": True}})
        for stream in "s", "tape":
            client.put_receiver(stream, "r", AM)
            client.put_receiver(stream, "q", OTHER)
        # Too small for either stream, so it runs nothing while there is another.
        front = stack.enter_context(running(nats=nats.url, recordings=tmp_path, capacity=1))
        client = Client(front)
        feeds = {each: stack.enter_context(client.listen(each, "r")) for each in ("s", "tape")}
        heard = {each: [] for each in feeds}
        stack.enter_context(producing(front))

        def holder(stream):
            with suppress(ServerError):
                return client.receiver_status(stream, "r")["node"]

        def hear_past_the_present():
            for stream, feed in feeds.items():
                wanted = client.stream_status(stream)["position"] // 6 + 4000
                while not heard[stream] or heard[stream][-1].start < wanted:
                    heard[stream].append(next(feed))
                assert unbroken(heard[stream]), stream

        joining = [Process(tmp_path, *flags) for _ in range(2)]
        stack.callback(joining[1].__exit__)
        others = [stack.enter_context(each) for each in joining]
        until(lambda: {holder("s"), holder("tape")} & {name(each) for each in others})
        hear_past_the_present()

        first.process.kill()
        until(lambda: {holder("s"), holder("tape")} == {name(each) for each in others})
        hear_past_the_present()

        paused, last = sorted(others, key=lambda each: name(each) != holder("s"))
        paused.process.send_signal(signal.SIGSTOP)
        until(lambda: holder("s") == holder("tape") == name(last))
        hear_past_the_present()
        paused.process.send_signal(signal.SIGCONT)
        until(lambda: name(paused) in (holder("s"), holder("tape")))
        hear_past_the_present()

        leaving = name(last)
        last.process.terminate()
        assert last.process.wait(PATIENCE) == 0
        assert "left the cluster" in last.log
        assert not any(leaving in client.stream_status(each)["nodes"] for each in feeds)
        hear_past_the_present()
        assert not [each for node in others for each in node.events if each["level"] == "error"]

    # Each successor had warmed up: the whole is what one receiver gives.
    for frames in heard.values():
        start, estimate = frames[0].start, joined(frames)
        samples = np.tile(SECOND, (start + len(estimate)) // 8000 + 2)
        expected = Receiver(STREAM | AM).process(samples).estimate[start : start + len(estimate)]
        np.testing.assert_allclose(estimate[8000:], expected[8000:], atol=0.02)


def test_nodes_outlast_a_restart_of_nats_and_the_loss_is_a_gap(nats, unhurried):
    with running(nats=nats.url) as one, running(nats=nats.url) as two:
        client = Client(two)
        client.put_stream("s", STREAM)
        client.put_receiver("s", "r", AM)
        with client.listen("s", "r") as feed, client.tune("s", OTHER) as own, producing(one):
            frames = take(feed, 4000)
            nats.__exit__()
            for url in one, two:
                until(lambda url=url: http(url).get("/readyz").status_code == 503)
                assert http(url).get("/healthz").status_code == 200
                assert "NATS" in http(url).put("/v1/streams/t", json=STREAM).json()["message"]
            time.sleep(0.5)
            nats.__enter__()
            for url in one, two:
                until(lambda url=url: http(url).get("/readyz").status_code == 200)
                assert (Client(url).streams(), Client(url).receivers("s")) == ({"s": STREAM}, {"r": AM})
            while not frames[-1].gap:
                frames.append(next(feed))
            assert frames[-1].gap.seconds > 0.4
            frames += take(feed, 8000)
            until(lambda: next(own).gap)
            assert pitch(joined(take(own, 8000))[-4000:]) == 1000
    assert all(b.start >= a.start + len(a.estimate) for a, b in itertools.pairwise(frames))
    assert pitch(joined(frames)[-4000:]) == 440


def test_the_clock_outlasts_the_samples_and_the_nodes(nats_options, monkeypatch):
    monkeypatch.setattr("kalrx_server.settings.limits.RETAINED_SECONDS", 0.2)
    for sent in range(2):
        with running(**nats_options) as url:
            client = Client(url)
            client.put_stream("s", STREAM)
            assert client.stream_status("s")["position"] == sent * RATE
            with client.produce("s") as producer:
                producer.send(SECOND)
        time.sleep(0.6)
