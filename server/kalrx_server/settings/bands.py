"""Switching a stream between its named bands, and the receivers that wait outside the present one."""

from collections.abc import Mapping
from typing import Any

from kalrx.config import Config
from kalrx.errors import ConfigError
from kalrx.validation import unknown
from kalrx_server.settings.specs import Band, Json, StreamSpec, in_band, receiver_config


def switched(keys: Json, stated: Mapping[str, Any]) -> Json:
    """A stream's keys on the band that `stated` names, if any. What is stated beside the name wins."""
    name, bands = stated.get("band"), keys.get("bands") or {}
    if not isinstance(name, str) or not isinstance(bands, Mapping):
        return keys
    if name not in bands:
        raise ConfigError("band: " + (unknown("band", name, list(bands)) if bands else "the stream has none"))
    band = Band.parse(bands[name]).to_dict()
    keys = keys | {key: band[key] for key in ("frequency", "sample_rate") if key in band.keys() - stated}
    source = keys.get("source")
    if isinstance(source, Mapping) and source.get("kind") in ("soapy", "rtl_tcp"):
        settings = {"gain", "antenna"} if source["kind"] == "soapy" else {"gain"}
        for key in (settings & band.keys()).difference(stated.get("source") or ()):
            keys["source"] = keys["source"] | {
                key: None if (key, band[key]) == ("gain", "auto") else band[key]
            }
    return keys


def whole(keys: Json) -> Json:
    """A stream as it is declared. With bands and no centre, it starts on the first."""
    bands = keys.get("bands")
    if bands and isinstance(bands, Mapping) and keys.get("band") is None and keys.get("frequency") is None:
        keys = keys | {"band": next(iter(bands))}
    stated = dict(keys)
    if keys.get("frequency") is None:  # The stream's own rate and gain are then for bands that state none.
        stated = {"band": keys.get("band")}
    return switched(keys, stated)


def with_band(keys: Json, name: str, band: Json | None) -> Json:
    """A stream's keys with a band added, replaced or removed. A stream that is on that band follows it."""
    bands = {key: each for key, each in (keys.get("bands", {}) | {name: band}).items() if each is not None}
    keys = keys | {"bands": bands}
    return switched(keys, {"band": name}) if band is not None and keys.get("band") == name else keys


def settled(spec: StreamSpec) -> Json:
    """Its keys, less the name of a band that it has left."""
    keys, band = spec.to_dict(), (spec.bands or {}).get(spec.band or "")
    if not band or band.frequency != spec.frequency or band.sample_rate not in (None, spec.sample_rate):
        keys.pop("band", None)
    if not spec.bands:
        keys.pop("bands", None)
    return keys


def parked(stream: StreamSpec, keys: Mapping[str, Any]) -> str | None:
    """Why a receiver that was accepted earlier must wait, if it must."""
    frequency, centre = keys.get("frequency"), stream.frequency
    if not isinstance(frequency, int | float) or centre is None or in_band(frequency, centre, stream.rate):
        return None
    low, high = centre - stream.rate / 2, centre + stream.rate / 2
    return f"frequency: {frequency:.12g} Hz has left the band, which is now {low:.12g} to {high:.12g} Hz"


def shared_config(stream: StreamSpec, given: Json, old: Json | None = None) -> tuple[Json, Config]:
    """As `receiver_config`, but it may lie in another of the stream's bands, or stay where it is parked."""
    frequency = given.get("frequency")
    if isinstance(frequency, int | float) and abs(frequency) <= 1e15 and parked(stream, given):
        places = [(each.frequency, each.sample_rate or stream.rate) for each in (stream.bands or {}).values()]
        if old and old.get("frequency") == frequency:
            places.append((frequency, stream.rate))
        for centre, rate in places:
            if in_band(frequency, centre, rate):
                return receiver_config(
                    stream.model_copy(update={"frequency": centre, "sample_rate": rate}), given
                )
    return receiver_config(stream, given)
