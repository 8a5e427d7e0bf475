"""Many nodes as one service, on NATS JetStream. docs/cluster.md describes it."""

from importlib.util import find_spec

from kalrx.errors import ConfigError


def require() -> None:
    """Call before importing anything else from here."""
    if not (find_spec("nats") and find_spec("nkeys")):
        raise ConfigError("--nats: needs pip install 'nats-py[nkeys]'")
