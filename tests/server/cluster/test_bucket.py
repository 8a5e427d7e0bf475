import asyncio

import nats as nats_py
from nats.js.kv import KeyValue

from kalrx_server.cluster.bucket import Bucket


def test_a_bucket_loads_whole_when_the_end_mark_comes_first(nats, monkeypatch):
    updates, marks = KeyValue.KeyWatcher.updates, [None]

    async def mark_first(watcher, timeout):
        return marks.pop() if marks else await updates(watcher, timeout)

    async def loaded():
        async with await nats_py.connect(nats.url) as client:
            bucket = Bucket(client.jetstream(), "race")
            await bucket.create(1)
            for name in "abc":
                await bucket.write(f"folder.{name}", {})
            await bucket.load()
            await bucket.close()
            return set(bucket["folder"])

    monkeypatch.setattr(KeyValue.KeyWatcher, "updates", mark_first)
    assert asyncio.run(loaded()) == set("abc")
