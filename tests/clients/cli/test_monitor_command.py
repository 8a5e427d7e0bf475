import json
import os
import resource
import signal
import threading
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
import soundfile

from command_line import NAME, TONES, band, band_bytes, pitch, spawn
from kalrx.io.samples import encode
from kalrx.monitor import warm_up
from radios import demo_radio  # noqa: F401


def logged(folder="heard"):
    """Each entry, once its clip has been seen to play for as long as it says."""
    entries = [json.loads(line) for line in Path(folder, "log.jsonl").read_text().splitlines()]
    for entry in entries:
        audio, rate = soundfile.read(Path(folder, entry["file"]))
        assert len(audio) == round(entry["duration"] * rate)
        entry["pitch"] = pitch(audio, rate)
    return entries


def test_a_recording_gives_clips_a_log_and_a_summary(kalrx):
    Path("names.csv").write_text("Frequency;Name\n7,09 MHz;Tower \x1b[2J\n", "utf-16")
    status, out, _ = kalrx(f"monitor {NAME} -o heard --names names.csv --start 0.5")
    assert status == 0
    entries = sorted(logged(), key=lambda each: each["carrier"])
    assert {round(each["carrier"], -1): each["pitch"] for each in entries} == TONES
    assert [round(each["frequency"], -1) for each in entries] == [7_090_000, 7_112_000]
    assert [(each["start"], each["time"]) for each in entries] == 2 * [(0.5, "2024-01-01T12:00:00.500Z")]
    assert [each["name"] for each in entries] == ["Tower \x1b[2J", None]
    assert "7090.00 kHz  am" in out
    assert "\x1b" not in out
    assert kalrx(f"monitor {NAME} -o heard --exclude 7.09M -q") == (0, "", [])
    assert [each["id"] for each in logged()] == [1, 2, 3]


def test_a_sigmf_recording_is_followed_through_its_retune(kalrx):
    captures = [
        {"core:sample_start": 0, "core:frequency": 7e6, "core:datetime": "2020-02-03T04:05:06.5Z"},
        {"core:sample_start": 48_000, "core:frequency": 14e6},
    ]
    meta = {"global": {"core:datatype": "ci16_le", "core:sample_rate": 48_000}, "captures": captures}
    Path("x.sigmf-meta").write_text(json.dumps(meta))
    Path("x.sigmf-data").write_bytes(band_bytes())
    assert kalrx("monitor x.sigmf-meta -o heard")[0] == 0
    found = sorted((round(each["frequency"], -2), each["time"][17:]) for each in logged())
    assert found == [(6.99e6, "06.500Z"), (7.012e6, "06.500Z"), (13.99e6, "07.500Z"), (14.012e6, "07.500Z")]


@pytest.mark.usefixtures("demo_radio")
def test_a_radio_is_monitored(kalrx):
    assert kalrx("monitor --device demo --center 118.25M --sample-rate 250k --duration 1 -o heard")[0] == 0
    (entry,) = logged()
    assert (round(entry["frequency"], -2), entry["mode"]) == (118.3e6, "am")
    assert abs(datetime.now(UTC) - datetime.fromisoformat(entry["time"])).total_seconds() < 600


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_pipe_that_is_stopped_leaves_a_log_to_carry_on(kalrx, ending):
    with spawn("monitor - --format cs16 --sample-rate 48k --longest 1 -o heard") as process:
        data = memoryview(encode(band(5), "ci16_le"))
        while data:
            data = data[process.stdin.write(data) :]
        while b" am " not in process.stderr.readline():
            assert process.poll() is None
        process.send_signal(ending)
        assert process.wait(60) == (130 if ending == signal.SIGINT else -9)
    before = logged()
    assert sum(each["duration"] for each in before) >= (6 if ending == signal.SIGINT else 1)
    assert kalrx(f"monitor {NAME} -o heard")[0] == 0
    after = logged()
    assert after[:-2] == before
    assert np.all(np.diff([each["id"] for each in after]) > 0)


def test_a_pipe_outlasts_a_full_disk(kalrx, monkeypatch):
    """Files are held to 20 kB, which is room for the last clips only."""
    reading, writing = os.pipe()

    def write():
        with open(writing, "wb") as pipe:
            pipe.write(band_bytes(2.5))

    threading.Thread(target=write, daemon=True).start()
    limit = resource.getrlimit(resource.RLIMIT_FSIZE)
    with open(reading) as stdin:
        monkeypatch.setattr("sys.stdin", stdin)
        warm_up()  # Its cache is files too.
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limit[1]))
        try:
            status, _, errors = kalrx("monitor - --format cs16 --sample-rate 48k --longest 2 -q -o heard")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limit)
    assert status == 1
    assert "2 transmissions were lost" in errors[-1]
    assert [(each["start"], each["time"]) for each in logged()] == 2 * [(2, None)]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "give one input"),
        ("--device demo", "--center"),
        ("--device demo --center 7M --format cu8", "--format"),
        (f"{NAME} --gain 20", "--gain"),
        (f"{NAME} --mode dsb", "mode"),
        (f"{NAME} --max-size lots", "--max-size"),
        (f"{NAME} --max-age 0", "--max-age"),
        (f"{NAME} --only-named", "--names"),
        (f"{NAME} --names {NAME}", NAME),
        (f"{NAME} --time noon", "--time"),
        (f"{NAME} --sample-rate 100", "sample_rate"),
    ],
)
def test_a_mistake_is_one_line_and_leaves_nothing(kalrx, flags, cause):
    status, _, (line,) = kalrx(f"monitor {flags} -o heard")
    assert status == 1
    assert cause in line
    assert not Path("heard").exists()
