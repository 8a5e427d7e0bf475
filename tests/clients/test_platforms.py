"""The launcher, and the branches for Windows with its behaviour imitated."""

import asyncio
import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from kalrx.io import destination
from kalrx_client import blocking

WINDOWS = SimpleNamespace(platform="win32")
COMMAND = """#!/bin/sh
trap 'sleep 0.5; echo finished; exit 7' TERM
echo started
while :; do sleep 0.05; done
"""


def test_run_py_lets_the_command_finish_after_a_signal(tmp_path):
    shutil.copy(Path(__file__).parents[2] / "run.py", tmp_path)
    (tool := tmp_path / ".venv" / "bin" / "kalrx").parent.mkdir(parents=True)
    tool.write_text(COMMAND)
    tool.chmod(0o755)
    script = "import run; run.set_up = lambda extras: None; run.main()"
    with subprocess.Popen(
        [sys.executable, "-c", script, "serve"], cwd=tmp_path, stdout=subprocess.PIPE
    ) as run:
        try:
            assert run.stdout.readline() == b"started\n"
            run.terminate()
            assert (run.wait(30), run.stdout.readline()) == (7, b"finished\n")
        finally:
            run.kill()


def test_a_closed_pipe_on_windows_is_a_broken_pipe(monkeypatch):
    def write(data):
        raise OSError(errno.EINVAL, "Invalid argument")

    pipe = destination.Destination(os.devnull)
    pipe.discard()
    monkeypatch.setattr(destination, "sys", WINDOWS)
    monkeypatch.setattr(pipe, "_file", SimpleNamespace(write=write))
    with pytest.raises(BrokenPipeError):
        pipe.write(b"samples")


def test_waiting_in_steps_on_windows_gives_results_and_errors(monkeypatch):
    monkeypatch.setattr(blocking, "sys", WINDOWS)
    assert blocking._wait(asyncio.sleep(0.25, "late")) == "late"
    with pytest.raises(TimeoutError):
        blocking._wait(asyncio.wait_for(asyncio.sleep(60), 0.01))
