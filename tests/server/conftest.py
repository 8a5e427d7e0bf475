"""Tests that ask for `serve`, `url` or `client` run once for each back end."""

from contextlib import ExitStack

import pytest

from cluster_nats import Nats
from kalrx_client import Client
from kalrx_server import running
from serving import AM, PATIENCE, STREAM, unhurried  # noqa: F401


@pytest.fixture
def local_options():
    return {}


@pytest.fixture
def nats_options(tmp_path_factory, monkeypatch):
    """A busy test machine is not a dead node."""
    monkeypatch.setattr("kalrx_server.settings.limits.LEASE_SECONDS", PATIENCE)
    monkeypatch.setattr("kalrx_server.settings.limits.REPLAY_SECONDS", PATIENCE)
    with Nats(tmp_path_factory.mktemp("nats")) as nats:
        yield {"nats": nats.url}


@pytest.fixture(params=["local", "nats"])
def serve(request, unhurried):  # noqa: F811
    """Starts a server and gives its URL. A back end NAME needs only a fixture NAME_options."""
    chosen = request.getfixturevalue(f"{request.param}_options")
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(running(**chosen, **options))


@pytest.fixture
def url(serve):
    return serve()


@pytest.fixture
def client(url):
    """Of a server with a stream "s" and a receiver "r"."""
    client = Client(url)
    client.put_stream("s", STREAM)
    client.put_receiver("s", "r", AM)
    return client
