"""Who may do what: tokens and their roles, and the checks that keep foreign web pages out."""

import base64
import hmac
import ipaddress
import socket
from urllib.parse import urlsplit

from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Receive, Scope, Send

from kalrx.validation import shorten
from kalrx_server.errors import Refusal
from kalrx_server.settings.options import ROLES, Options, Role
from kalrx_server.web.messages import refuse
from kalrx_server.web.service import service_of

SUBPROTOCOL = "kalrx"
_BEARER = "kalrx.bearer."
"""A browser cannot set a WebSocket's headers, so it offers this subprotocol, and the token in base64url."""


def _token(connection: HTTPConnection) -> bytes | None:
    scheme, _, token = connection.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return token.strip().encode()
    for offered in connection.scope.get("subprotocols", ()):
        if offered.startswith(_BEARER):
            try:
                return base64.urlsafe_b64decode(offered.removeprefix(_BEARER) + "==")
            except ValueError:
                return b""
    # A media player has only the URL.
    if connection.scope["path"].endswith(("/audio.wav", "/audio.ogg")) and "token" in connection.query_params:
        return connection.query_params["token"].encode()
    return None


def role_of(connection: HTTPConnection) -> Role:
    options, token = service_of(connection).options, _token(connection)
    known: dict[Role, str | None] = {"control": options.control_token, "listen": options.listen_token}
    if token is None or not any(known.values()):
        return options.role_without_token
    for role, secret in known.items():
        if secret and hmac.compare_digest(token, secret.encode()):
            return max(role, options.role_without_token, key=ROLES.index)
    raise Refusal(401, "the token is not one of this server's")


def require(connection: HTTPConnection, needed: Role) -> Role:
    role = role_of(connection)
    if ROLES.index(role) < ROLES.index(needed):
        if _token(connection) is None:
            raise Refusal(401, f"this needs the {needed} token, as 'Authorization: Bearer TOKEN'")
        raise Refusal(403, f"this needs the {needed} token")
    return role


class Gate:
    """Refuses what a foreign page could make a browser send, before any route sees it."""

    def __init__(self, app: ASGIApp, options: Options) -> None:
        self._app = app
        machine = socket.gethostname()
        names = "localhost", options.host, machine, f"{machine}.local", *options.allow_host
        self._hosts = {_hostname(name) for name in names} - {None}
        self._origins = set(origins(options))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            self._check(HTTPConnection(scope))
        except Refusal as refusal:
            await refuse(refusal)(scope, receive, send)
        else:
            await self._app(scope, receive, send)

    def _check(self, connection: HTTPConnection) -> None:
        headers = connection.headers
        host, origin = headers.get("host", "localhost").lower(), headers.get("origin")
        # A page can point a name of its own at this machine, but it cannot own an address.
        name = _hostname(host)
        if not (self._hosts & {name, "*"} or _is_address(name)):
            raise Refusal(403, f"the server does not answer to {shorten(host)}; --allow-host adds a name")
        embedded = headers.get("sec-fetch-dest") != "document"
        if origin is not None:
            own = origin.lower() in (f"http://{host}", f"https://{host}")
            if not (own or self._origins & {origin.lower(), "*"}):
                raise Refusal(403, f"pages from {shorten(origin)} are refused; --allow-origin lets them in")
        elif embedded and headers.get("sec-fetch-site") in ("cross-site", "same-site"):
            raise Refusal(403, "another site's page may embed this only with CORS and --allow-origin")
        if b"%2f" in connection.scope["raw_path"].lower():
            raise Refusal(422, "a name cannot contain '/'")


def origins(options: Options) -> list[str]:
    return [origin.lower().rstrip("/") for origin in options.allow_origin]


def _hostname(host: str) -> str | None:
    try:
        return None if set(host) & set("@/?#") else urlsplit(f"//{host}").hostname
    except ValueError:
        return None


def _is_address(name: str | None) -> bool:
    try:
        ipaddress.ip_address(name or "")
    except ValueError:
        return False
    return True
