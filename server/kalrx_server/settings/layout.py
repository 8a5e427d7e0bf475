"""A server's whole configuration as one value, and the config file that declares one.

A layout maps each stream's name to its config, with its receivers' configs under "receivers".
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from kalrx.errors import ConfigError, KalrxError
from kalrx.io import config_file
from kalrx.validation import shorten, unknown
from kalrx_server import sources
from kalrx_server.settings import bands, spelling, starter
from kalrx_server.settings.options import Options
from kalrx_server.settings.specs import Json, StreamSpec, check_name
from kalrx_server.sources.policy import Policy

Layout = dict[str, Json]
_PARTS = "bands", "receivers"
_DEMO: Json = {"frequency": 7_100_000, "source": {"kind": "simulator"}}
_TRAFFIC: Json = {"frequency": 144_300_000, "source": {"kind": "simulator", "traffic": True}, "monitor": {}}


def stream_keys(entry: Json) -> Json:
    return {key: value for key, value in entry.items() if key != "receivers"}


def declared(options: Options, policy: Policy) -> Layout:
    """What `--device`, `--demo` and the config file declare. Their sources are added to `policy`."""
    layout = {}
    if options.device is not None:
        with _within("--device"):
            layout["radio"] = _stream(_shared(options) | starter.stream(options), policy, Path())
    if options.demo:
        layout["demo"] = _stream(_shared(options) | _DEMO, policy, Path())
        layout["traffic"] = _stream(_TRAFFIC, policy, Path())
    layout |= _from_file(options, policy)
    if sum("monitor" in entry for entry in layout.values()) > options.max_monitors:
        raise ConfigError(f"more streams would be monitored than --max-monitors, {options.max_monitors}")
    return layout


def _shared(options: Options) -> Json:
    """The keys of every declared stream, unless it has its own."""
    return {"monitor": {}} if options.monitor else {}


def version(layout: Layout) -> int:
    """The earliest that can hold it is the one stored, so that an older kalrx reads all that it can run."""
    return max((StreamSpec.parse(stream_keys(each)).version for each in layout.values()), default=1)


def _from_file(options: Options, policy: Policy) -> Layout:
    if options.config is None:
        return {}
    path = Path(options.config)
    document = config_file.read_document(path)
    with _within(str(path)):
        for key in _named("the file", document):
            if key != "streams":
                raise ConfigError(unknown("key", key, ["streams"]))
        layout = {}
        for name, entry in _named("streams", document.get("streams", {})).items():
            with _within(f"stream {shorten(name)}"):
                layout[check_name(name)] = _stream(
                    _shared(options) | _named("it", entry), policy, path.parent
                )
        if sum(entry.get("source") == {"kind": "stdin"} for entry in layout.values()) > 1:
            raise ConfigError("only one stream can read standard input")
        if len(layout) > options.max_streams:
            raise ConfigError(f"declares more than --max-streams, {options.max_streams}")
        if sum(len(entry["receivers"]) for entry in layout.values()) > options.max_receivers:
            raise ConfigError(f"declares more than --max-receivers, {options.max_receivers}")
        return layout


def check_shareable(layout: Layout) -> None:
    for name, entry in layout.items():
        if entry.get("source") == {"kind": "stdin"}:
            raise ConfigError(f"stream {shorten(name)}: a cluster has no standard input; use kalrx feed")


def _stream(entry: Json, policy: Policy, folder: Path) -> Json:
    keys = bands.whole(spelling.stream(stream_keys(entry)))
    spec = sources.complete(policy.admit(StreamSpec.parse(keys), folder), policy)
    receivers = {}
    for name, config in _named("receivers", entry.get("receivers", {})).items():
        with _within(f"receiver {shorten(name)}"):
            spelled = config_file.normalise(config, ("frequency",))
            receivers[check_name(name)] = bands.shared_config(spec, spelled)[0]
    return spec.to_dict() | {"receivers": receivers}


def _named(what: str, value: Any) -> Json:
    if not isinstance(value, Mapping):
        raise ConfigError(f"{what} should be an object of names and values, not {shorten(value)}")
    return dict(value)


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except KalrxError as error:
        raise ConfigError(f"{place}: {error}") from None


def reconcile(saved: Layout, before: Layout, now: Layout) -> Layout:
    """`saved`, with what was edited in the config file since it declared `before`.

    So a change over HTTP outlives a restart, unless the operator has since changed that same entry.
    """
    layout = {name: entry for name, entry in saved.items() if name in now or name not in before}
    for name, entry in now.items():
        old = before.get(name, {"receivers": {}})
        if name not in layout:
            if entry != old:
                layout[name] = entry
            continue
        parts = {key: _edited(*(each.get(key, {}) for each in (layout[name], old, entry))) for key in _PARTS}
        untouched = entry | dict.fromkeys(_PARTS) == old | dict.fromkeys(_PARTS)
        keys = stream_keys(layout[name] if untouched else entry) | {"bands": parts["bands"]}
        band = str(keys.get("band", ""))
        if untouched and band and parts["bands"].get(band) != layout[name].get("bands", {}).get(band):
            keys = bands.with_band(keys, band, parts["bands"].get(band))
        layout[name] = bands.settled(StreamSpec.parse(keys)) | {"receivers": parts["receivers"]}
    return layout


def _edited(saved: Json, was: Json, wanted: Json) -> Json:
    kept = {key: each for key, each in saved.items() if key in wanted or key not in was}
    return kept | {key: each for key, each in wanted.items() if each != was.get(key)}
