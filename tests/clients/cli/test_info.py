import os
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from command_line import NAME, band, spawn
from kalrx.io.samples import encode
from wav_parts import chunk, fmt, riff


def table(out):
    return [
        [float(cell) for cell in re.findall(r"-?[\d.]+", line)]
        for line in out.split("over floor\n")[1].splitlines()
    ]


def test_it_says_what_was_detected_and_why(kalrx):
    status, out, err = kalrx(f"info {NAME}")
    assert (status, err) == (0, [])
    for fact in (
        "ci16_le  (WAV header",
        "IQ  (two channels",
        "48000 S/s",
        "2 s, 96000",
        "7100000 Hz  (the file's",
    ):
        assert fact in out


def test_it_lists_the_signals_and_nothing_else(kalrx):
    rows = np.array(table(kalrx(f"info {NAME}")[1]))
    assert sorted(rows[:2, 0]) == pytest.approx([7_090_000, 7_112_000], abs=0.5)
    assert sorted(rows[2:, 1]) == pytest.approx([-10_700, -9_300, 10_900, 13_100], abs=0.5)
    assert rows[:, 3] == pytest.approx(20 * np.log10([0.1] * 2 + [0.025] * 4), abs=0.2)


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_real_tone_has_its_true_level(kalrx, noise):
    np.save("tone.npy", 0.1 * np.cos(np.arange(50_000)) + np.random.default_rng(0).normal(0, noise, 50_000))
    [[carrier, _, level, _]] = table(kalrx("info tone.npy --sample-rate 1k")[1])
    assert (carrier, level) == pytest.approx((1000 / 2 / np.pi, -20), abs=0.1)


@pytest.mark.parametrize("count", [64, 1000, 100_000])
@pytest.mark.parametrize("level", [0, 1, np.nan, 1e30])
def test_noise_and_nothing_hold_no_signal(kalrx, count, level):
    np.save("noise.npy", level * np.random.default_rng(0).normal(size=(count, 2)) @ [1, 1j])
    status, out, _ = kalrx("info noise.npy --sample-rate 1M --plot")
    assert status == 0
    assert "No signal" in out


def hiss(low, high, seed):
    """Eight seconds at 48 kS/s, with a density of 1 from `low` to `high`."""
    white = np.random.default_rng(seed).standard_normal(768_000).view(complex)
    frequencies = np.fft.fftfreq(len(white), 1 / 48_000)
    return np.fft.ifft(np.fft.fft(white) * (frequencies > low) * (frequencies < high))


def surveyed(kalrx, samples):
    np.save("x.npy", samples + 1e-3 * hiss(-24_000, 24_000, 0))
    return kalrx("info x.npy --sample-rate 48k")[1]


def test_filtered_noise_is_a_passband_and_the_floor_of_its_stations(kalrx):
    noise = hiss(-5000, 5000, 1)
    out = surveyed(kalrx, noise)
    assert "No signal" in out
    edges = re.search(r"passband +(\S+) to (\S+) Hz", out).groups()
    assert [float(edge) for edge in edges] == pytest.approx([-5000, 5000], abs=100)
    rows = np.array(table(surveyed(kalrx, noise + 5 * hiss(-3000, -2000, 2) + 4 * hiss(1000, 2000, 3))))
    assert rows[:, 0] == pytest.approx([-2500, 1500], abs=30)
    assert rows[:, 3] == pytest.approx(10 * np.log10([26, 17]), abs=1.5)


def test_a_wide_signal_off_the_centre_is_no_passband(kalrx):
    [[carrier, width, _, _]] = table(surveyed(kalrx, hiss(5000, 15_000, 1)))
    assert (carrier, width) == pytest.approx((10_000, 10_000), abs=100)


@pytest.mark.parametrize(("period", "carriers"), [(1.0, [6250]), (0.37, [5500, 7000])])
def test_touching_humps_are_two_stations_unless_they_come_and_go_together(kalrx, period, carriers):
    t = np.arange(384_000) / 48_000
    first, second = (np.sin(np.pi * t / each) ** 2 for each in (1.0, period))
    samples = first * (hiss(5000, 6000, 1) + 0.3 * hiss(6000, 6250, 2))
    samples += second * (hiss(6500, 7500, 3) + 0.3 * hiss(6250, 6500, 4))
    assert sorted(row[0] for row in table(surveyed(kalrx, samples))) == pytest.approx(carriers, abs=60)


def test_the_dc_spike_is_marked(kalrx):
    Path("x.cf32").write_bytes(encode(band() + 0.3, "cf32_le"))
    [line] = [each for each in kalrx("info x.cf32 --sample-rate 48k")[1].splitlines() if "DC spike" in each]
    assert float(line.split()[0]) == 0


def test_a_huge_file_is_sampled(kalrx):
    with open("huge.wav", "wb") as file:
        file.write(riff(fmt(), chunk(b"data", b"")))
        file.truncate(44 + 2**38)
    out = kalrx("info huge.wav")[1]
    Path("huge.wav").unlink()
    assert f"{2**36} samples" in out
    assert "header is wrong" in out


def test_the_spectrogram_as_text_shows_the_carriers(kalrx, monkeypatch):
    monkeypatch.setenv("COLUMNS", "109")
    lines = [each.split("|")[1] for each in kalrx(f"info {NAME} --plot")[1].splitlines() if "|" in each]
    assert len(lines) > 20
    for line in lines:
        assert {round(found.start() * 0.5 - 24) for found in re.finditer("@", line)} == {-10, 12}


def test_the_spectrogram_as_a_picture(kalrx):
    Path(NAME).rename(r"$\x$.wav")
    assert kalrx(r"info $\x$.wav --plot band.png")[0] == 0
    picture = imread("band.png")
    assert picture.shape[:2] == (700, 1300)
    assert picture[100:600, 100:1000, :3].mean() < 0.5


@pytest.mark.parametrize("closed", [0, 1, 2])
def test_a_narrow_code_page_or_a_closed_stream_does_no_harm(kalrx, monkeypatch, closed):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    Path(NAME).rename("é.wav")
    process = spawn("info é.wav", preexec_fn=lambda: os.close(closed))
    assert (process.communicate()[1], process.returncode) == (b"", 0)


def test_a_name_cannot_drive_the_terminal(kalrx):
    Path(NAME).rename("\x1b[2J.wav")
    assert "\x1b" not in kalrx("info \x1b[2J.wav")[1]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("b.wav", "one recording"),
        ("--plot b.wav", ".png"),
        ("--start 3", "2 s long"),
        ("--duration 1ms", "64"),
    ],
)
def test_mistakes(kalrx, flags, cause):
    status, _, [line] = kalrx(f"info {NAME} {flags}")
    assert status == 1
    assert cause in line
