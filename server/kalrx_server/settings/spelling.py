"""Values as people write them, such as "118.45M", in a request as in a config file."""

from collections.abc import Mapping

from kalrx.io import config_file, spelling
from kalrx_server.settings.specs import Json


def stream(keys: Json) -> Json:
    keys = dict(keys)
    for key in "sample_rate", "frequency":
        if isinstance(keys.get(key), str):
            keys[key] = spelling.number(key, keys[key], "Hz")
    if isinstance(keys.get("format"), str):
        keys["format"] = spelling.datatype(keys["format"])
    return keys


def receiver(keys: Json, extra: tuple[str, ...] = ("frequency",)) -> Json:
    """Nulls stay, for a patch."""
    written = {key: value for key, value in keys.items() if isinstance(value, str | Mapping) or key == "dcs"}
    return keys | config_file.normalise(written, extra)
