"""Numbers, modes and formats as people write them."""

import math
import re
from decimal import Decimal
from typing import Any

from kalrx.errors import ConfigError
from kalrx.io.samples import FORMATS
from kalrx.validation import shorten

_PREFIXES = {"": "1", "k": "1e3", "m": "1e6", "g": "1e9"}
_HERTZ = {prefix + unit: scale for prefix, scale in _PREFIXES.items() for unit in ("", "hz", "sps", "s/s")}
_SECONDS = {"": "1", "s": "1", "sec": "1", "ms": "1e-3", "min": "60", "h": "3600", "ns": "1e-9"}
_SECONDS |= {micro + unit: "1e-6" for micro in "uµμ" for unit in ("", "s")}
_UNITS = {"Hz": _HERTZ, "s": _SECONDS, "dB": {"": "1", "db": "1"}, "": {"": "1", "k": "1e3", "%": "1e-2"}}
_EXAMPLES = {
    "Hz": "7074000, 7.074M or 14074kHz",
    "s": "0.02, 20ms or 1:30",
    "dB": "6 or 6dB",
    "": "0.5 or 2e-3",
}
_NUMBER = re.compile(r"([+-]?)([0-9.,]*[0-9][.,]?)([eE][+-]?[0-9]{1,3})?([^0-9]*)")
_CLOCK = re.compile(r"(?:([0-9]+):)?([0-9]+):([0-5][0-9](?:\.[0-9]+)?)")

_MODES = {
    "nfm": ("fm", "narrow-fm"),
    "nbfm": ("fm", "narrow-fm"),
    "fmn": ("fm", "narrow-fm"),
    "wfm": ("fm", "broadcast-fm"),
    "wbfm": ("fm", "broadcast-fm"),
    "cw": ("usb", "cw"),
    "sam": ("am", None),
    "dsb-sc": ("dsb", None),
    "dsbsc": ("dsb", None),
}

_FORMATS = {"cfile": "cf32_le", "complex": "cf32_le", "gr_complex": "cf32_le", "fc": "cf32_le"}
_FORMATS |= {"complex64": "cf32_le", "complex128": "cf64_le"}  # numpy counts the bits of both parts.
_FORMATS |= {"complex16u": "cu8", "complex16s": "ci8", "complex32u": "cu16_le", "complex32s": "ci16_le"}
_FORMATS |= {"c8": "ci8", "c16": "ci16_le"}
_DATATYPE = re.compile(r"([cr]?)(f|float|i|int|s|u|uint)(c?)(8|16|32|64)[_-]?([lb]e)?")


def number(key: str, text: str, unit: str = "") -> float:
    """`text` as a number of `unit`s: "Hz", "s", "dB" or "" for none. A refusal begins with `key`."""
    plain = re.sub(r"[\s_'’]", "", text[:100]).replace("−", "-")
    if unit == "s" and (clock := _CLOCK.fullmatch(plain)):
        return 3600 * float(clock[1] or 0) + 60 * float(clock[2]) + float(clock[3])
    found = _NUMBER.fullmatch(plain) if len(text) <= 100 else None
    if found and found[4] == "mHz":
        raise ConfigError(f"{key}: {shorten(text)} could be mega- or millihertz; write MHz, or plain Hz")
    if found and found[4].lower() in _UNITS[unit]:
        sign, digits, exponent, suffix = found.groups("")
        if re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}", digits):
            point, joined = (sign + digits.replace(",", mark) + exponent + suffix for mark in (".", ""))
            raise ConfigError(
                f"{key}: the comma in {shorten(text)} can be read two ways; write {point} or {joined}"
            )
        if digits := _with_point(digits):
            value = float(Decimal(sign + digits + exponent) * Decimal(_UNITS[unit][suffix.lower()]))
            if math.isfinite(value):
                return value
    raise ConfigError(f"{key}: should be a number such as {_EXAMPLES[unit]}, not {shorten(text)}")


def _with_point(digits: str) -> str:
    """`digits` with a decimal point and no marks between thousands; empty if they make no number."""
    if re.fullmatch(r"[0-9]*[.,]?[0-9]*", digits):
        return digits.replace(",", ".")
    for group, point in ",.", ".,":
        if re.fullmatch(rf"[1-9][0-9]{{0,2}}([{group}][0-9]{{3}})+([{point}][0-9]*)?", digits):
            return digits.replace(group, "").replace(",", ".")
    return ""


def mode(text: str) -> dict[str, Any]:
    """The config keys that a mode's name stands for."""
    name = text.strip().lower()
    if name == "ssb":
        raise ConfigError("mode: 'ssb' could be either sideband; write usb or lsb")
    name, preset = _MODES.get(name, (name, None))
    return {"mode": name} | ({"preset": preset} if preset else {})


def datatype(text: str) -> str:
    """The SigMF name of a sample format, from SoapySDR's (CS16), UHD's (sc16, fc32) and others."""
    name = text.strip().lower().removeprefix(".")
    if name in _FORMATS:
        return _FORMATS[name]
    if found := _DATATYPE.fullmatch(name):
        field, kind, uhd, bits, order = found.groups("")
        component = kind[0].replace("s", "i") + bits + ("" if bits == "8" else f"_{order or 'le'}")
        if (name := (field + uhd) + component) in FORMATS:
            return name
        if "c" + name in FORMATS and not field + uhd:
            raise ConfigError(f"format: {shorten(text)} could be IQ or real; write c{name} for IQ or r{name}")
    raise ConfigError(
        f"format: should be one such as cu8, cs8, cs16, cf32, ri16_le or rf32_le, not {shorten(text)}"
    )
