"""One figure of gain, spread over a radio's stages. SoapySDR's own way suits only some drivers."""

from kalrx.radio import soapy
from kalrx.radio.soapy import CHANNEL

_HACKRF_USUAL = 40.0
"""From 52 dB its driver switches on an amplifier that a strong station can destroy."""
_AIRSPY_STAGES = b"LNA", b"MIX", b"VGA"


def span(handle: int) -> tuple[float, float]:
    if soapy.driver(handle) == "RTLSDR":
        found = soapy.call("getGainElementRange", handle, *CHANNEL, b"TUNER")
    else:
        found = soapy.call("getGainRange", handle, *CHANNEL)
    return found.low, found.high


def apply(handle: int, gain: float | None) -> None:
    """None is automatic, or a middling gain on a radio that has no such mode."""
    driver, (low, high) = soapy.driver(handle), span(handle)
    if automatic := soapy.call("hasGainMode", handle, *CHANNEL):
        soapy.call("setGainMode", handle, *CHANNEL, gain is None)
    if gain is None and automatic:
        if driver == "Airspy":  # Its automatic gain leaves the last stage wherever it was.
            soapy.call("setGainElement", handle, *CHANNEL, _AIRSPY_STAGES[-1], (low + high) / 6)
        return
    if gain is None:
        gain = _HACKRF_USUAL if driver == "HackRF" else (low + high) / 2
    gain = min(max(gain, low), high)
    if driver == "RTLSDR":  # Or an E4000's six IF stages would be filled before its first.
        soapy.call("setGainElement", handle, *CHANNEL, b"TUNER", gain)
    elif driver == "Airspy":  # Or the first stage would be at its top before the last left its bottom.
        for k, stage in enumerate(_AIRSPY_STAGES):
            soapy.call("setGainElement", handle, *CHANNEL, stage, (round(gain) + 2 - k) // 3)
    else:  # SDRplay's stages state by how much they reduce the gain.
        soapy.call("setGain", handle, *CHANNEL, low + high - gain if driver == "SDRplay" else gain)
