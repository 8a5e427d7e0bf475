"""`kalrx migrate`: a single server's saved state into a cluster."""

from pathlib import Path
from typing import Annotated

import typer

from kalrx.errors import ConfigError
from kalrx_cli import serve


def migrate(
    context: typer.Context,
    folder: Annotated[str, typer.Argument(metavar="DIR", help="The stopped server's --state folder.")],
    nats: serve.Nats = None,
    nats_creds: serve.NatsCreds = None,
    nats_ca: serve.NatsCa = None,
    nats_cert: serve.NatsCert = None,
    nats_key: serve.NatsKey = None,
    nats_replicas: serve.NatsReplicas = None,
) -> None:
    """Copy a single server's streams and receivers into a cluster."""
    if nats is None:
        raise ConfigError("--nats: give the cluster's URL, such as nats://127.0.0.1:4222")
    from kalrx_server import Options, cluster

    cluster.require()
    from kalrx_server.cluster import migration

    given = {key: value for key, value in context.params.items() if value is not None and key != "folder"}
    streams = migration.migrate(Path(folder), Options(**given))
    receivers = sum(len(each["receivers"]) for each in streams.values())
    print(f"now in the cluster: {len(streams)} stream(s) and {receivers} receiver(s) from {folder}")
