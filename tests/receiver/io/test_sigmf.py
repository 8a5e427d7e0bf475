import json

import numpy as np
import pytest
import sigmf
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from kalrx.io import RecordingError, open_recording
from kalrx.io.samples import FORMATS, encode
from wav_parts import BYTES, IQ


@pytest.fixture
def pair(tmp_path):
    def pair(data=BYTES, captures=({"sample_start": 0, "frequency": 7.1e6},), encoding="utf-8", **top):
        def core(fields):
            return {f"core:{key}": value for key, value in fields.items() if value is not None}

        top = {"datatype": "ci16_le", "sample_rate": 48_000, "version": "1.2.0"} | top
        meta = {"global": core(top), "captures": [core(each) for each in captures], "annotations": []}
        (tmp_path / "a.b.sigmf-meta").write_text(json.dumps(meta), encoding)
        (tmp_path / "a.b.sigmf-data").write_bytes(data)
        return tmp_path / "a.b.sigmf-meta"

    return pair


def read(path, **options):
    with open_recording(path, **options) as recording:
        return recording, recording.read()


@pytest.mark.parametrize("name", ["a.b.sigmf-meta", "a.b.sigmf-data", "a.b", "a.b.sigmf-"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_either_file_or_the_stem(pair, name, encoding):
    recording, samples = read(pair(encoding=encoding).with_name(name))
    assert_array_equal(samples, IQ)
    assert (recording.sample_rate, recording.frequency, len(recording.files)) == (48_000, 7.1e6, 2)


@pytest.mark.parametrize("format", FORMATS)
def test_every_datatype_agrees_with_the_reference_library(pair, format):
    path = pair(encode(IQ if format[0] == "c" else IQ.real, format), datatype=format)
    # The library puts the zero of unsigned values half a step higher.
    assert_allclose(
        read(path)[1], sigmf.fromfile(path).read_samples(), atol=0.012 if "u8" in format else 5e-5
    )


@pytest.mark.parametrize("suffix", ["", ".gz", ".xz", ".zip"])
def test_archives_from_the_reference_library(pair, tmp_path, suffix):
    sigmf.fromfile(pair()).archive(tmp_path / f"packed.sigmf{suffix}")
    with open_recording(tmp_path / f"packed.sigmf{suffix}") as recording:
        recording.seek(1000)
        assert_array_equal(recording.read(), IQ[1000:])
        assert recording.frequency == 7.1e6


def test_header_and_trailing_bytes_are_not_samples(pair):
    captures = [{"sample_start": 0, "header_bytes": 3}, {"sample_start": 500, "header_bytes": 5}]
    data = b"abc" + BYTES[:2000] + b"defgh" + BYTES[2000:] + b"the end"
    assert_array_equal(read(pair(data, captures, trailing_bytes=7))[1], IQ)


def test_channels(pair):
    path = pair(BYTES[:-4], num_channels=2)
    assert "--channel" in read(path)[0].warnings[0]
    assert_array_equal(read(path, channel=2)[1], IQ[1::2])
    assert_array_equal(read(path, channel="all")[1], IQ[:-1].reshape(-1, 2))


@pytest.mark.parametrize("offset", [0, 10**6])
def test_captures_that_retune_or_lose_samples(pair, offset):
    captures = [
        {"sample_start": offset, "frequency": 1e6, "global_index": 0},
        {"sample_start": offset + 100, "frequency": 1e6},
        {"sample_start": offset + 500, "frequency": 2e6, "global_index": 700},
    ]
    recording, _ = read(pair(captures=captures, offset=offset))
    assert recording.retunes == [(500, 2e6)]
    assert recording.warnings[0].startswith("200 samples were lost")


@pytest.mark.parametrize(
    ("top", "cause"),
    [
        ({"sample_rate": None}, "give --sample-rate"),
        ({"sample_rate": "fast"}, "core:sample_rate should be a number"),
        ({"datatype": "cf16_le"}, "core:datatype"),
        ({"num_channels": 10**9}, "channels"),
        ({"dataset": "../other"}, "same folder"),
        ({"dataset": "other.dat"}, "missing"),
        ({"captures": [{"sample_start": 5}, {"sample_start": 0}]}, "order"),
    ],
)
def test_refusals(pair, top, cause):
    with pytest.raises(RecordingError, match=cause):
        read(pair(**top))


def test_the_logo(recordings):
    path = recordings / "sigmf_logo.sigmf-data"
    expected = soundfile.read(path, samplerate=48_000, channels=2, subtype="PCM_16", format="RAW")[0]
    assert np.array_equal(read(recordings / "sigmf_logo", channel="all")[1], expected)
