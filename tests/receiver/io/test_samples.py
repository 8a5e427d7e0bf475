import struct
from itertools import pairwise

import numpy as np
import pytest

from kalrx.errors import ConfigError, SampleError
from kalrx.io.samples import FORMATS, SampleDecoder, encode


@pytest.mark.parametrize(
    ("format", "data", "expected"),
    [
        ("cu8", bytes([0, 255, 127, 128]), [-1 + 1j, (-1 + 1j) / 255]),
        ("ci8", bytes([128, 64]), [-1 + 0.5j]),
        ("ri16_be", b"\x40\x00\x80\x00", [0.5, -1]),
        ("ci16_le", b"\x00\x40\x00\x80", [0.5 - 1j]),
        ("ru32_le", struct.pack("<I", 2**31 + 10), [10.5 / 2**31]),
        ("cf64_be", struct.pack(">2d", 3, -4), [3 - 4j]),
        ("rf64_le", struct.pack("<d", 1e300), [np.inf]),
    ],
)
def test_known_bytes(format, data, expected):
    np.testing.assert_allclose(SampleDecoder(format).decode(data), expected, rtol=1e-6)


@pytest.mark.parametrize("format", FORMATS)
def test_round_trip_cut_anywhere(format):
    rng = np.random.default_rng(0)
    samples = rng.uniform(-0.99, 0.99, 200)
    samples = samples.view(complex) if format[0] == "c" else samples
    data = encode(samples, format)
    decoder = SampleDecoder(format)
    cuts = [0, *sorted(rng.integers(0, len(data), 60)), len(data)]
    got = np.concatenate([decoder.decode(data[a:b]) for a, b in pairwise(cuts)])
    assert got.dtype == (np.complex64 if format[0] == "c" else np.float32)
    assert (decoder.pending, decoder.size * len(samples)) == (0, len(data))
    step = 2**-7 if format.endswith("8") else 2**-15 if "16" in format else 2**-23
    np.testing.assert_allclose(got, samples, atol=0.75 * step, rtol=0)


def test_a_split_sample_is_pending():
    decoder = SampleDecoder("cf32_le")
    assert (len(decoder.decode(bytes(13))), decoder.pending) == (1, 5)


def test_integers_clip_rather_than_wrap():
    assert struct.unpack("<4i", encode([2.0, -np.inf, np.nan, 1.0], "ri32_le")) == (
        2**31 - 1,
        -(2**31),
        0,
        2**31 - 1,
    )


def test_refusals():
    with pytest.raises(ConfigError, match="cf32_le"):
        SampleDecoder("cf31")
    with pytest.raises(SampleError, match="complex"):
        encode([1j], "rf32_le")
