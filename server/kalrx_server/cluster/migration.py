"""Moving a single server's saved state into a cluster."""

import asyncio
from pathlib import Path

from kalrx.errors import ConfigError
from kalrx_server.cluster import bus
from kalrx_server.cluster.catalog import Catalog
from kalrx_server.local.state import State
from kalrx_server.settings import layout
from kalrx_server.settings.options import Options


def migrate(folder: Path, options: Options) -> layout.Layout:
    """Gives what was saved there. The saved file is left as it is."""
    dial = bus.Dialler(options)
    if not (folder / "state.json").is_file():
        raise ConfigError(f"{folder}: holds no state.json; give the folder that --state named")
    state = State(folder)
    try:
        streams, declared = state.load()
        layout.check_shareable(streams)
        asyncio.run(_write(dial, options.nats_replicas, streams, declared))
    except bus.FAILURES as error:
        raise ConfigError(f"--nats: {bus.describe(error)}") from None
    finally:
        state.close()
    return streams


async def _write(dial: bus.Dialler, replicas: int, streams: layout.Layout, declared: layout.Layout) -> None:
    (client, _), following = await dial(), None
    try:
        catalog = Catalog(client.jetstream())
        await catalog.bucket.create(replicas)
        await catalog.bucket.load()
        following = asyncio.create_task(catalog.bucket.follow())
        await catalog.stamp()
        await catalog.adopt(streams, declared)
    finally:
        if following:
            following.cancel()
        await bus.hang_up(client)
