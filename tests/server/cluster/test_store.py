"""A store that is small, strict, or loses a server."""

import httpx
import pytest

from cluster_failover import lose_one
from cluster_nats import Nats
from kalrx_client import Client, Disconnected
from kalrx_server import running
from serving import AM, STREAM, band, joined, pitch, take

ACCOUNT = """
accounts: {a: {users: [{user: u}], jetstream: {max_file: 12MiB, max_mem: 8MiB, max_bytes_required: true}}}
no_auth_user: u
"""


def test_samples_stay_within_a_small_store_that_demands_limits(tmp_path, unhurried):
    with Nats(tmp_path, ACCOUNT) as nats, running(nats=nats.url) as url:
        client = Client(url)
        client.put_stream("s", STREAM)
        client.put_receiver("s", "r", AM)
        with client.produce("s") as producer:
            for second in [band(1)] * 36:  # 14 MB
                producer.send(second)
        assert httpx.get(f"{nats.monitoring}/jsz", trust_env=False).json()["storage"] < 4 * 2**20
        client.put_stream("wide", {"sample_rate": 1e6})
        with pytest.raises(Disconnected, match="insufficient storage"):
            client.stream_status("wide")
        client.delete_stream("wide")
        with client.listen("s", "r") as feed, client.produce("s") as producer:
            producer.send(band(1))
            assert pitch(joined(take(feed, 7000))[-4000:]) == 440
        client.delete_stream("s")


def test_no_sample_is_lost_with_one_of_three_servers(tmp_path, unhurried):
    assert lose_one(tmp_path, 0, 2)[1] == 0
