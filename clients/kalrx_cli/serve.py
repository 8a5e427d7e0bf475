"""`kalrx serve`: its flags, each of which is also an environment variable."""

from typing import Annotated, Any

import typer


def _option(name: str, metavar: str, help: str) -> Any:
    return typer.Option(
        f"--{name}", metavar=metavar, help=help, envvar=f"KALRX_{name.upper().replace('-', '_')}"
    )


NatsCreds = Annotated[str | None, _option("nats-creds", "FILE", "A NATS user's .creds file.")]
NatsCa = Annotated[str | None, _option("nats-ca", "FILE", "The authority that signed NATS's certificate.")]
NatsCert = Annotated[str | None, _option("nats-cert", "FILE", "A certificate to show NATS.")]
NatsKey = Annotated[str | None, _option("nats-key", "FILE", "That certificate's key.")]
NatsReplicas = Annotated[int | None, _option("nats-replicas", "N", "Copies that a NATS cluster keeps.")]
Nats = Annotated[str | None, _option("nats", "URL", "The NATS server that makes nodes one service.")]


def serve(
    context: typer.Context,
    host: Annotated[str, _option("host", "ADDRESS", "Where to listen; 0.0.0.0 is everywhere.")] = "127.0.0.1",
    port: Annotated[int, _option("port", "N", "0 picks a free one.")] = 8000,
    state: Annotated[
        str | None, _option("state", "DIR", "Keep the configuration here across restarts.")
    ] = None,
    config: Annotated[
        str | None, _option("config", "FILE", "Streams and receivers, in TOML or JSON.")
    ] = None,
    demo: Annotated[bool, _option("demo", "", "Add simulated bands to listen to in the console.")] = False,
    device: Annotated[
        str | None, _option("device", "DEVICE", "Add a radio, such as rtlsdr; demo needs no hardware.")
    ] = None,
    frequency: Annotated[str | None, _option("frequency", "HZ", "That radio's centre.")] = None,
    sample_rate: Annotated[str | None, _option("sample-rate", "HZ", "Its rate.")] = None,
    gain: Annotated[float | None, _option("gain", "DB", "Its gain; automatic if omitted.")] = None,
    ppm: Annotated[float | None, _option("ppm", "N", "By how much its clock is fast.")] = None,
    allow_device: Annotated[
        list[str] | None, _option("allow-device", "DEVICE", "Another radio that streams may open.")
    ] = None,
    monitor: Annotated[
        bool, _option("monitor", "", "Keep every transmission on the radio and the config file's streams.")
    ] = False,
    activity_mb: Annotated[
        float | None, _option("activity-mb", "MB", "Of clips for each stream; 64, or 1000 with --state.")
    ] = None,
    activity_days: Annotated[float | None, _option("activity-days", "N", "Delete older clips.")] = None,
    recordings: Annotated[
        str | None, _option("recordings", "DIR", "The folder that streams may play.")
    ] = None,
    allow_source: Annotated[
        list[str] | None,
        _option("allow-source", "HOST[:PORT]", "An rtl_tcp or ZeroMQ host that streams may use."),
    ] = None,
    allow_host: Annotated[
        list[str] | None, _option("allow-host", "NAME", "Another name by which this server is reached.")
    ] = None,
    allow_origin: Annotated[
        list[str] | None, _option("allow-origin", "URL", "Another site whose pages may use this server.")
    ] = None,
    control_token: Annotated[
        str | None, _option("control-token", "TOKEN", "Allows everything. 8 characters or more.")
    ] = None,
    listen_token: Annotated[
        str | None, _option("listen-token", "TOKEN", "Allows listening. 8 characters or more.")
    ] = None,
    anonymous: Annotated[
        str | None, _option("anonymous", "ROLE", "What needs no token: none, listen or control.")
    ] = None,
    max_streams: Annotated[int | None, _option("max-streams", "N", "Limit on streams.")] = None,
    max_receivers: Annotated[int | None, _option("max-receivers", "N", "Limit on shared receivers.")] = None,
    max_monitors: Annotated[int | None, _option("max-monitors", "N", "Limit on monitored streams.")] = None,
    max_private: Annotated[int | None, _option("max-private", "N", "Limit on private receivers.")] = None,
    max_listeners: Annotated[int | None, _option("max-listeners", "N", "Limit on listeners.")] = None,
    max_client_private: Annotated[
        int | None, _option("max-client-private", "N", "Limit on one address's private receivers.")
    ] = None,
    max_client_listeners: Annotated[
        int | None, _option("max-client-listeners", "N", "Limit on one address's listeners.")
    ] = None,
    trust_proxy: Annotated[
        list[str] | None, _option("trust-proxy", "ADDRESS", "A proxy whose X-Forwarded-For names the client.")
    ] = None,
    ping: Annotated[float | None, _option("ping", "SECONDS", "How often peers are pinged.")] = None,
    nats: Nats = None,
    nats_creds: NatsCreds = None,
    nats_ca: NatsCa = None,
    nats_cert: NatsCert = None,
    nats_key: NatsKey = None,
    nats_replicas: NatsReplicas = None,
    capacity: Annotated[int | None, _option("capacity", "N", "Receivers that this node can run.")] = None,
) -> None:
    """Run the HTTP and WebSocket service."""
    import kalrx_server

    given = {key: value for key, value in context.params.items() if value is not None}
    kalrx_server.serve(kalrx_server.Options(**given))
