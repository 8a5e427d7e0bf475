"""Several nodes as one service."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import nats
import numpy as np
import pytest

from cluster_nats import Nats
from kalrx import ConfigError
from kalrx_client import Client, ServerError
from kalrx_server import running
from kalrx_server.cluster.bucket import Bucket
from serving import AM, OTHER, STREAM, WIDE, band, ending, http, joined, pitch, take, until, ws


@pytest.fixture
def bus(nats, unhurried, monkeypatch):
    monkeypatch.setattr("kalrx_server.settings.limits.LEASE_SECONDS", 60)
    return nats


@pytest.fixture
def pair(bus):
    options = {"nats": bus.url, "capacity": 2, "max_receivers": 6}
    with running(**options) as one, running(**options) as two:
        Client(one).put_stream("s", STREAM)
        yield Client(one), Client(two), two


def test_any_node_takes_anything_and_a_large_stream_spills(pair):
    one, two, url = pair
    for name in "abc":
        two.put_receiver("s", name, AM)
        assert one.get_receiver("s", name) == AM
        assert len(one.stream_status("s")["nodes"]) == (2 if name == "c" else 1)
    with ExitStack() as stack:
        feeds = [stack.enter_context(each.listen("s", name)) for each in (one, two) for name in "ac"]
        one.patch_receiver("s", "c", OTHER)
        with one.produce("s") as producer:
            with pytest.raises(ServerError, match="already has a producer"):
                two.produce("s")
            producer.send(band(0.5))
        with two.produce("s") as producer:
            producer.send(band(0.5, 24_000))
        assert [pitch(joined(take(each, 8000))) for each in feeds] == [440, 1000, 440, 1000]
        status = one.stream_status("s")
        assert (status["listeners"], status["received"], status["position"]) == (4, 48_000, 48_000)
        assert two.receiver_status("s", "a")["listeners"] == 2
    with ws(url, "/v1/streams/s/receivers/a/output") as socket:
        one.delete_stream("s")
        assert ending(socket)[:2] == (4410, "the stream was deleted")


def test_samples_that_cannot_be_stored_end_the_producer_and_leave_a_gap(pair, monkeypatch):
    async def fails(*arguments):
        raise nats.errors.TimeoutError

    one, _, url = pair
    one.put_receiver("s", "r", AM)
    with one.listen("s", "r") as feed:
        with one.produce("s") as producer:
            producer.send(band(0.5))
        with monkeypatch.context() as broken, ws(url, "/v1/streams/s/samples") as socket:
            broken.setattr("kalrx_server.cluster.samples.Samples.append", fails)
            socket.send(band(0.5).tobytes())
            assert ending(socket)[:2] == (1012, "the samples could not be stored")

        def resumed():
            with suppress(ServerError), one.produce("s") as producer:
                producer.send(band(0.5))
                return True

        until(resumed)
        assert sum(bool(each.gap) for each in take(feed, 7990)) == 1


def test_changes_at_once_on_two_nodes_all_stand_and_pass_no_limit(pair):
    one, two, _ = pair
    one.put_receiver("s", "r", AM)
    patches = [{"lag": 0.01}, {"bandwidth": 3000}, {"carrier": 9000}, {"trust": 0.5}]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda client, patch: client.patch_receiver("s", "r", patch), [one, two] * 2, patches))
        tries = [pool.submit(pair[n % 2].put_receiver, "s", str(n), AM) for n in range(8)]
    assert two.get_receiver("s", "r") == AM | {key: each[key] for each in patches for key in each}
    assert [each.exception().status for each in tries if each.exception()] == [429] * 3
    assert len(one.receivers("s")) == 6


def test_a_node_subscribes_once_and_a_deleted_stream_leaves_nothing(bus, pair):
    one, two, _ = pair

    def subscriptions():
        connections = http(bus.monitoring).get("/connz?subs=1").json()["connections"]
        return sum("kalrx.frames." in name for each in connections for name in each["subscriptions_list"])

    async def stored():
        async with await nats.connect(bus.url) as client:
            js = client.jetstream()
            folders = set()
            for name in "config", "leases":
                bucket = Bucket(js, f"kalrx-{name}")
                await bucket.load()
                await bucket.close()
                folders |= {
                    folder.split(".")[0] or name for folder in bucket.folders for name in bucket[folder]
                }
            return len(await js.streams_info()), folders

    one.put_receiver("s", "r", AM)
    with (
        one.listen("s", "r"),
        one.listen("s", "r", arrays=["audio"]),
        one.listen("s", "r"),
        two.listen("s", "r"),
    ):
        assert subscriptions() == 2
    until(lambda: subscriptions() == 0)
    with two.produce("s"):
        assert asyncio.run(stored()) == (4, {"format", "stream", "receiver", "planner", "lease", "feed"})
    one.delete_stream("s")
    until(lambda: asyncio.run(stored()) == (3, {"format", "planner"}))


def test_messages_and_frames_are_cut_to_the_smallest_payload(tmp_path, unhurried):
    wide = WIDE | {"output_rate": 192_000}
    with Nats(tmp_path, "max_payload: 131072") as bus, running(nats=bus.url) as url:
        client = Client(url)
        client.put_stream("s", STREAM | {"sample_rate": 192_000, "format": "cu8"})
        client.put_receiver("s", "w", wide)
        with client.listen("s", "w", arrays=["estimate"]) as feed, ws(url, "/v1/streams/s/samples") as socket:
            socket.send(np.random.default_rng(0).bytes(600_000))
            socket.send('{"type": "end"}')
            frames = take(feed, 300_000)
    assert (frames[0].start, len(joined(frames)), any(each.gap for each in frames)) == (0, 300_000, False)


def test_a_node_that_is_too_far_behind_drops_counts_and_keeps_the_clock(nats_options, unhurried, monkeypatch):
    with running(**nats_options) as url:
        client = Client(url)
        client.put_stream("s", STREAM)
        client.put_receiver("s", "r", AM)
        with client.listen("s", "r") as feed, client.produce("s") as producer:
            with monkeypatch.context() as late:
                late.setattr("kalrx_server.cluster.leases.Leases.now", lambda _: 1e12)
                producer.send(band(0.5))
                until(lambda: client.stream_status("s")["dropped"] == 24_000)
            producer.send(band(0.5, 24_000))
            assert next(feed).start == 4000


def test_the_config_file_is_applied_once_and_then_only_where_it_is_edited(nats_options, tmp_path):
    file, text = tmp_path / "kalrx.toml", "[streams.s]\nsample_rate = 48000\nreceivers.a.mode = 'am'\n"
    file.write_text(text + "receivers.old.mode = 'am'")
    with running(**nats_options, config=file) as one:
        Client(one).patch_receiver("s", "a", {"carrier": 5})
        file.write_text(text + "receivers.new.mode = 'fm'")
        with running(**nats_options, config=file), running(**nats_options):
            assert Client(one).receivers("s") == {"a": {"mode": "am", "carrier": 5}, "new": {"mode": "fm"}}
    file.write_text(text + "source.kind = 'stdin'")
    with pytest.raises(ConfigError, match="kalrx feed"), running(**nats_options, config=file):
        pass


def test_a_cluster_of_another_version_is_left_alone(bus):
    async def write():
        async with await nats.connect(bus.url) as client:
            store = await client.jetstream().create_key_value(bucket="kalrx-config")
            await store.put("format.version", b'{"version": 3}')

    asyncio.run(write())
    with pytest.raises(ConfigError, match="version 3"), running(nats=bus.url):
        pass
