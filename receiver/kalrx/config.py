"""A receiver's configuration: one flat object, the same in Python, in a file and over HTTP."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from kalrx import limits
from kalrx.models.message import Message, Noise
from kalrx.validation import Number, Settings, unknown

Mode = Literal["baseband", "am", "dsb", "usb", "lsb", "pm", "fm"]
Rate = Annotated[Number, Field(ge=limits.MIN_RATE, le=limits.MAX_RATE)]
Positive = Annotated[Number, Field(ge=1e-15, le=1e12)]
NonNegative = Annotated[Number, Field(ge=0, le=1e12)]

PRESETS: dict[str, dict[str, Any]] = {
    "broadcast-am": {"mode": "am", "bandwidth": 4500},
    "airband": {"mode": "am", "bandwidth": 3000, "low_cut": 200, "capture": 2500},
    "ssb-voice": {"mode": "usb", "bandwidth": 2800, "low_cut": 200},
    "cw": {"mode": "usb", "pitch": 700, "bandwidth": 950, "low_cut": 450, "output_rate": 8000},
    "narrow-fm": {"mode": "fm", "bandwidth": 3000, "deviation": 2500},
    "broadcast-fm": {"mode": "fm", "bandwidth": 15_000, "deviation": 75_000, "deemphasis": 75e-6},
}

_FORMAT = re.compile(r"[cr]([iu]8|(f32|f64|[iu]16|[iu]32)_[lb]e)")
_ONLY_FOR = {"deviation": ("fm",), "deemphasis": ("fm",), "pitch": ("usb", "lsb")}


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
        return PRESETS[name] | given

    @field_validator("format")
    @classmethod
    def _sigmf_datatype(cls, name: str) -> str:
        if not _FORMAT.fullmatch(name):
            raise ValueError(
                "should be a SigMF datatype such as cf32_le, ci16_le, cu8, ci8, rf32_le or ri16_le"
            )
        return name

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
            if model:
                _within(f"{key}.corner", model.corner, rate * limits.MIN_CORNER, rate, "Hz")
        return self


def _within(key: str, value: float | None, low: float, high: float, unit: str) -> None:
    if value is not None and not low <= value <= high:
        raise ValueError(f"{key}: should be from {low:g} to {high:g} {unit}, not {value:g}")
