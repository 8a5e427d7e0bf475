"""Turns flags and a config file into one receiver's config for each station."""

from dataclasses import dataclass, field
from typing import Any

from kalrx.config import Config
from kalrx.errors import ConfigError
from kalrx.io import Recording, limits, load_configs, spelling
from kalrx.io.config_file import overlay


@dataclass
class Station:
    config: Config
    frequency: float | None
    """The radio frequency, if the recording's centre is known."""
    output: str | None
    retunes: dict[int, Config] = field(default_factory=dict)
    """The config from each sample on at which the recording's centre moves."""


def gather(
    file: str | None, flags: dict[str, Any], frequencies: list[str], carriers: list[str]
) -> list[dict[str, Any]]:
    """The keys of each receiver. Flags win over the file."""
    listed = [overlay(each, flags) for each in (load_configs(file) if file else [{}])]
    if frequencies and carriers:
        raise ConfigError("give --frequency (on the dial) or --carrier (within the samples), not both")
    key = "frequency" if frequencies else "carrier"
    tunings = [{key: spelling.number(key, each, "Hz")} for each in frequencies or carriers]
    if tunings and len(listed) > 1:
        raise ConfigError(f"--{key}: {file} lists several receivers, so tune each of them there")
    if len(tunings) > limits.MAX_RECEIVERS:
        raise ConfigError(f"--{key}: one pass takes at most {limits.MAX_RECEIVERS} receivers")
    return [overlay(listed[0], each) for each in tunings] or listed


def shared(listed: list[dict[str, Any]], key: str) -> Any:
    """A key that describes the input, and so is the same for every receiver."""
    values = [each[key] for each in listed if key in each]
    if any(value != values[0] for value in values):
        raise ConfigError(f"{key}: should be the same for every receiver, since they share the input")
    return values[0] if values else None


def with_channels(keys: dict[str, Any], recording: Recording) -> dict[str, Any]:
    """`keys` for a receiver that combines every channel of the recording."""
    sensors = keys.get("sensors")
    wanted = keys.get("channels", len(sensors) if isinstance(sensors, list) else recording.channels)
    if wanted != recording.channels:
        hint = " in IQ pairs; --real reads each column as one" if recording.format[0] == "c" else ""
        raise ConfigError(
            f"channels: the config has {wanted:g}, but {recording.name} has {recording.channels}{hint}"
        )
    return keys | {"channels": wanted}


def tune(keys: dict[str, Any], recording: Recording, first: int, count: int | None) -> Station:
    """The station that `keys` describe, in `count` samples from `first` on."""
    keys = keys | {"sample_rate": recording.sample_rate, "format": recording.format}
    frequency, output = keys.pop("frequency", None), keys.pop("output", None)
    centre, moves = centres(recording, first, count)
    if frequency is None:
        if keys.get("carrier", 0) > recording.sample_rate / 2:
            raise ConfigError(
                f"carrier: should be within {recording.sample_rate / 2:g} Hz, half the sample rate; "
                "for a frequency on the dial give --frequency"
            )
        config = Config.parse(keys)
        return Station(config, None if centre is None else centre + config.carrier, output)
    if "carrier" in keys:
        raise ConfigError("give frequency (on the dial) or carrier (within the samples), not both")
    if centre is None:
        raise ConfigError(
            f"frequency: nothing says where {recording.name} was tuned; "
            "give --center, or --carrier for a frequency within the samples"
        )

    def at(sample: int, centre: float) -> Config:
        high = centre + recording.sample_rate / 2
        low = centre - recording.sample_rate / 2 if recording.format[0] == "c" else centre
        if not low <= frequency <= high:
            when = f" from {sample / recording.sample_rate:g} s on (see --duration)" if sample > first else ""
            raise ConfigError(
                f"frequency: {frequency:.12g} Hz is outside the recording, "
                f"which covers {low:.12g} to {high:.12g} Hz{when}"
            )
        return Config.parse(keys | {"carrier": frequency - centre})

    return Station(at(first, centre), frequency, output, {sample: at(sample, to) for sample, to in moves})


def centres(
    recording: Recording, first: int, count: int | None
) -> tuple[float | None, list[tuple[int, float]]]:
    """The centre frequency at sample `first`, and its moves in the `count` samples from there."""
    before = [recording.frequency, *(to for sample, to in recording.retunes if sample <= first)]
    end = first + (count or 2**63)
    return before[-1], [(sample, to) for sample, to in recording.retunes if first < sample < end]
