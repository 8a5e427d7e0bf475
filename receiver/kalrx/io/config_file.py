"""Config files, in JSON or TOML, and config values as people write them."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args, get_origin

from kalrx.config import Config
from kalrx.errors import ConfigError
from kalrx.io import limits, spelling, text
from kalrx.validation import shorten, unknown

_HERTZ = "sample_rate", "carrier", "capture", "deviation", "bandwidth", "low_cut", "output_rate", "pitch"
UNITS = dict.fromkeys((*_HERTZ, "frequency", "corner", "ctcss"), "Hz") | {"squelch_db": "dB"}
UNITS |= dict.fromkeys(("lag", "deemphasis", "squelch_hang"), "s")
_PER_PASS = "frequency", "output"


class _Implied(str):
    """A preset that came with a mode such as "nfm", and so goes when the mode is changed."""


def load_config(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The keys of one receiver, for `Config.parse`. A required key may be left for the caller to add."""
    data = read_document(Path(path))
    try:
        return normalise(data)
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None


def load_configs(path: str | os.PathLike[str]) -> list[dict[str, Any]]:
    """The keys of each receiver in a file that describes one, or lists several under `receivers`.

    Keys outside the list are shared. A receiver may also have a radio `frequency` and an `output` file.
    """
    data = read_document(Path(path))
    try:
        shared = {"receivers": data} if isinstance(data, list) else data
        listed = shared.pop("receivers", [{}]) if isinstance(shared, dict) else [{}]
        if not isinstance(listed, list) or not 1 <= len(listed) <= limits.MAX_RECEIVERS:
            raise ConfigError(f"receivers: should be a list of 1 to {limits.MAX_RECEIVERS} configs")
        shared = normalise(shared, (*_PER_PASS, "receivers"))
        return [overlay(shared, normalise(each, _PER_PASS)) for each in listed]
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None


def overlay(base: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    """`base` changed by `over`. Either way of tuning replaces the other."""
    replaced = {"carrier", "frequency"} if over.keys() & {"carrier", "frequency"} else set()
    if "mode" in over and isinstance(base.get("preset"), _Implied):
        replaced.add("preset")
    return {key: value for key, value in base.items() if key not in replaced} | over


def scalar_keys() -> dict[str, type]:
    """The config keys that hold one value, and whether that is a bool, a float or a str."""
    found: dict[str, type] = {}
    for key, field in Config.model_fields.items():
        kinds = _leaves(field.annotation)
        for kind in bool, float, int, str:
            if kind in kinds:
                found[key] = float if kind is int else kind
    return found


def _leaves(annotation: Any) -> set[type]:
    if get_origin(annotation) is tuple:
        return {tuple}
    if inner := get_args(annotation):
        return set().union(*map(_leaves, inner))
    return {annotation if isinstance(annotation, type) else type(annotation)}


def normalise(data: Any, extra: tuple[str, ...] = ()) -> dict[str, Any]:
    """`data` with its keys checked, and with values such as "10k", "USB" and "cs16" spelled out."""
    if not isinstance(data, Mapping):
        raise ConfigError(f"a config is an object of keys and values, not {shorten(data)}")
    known, kinds = [*Config.model_fields, *extra], scalar_keys() | {"frequency": float}
    config: dict[str, Any] = {}
    for key, value in data.items():
        if key not in known:
            raise ConfigError(unknown("key", key, known))
        if value is None:
            continue
        if key == "dcs" and isinstance(value, int):  # 23 is how a number spells 023.
            value = str(value)
        if (key == "output" or kinds.get(key) is str) and not isinstance(value, str):
            raise ConfigError(f"{key}: should be a name, not {shorten(value)}")
        if kinds.get(key) is float:
            written = value if isinstance(value, str) else shorten(value)
            value = spelling.number(key, written, UNITS.get(key, ""))
        elif isinstance(value, Mapping):
            value = _model(key, value)
        elif isinstance(value, str) and key == "format":
            value = spelling.datatype(value)
        elif isinstance(value, str) and key == "mode":
            keys = spelling.mode(value)
            config = keys | ({"preset": _Implied(keys["preset"])} if "preset" in keys else {}) | config
            continue
        elif isinstance(value, str) and key in kinds:
            value = value.strip().lower()
        config[key] = value
    return config


def _model(path: str, model: Mapping[str, Any]) -> dict[str, Any]:
    if path.count(".") > 8:
        raise ConfigError(f"{path[:40]}: is nested too deeply")
    spelled = dict(model)
    for key, value in model.items():
        if isinstance(value, Mapping):
            spelled[key] = _model(f"{path}.{key}", value)
        elif isinstance(value, str) and key in UNITS:
            spelled[key] = spelling.number(f"{path}.{key}", value, UNITS[key])
    return spelled


def read_document(path: Path) -> Any:
    """What a JSON or TOML file holds, unchecked."""
    with path.open("rb") as file:
        data = file.read(limits.MAX_CONFIG_BYTES + 1)
    if len(data) > limits.MAX_CONFIG_BYTES:
        raise ConfigError(f"{path}: a config file may be at most {limits.MAX_CONFIG_BYTES >> 20} MiB")
    source = text.decode(data)
    if not source.strip():
        raise ConfigError(f"{path}: is empty")
    # The content decides, because Notepad adds ".txt" and a pipe has no name.
    start = "".join(re.sub(r"(?m)^[ \t]*#.*", "", source).split())[:2]
    is_json = start.startswith(("{", "[{", "[]", "//", "/*")) or (
        path.suffix.lower() == ".json" and "=" not in source
    )
    try:
        if is_json:
            return json.loads(source, object_pairs_hook=_once_each)
        # tomllib's time and memory grow as the square of the dots in a key.
        if any(line.partition("#")[0].count(".") > 2000 for line in source.split("\n")):
            raise ValueError("a line has too many dots")
        return tomllib.loads(source)
    except RecursionError:
        raise ConfigError(f"{path}: is nested too deeply") from None
    except ValueError as error:
        if is_json:
            raise ConfigError(f"{path}: is not valid JSON: {text.json_fault(error)}") from None
        hint = "; it has curly quotes, which should be straight" if set(source) & set("“”„‘’") else ""
        raise ConfigError(f"{path}: is not valid TOML: {str(error)[:120]}{hint}") from None


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    seen: dict[str, Any] = {}
    for key, value in pairs:
        if key in seen:
            raise ValueError(f"the key {shorten(key)} is given twice")
        seen[key] = value
    return seen
