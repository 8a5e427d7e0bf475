import base64

import pytest
from websockets.exceptions import InvalidStatus

from kalrx import ConfigError
from kalrx_client import Client
from kalrx_server import Options
from serving import AM, STREAM, ending, http, ws

CONTROL, LISTEN = "control+/=secret", "listen+/=secret"
S, R = "/v1/streams/s", "/v1/streams/s/receivers/r"


@pytest.fixture
def url(serve):
    url = serve(control_token=CONTROL, listen_token=LISTEN, allow_origin=["https://friend.test"])
    Client(url, CONTROL).put_stream("s", STREAM)
    Client(url, CONTROL).put_receiver("s", "r", AM)
    return url


def test_every_route_asks_for_its_role(url):
    nobody, stranger, visitor = http(url), http(url, "a wrong token"), http(url, LISTEN)
    open_to_all = {"/healthz", "/readyz", "/v1/access"}
    routes = nobody.get("/openapi.json").json()["paths"]
    assert len(routes) > 10
    for template, methods in routes.items():
        path = template.format(stream="s", receiver="r", connection="c", band="b", number=1)
        for method in methods:
            if path not in open_to_all:
                assert nobody.request(method, path).status_code == 401, path
                assert stranger.request(method, path).status_code == 401, path
            with visitor.stream(method.upper(), path) as reply:
                # A visitor may ask for a design, and is told that the body is missing.
                allowed = method == "get" and path != "/v1/connections"
                expected = 400 if path == "/v1/design" else 200 if allowed else 403
                if allowed and ("{band}" in template or "{number}" in template):
                    expected = 404
                assert reply.status_code == expected, path
    assert [Client(url, each).role() for each in (None, LISTEN, CONTROL)] == ["none", "listen", "control"]


def test_sockets_take_the_token_as_a_browser_can_send_it(url):
    def offering(token):
        return ["kalrx", "kalrx.bearer." + base64.urlsafe_b64encode(token.encode()).decode().rstrip("=")]

    for path in (
        "/v1/demodulate",
        S + "/samples",
        S + "/tune",
        S + "/spectrum",
        S + "/activity",
        R + "/output",
    ):
        for protocols in None, offering("a wrong token"), ["kalrx", "kalrx.bearer.a"]:
            with ws(url, f"{path}?token={CONTROL}", subprotocols=protocols) as socket:
                assert ending(socket)[0] == 4401
    with ws(url, S + "/samples", subprotocols=offering(LISTEN)) as socket:
        assert ending(socket)[0] == 4403
    with ws(url, R + "/output", subprotocols=offering(LISTEN)) as socket:
        assert socket.subprotocol == "kalrx"
        assert '"receiver"' in socket.recv()
    with http(url).stream("GET", R + "/audio.wav", params={"token": LISTEN}) as reply:
        assert reply.status_code == 200


def test_foreign_pages_are_refused_even_with_a_token(url):
    api = http(url, CONTROL)
    for headers, status in [
        ({"Origin": url}, 200),
        ({"Origin": "https://friend.test"}, 200),
        ({"Host": "localhost:1"}, 200),
        ({"Host": "[::1]:8000"}, 200),
        ({"Origin": "https://foreign.test"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "rebound.test", "Origin": "http://rebound.test"}, 403),
        ({"Host": "127.0.0.1.rebound.test"}, 403),
        ({"Host": "[oops"}, 403),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "audio"}, 403),
    ]:
        assert api.get(S, headers=headers).status_code == status, headers
    asking = {"Origin": "https://friend.test", "Access-Control-Request-Method": "PUT"}
    assert (
        http(url).options(S, headers=asking).headers["access-control-allow-origin"] == "https://friend.test"
    )
    with pytest.raises(InvalidStatus, match="403"), ws(url, "/v1/demodulate", origin="https://foreign.test"):
        pass


def test_anyone_may_listen_if_the_operator_says_so_but_sees_no_source(serve):
    url = serve(control_token=CONTROL, anonymous="listen")
    Client(url, CONTROL).put_stream("s", {"source": {"kind": "simulator", "seed": 3}})
    assert Client(url).get_stream("s")["source"] == {"kind": "simulator"}
    assert http(url).delete(S).status_code == 401


def test_other_machines_are_let_in_only_on_purpose():
    for host in "0.0.0.0", "::", "", "radio.test":
        with pytest.raises(ConfigError, match="--anonymous"):
            Options(host=host)
    assert Options(host="0.0.0.0", anonymous="listen").role_without_token == "listen"
    guarded = Options(host="0.0.0.0", control_token=CONTROL)
    assert guarded.role_without_token == "none"
    assert CONTROL not in repr(guarded)
    with pytest.raises(ConfigError, match="--control-token"):
        Options(control_token="")
