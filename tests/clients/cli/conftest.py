import pytest

from command_line import NAME, band_bytes
from kalrx_cli.main import run
from wav_parts import chunk, fmt, riff


@pytest.fixture
def kalrx(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds the band, and gives its status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / NAME).write_bytes(riff(fmt(), chunk(b"data", band_bytes())))

    def kalrx(line):
        status = run(line.split())
        out, err = capsys.readouterr()
        return status, out, [each for each in err.splitlines() if "compiling" not in each]

    return kalrx
