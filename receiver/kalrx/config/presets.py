"""Defaults for each kind of station."""

from typing import Any

_FM_VOICE = {"mode": "fm", "bandwidth": 3000, "low_cut": 300, "deemphasis": 750e-6}
PRESETS: dict[str, dict[str, Any]] = {
    "broadcast-am": {"mode": "am", "bandwidth": 4500, "capture": 3000},
    "airband": {"mode": "am", "bandwidth": 3000, "low_cut": 200, "capture": 6000},
    "ssb-voice": {"mode": "usb", "bandwidth": 2800, "low_cut": 200},
    "ssb-data": {"mode": "usb", "bandwidth": 3000, "low_cut": 200, "trust": 0, "notch": False},
    "cw": {"mode": "usb", "pitch": 700, "bandwidth": 950, "low_cut": 450, "output_rate": 8000},
    "narrow-fm": {"mode": "fm", "bandwidth": 3000, "deviation": 2500},
    "fm-voice": _FM_VOICE | {"deviation": 2500},
    "fm-voice-wide": _FM_VOICE | {"deviation": 5000},
    "broadcast-fm": {"mode": "fm", "bandwidth": 15_000, "deviation": 75_000, "deemphasis": 75e-6},
}
