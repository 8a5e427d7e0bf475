"""Which radios are plugged in, and what each can do."""

import math
from dataclasses import dataclass
from typing import Self

from kalrx.radio import devices, gain, soapy
from kalrx.radio.soapy import CHANNEL

Span = tuple[float, float]
_USUAL_RATE = 2_048_000


@dataclass(frozen=True)
class Abilities:
    frequencies: list[Span]
    """Hz."""
    rates: list[Span]
    """Samples a second. Both ends of a single rate are the same."""
    usual_rate: float
    gains: Span
    """dB."""
    automatic_gain: bool
    antennas: list[str]

    @classmethod
    def of(cls, handle: int) -> Self:
        rates = soapy.listed("getSampleRateRange", handle, *CHANNEL)
        choices = [each for each in soapy.listed("listSampleRates", handle, *CHANNEL) if each > 0]
        choices = choices or [min(max(_USUAL_RATE, low), high) for low, high in rates if high > 0]
        return cls(
            soapy.listed("getFrequencyRange", handle, *CHANNEL),
            rates,
            min(choices, key=lambda each: abs(math.log(each / _USUAL_RATE)), default=_USUAL_RATE),
            gain.span(handle),
            soapy.call("hasGainMode", handle, *CHANNEL),
            soapy.listed("listAntennas", handle, *CHANNEL),
        )


def within(value: float, spans: list[Span]) -> bool:
    """A driver that states no range is taken to have no limit."""
    return not spans or any(low - 1 < value < high + 1 for low, high in spans)


def in_words(spans: list[Span], unit: float = 1.0) -> str:
    return ", ".join(" to ".join(f"{end / unit:,.8g}" for end in sorted(set(span))) for span in spans)


def find(device: str | None = None) -> dict[str, str]:
    """The device string and the label of each radio, or of each that matches `device`."""
    found = {}
    for keys in devices.matching(devices.parse(device) if device else {}):
        which = [f"{key}={keys[key]}" for key in ("serial", "uri", "remote", "device_id") if keys.get(key)]
        found[",".join([keys["driver"], *which])] = keys.get("label", keys["driver"])
    return found


def describe(device: str) -> Abilities:
    """This opens the radio for a moment."""
    with devices.opened(device) as handle:
        return Abilities.of(handle)
