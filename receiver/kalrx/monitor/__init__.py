"""Hear everything on a band. docs/monitor.md says how."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kalrx.monitor.clip import warm_up
    from kalrx.monitor.log import Log, read_log
    from kalrx.monitor.monitor import Monitor
    from kalrx.monitor.settings import Watch
    from kalrx.monitor.transmission import Transmission

__all__ = ["Log", "Monitor", "Transmission", "Watch", "read_log", "warm_up"]

# Names load on first use, so that reading a log or a setting does not wait for numba.
_HOMES = {"Watch": "settings", "read_log": "log", "warm_up": "clip"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'kalrx.monitor' has no attribute {name!r}")
    return getattr(import_module(f"kalrx.monitor.{_HOMES.get(name, name.lower())}"), name)
