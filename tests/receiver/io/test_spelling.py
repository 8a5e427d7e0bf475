import pytest

from kalrx import ConfigError
from kalrx.io import spelling


@pytest.mark.parametrize(
    ("text", "value"),
    {
        "10k": 10_000,
        "2.4e6": 2_400_000,
        "14074kHz": 14_074_000,
        "7.074M": 7_074_000,
        "7.1 mhz": 7_100_000,
        "-12.5K": -12_500,
        "−5": -5,
        "1.2G": 1.2e9,
        "2.048MS/s": 2_048_000,
        "7,1M": 7_100_000,
        "0,125k": 125,
        "7,074,000": 7_074_000,
        "7.074.000": 7_074_000,
        "7 074 000": 7_074_000,
        "1_000": 1000,
        ".5k": 500,
    }.items(),
)
def test_frequencies(text, value):
    assert spelling.number("key", text, "Hz") == value


@pytest.mark.parametrize(
    ("text", "value"),
    {"20ms": 0.02, "75us": 75e-6, "50 µs": 50e-6, "1:30": 90, "1:00:00.5": 3600.5, "2min": 120}.items(),
)
def test_times(text, value):
    assert spelling.number("key", text, "s") == value


@pytest.mark.parametrize("text", ["", "k", "nan", "inf", "1e999", "1.2.3", "10x", "5ms", "7mHz", "7,074"])
def test_what_is_not_one_number_is_refused_with_an_example(text):
    with pytest.raises(ConfigError, match=r"^key: .*(such as|write)"):
        spelling.number("key", text, "Hz")


@pytest.mark.parametrize(
    ("text", "format"),
    {
        "cs16": "ci16_le",
        "sc16": "ci16_le",
        "fc32": "cf32_le",
        "CF32": "cf32_le",
        "CU8": "cu8",
        "cs8": "ci8",
        "ri16_be": "ri16_be",
        "complex64": "cf32_le",
    }.items(),
)
def test_formats(text, format):
    assert spelling.datatype(text) == format


def test_modes():
    assert spelling.mode("USB") == {"mode": "usb"}
    assert spelling.mode("nfm") == {"mode": "fm", "preset": "narrow-fm"}


def test_ambiguous_names_are_refused():
    with pytest.raises(ConfigError, match="usb or lsb"):
        spelling.mode("ssb")
    with pytest.raises(ConfigError, match="ci16_le for IQ or ri16_le"):
        spelling.datatype("s16")
