import asyncio
import json

from kalrx_server.output.listeners import Fanout, Listener
from kalrx_server.output.views import Packet


def test_a_frame_is_encoded_once_for_each_view():
    calls = []
    fanout = Fanout(lambda view: lambda value: calls.append(view) or Packet(value, 1))
    with fanout.join("a"), fanout.join("a"), fanout.join("b"):
        fanout.deliver(fanout.encode(b"x"))
    assert (calls, fanout.sent, fanout.views) == (["a", "b"], 3, {})


def test_frames_that_wait_too_long_go_oldest_first():
    listener = Listener()
    for second in range(10):
        listener.put(Packet(bytes([second]), 1.0), second)
    assert json.loads(asyncio.run(listener.get())) == {"type": "dropped", "frames": 7, "seconds": 7}
    assert asyncio.run(listener.get()) == bytes([7])
