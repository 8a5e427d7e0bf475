"""Radios, through SoapySDR. docs/radios.md describes them.

with Radio("rtlsdr", 1_024_000, Tuning(frequency=145e6)) as radio:
    for chunk in radio:
        ...  # complex64 samples, or an int: so many were lost
"""

from kalrx.radio.abilities import Abilities, describe, find
from kalrx.radio.reader import Radio, Tuning
from kalrx.radio.soapy import RadioError

__all__ = ["Abilities", "Radio", "RadioError", "Tuning", "describe", "find"]
