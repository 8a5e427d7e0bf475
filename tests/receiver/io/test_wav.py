import io

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from kalrx.io import RecordingError, open_recording
from wav_parts import BYTES, CLEAN, INFO, IQ, PCM, RATE, auxi, chunk, fmt, kiwi, rf64, riff

DATA = chunk(b"data", BYTES)
either_way = pytest.mark.parametrize("pipe", [0, 65_536], ids=["file", "pipe"])

SOUND = {
    "clean": CLEAN,
    "extra chunks": riff(chunk(b"JUNK", bytes(28)), fmt(), chunk(b"abcd", b"data"), INFO, DATA),
    "odd chunk": riff(fmt(), chunk(b"note", b"odd"), DATA),
    "odd chunk without its pad": riff(fmt(), chunk(b"note", b"odd", pad=False), DATA),
    "fmt of 18 bytes": riff(fmt(extra=bytes(2)), DATA),
    "fmt of 50 bytes": riff(fmt(extra=bytes(34)), DATA),
    "LIST after": riff(fmt(), DATA, INFO),
    "unknown chunk after": riff(fmt(), DATA, chunk(b"mine", bytes(33))),
    "ID3v1 after": CLEAN + b"TAG" + bytes(125),
    "ID3v2 after": CLEAN + b"ID3\x03\x00" + bytes(300),
    "RF64": rf64(fmt(), chunk(b"data", BYTES, 2**32 - 1), INFO, size=len(BYTES)),
    "many data chunks": riff(
        fmt(), *(chunk(b"data", BYTES[at : at + 400]) for at in range(0, len(BYTES), 400))
    ),
    "samples split between chunks": riff(fmt(), chunk(b"data", BYTES[:1001]), chunk(b"data", BYTES[1001:])),
    "files joined": riff(fmt(), chunk(b"data", BYTES[:4000])) + riff(fmt(), chunk(b"data", BYTES[4000:])),
    "KiwiSDR": kiwi(BYTES, RATE),
}


@pytest.mark.parametrize("pipe", [0, 7, 65_536])
@pytest.mark.parametrize("kind", SOUND)
def test_a_sound_file_reads_like_a_clean_one(load, kind, pipe):
    recording, samples = load(SOUND[kind], pipe=pipe)
    assert_array_equal(samples, IQ)
    assert (recording.sample_rate, recording.format, recording.warnings) == (RATE, "ci16_le", [])


@either_way
@pytest.mark.parametrize("after", [b"", INFO, INFO + chunk(b"id3 ", b"ID3\x03\x00ab")], ids=len)
@pytest.mark.parametrize("stated", [0, 4000, 0x7FFFF000, 0xFFFFFFFF])
def test_a_wrong_length_loses_nothing_and_adds_nothing(load, stated, after, pipe):
    recording, samples = load(riff(fmt(), chunk(b"data", BYTES, stated), after, size=stated), pipe=pipe)
    assert_array_equal(samples, IQ)
    # In a pipe, "unknown" is the right thing for a header to say.
    assert any("header is wrong" in each for each in recording.warnings) == (not pipe or stated == 4000)


@either_way
def test_a_crashed_rf64_is_read_whole(load, pipe):
    assert_array_equal(load(rf64(fmt(), chunk(b"data", BYTES, 2**32 - 1), size=0), pipe=pipe)[1], IQ)


@either_way
def test_a_file_cut_in_mid_sample_says_so(load, pipe):
    recording, samples = load(CLEAN[:-5], pipe=pipe)
    assert_array_equal(samples, IQ[:-2])
    assert "header is wrong" in recording.warnings[0]
    assert "mid-sample" in recording.warnings[1]


@pytest.mark.parametrize("after", [b"", INFO], ids=len)
@pytest.mark.parametrize("kind", ["wrapped", "zero", "RF64"])
def test_more_than_4_gib(tmp_path, kind, after):
    size = 2 * 2**32 + 1_000_000
    head = riff(fmt(), chunk(b"data", b"", size % 2**32 if kind == "wrapped" else 0))
    if kind == "RF64":
        head = rf64(fmt(), chunk(b"data", b"", 2**32 - 1), size=size)
    with open(tmp_path / "long.wav", "w+b") as file:
        file.write(head + BYTES)
        file.seek(len(head) + size - len(BYTES))
        file.write(BYTES + after)
    with open_recording(tmp_path / "long.wav") as recording:
        assert recording.length == size // 4
        assert bool(recording.warnings) == (kind != "RF64")
        recording.seek(recording.length - len(IQ))
        assert_array_equal(recording.read(), IQ)
    (tmp_path / "long.wav").unlink()


@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW"])
def test_every_sample_type_agrees_with_libsndfile(load, container, subtype):
    file = io.BytesIO()
    soundfile.write(file, PCM / 32_771, RATE, subtype, format=container)
    expected = soundfile.read(io.BytesIO(file.getvalue()))[0] @ [1, 1j]
    assert_allclose(load(file.getvalue())[1], expected, atol=1e-7)


@pytest.mark.parametrize("length", [36, 68, 164, 165])
def test_auxi_gives_the_centre(load, length):
    assert load(riff(fmt(), auxi(7_100_000, length), DATA))[0].frequency == 7_100_000


def test_sdr_console_gives_the_centre_in_xml(load):
    xml = '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="10489750000"/></SDR-XML-Root>'
    assert load(riff(fmt(), chunk(b"auxi", xml.encode("utf-16-le")), DATA))[0].frequency == 10_489_750_000


def test_metadata_wins_over_the_name_unless_it_wrapped(load):
    recording, _ = load(riff(fmt(), auxi(7_100_000), DATA), "x_7200kHz.wav")
    assert recording.frequency == 7_100_000
    assert "--center" in recording.warnings[0]
    assert load(riff(fmt(), auxi(5_760_000_000 % 2**32), DATA), "x_5760MHz.wav")[0].frequency == 5.76e9


@pytest.mark.parametrize("start", [1000.0, 604_799.5], ids=["midweek", "across the week's end"])
def test_kiwi_rate_comes_from_gps(load, start):
    recording, _ = load(kiwi(BYTES * 8, 12_001.135, start))
    assert recording.sample_rate == pytest.approx(12_001.135, abs=1e-3)
    assert not recording.warnings


def test_a_block_that_a_kiwi_lost_is_told_and_does_not_bend_the_rate(load):
    recording, _ = load(kiwi(BYTES * 8, 12_001.135, lose_at=20))
    assert recording.sample_rate == pytest.approx(12_001.135, abs=1e-3)
    assert "jump" in recording.warnings[0]


def test_seeking_across_many_chunks():
    with open_recording(io.BytesIO(SOUND["KiwiSDR"])) as recording:
        for at in 2900, 0, 511, 1024:
            recording.seek(at)
            assert_array_equal(recording.read(600), IQ[at : at + 600])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty"),
        (CLEAN[:30], "'fmt ' chunk"),
        (riff(fmt()), "no samples"),
        (riff(fmt(channels=0), DATA), "0 channels"),
        (riff(fmt(bits=48), DATA), "48-bit"),
        (riff(fmt(rate=0), DATA), "--sample-rate"),
        (CLEAN + riff(fmt(rate=8000), DATA), "changes its sample format"),
        (riff(fmt(), *[chunk(b"JUNK", b"")] * 10_001, DATA), "10000 chunks"),
        (BYTES, "--format"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_file_and_the_cause(load, data, cause):
    with pytest.raises(RecordingError, match=rf"in\.wav: .*{cause}"):
        load(data)


def test_off_air_files_agree_with_libsndfile(recordings):
    paths = [path for path in recordings.glob("*.wav") if "_iq" not in path.name]
    assert paths
    for path in paths:
        with open_recording(path) as recording:
            columns = soundfile.read(path, always_2d=True)[0]
            is_iq = columns.shape[1] == 2 and np.corrcoef(columns.T)[0, 1] < 0.9
            assert_array_equal(recording.read(), columns @ [1, 1j] if is_iq else columns[:, 0])


def test_off_air_kiwi_files_hold_a_steady_carrier(recordings):
    for name in "20171127T104156Z_77500_DF0KL_iq.wav", "20200813T065220Z_77500_pa0rdt_iq.wav":
        with open_recording(recordings / name) as recording:
            assert recording.frequency == 77_500
            assert 12_001.05 < recording.sample_rate < 12_001.2
            assert recording.length == (recordings / name).stat().st_size // (2048 + 26) * 512
            power = abs(np.fft.fft(recording.read()[-12_000:])) ** 2
            assert power[0] > 0.3 * power.sum()
