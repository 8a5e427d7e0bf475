import io
import os
import struct
import zlib

import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kalrx.io import RecordingError, open_recording
from kalrx.io.names import read_name
from kalrx.io.samples import encode
from wav_parts import BYTES, IQ, PCM


@pytest.mark.parametrize(
    ("suffix", "format"),
    {
        "cu8": "cu8",
        "CS8": "ci8",
        "cs16": "ci16_le",
        "cf32": "cf32_le",
        "cfile": "cf32_le",
        "fc32": "cf32_le",
    }.items(),
)
def test_the_extension_gives_the_format(load, suffix, format):
    recording, samples = load(encode(IQ, format), f"x.{suffix}", sample_rate=1e6)
    assert (recording.format, recording.warnings) == (format, [])
    assert_allclose(samples, IQ, atol=0.006)


@pytest.mark.parametrize("name", ["x.iq", "x.raw", "x.bin", "x.dat", "x"])
def test_what_is_not_known_is_asked_for(load, name):
    with pytest.raises(RecordingError, match="give --format"):
        load(BYTES, name, sample_rate=1e6)
    with pytest.raises(RecordingError, match="give --sample-rate"):
        load(BYTES, name, format="cs16")
    assert_array_equal(load(BYTES, name, format="cs16", sample_rate=1e6)[1], IQ)


@pytest.mark.parametrize(
    ("name", "frequency", "rate", "format"),
    [
        ("gqrx_20240101_120000_145800000_1800000_fc.raw", 145.8e6, 1.8e6, "cf32_le"),
        ("SDRSharp_20200718_002948Z_94500000Hz_IQ.wav", 94.5e6, None, None),
        ("SDRSharp_20150101_002948Z_7100kHz_IQ.wav", 7.1e6, None, None),
        ("HackRF_20131128_101112Z_433920kHz_IQ.wav", 433.92e6, None, None),
        ("HDSDR_20200101_120000Z_14074kHz_RF.wav", 14.074e6, None, None),
        ("SDRuno_20200101_120000Z_1215kHz.wav", 1.215e6, None, None),
        ("baseband_137100000Hz_12-00-00_01-01-2024.wav", 137.1e6, None, None),
        ("g001_433.92M_250k.cu8", 433.92e6, 250e3, "cu8"),
        ("20171127T104156Z_77500_DF0KL_iq.wav", 77_500, None, None),
        ("20171127T104156Z_77500_iq.wav", 77_500, None, None),
        ("pass 137.5MHz 2.4Msps.cs16", 137.5e6, 2.4e6, "ci16_le"),
        ("tone_1kHz_at_7MHz.wav", None, None, None),
        ("take_7,074MHz.wav", None, None, None),
        ("20240101_2.wav", None, None, None),
    ],
)
def test_names(name, frequency, rate, format):
    named = read_name(name)
    assert (named.frequency, named.sample_rate, named.format) == (frequency, rate, format)


@pytest.mark.parametrize("pipe", [0, 100])
@pytest.mark.parametrize("bits", [16, 24])
def test_sdrangel(load, bits, pipe):
    head = struct.pack("<IQQII", 96_000, 10_368_000_000, 1_700_000_000_000, bits, 0)
    data = BYTES if bits == 16 else (PCM.astype("<i4") * 256).tobytes()
    recording, samples = load(head + struct.pack("<I", zlib.crc32(head)) + data, "x.sdriq", pipe)
    assert (recording.sample_rate, recording.frequency) == (96_000, 10_368_000_000)
    assert_array_equal(samples, IQ)


def test_a_pipe_without_a_format_must_look_like_floats(load):
    assert_array_equal(load(encode(IQ, "cf32_le"), pipe=999, sample_rate=1e6)[1], IQ)
    with pytest.raises(RecordingError, match="give --format"):
        load(encode(IQ, "cu8"), pipe=999, sample_rate=1e6)


def test_a_pipe_gives_what_has_arrived_without_waiting_for_more():
    source, sink = os.pipe()
    with open(source, "rb") as reader, open(sink, "wb", 0) as writer:
        writer.write(BYTES[:42])
        chunks = open_recording(reader, format="cs16", sample_rate=1e6).chunks()
        got = list(next(chunks))
        got += list(next(chunks)) if len(got) < 10 else []
        assert_array_equal(got, IQ[:10])
        writer.write(BYTES[42:44])
        assert_array_equal(next(chunks), IQ[10:11])


def test_seeking_does_not_read_what_comes_before():
    class Counted(io.BytesIO):
        total = 0

        def read(self, count=-1):
            data = super().read(count)
            self.total += len(data)
            return data

    file = Counted(BYTES * 1000)
    with open_recording(file, format="cs16", sample_rate=1e6) as recording:
        recording.seek(999 * len(IQ))
        assert_array_equal(recording.read(), IQ)
    assert file.total < 2 * len(BYTES)
