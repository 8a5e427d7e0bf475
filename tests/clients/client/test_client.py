import asyncio
import itertools

import numpy as np
import pytest

from kalrx import Config, ConfigError, Receiver
from kalrx_client import AsyncClient, Client, Disconnected, Gap, ServerError, feeds
from kalrx_server import running
from serving import AM, OTHER, STREAM, band, free_port, joined, pitch, take, unhurried, until  # noqa: F401

pytestmark = pytest.mark.usefixtures("unhurried")


@pytest.fixture(scope="module")
def url():
    with running() as url:
        yield url


def locally(config, samples):
    receiver = Receiver(config)
    return joined([receiver.process(samples), receiver.flush()])


def test_real_complex_and_whole_arrays_give_what_a_receiver_gives(url):
    config, samples = {"sample_rate": 48_000} | AM, band(1)
    for signal, chunks in (samples, samples), (samples.real, [[], *np.split(samples.real, 4)]):
        results = list(Client(url).demodulate(Config.parse(config), chunks))
        np.testing.assert_allclose(joined(results), locally(config, signal), atol=1e-4)


def test_the_async_client_takes_async_chunks(url):
    async def chunks():
        for chunk in np.split(band(1), 4):
            yield chunk

    async def main():
        client = AsyncClient(url)
        await client.put_stream("async", STREAM)
        async with client.tune("async", AM) as feed:
            async with client.produce("async") as producer:
                await producer.send(band(1))
            assert (await anext(feed)).start == 0
        return [result async for result in client.demodulate(STREAM | AM, chunks())]

    np.testing.assert_allclose(joined(asyncio.run(main())), locally(STREAM | AM, band(1)), atol=1e-4)


def test_errors_reach_the_caller_as_themselves(url):
    def broken():
        yield band(0.1)
        raise LookupError("mine")

    client = Client(url)
    with pytest.raises(LookupError, match="mine"):
        list(client.demodulate(STREAM | AM, broken()))
    with pytest.raises(ServerError, match="mode"):
        list(client.demodulate(STREAM | {"mode": "tv"}, itertools.repeat(band(0.1))))
    with pytest.warns(UserWarning, match="3 bytes"):
        list(client.demodulate(STREAM | AM, bytes(83)))
    with pytest.raises(ConfigError, match="name"):
        client.delete_receiver("s", "..")
    with pytest.raises(ConfigError, match="URL"):
        Client("ftp://127.0.0.1")


def test_leaving_a_loop_early_frees_the_servers_receiver():
    with running(max_private=1) as url:
        client = Client(url)
        for _ in client.demodulate(STREAM | AM, itertools.repeat(band(0.1))):
            break

        def free():
            try:
                return list(client.demodulate(STREAM | AM, []))
            except ServerError:
                return None

        until(free)


def test_a_caller_that_falls_behind_skips_ahead_and_is_told(url, monkeypatch):
    client = Client(url)
    client.put_stream("slow", STREAM)
    with client.tune("slow", AM) as feed, client.produce("slow") as producer:
        producer.send(band(0.1))
        next(feed)
        monkeypatch.setattr(feeds, "_KEEP_BYTES", 1)
        producer.send(band(2))
        until(lambda: client.stream_status("slow")["position"] == 100_800)
        feed.gains()  # Its reply comes behind the frames.
        assert next(feed).gap.cause == "slow"


def test_feeds_and_producers_come_back_after_a_restart(tmp_path):
    options = {"port": free_port(), "state": tmp_path}
    with running(**options) as url:
        client = Client(url)
        client.put_stream("s", STREAM)
        own, once, producer = client.tune("s", AM), client.tune("s", AM, reconnect=False), client.produce("s")
        own.patch({"carrier": -12_000})
        producer.send(band(1))
        until(lambda: client.stream_status("s")["position"] == 48_000)
    assert len(joined(take(own, 8000))) == 8000
    with pytest.raises(Disconnected, match="shutting down"):
        list(once)
    producer.send(band(0.25))
    assert producer.lost == 12_000
    with running(**options), own:
        until(
            lambda: client.stream_status("s")["receivers"] and client.stream_status("s")["state"] != "waiting"
        )
        with producer:
            until(lambda: producer.send(b"") or client.stream_status("s")["position"] == 12_000)
            producer.send(band(1))
        frames = take(own, 8000)
    assert (frames[0].start, frames[0].gap) == (2000, Gap(None, "reconnect"))
    assert (pitch(joined(frames)), own.receiver["config"]) == (1000, OTHER)
