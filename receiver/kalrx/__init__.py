"""kalrx: a streaming receiver that estimates the message instead of filtering the signal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kalrx.audio import Audio
    from kalrx.bank import Bank
    from kalrx.config import Config
    from kalrx.errors import ConfigError, ConfigWarning, KalrxError
    from kalrx.receiver import Receiver
    from kalrx.result import Result

__all__ = ["Audio", "Bank", "Config", "ConfigError", "ConfigWarning", "KalrxError", "Receiver", "Result"]

# Names load on first use, so that a client or `kalrx --help` does not wait for numba.
_HOMES = {"ConfigError": "errors", "ConfigWarning": "errors", "KalrxError": "errors"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'kalrx' has no attribute {name!r}")
    return getattr(import_module(f"kalrx.{_HOMES.get(name, name.lower())}"), name)
