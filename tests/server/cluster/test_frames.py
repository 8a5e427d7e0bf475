import asyncio
from types import SimpleNamespace

import numpy as np

from kalrx import Result, wire
from kalrx_server.cluster.frames import LEASE, Outlet, Relay
from kalrx_server.errors import stopping
from kalrx_server.output.views import View


def test_listeners_get_no_sample_twice_and_none_from_an_ousted_node():
    async def heard(sent):
        relay, frames = Relay(), []
        with relay.fanout.join(View()) as listener:
            for lease, start, end in sent:
                values = np.full(end - start, lease, np.float32)
                for message in Outlet(print, 0).encode(Result(start, values, values, 1.0, {}, 8000)):
                    await relay.take(SimpleNamespace(data=LEASE.pack(lease) + message))
            listener.end(stopping())
            for _ in range(relay.fanout.sent):
                frames.append(wire.decode(await listener.get()))
        return [(each.start, each.arrays["estimate"].tolist()) for each in frames]

    replay, ousted = [(2, 0, 1), (2, 1, 4)], (1, 3, 9)
    assert asyncio.run(heard([(1, 0, 3), *replay, ousted, (2, 4, 5)])) == [(0, [1, 1, 1]), (3, [2]), (4, [2])]
