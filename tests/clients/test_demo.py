import re

import pytest
import soundfile

from kalrx.monitor import read_log
from kalrx.simulate import Traffic
from kalrx_cli.main import run


def test_the_demo_beats_a_conventional_receiver_in_every_mode(tmp_path, capsys):
    assert run(["demo", "--seconds", "3", "-o", str(tmp_path / "new folder")]) == 0
    out = capsys.readouterr().out
    rows = [line.split() for line in out.splitlines() if re.fullmatch(r"[a-z]+( +[-.\d]+)+", line)]
    assert len(rows) == 14
    for mode, *figures in rows[:7]:
        plain, ours, bound = map(float, figures)
        assert ours < plain, mode
        assert abs(ours - bound) < 0.5, mode
    for mode, plain, ours in rows[7:]:
        assert float(ours) > float(plain) + 5, mode
        for name in "before", "after":
            assert soundfile.info(tmp_path / "new folder" / f"{mode}-{name}.wav").duration == 3
    heard = sorted(read_log(tmp_path / "new folder" / "heard"), key=lambda each: each["start"])
    for entry, sent in zip(heard, Traffic(96_000).sent, strict=True):
        assert (entry["mode"], entry["start"]) == (sent["mode"], pytest.approx(sent["start"], abs=0.05))
    assert "9 were sent and 9 heard" in out
