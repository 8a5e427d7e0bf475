"""The kalrx service. `kalrx serve` runs it; `running` does so inside another program."""

from kalrx_server.options import Options
from kalrx_server.runner import running, serve

__all__ = ["Options", "running", "serve"]
