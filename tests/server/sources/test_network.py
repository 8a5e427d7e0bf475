import socket
import struct
import time

import numpy as np
import pytest
import zmq

from kalrx.io.samples import encode
from kalrx_client import Client, ServerError
from serving import AM, PATIENCE, STREAM, band, joined, pitch, take, until


@pytest.fixture
def dongle():
    """Where a mock rtl_tcp listens."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(PATIENCE)
        yield listener


def greet(dongle, commands):
    """As rtl_tcp.c does: its magic, tuner type and gain count, and then packed five-byte commands."""
    peer, _ = dongle.accept()
    peer.sendall(b"RTL0" + struct.pack("!II", 5, 29))
    return peer, dict(struct.iter_unpack("!Bi", peer.recv(5 * commands, socket.MSG_WAITALL)))


def rtl_tcp(dongle, **more):
    source = {"kind": "rtl_tcp", "address": f"127.0.0.1:{dongle.getsockname()[1]}", **more}
    return {"sample_rate": 48_000, "frequency": 7.1e6, "source": source}


def test_rtl_tcp_is_tuned_heard_and_reconnected_with_the_outage_as_a_gap(serve, dongle):
    client = Client(serve(allow_source=["127.0.0.1"]))
    client.put_stream("s", rtl_tcp(dongle, gain=19.7, ppm=-3))
    with client.tune("s", AM) as feed:
        peer, commands = greet(dongle, 5)
        assert commands == {1: 7_100_000, 2: 48_000, 3: 1, 4: 197, 5: -3}
        began = time.monotonic()
        with peer:
            peer.sendall(encode(band(1), "cu8") + b"\x80")  # It dies in the middle of a sample.
        assert "closed" in until(lambda: client.stream_status("s")["error"])
        time.sleep(0.5)
        with greet(dongle, 5)[0] as peer:
            peer.sendall(encode(band(0.01), "cu8"))
            until(lambda: client.stream_status("s")["reconnects"])
            outage = time.monotonic() - began
            peer.sendall(encode(band(1, 480), "cu8"))
            frames = take(feed, 15_000)
    (gap,) = [frame.gap for frame in frames if frame.gap]
    assert 0.45 < gap.seconds < outage
    assert pitch(joined(frames)[-4000:]) == 440


def test_rtl_tcp_is_sent_what_changes_on_the_same_connection(serve, dongle):
    client = Client(serve(allow_source=["127.0.0.1"]))
    client.put_stream("s", rtl_tcp(dongle))
    with greet(dongle, 3)[0] as peer:
        for patch, commands in [
            ({"frequency": 100e6}, [(1, 100_000_000)]),
            ({"source": {"gain": 28}}, [(3, 1), (4, 280)]),
            ({"source": {"ppm": 20.25}}, [(5, 20), (1, 99_999_975)]),
            ({"source": {"gain": None, "ppm": None}}, [(3, 0), (5, 0), (1, 100_000_000)]),
        ]:
            client.patch_stream("s", patch)
            assert (
                list(struct.iter_unpack("!Bi", peer.recv(5 * len(commands), socket.MSG_WAITALL))) == commands
            )
        assert client.stream_status("s")["radio"]["gains"] == [0, 49.6]


def test_another_kind_of_server_is_named_and_tried_less_and_less_often(serve, dongle):
    client, times = Client(serve(allow_source=["127.0.0.1"])), []
    client.put_stream("s", rtl_tcp(dongle))
    for _ in range(4):
        with dongle.accept()[0] as peer:
            times.append(time.monotonic())
            peer.sendall(b"HTTP/1.1 400 Bad Request")
    assert times[3] - times[2] > 0.7
    assert "not an rtl_tcp" in client.stream_status("s")["error"]


def test_a_host_that_is_not_on_the_list_is_never_called(serve, dongle):
    for allowed in [], ["localhost"], [f"127.0.0.1:{dongle.getsockname()[1] - 1}"]:
        client = Client(serve(allow_source=allowed))
        for kind in "rtl_tcp", "zmq":
            with pytest.raises(ServerError, match="--allow-source"):
                client.put_stream("s", rtl_tcp(dongle, kind=kind))
    dongle.setblocking(False)
    with pytest.raises(BlockingIOError):
        dongle.accept()


@pytest.mark.parametrize(("sink", "kind"), [("pub", zmq.XPUB), ("push", zmq.PUSH)])
def test_zeromq_sinks_are_heard_again_after_they_restart(serve, sink, kind):
    client, address = Client(serve(allow_source=["127.0.0.1"])), "tcp://127.0.0.1:*"
    for _ in range(2):
        with zmq.Context() as context, context.socket(kind) as sender:
            sender.rcvtimeo = sender.sndtimeo = 1000 * PATIENCE
            sender.bind(address)
            address = sender.last_endpoint.decode()
            client.put_stream("s", STREAM | {"source": {"kind": "zmq", "address": address, "sink": sink}})
            with client.tune("s", AM) as feed:
                if sink == "pub":
                    sender.recv()  # The subscription.
                for chunk in np.split(band(1), 10):
                    sender.send(chunk.tobytes())
                assert pitch(joined(take(feed, 7000))[-4000:]) == 440
        until(lambda: client.stream_status("s")["state"] == "connecting")
    assert client.stream_status("s")["reconnects"] == 1


def test_a_dongle_that_stays_at_its_old_rate_is_found_out(serve, dongle, caplog):
    client = Client(serve(allow_source=["127.0.0.1"]))
    client.put_stream("s", rtl_tcp(dongle) | {"sample_rate": 500_000})
    peer, commands = greet(dongle, 3)
    with peer:
        began, sent = time.monotonic(), 0

        def doubts():
            nonlocal sent
            due = int((time.monotonic() - began) * 250_000)
            peer.sendall(bytes(2 * (due - sent)))
            sent, status = due, client.stream_status("s")
            return len(status["warnings"]) == 2 and status

        status = until(doubts)
    assert commands == {1: 7_100_000, 2: 500_000, 3: 0}
    assert "225,001 to 300,000" in status["warnings"][0]
    assert "sample_rate is 500,000" in status["warnings"][1]
    assert status["measured_rate"] == pytest.approx(250_000, rel=0.25)
    assert "source rate differs" in caplog.messages
