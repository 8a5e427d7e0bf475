"""What SDR programs put in the names of their recordings."""

import re
from dataclasses import dataclass
from decimal import Decimal

from kalrx.errors import ConfigError
from kalrx.io import spelling

_SCALES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}
_VALUE = r"(?<![a-z0-9,])(?<![0-9]\.)([0-9]{1,12}(?:\.[0-9]{1,9})?) ?"
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,12})_(\d{1,10})_fc")
_KIWI = re.compile(r"\d{8}t\d{6}z_(\d{1,12})_(?:.*_)?iq\b")
_RTL_433 = re.compile(_VALUE + r"m_([0-9]{1,6}(?:\.[0-9]{1,3})?)k(?![a-z0-9])")
_AUDIO = re.compile(r"(?<![a-z])audio_\d+hz_|hz_af(?![a-z])|gqrx_\d{8}_\d{6}_\d+(?![\d_])")
"""What SDR++, SDR# and HDSDR, and Gqrx call their recordings of the loudspeaker."""


@dataclass(frozen=True)
class Named:
    frequency: float | None = None
    sample_rate: float | None = None
    format: str | None = None
    is_audio: bool = False


def read_name(name: str) -> Named:
    """The centre frequency, sample rate and format, where the file's name leaves no doubt of them."""
    name = name.lower()
    try:
        format = spelling.datatype(name.rpartition(".")[2]) if "." in name else None
    except ConfigError:
        format = None
    if found := _GQRX.search(name):
        return Named(float(found[1]), float(found[2]) or None, format or "cf32_le")
    if found := _KIWI.search(name):
        return Named(float(found[1]), None, format)
    if found := _RTL_433.search(name):
        return Named(float(Decimal(found[1]) * 10**6), float(Decimal(found[2]) * 10**3) or None, format)
    return Named(_only(name, "hz"), _only(name, "sps") or None, format, bool(_AUDIO.search(name)))


def _only(name: str, unit: str) -> float | None:
    found = re.findall(rf"{_VALUE}([kmg]?){unit}(?![a-z])", name)
    values = {float(Decimal(digits) * _SCALES[prefix]) for digits, prefix in found}
    return values.pop() if len(values) == 1 else None
