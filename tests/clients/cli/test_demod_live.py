"""Pipes, signals and terminals, with the command in a process of its own."""

import os
import pty
import resource
import select
import signal
import struct
import time
from contextlib import suppress

import numpy as np
import pytest
import soundfile

from command_line import RATE, band_bytes, pitch, spawn
from kalrx import Receiver

LIVE = "demod - --format cs16 --sample-rate 48k --mode am --carrier 12k --no-notch --output-rate 8k"
CONFIG = {"sample_rate": RATE, "mode": "am", "carrier": 12_000, "notch": False, "output_rate": 8000}
PATIENCE = 120


@pytest.fixture
def start(kalrx, tmp_path):
    """Starts commands, with the kernels already compiled, and leaves none running."""
    (tmp_path / "x.cs16").write_bytes(band_bytes(0.5))
    kalrx(LIVE.replace(" - ", " x.cs16 ") + " -o /dev/null")
    started = []

    def start(line, **streams):
        started.append(spawn(line, **streams))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


def receive(stream, count):
    data = b""
    while len(data) < count:
        assert select.select([stream], [], [], PATIENCE)[0], "output is being held back"
        more = stream.read(count - len(data))
        assert more
        data += more
    return data


def test_a_pipe_adds_no_delay_and_ends_quietly_when_closed(start):
    process, receiver, audio = start(f"{LIVE} -o -"), Receiver(CONFIG), b""
    for step, block in enumerate(np.frombuffer(band_bytes(1), "<i2").reshape(100, -1)):
        process.stdin.write(block.tobytes())
        due = len(receiver.process((block / 32768).astype("f4").view("c8")).estimate)
        audio += receive(process.stdout, 2 * due + 44 * (step == 0))
    assert struct.unpack_from("<4s20xI12xI", audio) == (b"RIFF", 8000, 2**32 - 1)
    assert pitch(np.frombuffer(audio[-8000:], "<i2"), 8000) == 1100
    process.stdout.close()
    with suppress(BrokenPipeError):
        process.stdin.write(band_bytes(0.2))
    assert (process.wait(PATIENCE), process.stderr.read()) == (141, b"")


@pytest.mark.parametrize(("number", "times"), [(signal.SIGINT, 1), (signal.SIGTERM, 20)])
def test_ctrl_c_finishes_the_files(start, tmp_path, number, times):
    """`timeout` signals twice at once. A longer echo cannot miss the last write."""
    process = start(f"{LIVE} --carrier 12k -o out.wav -o out.npz")
    process.stdin.write(band_bytes(2))
    deadline = time.monotonic() + PATIENCE
    while not any(each.stat().st_size > 20_000 for each in tmp_path.glob("out.wav.*.part")):
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.02)
    for _ in range(times):
        process.send_signal(number)
        time.sleep(0.0005)
    assert process.wait(PATIENCE) == 128 + number
    assert b"stopped; wrote out.wav" in process.stderr.read()
    assert soundfile.info("out.wav").frames == len(np.load("out.npz")["estimate"]) > 9000
    assert not list(tmp_path.glob("*.part"))


def test_what_a_pipe_brought_survives_a_full_disk(start):
    process = start(
        f"{LIVE} -o out.wav", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_081,) * 2)
    )
    _, err = process.communicate(band_bytes(2), PATIENCE)
    assert (process.returncode, b"keeps what was received" in err) == (1, True)
    audio, rate = soundfile.read("out.wav")
    assert (len(audio), pitch(audio, rate)) == (10_000, 1100)


def test_a_redirected_input_is_not_overwritten(start, tmp_path):
    with open("x.cs16", "rb") as file:
        process = start(f"{LIVE} -o x.cs16 --output-type wav", stdin=file)
        assert b"also an input" in process.communicate(timeout=PATIENCE)[1]
    assert (tmp_path / "x.cs16").read_bytes() == band_bytes(0.5)


def test_a_terminal_gets_a_progress_bar(start, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    ours, theirs = pty.openpty()
    process, shown = start(LIVE.replace(" - ", " x.cs16 ") + " -o out.wav", stderr=theirs), b""
    os.close(theirs)
    with open(ours, "rb", 0) as terminal, suppress(OSError):
        while more := terminal.read(4096):
            shown += more
    assert process.wait(PATIENCE) == 0
    assert b"100%" in shown
    assert b"wrote out.wav: 0.5 s at 8000 S/s\r\n" in shown


def test_a_first_compile_is_announced(start, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "empty"))
    process = start(LIVE.replace(" - ", " x.cs16 ") + " -o out.wav")
    assert b"compiling" in process.stderr.readline()
