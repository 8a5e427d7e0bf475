import json
from contextlib import ExitStack, suppress

import pytest
from websockets.exceptions import ConnectionClosed

from kalrx_client import Client
from kalrx_server import running
from serving import AM, PATIENCE, STREAM, ending, http, until, ws

TOKEN = "operator-secret"


@pytest.fixture
def visit():
    with ExitStack() as stack:

        def visit(url, address):
            forwarded = {"X-Forwarded-For": address}
            socket = stack.enter_context(ws(url, "/v1/streams/s/tune", additional_headers=forwarded))
            return socket if _admitted(socket) else None

        yield visit


def _admitted(socket):
    with suppress(ConnectionClosed):
        socket.send(json.dumps(AM))
    first = json.loads(socket.recv(PATIENCE))
    assert first["type"] == "receiver" or "--max-client-private" in first["message"]
    return first["type"] == "receiver"


@pytest.mark.parametrize(("proxies", "told_apart"), [((), True), (["192.0.2.0/24"], False)])
def test_each_client_has_its_own_limit_behind_a_trusted_proxy(visit, proxies, told_apart):
    with running(control_token=TOKEN, anonymous="listen", max_client_private=1, trust_proxy=proxies) as url:
        Client(url, token=TOKEN).put_stream("s", STREAM)
        assert visit(url, "2001:db8::1")
        assert not visit(url, "2001:db8::2")
        assert not visit(url, "198.51.100.9, 2001:db8::1")
        assert bool(visit(url, "198.51.100.7")) == told_apart


def test_the_operator_sees_connections_with_their_cost_and_ends_them(serve, visit):
    url = serve(control_token=TOKEN, anonymous="listen")
    client, operator = Client(url, token=TOKEN), http(url, TOKEN)
    client.put_stream("s", STREAM)
    client.put_receiver("s", "r", AM)
    visitor = visit(url, "198.51.100.7")
    with http(url).stream("GET", "/v1/streams/s/receivers/r/audio.wav") as wav:
        private, player = operator.get("/v1/connections").json()["connections"]
        assert (private["client"], private["kind"], private["cost"] > 0) == ("198.51.100.7", "private", True)
        assert http(url).get("/v1/connections").status_code == 401
        assert http(url).delete(f"/v1/connections/{private['id']}").status_code == 401
        for each in private, player:
            assert operator.delete(f"/v1/connections/{each['id']}").status_code == 204
        assert len(wav.read()) == 44
    assert ending(visitor)[:2] == (4403, "the operator has ended this connection")
    assert operator.delete(f"/v1/connections/{private['id']}").status_code == 404
    until(lambda: client.stream_status("s")["receivers"] == 1)
