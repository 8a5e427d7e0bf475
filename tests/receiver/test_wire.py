import json
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kalrx.wire import Frame, FrameError, decode, encode


def by_hand(header, body=b""):
    text = json.dumps(header).encode()
    text += b" " * (-len(text) % 4)
    return struct.pack("<I", len(text)) + text + body


def test_layout_is_length_padded_json_then_float32():
    message = encode(Frame(2**40, 8000.0, {"estimate": np.array([1.0, -2]), "innovation": np.ones(2)}, 0.5))
    (length,) = struct.unpack_from("<I", message)
    assert length % 4 == 0
    assert json.loads(message[4 : 4 + length]) == {
        "start": 2**40,
        "rate": 8000,
        "arrays": [["estimate", 2], ["innovation", 2]],
        "error_variance": 0.5,
        "status": {},
    }
    assert message[4 + length :] == struct.pack("<4f", 1, -2, 1, 1)


@given(st.integers(0, 9), st.text(max_size=9))
def test_round_trip_keeps_every_array_aligned(count, text):
    arrays = {"audio": np.arange(count, dtype=np.int16), "estimate": np.arange(count, dtype=np.float32)}
    message = encode(Frame(3, 12_001.5, arrays, None, {"note": text}))
    frame = decode(message)
    assert len(message) % 4 == 0
    assert (frame.start, frame.rate, frame.status) == (3, 12_001.5, {"note": text})
    for name, values in arrays.items():
        np.testing.assert_array_equal(frame.arrays[name], values, strict=True)


def test_json_is_strict():
    status = {"snr_db": -np.inf, "locked": np.True_, "track": [np.float32("nan"), 1]}
    frame = decode(encode(Frame(0, 1, {}, float("nan"), status)))
    assert frame.error_variance is None
    assert frame.status == {"snr_db": None, "locked": True, "track": [None, 1]}


@pytest.mark.parametrize(
    "message",
    [
        b"",
        b"\xff\xff\xff\xfc{}",
        by_hand([]),
        by_hand({"arrays": []}),
        by_hand({"start": 0, "rate": 1, "arrays": [["a", 2]]}, bytes(4)),
        by_hand({"start": 0, "rate": 1, "arrays": [["a", 1]]}, bytes(8)),
        by_hand({"start": 0, "rate": 1, "arrays": [["a", -1]]}, bytes(8)),
        by_hand({"start": 0, "rate": 1, "arrays": [["a", 1, "object"]]}, bytes(8)),
    ],
)
def test_damage_is_refused(message):
    with pytest.raises(FrameError, match="not a frame"):
        decode(message)
