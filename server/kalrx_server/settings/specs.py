"""What a stream, a source and a receiver on a stream may be. Plain values, and the checks on them."""

import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, TypeAdapter, ValidationError, field_validator, model_validator

from kalrx.config import Config
from kalrx.config.presets import PRESETS
from kalrx.errors import ConfigError
from kalrx.io.samples import FORMATS, SampleDecoder
from kalrx.limits import MIN_RATE, MONITOR_RATES
from kalrx.monitor import Watch
from kalrx.radio import devices
from kalrx.validation import Count, Number, Settings, shorten
from kalrx_server.settings import limits

Json = dict[str, Any]
VERSIONS = 1, 2
"""Of what is stored, on disk or in NATS. Version 2 adds radios, bands and monitors."""
Frequency = Annotated[Number, Field(ge=-1e15, le=1e15)]
Rate = Annotated[Number, Field(ge=MIN_RATE, le=limits.MAX_STREAM_RATE)]
Gain = Annotated[Number, Field(ge=-20, le=120)]
Ppm = Annotated[Number, Field(ge=-1000, le=1000)]
Antenna = Annotated[str, Field(min_length=1, max_length=limits.MAX_NAME)]
_FREQUENCY: TypeAdapter[float] = TypeAdapter(Frequency)
_ADDRESS = re.compile(r"(?:tcp://)?([a-z0-9][a-z0-9._-]{0,252}|\[[0-9a-f:.]{2,45}\])(?::([0-9]{1,5}))?")


def check_name(name: str) -> str:
    if not (0 < len(name) <= limits.MAX_NAME and name.isprintable()) or "/" in name or name in (".", ".."):
        raise ConfigError(
            f"a name is 1 to {limits.MAX_NAME} printable characters without '/', "
            f"and neither '.' nor '..'; {shorten(name)} is not"
        )
    return name


def split_address(address: str) -> tuple[str, int | None]:
    """The host, without an IPv6 address's brackets, and the port."""
    found = _ADDRESS.fullmatch(address.lower())
    if not found or not 0 < int(found[2] or 1) < 65536:
        raise ValueError("should be HOST:PORT")
    return found[1].strip("[]"), int(found[2]) if found[2] else None


class FileSource(Settings):
    """A recording, played at its own speed."""

    kind: Literal["file"]
    path: Annotated[str, Field(min_length=1, max_length=1024)]
    loop: bool = False
    iq: bool | None = None
    channel: Annotated[Count, Field(ge=1, le=65535)] | None = None
    swap_iq: bool = False


class SimulatorSource(Settings):
    """A band of simulated stations."""

    kind: Literal["simulator"]
    seed: Annotated[Count, Field(ge=0, lt=2**32)] = 0
    traffic: bool = Field(False, description="Stations that take turns, in place of endless ones")


class StdinSource(Settings):
    """The server's standard input."""

    kind: Literal["stdin"]


class NetworkSource(Settings):
    address: str

    @field_validator("address")
    @classmethod
    def _host_and_port(cls, address: str) -> str:
        if split_address(address)[1] is None:
            raise ValueError("should be HOST:PORT")
        return address


class RtlTcpSource(NetworkSource):
    """An rtl_tcp server, which is set to the stream's rate and frequency."""

    kind: Literal["rtl_tcp"]
    gain: Annotated[Number, Field(ge=-10, le=100, description="dB; automatic if omitted")] | None = None
    ppm: Ppm | None = Field(None, description="The server's own if omitted")


class SoapySource(Settings):
    """A radio on the server's machine, which is set to the stream's rate and frequency."""

    kind: Literal["soapy"]
    device: Annotated[str, Field(max_length=512, description="As kalrx devices lists it")]
    gain: Gain | None = Field(None, description="dB; automatic if omitted")
    ppm: Ppm | None = Field(None, description="By how much the radio's clock is fast")
    antenna: Antenna | None = None

    @field_validator("device")
    @classmethod
    def _names_a_driver(cls, device: str) -> str:
        try:
            devices.parse(device)
        except ConfigError:
            raise ValueError("should name a driver, as rtlsdr and driver=rtlsdr,serial=1 do") from None
        return device


class ZmqSource(NetworkSource):
    """A GNU Radio ZeroMQ PUB or PUSH sink."""

    kind: Literal["zmq"]
    sink: Literal["pub", "push"] = "pub"


Source = FileSource | SimulatorSource | StdinSource | RtlTcpSource | SoapySource | ZmqSource
RadioSource = RtlTcpSource | SoapySource


class Band(Settings):
    """A named setting of a radio. `mode`, `step` and `listen` are for those who listen."""

    frequency: Frequency = Field(description="The centre, Hz")
    sample_rate: Rate | None = Field(None, description="Left as it is if omitted")
    gain: Gain | Literal["auto"] | None = Field(None, description="dB; left as it is if omitted")
    antenna: Antenna | None = None
    mode: str | None = Field(None, description="A mode or a preset")
    step: Annotated[Number, Field(gt=0, le=1e9)] | None = Field(None, description="Between channels, Hz")
    listen: Frequency | None = Field(None, description="Where on the dial to start, Hz")

    @field_validator("gain", mode="wrap")
    @classmethod
    def _one_refusal(cls, gain: Any, check: Callable[[Any], Any]) -> Any:
        try:
            return check(gain)
        except ValidationError:
            raise ValueError('should be from -20 to 120 dB, or "auto"') from None

    @field_validator("mode")
    @classmethod
    def _mode_or_preset(cls, name: str | None) -> str | None:
        known = [*get_args(Config.model_fields["mode"].annotation), *PRESETS]
        if name is not None and name not in known:
            raise ValueError(f"should be one of {', '.join(known)}")
        return name


class StreamSpec(Settings):
    """One source of samples. Without `source`, a WebSocket producer sends them."""

    sample_rate: Rate | None = Field(
        None, description="Samples a second; a recording, a SoapySDR radio or the simulator supplies it"
    )
    format: str | None = Field(None, description="SigMF datatype", json_schema_extra={"examples": ["cu8"]})
    frequency: Frequency | None = Field(None, description="The radio frequency at the centre, Hz")
    source: Annotated[Source, Field(discriminator="kind")] | None = None
    balance: bool | None = Field(
        None, description="Remove the IQ image and the spike at the centre; by default, of a radio"
    )
    band: str | None = Field(None, description="The one of `bands` that it is on. Give it to switch")
    bands: Annotated[dict[str, Band], Field(max_length=limits.MAX_BANDS)] | None = None
    monitor: Watch | None = Field(None, description="Find and keep every transmission; {} needs no more")

    @field_validator("bands")
    @classmethod
    def _named(cls, bands: dict[str, Band] | None) -> dict[str, Band] | None:
        for name in bands or ():
            check_name(name)
        return bands

    @field_validator("format")
    @classmethod
    def _sigmf_datatype(cls, name: str | None) -> str | None:
        if name is not None and name not in FORMATS:
            raise ValueError("should be a SigMF datatype such as cf32_le, ci16_le, cu8 or rf32_le")
        return name

    @model_validator(mode="after")
    def _suits_source(self) -> Self:
        if self.sample_rate is None and not isinstance(
            self.source, FileSource | SimulatorSource | SoapySource
        ):
            raise ValueError("sample_rate is required")
        if isinstance(self.source, SimulatorSource):
            low, high = limits.SIMULATOR_RATES
            if not low <= (self.sample_rate or low) <= high:
                raise ValueError(f"sample_rate: the simulator gives from {low:.0f} to {high:.0f}")
            if self.datatype[0] != "c":
                raise ValueError("format: the simulator gives complex samples, such as cf32_le")
        if isinstance(self.source, RtlTcpSource):
            if self.format not in (None, "cu8"):
                raise ValueError("format: rtl_tcp sends cu8")
            if not 0 <= (self.frequency or 0) <= 2**32 - 1:
                raise ValueError("frequency: rtl_tcp takes 0 to 4294967295 Hz")
        if isinstance(self.source, SoapySource) and self.format not in (None, "cf32_le"):
            raise ValueError("format: SoapySDR gives cf32_le")
        if self.balance and self.datatype[0] != "c":
            raise ValueError("balance: is for complex samples")
        return self

    @model_validator(mode="after")
    def _suits_monitor(self) -> Self:
        low, high = MONITOR_RATES[0], limits.MAX_MONITOR_RATE
        if self.monitor and not low <= (self.sample_rate or low) <= high:
            raise ValueError(f"monitor: needs a sample_rate from {low:.0f} to {high:.0f}")
        if self.monitor and self.monitor.longest > limits.MAX_CLIP_SECONDS:
            raise ValueError(f"monitor.longest: a server takes at most {limits.MAX_CLIP_SECONDS} s")
        return self

    @property
    def rate(self) -> float:
        """`sample_rate`, once the source has supplied it."""
        assert self.sample_rate is not None
        return self.sample_rate

    @property
    def datatype(self) -> str:
        return self.format or ("cu8" if isinstance(self.source, RtlTcpSource) else "cf32_le")

    @property
    def kind(self) -> tuple[float, str]:
        """What it takes to read the samples."""
        return self.rate, self.datatype

    @property
    def balanced(self) -> bool:
        return isinstance(self.source, RadioSource) if self.balance is None else self.balance

    @property
    def version(self) -> int:
        """Of the earliest stored format that can hold it."""
        if self.monitor or (isinstance(self.source, SimulatorSource) and "traffic" in self.source.to_dict()):
            return 2
        fraction = isinstance(self.source, RtlTcpSource) and (self.source.ppm or 0) % 1
        return (
            2
            if isinstance(self.source, SoapySource) or self.bands or self.balance is not None or fraction
            else 1
        )

    @property
    def sample_bytes(self) -> int:
        return SampleDecoder(self.datatype).size


def receiver_config(stream: StreamSpec, given: Mapping[str, Any]) -> tuple[Json, Config]:
    """A receiver on `stream`: its keys as they are stored, and the whole config for the engine."""
    supplied = {"sample_rate": stream.rate, "format": stream.datatype}
    for key, value in supplied.items():
        if given.get(key) not in (None, value):
            raise ConfigError(f"{key}: the stream supplies it, as {value}; leave it out")
    keys = {key: value for key, value in given.items() if key not in supplied}
    tuned: Json = {}
    if (frequency := keys.pop("frequency", None)) is not None:
        if keys.get("carrier") is not None:
            raise ConfigError("frequency: give either it or carrier, not both")
        tuned["frequency"] = _radio_frequency(stream, frequency)
        keys["carrier"] = tuned["frequency"] - stream.frequency
    config = Config.parse(keys | supplied)
    if config.channels or config.sensors:
        raise ConfigError("channels: a shared stream has one; send several to /v1/demodulate")
    # Only what was given is stored, so that a change of preset changes what the preset supplied.
    stored = {key: value for key, value in config.to_dict().items() if given.get(key) is not None}
    return {key: value for key, value in stored.items() if key not in supplied} | tuned, config


def _radio_frequency(stream: StreamSpec, value: Any) -> float:
    try:
        frequency = _FREQUENCY.validate_python(value)
    except ValidationError:
        raise ConfigError(f"frequency: should be a number of Hz, not {shorten(value)}") from None
    if stream.frequency is None:
        raise ConfigError("frequency: the stream has no centre frequency; give it one, or tune by carrier")
    low, high = stream.frequency - stream.rate / 2, stream.frequency + stream.rate / 2
    if not in_band(frequency, stream.frequency, stream.rate):
        raise ConfigError(f"frequency: should be from {low:.12g} to {high:.12g} Hz, not {frequency:.12g}")
    return frequency


def in_band(frequency: float, centre: float, rate: float) -> bool:
    return centre - rate / 2 <= frequency <= centre + rate / 2


def on_the_dial(stream: StreamSpec, config: Config) -> float | None:
    return None if stream.frequency is None else stream.frequency + config.carrier


def pinned(keys: Json, old: float | None, new: float | None) -> Json:
    """A visitor's keys, tuned so that they stay on their station when the centre moves."""
    if old is None or new in (None, old) or "frequency" in keys or keys.get("mode") == "baseband":
        return keys
    rest = {key: value for key, value in keys.items() if key != "carrier"}
    return rest | {"frequency": old + keys.get("carrier", 0)}


def merge(old: Mapping[str, Any], patch: Mapping[str, Any]) -> Json:
    """A JSON merge patch (RFC 7396), in which an object of another `kind` replaces the old one whole."""
    kinds = old.get("kind"), patch.get("kind", old.get("kind"))
    named = any(isinstance(each, Mapping) for each in kinds)  # A band may be called "kind".
    merged = dict(old) if named or kinds[0] == kinds[1] else {}
    for key, value in patch.items():
        if value is None and key in merged:
            del merged[key]
        elif isinstance(value, Mapping) and isinstance(merged.get(key), Mapping):
            merged[key] = merge(merged[key], value)
        else:
            merged[key] = value  # A null stays, so that a misspelled key is refused.
    return merged


def restreamed(old: Mapping[str, Any], patch: Mapping[str, Any]) -> Json:
    """A stream's keys after `patch`. Another recording is not read with the last one's rate and frequency."""
    merged = merge(old, patch)
    source = merged.get("source")
    if isinstance(source, Mapping) and source.get("path") not in (None, old.get("source", {}).get("path")):
        return {key: value for key, value in merged.items() if key in patch or key in ("bands", "monitor")}
    return merged


def retuned(old: Mapping[str, Any], patch: Mapping[str, Any]) -> Json:
    """A receiver's keys after `patch`. Either way of tuning replaces the other."""
    tuning = ("carrier", "frequency")
    if any(patch.get(key) is not None for key in tuning):
        old = {key: value for key, value in old.items() if key not in tuning}
    return merge(old, patch)
