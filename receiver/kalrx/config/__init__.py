"""A receiver's configuration, as plain values."""

from kalrx.config.formats import FORMATS
from kalrx.config.keys import Channels, Config, Lags, Mode, NonNegative, Positive, Rate, Sensors, Waveform
from kalrx.config.presets import PRESETS

__all__ = [
    "FORMATS",
    "PRESETS",
    "Channels",
    "Config",
    "Lags",
    "Mode",
    "NonNegative",
    "Positive",
    "Rate",
    "Sensors",
    "Waveform",
]
