import numpy as np
import pytest
from numpy.testing import assert_array_equal

from kalrx.io import RecordingError
from kalrx.io.samples import encode
from wav_parts import CLEAN, IQ, PCM, auxi, chunk, fmt, riff


def wav(columns, *more):
    return riff(fmt(len(columns)), *more, chunk(b"data", np.stack(columns, 1).astype("<i2").tobytes()))


@pytest.mark.parametrize("pipe", [0, 1000])
@pytest.mark.parametrize("dither", [0, 1])
@pytest.mark.parametrize("silence", [0, 50_000])
def test_two_equal_channels_are_one_real_signal(load, dither, silence, pipe):
    left = np.r_[np.zeros(silence), PCM[:, 0] // 100]
    right = left + np.random.default_rng(0).integers(-dither, dither + 1, len(left))
    recording, samples = load(wav([left, right], auxi(7_000_000)), pipe=pipe)
    assert_array_equal(samples, left / 32768)
    assert "--iq" in recording.warnings[0]
    assert recording.frequency is None


def test_weak_iq_is_not_taken_for_equal_channels(load):
    assert load(wav(np.random.default_rng(0).integers(-1, 2, (2, 5000))))[0].format == "ci16_le"


def test_flags_settle_what_channels_are(load):
    assert load(wav([PCM[:, 0]] * 2), iq=True)[0].format == "ci16_le"
    assert_array_equal(load(CLEAN, swap_iq=True)[1], 1j * IQ.conj())
    assert_array_equal(load(CLEAN, iq=False)[1], IQ.real)
    for channel in 2, "2", "Right":
        assert_array_equal(load(CLEAN, channel=channel)[1], IQ.imag)


def test_all_channels_come_as_columns(load):
    four = wav([*PCM.T, *PCM[::-1].T])
    recording, samples = load(four, iq=True, channel="all")
    assert recording.channels == 2
    assert_array_equal(samples, np.c_[IQ, IQ[::-1]])
    assert_array_equal(load(four, iq=True, channel="all", swap_iq=True)[1], 1j * samples.conj())
    assert_array_equal(load(four, iq=False, channel="all")[1], np.c_[PCM, PCM[::-1]] / 32768)
    assert_array_equal(load(four, iq=True, channel=2)[1], IQ[::-1])


@pytest.mark.parametrize(
    ("count", "options", "cause"),
    [
        (4, {}, "--iq, or --channel"),
        (3, {"iq": True}, "in pairs"),
        (1, {"swap_iq": True}, "no I and Q to swap"),
        (3, {"channel": 4}, "from 1 to 3"),
    ],
)
def test_refusals(load, count, options, cause):
    with pytest.raises(RecordingError, match=cause):
        load(wav([np.roll(PCM[:, 0], n) for n in range(count)]), **options)


def noise(level):
    return level * np.random.default_rng(1).normal(size=(20_000, 2)) @ [1, 1j]


@pytest.mark.parametrize("pipe", [0, 4096])
@pytest.mark.parametrize("level", [0.004, 0.03, 0.25])
@pytest.mark.parametrize(("true", "taken", "advice"), [("ci8", "cu8", "cs8"), ("cu8", "cs8", "cu8")])
def test_the_wrong_sign_is_noticed(load, true, taken, advice, level, pipe):
    recording, _ = load(encode(noise(level), true), "x.bin", pipe, format=taken, sample_rate=1e6)
    assert [each[-12:] for each in recording.warnings] == [f"--format {advice}"]


@pytest.mark.parametrize("format", ["cu8", "ci8"])
@pytest.mark.parametrize("level", [0, 0.01, 0.5, 0.9, 3, 100])
@pytest.mark.parametrize("step", [0.01, 0.7, 3, None], ids=["slow", "middling", "fast", "noise"])
def test_loud_or_clipped_samples_of_the_right_sign_pass(load, format, level, step):
    samples = noise(level) if step is None else level * np.exp(1j * step * np.arange(20_000))
    assert not load(encode(samples, format), "x.bin", format=format, sample_rate=1e6)[0].warnings


def test_signed_bytes_in_a_wav_file(load):
    data = riff(fmt(bits=8), chunk(b"data", encode(noise(0.05), "ci8")))
    assert "--format cs8" in load(data)[0].warnings[0]
    recording, samples = load(data, format="cs8")
    assert not recording.warnings
    assert abs(samples - noise(0.05)).max() < 0.006


def test_integers_taken_for_floats_are_noticed(load):
    recording, _ = load(encode(noise(0.01), "ci16_le"), "x.bin", format="cf32", sample_rate=1e6)
    assert "check --format" in recording.warnings[0]
