import json
import os
import resource
import signal
import time

import numpy as np
import pytest
import soundfile

from kalrx.errors import KalrxError
from kalrx.monitor import Log, Transmission, read_log

AUDIO = np.arange(4000, dtype=np.int16)
HEARD = Transmission(1.5, 0.5, 1e4, None, None, "am", 20.0, 6400.0, None, None, False, AUDIO, 8000)
VERSION_1 = (
    '{"version": 1, "id": 7, "start": 1.5, "duration": 0.5, "carrier": -25000.0, "frequency": null, '
    '"time": null, "mode": "am", "snr_db": 20.0, "bandwidth": 6400.0, "channel": null, "name": null, '
    '"continued": false, "file": "0000/0000007_-25000Hz_am.wav"}\n'
)


def files(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.wav"))


def test_a_line_names_a_clip_that_plays(tmp_path):
    with Log(tmp_path) as log:
        entry = log.add(HEARD)
    assert [json.loads(line) for line in (tmp_path / "log.jsonl").read_text().splitlines()] == [entry]
    audio, rate = soundfile.read(tmp_path / entry["file"], dtype="int16")
    assert rate == 8000
    assert np.array_equal(audio, AUDIO)


def test_a_run_carries_on_after_whatever_a_kill_left(tmp_path):
    (tmp_path / "log.jsonl").write_text(VERSION_1 + VERSION_1[:40])
    (tmp_path / "0000").mkdir()
    unlogged = tmp_path / "0000/0000008_10000Hz_am.wav"
    unlogged.write_text("whole, but killed before its line")
    (tmp_path / ".clip.part").write_text("half")
    with Log(tmp_path) as log:
        log.add(HEARD)
    lines = (tmp_path / "log.jsonl").read_text().splitlines()
    assert [json.loads(line)["id"] for line in lines] == [7, 9]
    assert unlogged.read_text().startswith("whole")
    assert not (tmp_path / ".clip.part").exists()


def test_a_later_version_a_second_writer_and_another_programs_log_are_refused(tmp_path):
    with Log(tmp_path), pytest.raises(KalrxError, match="another monitor"):
        Log(tmp_path)
    (tmp_path / "log.jsonl").write_text(later := VERSION_1.replace('"version": 1', '"version": 2'))
    with pytest.raises(KalrxError, match="version 2"):
        Log(tmp_path)
    assert (tmp_path / "log.jsonl").read_text() == later
    (tmp_path / "log.jsonl").write_text('{"level": "info"}\n')
    with pytest.raises(KalrxError, match="not a monitor's log"):
        Log(tmp_path)


@pytest.mark.parametrize("room", [5000, 9000], ids=["in the clip", "in the line"])
def test_a_full_disk_leaves_neither_clip_nor_line(tmp_path, room):
    (tmp_path / "log.jsonl").write_text(before := VERSION_1 * (8990 // len(VERSION_1)))
    limit, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    with Log(tmp_path) as log:
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limit[1]))
        try:
            with pytest.raises(OSError, match="too large"):
                log.add(HEARD)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limit)
            signal.signal(signal.SIGXFSZ, handler)
        assert (tmp_path / "log.jsonl").read_text() == before
        assert files(tmp_path) == []
        assert log.add(HEARD) == list(read_log(tmp_path))[-1]


def test_limits_delete_only_the_oldest_of_the_logs_own_clips(tmp_path):
    folder = tmp_path / "heard"
    with Log(folder) as log:
        names = [log.add(HEARD)["file"] for _ in range(4)]
    others = [folder / "0000/0000000_10000Hz_am.wav", folder / "mine.wav", tmp_path / "outside.wav"]
    for path in others:
        path.write_bytes(bytes(100_000))
        os.utime(path, (0, 0))
    with (folder / "log.jsonl").open("a") as file:
        for name in "../outside.wav", "mine.wav":
            file.write(VERSION_1.replace("0000/0000007_-25000Hz_am.wav", name))
    os.utime(folder / names[0], (0, time.time() - 7200))
    Log(folder).close()
    assert set(names) <= set(files(folder))
    Log(folder, max_age=3600).close()
    assert set(names) - set(files(folder)) == {names[0]}
    with Log(folder, max_size=17_000) as log:
        names.append(log.add(HEARD)["file"])
    assert set(names) & set(files(folder)) == set(names[-2:])
    assert all(path.exists() for path in others)
    assert [entry["file"] for entry in read_log(folder)] == names
