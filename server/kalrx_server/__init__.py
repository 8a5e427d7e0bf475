"""The kalrx service. `kalrx serve` runs it; `running` does so inside another program."""

import sys
from importlib import import_module

from kalrx_server.process.runner import running, serve
from kalrx_server.settings.options import Options

__all__ = ["Options", "running", "serve"]

_ALIASES = {
    "output": ("listeners", "spectrum", "views"),
    "process": ("runner", "transport"),
    "settings": ("layout", "limits", "options", "specs"),
    "work": ("admission", "engine"),
}
"""Modules that can also be imported without their folder, as in release 0.1."""

for _folder, _names in _ALIASES.items():
    for _name in _names:
        globals()[_name] = sys.modules[f"{__name__}.{_name}"] = import_module(f"{__name__}.{_folder}.{_name}")
