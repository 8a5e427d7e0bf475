"""Recordings, config files and sample formats. docs/files.md describes what is read, and how."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kalrx.io.config_file import load_config, load_configs
    from kalrx.io.opening import open_recording
    from kalrx.io.recording import Recording
    from kalrx.io.source import RecordingError

__all__ = ["Recording", "RecordingError", "load_config", "load_configs", "open_recording"]

# Names load on first use, so that `kalrx.io.samples` costs a client nothing but numpy.
_HOMES = {
    "Recording": "recording",
    "RecordingError": "source",
    "load_config": "config_file",
    "load_configs": "config_file",
    "open_recording": "opening",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'kalrx.io' has no attribute {name!r}")
    return getattr(import_module(f"kalrx.io.{_HOMES[name]}"), name)
