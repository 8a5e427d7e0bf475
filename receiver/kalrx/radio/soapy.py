"""SoapySDR's C API, version 0.8. The library is the system's, loaded when it is first needed."""

import ctypes as c
import ctypes.util
import sys
from collections.abc import Mapping
from functools import cache
from typing import Any

from kalrx.errors import KalrxError

CHANNEL = 1, 0
"""Receive, on the first channel."""
TIMEOUT, CORRUPTION, OVERFLOW = -1, -3, -4
HAS_TIME = 4
_WARNING = 4
_FILES = {
    "darwin": ("libSoapySDR.0.8.dylib", "/opt/homebrew/lib/libSoapySDR.dylib"),
    "win32": ("SoapySDR.dll",),
}.get(sys.platform, ("libSoapySDR.so.0.8",))
_INSTALL = {"darwin": "brew install soapysdr soapyrtlsdr", "win32": "install PothosSDR or radioconda"}.get(
    sys.platform, "sudo apt install libsoapysdr0.8 soapysdr0.8-module-all"
)


class RadioError(KalrxError, OSError):
    """A radio cannot be reached, or will not do what it is asked."""


class Range(c.Structure):
    _fields_ = (("low", c.c_double), ("high", c.c_double), ("step", c.c_double))


class Kwargs(c.Structure):
    _fields_ = (("size", c.c_size_t), ("keys", c.POINTER(c.c_char_p)), ("values", c.POINTER(c.c_char_p)))

    @classmethod
    def of(cls, pairs: Mapping[str, str]) -> "Kwargs":
        texts = c.c_char_p * len(pairs)
        return cls(len(pairs), texts(*map(str.encode, pairs)), texts(*map(str.encode, pairs.values())))

    def to_dict(self) -> dict[str, str]:
        return {_text(self.keys[k]): _text(self.values[k]) for k in range(self.size)}


class _ArgInfo(c.Structure):
    _fields_ = (
        *((name, c.c_char_p) for name in ("key", "value", "name", "description", "units")),
        ("type", c.c_int),
        ("range", Range),
        ("count", c.c_size_t),
        ("options", c.c_void_p),
        ("option_names", c.c_void_p),
    )


_P = c.c_void_p
_ON = _P, c.c_int, c.c_size_t
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "_free": (None, _P),
    "_errToStr": (c.c_char_p, c.c_int),
    "_setLogLevel": (None, c.c_int),
    "_loadModules": (None,),
    "_loadModule": (_P, c.c_char_p),
    "Strings_clear": (None, _P, c.c_size_t),
    "KwargsList_clear": (None, _P, c.c_size_t),
    "ArgInfoList_clear": (None, _P, c.c_size_t),
    "Device_lastError": (c.c_char_p,),
    "Device_enumerate": (c.POINTER(Kwargs), _P, _P),
    "Device_make": (_P, _P),
    "Device_unmake": (c.c_int, _P),
    "Device_getDriverKey": (_P, _P),
    "Device_getSettingInfo": (c.POINTER(_ArgInfo), _P, _P),
    "Device_writeSetting": (c.c_int, _P, c.c_char_p, c.c_char_p),
    "Device_listAntennas": (c.POINTER(c.c_char_p), *_ON, _P),
    "Device_setAntenna": (c.c_int, *_ON, c.c_char_p),
    "Device_hasGainMode": (c.c_bool, *_ON),
    "Device_setGainMode": (c.c_int, *_ON, c.c_bool),
    "Device_getGainRange": (Range, *_ON),
    "Device_setGain": (c.c_int, *_ON, c.c_double),
    "Device_getGainElementRange": (Range, *_ON, c.c_char_p),
    "Device_setGainElement": (c.c_int, *_ON, c.c_char_p, c.c_double),
    "Device_hasFrequencyCorrection": (c.c_bool, *_ON),
    "Device_setFrequencyCorrection": (c.c_int, *_ON, c.c_double),
    "Device_getFrequencyRange": (c.POINTER(Range), *_ON, _P),
    "Device_setFrequency": (c.c_int, *_ON, c.c_double, _P),
    "Device_listSampleRates": (c.POINTER(c.c_double), *_ON, _P),
    "Device_getSampleRateRange": (c.POINTER(Range), *_ON, _P),
    "Device_setSampleRate": (c.c_int, *_ON, c.c_double),
    "Device_getSampleRate": (c.c_double, *_ON),
    "Device_setupStream": (_P, _P, c.c_int, c.c_char_p, _P, c.c_size_t, _P),
    "Device_activateStream": (c.c_int, _P, _P, c.c_int, c.c_longlong, c.c_size_t),
    "Device_readStream": (c.c_int, _P, _P, _P, c.c_size_t, _P, _P, c.c_long),
    "Device_deactivateStream": (c.c_int, _P, _P, c.c_int, c.c_longlong),
    "Device_closeStream": (c.c_int, _P, _P),
}
"""What each function gives, and then what it takes."""


@cache
def library() -> c.CDLL:
    for name in filter(None, (*_FILES, ctypes.util.find_library("SoapySDR"))):
        try:
            loaded = c.CDLL(name)
            for function, (gives, *takes) in _SIGNATURES.items():
                each = getattr(loaded, "SoapySDR" + function)
                each.restype, each.argtypes = gives, takes
        except (OSError, AttributeError):  # Version 0.7 has another setupStream, and no SoapySDR_free.
            continue
        loaded.SoapySDR_setLogLevel(_WARNING)
        loaded.SoapySDR_loadModules()
        return loaded
    raise RadioError(f"radios need the SoapySDR library, version 0.8: {_INSTALL}")


def _text(raw: bytes | None) -> str:
    return (raw or b"").decode(errors="replace")


def take_text(address: int | None) -> str:
    """A string that the library has allocated."""
    text = _text(c.string_at(address)) if address else ""
    library().SoapySDR_free(address)
    return text


def call(name: str, *arguments: Any) -> Any:
    """A function of a device. What its driver throws becomes a RadioError."""
    value = getattr(library(), "SoapySDRDevice_" + name)(*arguments)
    if cause := _text(library().SoapySDRDevice_lastError()):
        raise RadioError(f"the radio's driver says: {cause}")
    return value


def driver(handle: int) -> str:
    """As the driver names itself, such as "RTLSDR"; also from behind SoapyRemote."""
    return take_text(call("getDriverKey", handle))


def failure(code: int) -> RadioError:
    return RadioError(f"the radio's stream failed: {_text(library().SoapySDR_errToStr(code))}")


def listed(name: str, *arguments: Any) -> list[Any]:
    """What a function gives as an array, in Python's values."""
    count, soapy = c.c_size_t(), library()
    array = call(name, *arguments, c.byref(count))
    items, kind = array[: count.value], array._type_
    values: list[Any]
    if kind is Kwargs:
        values = [each.to_dict() for each in items]
        soapy.SoapySDRKwargsList_clear(array, count)
    elif kind is _ArgInfo:
        values = [_text(each.key) for each in items]
        soapy.SoapySDRArgInfoList_clear(array, count)
    elif kind is c.c_char_p:
        values = [_text(each) for each in items]
        soapy.SoapySDRStrings_clear(c.byref(array), count)
    else:
        values = [(each.low, each.high) for each in items] if kind is Range else items
        soapy.SoapySDR_free(array)
    return values
