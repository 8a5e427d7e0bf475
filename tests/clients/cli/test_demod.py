import json
import os
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose

from command_line import NAME, RATE, band, band_bytes, pitch
from kalrx import Config, Receiver
from kalrx.io import open_recording

AM = f"demod {NAME} --mode am --no-notch"


def heard(name):
    audio, rate = soundfile.read(name)
    return pitch(audio[len(audio) // 2 :], rate)


def test_npz_holds_what_the_receiver_gives(kalrx):
    assert kalrx(f"{AM} --carrier 12k --bandwidth 3kHz -o out.npz") == (0, "", [])
    receiver = Receiver(
        {"sample_rate": RATE, "mode": "am", "carrier": 12_000, "bandwidth": 3000, "notch": False}
    )
    with open_recording(NAME) as recording:
        results = [receiver.process(recording.read()), receiver.flush()]
    with np.load("out.npz") as saved:
        assert saved["output_rate"] == receiver.output_rate
        assert json.loads(saved["config"].item())["carrier"] == 12_000
        for name in "estimate", "innovation":
            assert_allclose(saved[name], np.concatenate([getattr(each, name) for each in results]), atol=1e-3)


def test_wav_is_the_station_at_a_sensible_level(kalrx):
    assert kalrx(f"{AM} --frequency 7.09M -o out.wav") == (0, "", [])
    audio, rate = soundfile.read("out.wav")
    assert (heard("out.wav"), len(audio)) == (700, 2 * rate)
    assert 0.05 < audio.std() < 0.5
    assert abs(audio).max() < 0.999


def test_swapping_i_and_q_mirrors_the_band(kalrx):
    kalrx(f"{AM} --swap-iq --carrier -12k -o out.wav")
    assert heard("out.wav") == 1100


def test_many_stations_in_one_pass(kalrx):
    assert kalrx(f"{AM} -f 7090k -f 7.112M -o {{n}}_{{frequency}}.wav")[0] == 0
    assert (heard("1_7090000.wav"), heard("2_7112000.wav")) == (700, 1100)


def test_a_config_file_lists_stations_and_flags_win(kalrx):
    stations = [{"frequency": "7.112M", "output": "a.wav"}, {"carrier": -1e4, "output": "b.wav"}]
    Path("c.json").write_text(json.dumps({"mode": "fm", "receivers": stations}), "utf-16")
    assert kalrx(f"{AM} -c c.json")[0] == 0
    assert (heard("a.wav"), heard("b.wav")) == (1100, 700)


def test_start_and_duration_keep_a_stated_phase_right(kalrx):
    flags = "--mode dsb --carrier 12k --phase 0 --amplitude 0.1 --trust 0 --no-notch --output-rate 8k"
    assert kalrx(f"demod {NAME} {flags} --start 0.500125 --duration 1 -o out.npz")[0] == 0
    with np.load("out.npz") as saved:
        assert (saved["start"], len(saved["estimate"])) == (4001, 8000)
        truth = np.cos(2 * np.pi * 1100 * (4001 + np.arange(8000)) / 8000)
        assert np.corrcoef(saved["estimate"][1000:-1000], truth[1000:-1000])[0, 1] > 0.99


def test_a_station_is_followed_when_the_recorder_retunes(kalrx):
    captures = [{"core:sample_start": n * RATE, "core:frequency": 7_100_000 + 5000 * n} for n in (0, 1)]
    meta = {"global": {"core:datatype": "ci16_le", "core:sample_rate": RATE}, "captures": captures}
    Path("x.sigmf-meta").write_text(json.dumps(meta))
    Path("x.sigmf-data").write_bytes(band_bytes(1) + band_bytes(2, shift=-5000))
    assert kalrx("demod x --mode am --no-notch -f 7.112M -o out.wav") == (0, "", [])
    assert heard("out.wav") == 1100
    assert "--frequency would follow" in kalrx("demod x --mode am --carrier 12k -o out.wav")[2][0]
    assert "from 1 s on" in kalrx("demod x --mode am -f 7.08M -o out.wav")[2][0]


def test_bare_outputs_match_their_containers(kalrx):
    kalrx(f"{AM} {'--carrier 12k ' * 4} -o a.wav -o a.s16 -o a.npz -o a.f32")
    assert np.array_equal(np.fromfile("a.s16", "<i2"), soundfile.read("a.wav", dtype="int16")[0])
    assert np.array_equal(np.fromfile("a.f32", "<f4"), np.load("a.npz")["estimate"])


def test_squelch_mutes_an_empty_channel_and_no_agc_keeps_the_scale(kalrx):
    kalrx(f"{AM} --squelch --no-agc --carrier 0 --carrier 12k -o empty.wav -o full.wav")
    empty, full = (soundfile.read(name)[0] for name in ("empty.wav", "full.wav"))
    assert not empty[len(empty) // 2 :].any()
    assert full[len(full) // 2 :].std() == pytest.approx(0.5 / 2**0.5, rel=0.05)


def test_a_fast_agc_brings_a_fade_up_sooner(kalrx):
    t = np.arange(16_000) / 8000
    noise = np.random.default_rng(0).normal(0, 1e-3, 32_000).view(complex)
    np.save("x.npy", np.where(t < 0.8, 1, 0.1) * np.exp(2j * np.pi * 900 * t) + noise)
    for speed in "fast", "slow":
        kalrx(f"demod x.npy --sample-rate 8k --mode usb --output-rate 8k --agc-speed {speed} -o {speed}.wav")
    fast, slow = (soundfile.read(name)[0][14_000:15_000].std() for name in ("fast.wav", "slow.wav"))
    assert fast > 5 * slow > 0


def test_flaws_in_the_input_are_told(kalrx):
    samples = band()
    samples[50_000:50_007] = np.nan
    Path("x.cf32").write_bytes(samples.astype("c8").tobytes() + b"ab")
    status, _, [cut, missing] = kalrx("demod x.cf32 --sample-rate 48k --mode am --carrier 12k -o out.wav")
    assert status == 0
    assert "mid-sample" in cut
    assert "7 samples" in missing


def test_every_scalar_key_is_a_flag(kalrx):
    out = kalrx("demod --help")[1]
    structured = {"message", "noise", "sensors", "prefilter", "waveform", "operation", "lags"}
    for key in Config.model_fields.keys() - structured:
        assert f"--{key.replace('_', '-')} " in out


@pytest.mark.parametrize(
    ("line", "heavy"), [("--help", "numpy pydantic rich"), ("demod --help", "numba scipy")]
)
def test_help_loads_nothing_heavy(line, heavy):
    command = [sys.executable, "-X", "importtime", "-m", "kalrx_cli", *line.split()]
    loaded = set(subprocess.run(command, capture_output=True, text=True, check=True).stderr.split())
    assert "typer" in loaded
    assert not loaded & set(heavy.split())


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"demod {NAME} -o out.wav", "mode is required"),
        (AM, "give -o"),
        (f"{AM} -o out.mp3", "--output-type"),
        (f"{AM} -o no/out.wav", "no/out.wav: No such file"),
        (f"{AM} --carrier 0 --carrier 1 -o out.wav -o no/out.wav", "no/out.wav: No such file"),
        (f"{AM} -o .", "Is a directory"),
        (f"{AM} -o /dev/full", "No space left"),
        (f"{AM} -o out.wav -f 7,090M", "write 7.090M or 7090M"),
        (f"{AM} -o out.wav -f 14M", "covers 7076000 to 7124000 Hz"),
        (f"{AM} -o out.wav --carrier 7.09M", "--frequency"),
        (f"{AM} -o out.wav -f 7.09M --carrier 5", "not both"),
        (f"{AM} -o out.wav -f 7.09M --real", "give --center"),
        (f"{AM} -o out.wav -f 7.09M -f 7.1M", "several receivers"),
        (f"{AM} -o out.wav --bandwith 3k", "--bandwidth"),
        (f"{AM} -o out.wav --deviation 3k", "only to mode fm"),
        (f"{AM} -o out.wav --start 1:00", "past the end"),
        (f"{AM} -o out.wav --duration -1", "negative"),
        (f"{AM} -o out.wav --output-rate 2.5 --bandwidth 1", "WAV cannot hold"),
        (f"{AM} -o out.wav -c none.json", "none.json: No such file"),
        (f"{AM} -o ./{NAME}", "also an input"),
        (f"{AM} -o soft.wav", "also an input"),
        (f"{AM} -o hard.wav", "also an input"),
        ("demod none.wav --mode am -o out.wav", "none.wav: No such file"),
    ],
)
def test_a_mistake_gets_a_short_message_and_changes_nothing(kalrx, line, cause):
    os.symlink(NAME, "soft.wav")
    os.link(NAME, "hard.wav")
    Path("out.wav").write_bytes(b"older")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = kalrx(line)
    assert (status > 0, out, len(err) <= 2) == (True, "", True)
    assert cause in err[0]
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("name", ["out.wav", "out.npz"])
def test_running_out_of_space_leaves_the_older_file(kalrx, name):
    kalrx(f"{AM} -o {name}")
    older, limits = Path(name).read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in 10, len(older) // 2, len(older) - 1:
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            outcome = kalrx(f"{AM} -o {name}")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert outcome == (1, "", [f"kalrx: {name}: File too large"])
        assert (Path(name).read_bytes(), sorted(os.listdir())) == (older, [NAME, name])
