"""What an operator chooses. Each field is a flag of `kalrx serve`; docs/server.md describes them."""

import ipaddress
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from kalrx.errors import ConfigError

Role = Literal["none", "listen", "control"]
ROLES: tuple[Role, ...] = ("none", "listen", "control")
"""Each may do all that those before it may."""
_Path = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class Options:
    host: str = "127.0.0.1"
    port: int = 8000
    state: _Path | None = None
    config: _Path | None = None
    demo: bool = False
    recordings: _Path | None = None
    allow_source: Sequence[str] = ()
    allow_host: Sequence[str] = ()
    allow_origin: Sequence[str] = ()
    control_token: str | None = field(default=None, repr=False)
    listen_token: str | None = field(default=None, repr=False)
    anonymous: Role | None = None
    max_streams: int = 64
    max_receivers: int = 1024
    max_private: int = 64
    max_listeners: int = 4096
    ping: float = 20.0

    def __post_init__(self) -> None:
        for flag, token in ("--control-token", self.control_token), ("--listen-token", self.listen_token):
            if token is not None and not re.fullmatch(r"[!-~]{8,256}", token):
                raise ConfigError(f"{flag}: should be 8 to 256 ASCII characters without spaces")
        if self.control_token and self.control_token == self.listen_token:
            raise ConfigError("--listen-token: should differ from --control-token")
        if self.anonymous not in (None, *ROLES):
            raise ConfigError(f"--anonymous: should be one of {', '.join(ROLES)}")
        if not (self.control_token or self.listen_token or self.anonymous or _is_loopback(self.host)):
            raise ConfigError(
                f"--host {self.host!r} lets other machines in: set --control-token, "
                "or say with --anonymous listen or --anonymous control what anyone may do"
            )
        if self.recordings is not None and not os.path.isdir(self.recordings):
            raise ConfigError(f"--recordings: {self.recordings} is not a folder")
        if not 0 <= self.port <= 65535:
            raise ConfigError(f"--port: should be from 0 to 65535, not {self.port}")
        if not 0 < self.ping <= 3600:
            raise ConfigError(f"--ping: should be above 0 and at most 3600 seconds, not {self.ping}")

    @property
    def role_without_token(self) -> Role:
        return self.anonymous or ("none" if self.control_token or self.listen_token else "control")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
