"""Files laid out as particular programs write them."""

import io
import json
import struct

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from kalrx import ConfigError
from kalrx.io import RecordingError, load_config
from kalrx.io.samples import encode
from wav_parts import BYTES, CLEAN, IQ, PCM, RATE, auxi, chunk, fmt, riff


@pytest.fixture
def sdrangel(load, tmp_path):
    """Captures of 1000 samples, each a megahertz above the last, under a global rate that is stale."""

    def sdrangel(rates, bits=24, first=0, **options):
        top = {"core:datatype": f"ci{32 if bits == 24 else 16}_le", "core:sample_rate": 1e6}
        captures = [
            {"core:sample_start": first + 1000 * n, "core:frequency": 1e6 * n, "sdrangel:sample_rate": rate}
            for n, rate in enumerate(rates)
        ]
        (tmp_path / "x.sigmf-data").write_bytes((PCM.astype("<i4") << 8).tobytes() if bits == 24 else BYTES)
        meta = {"global": top | {"sdrangel:rx_bits": bits}, "captures": captures}
        return load(json.dumps(meta), "x.sigmf-meta", **options)

    return sdrangel


@pytest.mark.parametrize("first", [0, 70_000])
@pytest.mark.parametrize("bits", [16, 24])
def test_sdrangel_sigmf_has_its_own_scale_and_rate(sdrangel, bits, first):
    recording, samples = sdrangel([RATE, RATE], bits, first)
    assert_array_equal(samples, IQ)
    assert (recording.sample_rate, recording.retunes, recording.warnings) == (RATE, [(1000, 1e6)], [])


def test_sdrangel_captures_at_different_rates_are_never_mixed(sdrangel):
    recording, samples = sdrangel([RATE, 96_000, RATE])
    assert_array_equal(samples, np.r_[IQ[:1000], IQ[2000:]])
    assert (recording.sample_rate, recording.retunes) == (RATE, [(1000, 2e6)])
    assert "--sample-rate chooses those at 96000" in recording.warnings[0]
    recording, samples = sdrangel([RATE, 96_000, RATE], sample_rate=96_000)
    assert_array_equal(samples, IQ[1000:2000])
    assert (recording.sample_rate, recording.frequency, len(recording.warnings)) == (96_000, 1e6, 1)


@pytest.mark.parametrize("centre", [145_800_000, 435_123_457, 5_760_100_000, 10_489_750_000, 24_048_000_000])
def test_sdrangel_wav_keeps_32_bits_of_its_centre(load, centre):
    body = struct.pack("<8H16xII", 2024, 1, 1, 1, 12, 0, 0, 0, centre % 2**32, RATE).ljust(164, b"\0")
    data = riff(fmt(), chunk(b"auxi", body), chunk(b"data", BYTES))
    recording, _ = load(data, "rec_2024-01-01T12_00_00_000.wav")
    assert (recording.frequency, len(recording.warnings)) == (centre, centre > 2**32)
    assert not load(data, frequency=1e9)[0].warnings
    assert load(riff(fmt(), auxi(centre % 2**32), chunk(b"data", BYTES)))[0].frequency == centre % 2**32


@pytest.mark.parametrize(
    "name",
    [
        "audio_98500000Hz_12-00-00_01-01-2024.wav",
        "SDRSharp_20240101_120000Z_98500000Hz_AF.wav",
        "HDSDR_20240101_120000Z_98500kHz_AF (2).wav",
        "gqrx_20240101_120000_98500000.wav",
    ],
)
def test_stereo_audio_is_not_iq(load, name):
    recording, samples = load(CLEAN, name)
    assert_array_equal(samples, IQ.real)
    assert recording.frequency is None
    assert ["--iq" in each for each in recording.warnings] == [True]
    assert_array_equal(load(CLEAN, name, iq=True)[1], IQ)
    assert_array_equal(load(CLEAN, name, channel=2)[1], IQ.imag)


@pytest.mark.parametrize("name", ["baseband_7100000Hz_12-00-00.wav", "7100kHz_africa.wav", "audio_card.wav"])
def test_other_names_are_still_iq(load, name):
    assert_array_equal(load(CLEAN, name)[1], IQ)


@pytest.mark.parametrize("pipe", [0, 999])
@pytest.mark.parametrize("container", ["AU", "NIST", "VOC", "IRCAM", "PAF", "PVF"])
def test_older_sound_files(load, container, pipe):
    soundfile.write(file := io.BytesIO(), PCM, RATE, "PCM_16", format=container)
    assert_array_equal(load(file.getvalue(), "x", pipe)[1], IQ)


@pytest.mark.parametrize("pipe", [0, 999])
@pytest.mark.parametrize("rate", [8000, 22_050, 44_100])
def test_mp3_without_a_tag(load, rate, pipe):
    tone = 0.5 * np.sin(0.3 * np.arange(8000))
    soundfile.write(file := io.BytesIO(), tone, rate, format="MP3")
    assert file.getvalue()[0] == 0xFF
    recording, samples = load(file.getvalue(), "x", pipe)
    assert recording.sample_rate == rate
    assert_allclose(samples[1000:7000], tone[1000:7000], atol=0.05)


def test_mp3_that_does_not_count_its_frames_is_read_to_its_end(load):
    burst = np.r_[np.random.default_rng(0).normal(0, 0.2, 3000), np.zeros(80_000)]
    soundfile.write(file := io.BytesIO(), burst, RATE, format="MP3")
    data = file.getvalue()
    recording, samples = load(data[data.index(b"\xff\xfb", 100) :], "x.mp3")  # The first frame has the count.
    assert len(burst) <= len(samples) <= len(burst) + 3 * 1152
    assert not recording.warnings


def test_samples_that_begin_as_mp3_does_are_not_decoded(load):
    with pytest.raises(RecordingError, match="give --format"):
        load(b"\xff\xfb\x90\x00" + BYTES, "x.bin")


def test_savetxt_puts_a_mark_before_its_header(load):
    np.savetxt(file := io.BytesIO(), np.c_[np.arange(len(IQ)) / RATE, IQ.real, IQ.imag], header="t I Q")
    assert_array_equal(load(file.getvalue(), "x.txt")[1], IQ)


def ziq(compressed, bits, data):
    return struct.pack("<4s?BQQ", b"ZIQ_", compressed, bits, RATE, 3) + b"{ }" + data


@pytest.mark.parametrize("pipe", [0, 7])
@pytest.mark.parametrize(("bits", "format"), [(8, "ci8"), (16, "ci16_le"), (32, "cf32_le")])
def test_ziq(load, bits, format, pipe):
    recording, samples = load(ziq(False, bits, encode(IQ, format)), "x.ziq", pipe)
    assert_allclose(samples, IQ, atol=2.0 ** (1 - bits))
    assert (recording.sample_rate, recording.format) == (RATE, format)


@pytest.mark.parametrize(
    ("name", "data", "way_out"),
    [
        ("x.ziq", ziq(True, 16, BYTES), r"tail -c \+26 FILE \| zstd -d -o unpacked_48000sps.ci16_le"),
        ("x.ziq", ziq(False, 12, BYTES), "header is damaged"),
        ("x.ziq", b"ZIQ2" + BYTES, "have SatDump record"),
        ("x.sigmf-collection", '{"collection": {"core:streams": [{"name": "a"}]}}', "'a.sigmf-meta'"),
        ("x.sigmf-collection", "[", "name one of them"),
        ("x.sigmf-meta", '{"global": {},}', "no comma after"),
        ("x.m4a", b"\0\0\0\x20ftypM4A " + BYTES, "ffmpeg"),
        ("x.mat", b"MATLAB 5.0 MAT-file" + BYTES, "MATLAB file"),
    ],
    ids=range(8),
)
def test_a_refusal_names_the_way_out(load, name, data, way_out):
    with pytest.raises(RecordingError, match=way_out):
        load(data, name)


@pytest.mark.parametrize("blank", [0, 1, 49])
@pytest.mark.parametrize(
    ("header", "time"),
    [("time,v", "0.{:03}"), ("t,v", "0.{:03}"), ("", "0.{:03}"), ("at,v", "12:00:00.{:03}")],
)
def test_a_blank_time_is_named(load, header, time, blank):
    text = "\n".join([header, *(f"{'' if n == blank else time.format(n)},{n % 7}.5" for n in range(50))])
    with pytest.raises(RecordingError, match=f"line {blank + 2} has no time"):
        load(text, "x.csv")
    assert_array_equal(load(text, "x.csv", sample_rate=1000)[1], np.arange(50) % 7 + 0.5)


@pytest.mark.parametrize(
    ("row", "empty"), [("{},{},", "Q"), ("{},{}", "Q"), ("{},{},n/a", "Q"), ("{},,{}", "I")]
)
def test_an_empty_column_is_named(load, row, empty):
    text = "\n".join(["time,I,Q", *(row.format(n / 1000, n % 7 + 0.5) for n in range(50))])
    recording, samples = load(text, "x.csv")
    assert_array_equal(samples, np.arange(50) % 7 + 0.5)
    assert f"'{empty}' is empty" in recording.warnings[0]


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ('{"mode": "am", // a = b\n"lag": 0}', "no comments"),
        ('/* a = b */ {"mode": "am"}', "no comments"),
        ('# a = b\n{"mode": "am"}', "no comments"),
        ('{"mode": "am",\n}', "no comma after"),
        ('{"lags": [0, 1, ]}', "no comma after"),
        ("{'mode': 'am'}", "double ones"),
        ('{"notch": True}', "true, false"),
        ('{"carrier": 10k}', "needs double quotes"),
    ],
)
def test_slips_in_json_are_named(tmp_path, text, advice):
    (tmp_path / "config").write_text(text)
    with pytest.raises(ConfigError, match=f"not valid JSON.*line.*{advice}"):
        load_config(tmp_path / "config")
