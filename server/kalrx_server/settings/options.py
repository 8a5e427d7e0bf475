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
    device: str | None = None
    frequency: float | str | None = None
    sample_rate: float | str | None = None
    gain: float | None = None
    ppm: float | None = None
    allow_device: Sequence[str] = ()
    monitor: bool = False
    activity_mb: float | None = None
    activity_days: float | None = None
    recordings: _Path | None = None
    allow_source: Sequence[str] = ()
    allow_host: Sequence[str] = ()
    allow_origin: Sequence[str] = ()
    control_token: str | None = field(default=None, repr=False)
    listen_token: str | None = field(default=None, repr=False)
    anonymous: Role | None = None
    max_streams: int = 64
    max_receivers: int = 1024
    max_monitors: int = 4
    max_private: int = 64
    max_listeners: int = 4096
    max_client_private: int = 16
    max_client_listeners: int = 1024
    trust_proxy: Sequence[str] = ()
    ping: float = 20.0
    nats: str | None = field(default=None, repr=False)
    nats_creds: _Path | None = None
    nats_ca: _Path | None = None
    nats_cert: _Path | None = None
    nats_key: _Path | None = None
    nats_replicas: int = 1
    capacity: int = 32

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
        for name in "frequency", "sample_rate", "gain", "ppm":
            if self.device is None and getattr(self, name) is not None:
                raise ConfigError(f"--{name.replace('_', '-')}: is for the radio that --device names")
        if self.monitor and not (self.device or self.demo or self.config):
            raise ConfigError("--monitor: is for the streams that --device, --demo or --config declares")
        for flag, value, low in ("mb", self.activity_mb, 1), ("days", self.activity_days, 0.001):
            if value is not None and not low <= value <= 100_000:
                raise ConfigError(f"--activity-{flag}: should be from {low} to 100000, not {value:g}")
        if self.recordings is not None and not os.path.isdir(self.recordings):
            raise ConfigError(f"--recordings: {self.recordings} is not a folder")
        for proxy in self.trust_proxy:
            try:
                ipaddress.ip_network(proxy)
            except ValueError:
                raise ConfigError(
                    f"--trust-proxy: should be an IP address or a network such as 10.0.0.0/8, not {proxy!r}"
                ) from None
        if not 0 <= self.port <= 65535:
            raise ConfigError(f"--port: should be from 0 to 65535, not {self.port}")
        if not 0 < self.ping <= 3600:
            raise ConfigError(f"--ping: should be above 0 and at most 3600 seconds, not {self.ping}")
        if self.nats is not None and self.state is not None:
            raise ConfigError("--state: a cluster keeps its state in NATS; kalrx migrate moves it there")
        if self.nats is None and (self.nats_creds or self.nats_ca or self.nats_cert or self.nats_key):
            raise ConfigError("--nats: is needed with the other --nats- flags")
        if not 1 <= self.nats_replicas <= 5:
            raise ConfigError(f"--nats-replicas: should be from 1 to 5, not {self.nats_replicas}")
        if self.capacity < 1:
            raise ConfigError(f"--capacity: should be 1 or more, not {self.capacity}")

    @property
    def activity_bytes(self) -> int:
        return round(1e6 * (self.activity_mb or (64 if self.state is None else 1000)))

    @property
    def activity_seconds(self) -> float | None:
        return self.activity_days and self.activity_days * 86_400

    @property
    def role_without_token(self) -> Role:
        return self.anonymous or ("none" if self.control_token or self.listen_token else "control")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
