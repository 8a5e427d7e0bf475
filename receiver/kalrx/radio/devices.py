"""Device strings, and opening what they name."""

import ctypes as c
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from kalrx.errors import ConfigError
from kalrx.radio import demo, soapy
from kalrx.validation import shorten


def parse(device: str) -> dict[str, str]:
    """As SoapySDR reads "driver=rtlsdr,serial=1", except that the first key may be left out."""
    parts = [part.strip() for part in device.split(",")]
    if "=" not in parts[0]:
        parts[0] = "driver=" + parts[0]
    keys = {key.strip(): value.strip() for key, _, value in (part.partition("=") for part in parts if part)}
    if not device.isprintable() or not keys.get("driver"):
        raise ConfigError(
            f"device: should name a driver, as rtlsdr and driver=rtlsdr,serial=1 do, not {shorten(device)}"
        )
    return keys


def matching(keys: dict[str, str]) -> list[dict[str, str]]:
    if keys.get("driver") == demo.DRIVER:
        demo.load()
    return soapy.listed("enumerate", c.byref(soapy.Kwargs.of(keys)))


@contextmanager
def opened(device: str) -> Iterator[int]:
    """A handle. SoapySDR gives the same one to all in a process who open the same radio."""
    keys = parse(device)
    present = matching(keys)
    try:  # Even if none was found, since some drivers cannot search.
        handle = soapy.call("make", c.byref(soapy.Kwargs.of(keys)))
    except soapy.RadioError as error:
        if present:
            raise soapy.RadioError(f"{error}; is another program using it, or may this user not?") from None
        trouble = "has no driver installed" if str(error).endswith("no match") else "is not plugged in"
        raise soapy.RadioError(
            f"the radio {shorten(keys['driver'])} {trouble}; kalrx devices lists those that are ready"
        ) from None
    try:
        yield handle
    finally:
        with suppress(soapy.RadioError):
            soapy.call("unmake", handle)
