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


def test_a_frame_skips_the_queue_only_when_nothing_is_before_it():
    async def play():
        listener, written = Listener(), []

        def write(data):
            written.append(data)
            return data != b"refused"

        listener.put(Packet(b"before any wait", 0), 0)
        assert await listener.get(write) == b"before any wait"
        waiting = asyncio.create_task(listener.get(write))
        await asyncio.sleep(0)
        for data in b"at once", b"refused", b"behind it":
            listener.put(Packet(data, 0), 0)
        assert [await waiting, await listener.get(write)] == [b"refused", b"behind it"]
        listener.put(Packet(b"while the last is being sent", 0), 0)
        assert written == [b"at once", b"refused"]

    asyncio.run(play())
