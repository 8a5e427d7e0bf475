"""Values as people write them, such as "118.45M", in a request as in a config file."""

from collections.abc import Mapping
from typing import Any

from kalrx.io import config_file, spelling
from kalrx_server.settings.specs import Json


def _in_hertz(keys: Json, *names: str) -> Json:
    written = [key for key in names if isinstance(keys.get(key), str)]
    return keys | {key: spelling.number(key, keys[key], "Hz") for key in written}


def band(keys: Json) -> Json:
    return _in_hertz(keys, "sample_rate", "frequency", "step", "listen")


def monitor(given: Any) -> Any:
    """True stands for {}, and false for none."""
    if not isinstance(given, dict):
        return {} if given is True else None if given is False else given

    def hertz(key: str, value: Any) -> Any:
        return spelling.number(f"monitor.{key}", value, "Hz") if isinstance(value, str) else value

    keys = {key: hertz(key, value) if key == "grid" else value for key, value in given.items()}
    if isinstance(longest := keys.get("longest"), str):
        keys["longest"] = spelling.number("monitor.longest", longest, "s")
    if isinstance(names := keys.get("names"), dict):
        keys["names"] = {name: hertz("names", each) for name, each in names.items()}
    if isinstance(exclude := keys.get("exclude"), list):
        keys["exclude"] = [
            [hertz("exclude", end) for end in each] if isinstance(each, list) else hertz("exclude", each)
            for each in exclude
        ]
    return keys


def stream(keys: Json) -> Json:
    keys = _in_hertz(keys, "sample_rate", "frequency")
    if isinstance(bands := keys.get("bands"), dict):
        keys["bands"] = {name: band(each) if isinstance(each, dict) else each for name, each in bands.items()}
    if "monitor" in keys:
        keys["monitor"] = monitor(keys["monitor"])
    if isinstance(keys.get("format"), str):
        keys["format"] = spelling.datatype(keys["format"])
    return keys


def receiver(keys: Json, extra: tuple[str, ...] = ("frequency",)) -> Json:
    """Nulls stay, for a patch."""
    written = {key: value for key, value in keys.items() if isinstance(value, str | Mapping) or key == "dcs"}
    return keys | config_file.normalise(written, extra)
