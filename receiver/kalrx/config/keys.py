"""A receiver's configuration: one flat object, the same in Python, in a file and over HTTP."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from kalrx import limits
from kalrx.config.formats import FORMATS
from kalrx.config.presets import PRESETS
from kalrx.models import signalling
from kalrx.models.filter import Filter
from kalrx.models.message import Butterworth, Message, Noise, Sensor
from kalrx.validation import Count, Number, Settings, unknown

Mode = Literal["baseband", "am", "dsb", "usb", "lsb", "pm", "fm"]
Rate = Annotated[Number, Field(ge=limits.MIN_RATE, le=limits.MAX_RATE)]
Positive = Annotated[Number, Field(ge=1e-15, le=1e12)]
NonNegative = Annotated[Number, Field(ge=0, le=1e12)]
Channels = Annotated[Count, Field(ge=1, le=limits.MAX_CHANNELS)]
Sensors = Annotated[tuple[Sensor, ...], Field(min_length=1, max_length=limits.MAX_CHANNELS)]
Lags = Annotated[tuple[NonNegative, ...], Field(max_length=limits.MAX_LAGS)]
Waveform = Annotated[
    tuple[Annotated[Number, Field(ge=-1e6, le=1e6)], ...], Field(min_length=2, max_length=limits.MAX_POINTS)
]


_ONLY_FOR = {
    "deviation": ("fm",),
    "deemphasis": ("fm",),
    "ctcss": ("fm",),
    "dcs": ("fm",),
    "stereo": ("fm",),
    "pitch": ("usb", "lsb"),
    "waveform": ("dsb",),
    "offset": ("baseband",),
}
_NEED_A_MESSAGE = (
    "prefilter",
    "operation",
    "waveform",
    "lags",
    "infinite_lag",
    "exact_start",
    "offset",
    "state",
)


def _key(description: str, default: Any = None) -> Any:
    return Field(default, description=description)


class Config(Settings):
    """Units are Hz and seconds. A model field that is omitted is learned from the signal."""

    sample_rate: Rate = _key("Input samples a second", ...)
    format: str = _key("SigMF datatype of the samples as bytes", "cf32_le")
    mode: Mode = _key("Modulation", ...)
    preset: str | None = _key(f"Defaults for a kind of station: {', '.join(PRESETS)}")
    carrier: Number = _key("Carrier frequency within the samples", 0.0)
    capture: NonNegative | None = _key("How far from `carrier` to search; default bandwidth / 4")
    phase: Number | None = _key("Carrier phase at sample 0, radians; if stated, nothing is tracked")
    amplitude: Positive | None = _key("Carrier amplitude")
    index: Positive = _key("AM depth or PM index, per unit of message", 1.0)
    deviation: Positive | None = _key("FM deviation, Hz per unit of message")
    message: Message | None = _key("The message's model")
    noise: Noise | None = _key("The noise's model")
    lag: Number | None = _key("Seconds to look ahead; 0 filters, negative predicts")
    bandwidth: Positive | None = _key("Highest message frequency to keep")
    low_cut: NonNegative = _key("Lowest message frequency to keep", 0.0)
    output_rate: Rate | None = _key("Output samples a second")
    deemphasis: NonNegative | None = _key("FM de-emphasis time constant")
    pitch: NonNegative = _key("SSB: the tone at which a signal on `carrier` is heard", 0.0)
    trust: Annotated[Number, Field(ge=0, le=1)] = _key(
        "How far the learned model is trusted; 0 is a conventional flat passband", 1.0
    )
    sideband: Literal["both", "upper", "lower"] = _key("AM and DSB: which sidebands to use", "both")
    notch: bool | None = _key("Remove steady whistles; default on in AM and DSB, off otherwise")
    blanker: bool | None = _key("Treat impulses as missing; default on for a learned radio message")
    squelch_db: Annotated[Number, Field(ge=-30, le=100)] | None = _key(
        "How many dB over the noise a station must be to count as a signal"
    )
    squelch_hang: Annotated[Number, Field(ge=0, le=3600)] = _key(
        "Seconds that a signal outlasts its station", 0.0
    )
    ctcss: NonNegative | None = _key("Narrow FM: only a station with this tone, in Hz, is a signal")
    dcs: str | None = _key("Narrow FM: only a station with this code, such as 023N, is a signal")
    offset: Annotated[Number, Field(ge=-1e12, le=1e12)] = _key("Baseband: a constant to take off", 0.0)
    channels: Channels | None = _key("Sensors to combine; samples are then [samples, channels]")
    sensors: Sensors | None = _key("Each channel's gain, phase and noise")
    prefilter: Filter | None = _key("What the message passes through before it is sent")
    waveform: Waveform | None = _key("DSB: one period of the carrier, in equal steps, in place of a sine")
    operation: Filter | None = _key("Estimate the message as this filter would give it")
    lags: Lags = _key("More lags to estimate at, in the same pass", ())
    infinite_lag: bool = _key("Look as far ahead as helps at all; for whole files", False)
    exact_start: bool = _key("Use the exact time-varying gains until they settle", False)
    state: bool = _key("Also give every state of the model, such as the message's derivatives", False)
    stereo: bool = _key("Broadcast FM: also give the difference channel, and read RDS", False)

    @property
    def width(self) -> int:
        """Channels in the input."""
        return self.channels or len(self.sensors or ()) or 1

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        given = {k: v for k, v in data.items() if v is not None or k not in cls.model_fields}
        name = given.get("preset")
        if name is None:
            return given
        if not isinstance(name, str) or name not in PRESETS:
            raise ValueError("preset: " + unknown("preset", name, list(PRESETS)))
        mode = given.get("mode", PRESETS[name]["mode"])  # Another mode takes only the keys that it can use.
        return {k: v for k, v in PRESETS[name].items() if mode in _ONLY_FOR.get(k, (mode,))} | given

    @field_validator("format")
    @classmethod
    def _sigmf_datatype(cls, name: str) -> str:
        if name not in FORMATS:
            raise ValueError(
                "should be a SigMF datatype such as cf32_le, ci16_le, cu8, ci8, rf32_le or ri16_le"
            )
        return name

    @field_validator("ctcss")
    @classmethod
    def _standard_tone(cls, tone: float | None) -> float | None:
        if not tone:
            return tone
        nearest = min(signalling.TONES, key=lambda each: abs(each - tone))
        if abs(nearest - tone) > 0.11:  # Some radios list 69.3 as 69.4.
            raise ValueError(f"should be a standard tone from 67.0 to 254.1 Hz; the nearest is {nearest}")
        return nearest

    @field_validator("dcs", mode="before")
    @classmethod
    def _standard_code(cls, code: Any) -> str | None:
        return None if code in (None, "", 0, "0") else signalling.code_name(code)

    @model_validator(mode="after")
    def _possible(self) -> Self:
        for key, modes in _ONLY_FOR.items():
            if getattr(self, key) and self.mode not in modes:
                raise ValueError(f"{key}: applies only to mode {' or '.join(modes)}, not {self.mode}")
        rate, nyquist = self.sample_rate, self.sample_rate / 2
        narrowest = nyquist / limits.MAX_DECIMATION
        _within("carrier", self.carrier, -nyquist, nyquist, "Hz, half the sample rate")
        _within("capture", self.capture, 0, nyquist / 2, "Hz, a quarter of the sample rate")
        _within("bandwidth", self.bandwidth, narrowest, nyquist, "Hz, half the sample rate")
        _within("deviation", self.deviation, 0, nyquist, "Hz, half the sample rate")
        _within("pitch", self.pitch, 0, nyquist, "Hz, half the sample rate")
        _within("deemphasis", self.deemphasis, 0, 0.01, "s (75 µs is 75e-6)")
        _within("lag", self.lag, -limits.MAX_LAG_SAMPLES / rate, limits.MAX_LAG_SAMPLES / rate, "s")
        _within("output_rate", self.output_rate, 2 * narrowest, rate * limits.MAX_INTERPOLATION, "S/s")
        for key, model in ("message", self.message), ("noise.colored", self.noise and self.noise.colored):
            if isinstance(model, Butterworth):
                _within(f"{key}.corner", model.corner, rate * limits.MIN_CORNER, rate, "Hz")
        _within("lags", max(self.lags, default=0), 0, limits.MAX_LAG_SAMPLES / rate, "s")
        self._check_squelch()
        self._check_stated()
        self._check_sensors()
        return self

    @property
    def squelch_keys(self) -> list[str]:
        """Those that are set."""
        asked = [key for key in ("squelch_hang", "ctcss", "dcs") if getattr(self, key)]
        return asked + ["squelch_db"] * (self.squelch_db is not None)

    @property
    def warnings(self) -> list[str]:
        """A line for each key that was given and has no effect."""
        preset, fields = PRESETS.get(self.preset or "", {}), type(self).model_fields
        return [
            f"{key}: has no effect {why}"
            for key, why in self._idle().items()
            if getattr(self, key) not in (fields[key].default, preset.get(key, fields[key].default))
        ]

    def _idle(self) -> dict[str, str]:
        """Why each key that this config does not read is not read."""
        mode, idle = self.mode, {}
        in_mode = f"in mode {mode}"
        if mode not in ("am", "pm"):
            idle["index"] = in_mode
        if mode not in ("am", "dsb"):
            idle["sideband"] = in_mode
        if mode == "baseband":
            idle |= dict.fromkeys(("carrier", "phase", "capture"), in_mode)
        elif self.phase is not None:
            idle["capture"] = "beside a stated `phase`"
        elif mode in ("usb", "lsb") and not self.message:
            idle["capture"] = "in SSB with no stated `message`"
        elif mode == "fm" and self.message and not self.bandwidth:
            idle["capture"] = "in FM with a stated `message` and no `bandwidth`"
        if self.message:
            learned = ["sideband", "low_cut", "trust"] + ["notch"] * bool(self.notch)
            idle |= dict.fromkeys(learned, "beside a stated `message`")
        elif mode in ("pm", "fm"):
            unread = ["amplitude"] + ["notch"] * bool(self.notch) + ["noise"] * (self.width == 1)
            idle |= dict.fromkeys(unread, f"{in_mode} with no stated `message`")
        if self.message and self.noise and mode == "am" and not self.amplitude:
            idle["noise"] = "in AM with no stated `amplitude`, where it is learned"
        return idle

    def _check_squelch(self) -> None:
        if self.message and (asked := self.squelch_keys + ["stereo"] * self.stereo):
            raise ValueError(f"{asked[0]}: applies only to a learned message, not beside `message`")
        if self.ctcss and self.dcs:
            raise ValueError("dcs: give it or `ctcss`, not both")

    def _check_stated(self) -> None:
        noise = self.noise
        for key in _NEED_A_MESSAGE:
            if getattr(self, key) and not self.message:
                raise ValueError(f"{key}: needs a stated `message`")
        complete = self.message and self.amplitude and (noise or self.sensors)
        if self.exact_start and not complete:
            raise ValueError("exact_start: needs a stated `amplitude` and `noise`")
        if noise and (noise.correlation or not noise.variance) and not complete:
            what = "a correlation" if noise.correlation else "a variance of 0"
            raise ValueError(f"noise: {what} needs a stated `message` and `amplitude`")
        if noise and noise.correlation and (self.mode in ("usb", "lsb") or self.width > 1 or self.waveform):
            raise ValueError("noise.correlation: is not defined for SSB, several channels or a waveform")
        if self.infinite_lag and self.lag is not None:
            raise ValueError("infinite_lag: give it or `lag`, not both")
        if self.lags and (self.lag or 0) < 0:
            raise ValueError("lags: cannot go with a negative `lag`")
        if self.waveform:
            if max(map(abs, self.waveform)) < 1e-6:
                raise ValueError("waveform: should reach 1e-6 or more somewhere")
            if self.phase is None or not self.carrier:
                raise ValueError("waveform: needs its frequency as `carrier`, and a stated `phase`")
            if noise and noise.colored and not self.amplitude:
                raise ValueError("waveform: with `noise.colored` it needs a stated `amplitude`")

    def _check_sensors(self) -> None:
        sensors = self.sensors or ()
        if sensors and len(sensors) != self.width:
            raise ValueError(f"sensors: should list all {self.width} channels, not {len(sensors)}")
        gains = [each.gain for each in sensors if each.gain is not None]
        if gains and (len(gains) < len(sensors) or max(map(abs, gains)) < 1e-12):
            raise ValueError("sensors: give every one a gain, not all 0, or give none and they are learned")
        if not gains and any(each.phase for each in sensors):
            raise ValueError("sensors: a phase needs a gain beside it")
        if not self.noise and 0 < sum(each.noise is not None for each in sensors) < len(sensors):
            raise ValueError("sensors: give every one a noise, or give `noise` for the rest")
        if self.width > 1 and not gains and (self.exact_start or (self.noise and self.noise.colored)):
            raise ValueError("sensors: coloured noise and exact_start need every channel's gain")
        if (sensors or self.width > 1) and self.noise and not self.noise.variance:
            raise ValueError("noise.variance: should not be 0 with sensors")


def _within(key: str, value: float | None, low: float, high: float, unit: str) -> None:
    if value is not None and not low <= value <= high:
        raise ValueError(f"{key}: should be from {low:g} to {high:g} {unit}, not {value:g}")
