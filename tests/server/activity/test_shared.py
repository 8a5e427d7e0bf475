"""Activity in a cluster."""

import asyncio
import json

import nats
import pytest

from kalrx_client import Client
from kalrx_server import Options, running
from kalrx_server.activity.query import Query
from kalrx_server.cluster.activity import Publisher, SharedBoard
from kalrx_server.errors import Refusal
from overs import MONITORED, overs, patient, sound  # noqa: F401
from serving import PATIENCE, pitch, until

pytestmark = pytest.mark.usefixtures("unhurried", "patient")


def test_activity_is_published_and_outlasts_its_node(nats_options):
    async def subscribed(action):
        async with await nats.connect(nats_options["nats"]) as bus:
            messages = await bus.subscribe("kalrx.activity.*")
            await bus.flush()
            await asyncio.to_thread(action)
            while (news := json.loads((await messages.next_msg(PATIENCE)).data))["type"] != "heard":
                pass
            return news

    async def stores():
        async with await nats.connect(nats_options["nats"]) as bus:
            return [each for each in await bus.jetstream().streams_info() if "activity" in each.config.name]

    def send(client):
        with client.produce("a.>") as producer:
            producer.send(overs())

    with running(**nats_options) as url:
        stays = Client(url)
        stays.put_stream("a.>", MONITORED)
        with stays.follow("a.>") as pushed:
            with running(**nats_options) as other:
                news = asyncio.run(subscribed(lambda: send(Client(other))))
            send(stays)
            entries = [next(pushed) for _ in range(4)]
        assert news == entries[0] | {"type": "heard", "stream": "a.>"}
        assert [each["start"] for each in entries] == pytest.approx([0.6, 1, 4.6, 5], abs=0.1)
        assert pitch(*sound(stays.clip("a.>", news["id"]))) == pytest.approx(440, abs=3)
        assert len(asyncio.run(stores())) == 1
        stays.delete_stream("a.>")
        until(lambda: not asyncio.run(stores()))


def test_nats_keeps_the_newest_and_whatever_is_listed_is_whole(nats_options):
    clips = [bytes([n]) * 150_000 for n in range(12)]
    entry = {"version": 1, "time": "2030-01-01T00:00:00Z", "carrier": 0, "frequency": None, "size": 150_000}

    async def kept():
        async with await nats.connect(nats_options["nats"]) as bus:
            board = SharedBoard(bus, "id")
            await board.catch_up()
            one, two = (
                Publisher(bus, "id", "s", Options(activity_mb=1, activity_days=n)) for n in (1, 0.001)
            )
            for clip in clips[:-2]:
                await one.keep(entry, clip)
            await asyncio.gather(one.keep(entry, clips[-2]), two.keep(entry, clips[-1]))
            await board.catch_up()
            found = await board.find(Query(after=0))
            whole = [b"".join([await board.part(each, n) for n in range(3)]) for each in found]
            await board.close(Refusal(503, "closed"))
            return whole

    found = sorted(asyncio.run(kept()))
    assert 4 <= len(found) <= 6
    assert found == clips[-len(found) :]
