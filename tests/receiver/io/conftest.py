import io

import pytest

from kalrx.io import open_recording


class Trickle(io.RawIOBase):
    """A pipe that brings a few bytes at a time."""

    def __init__(self, data, step):
        self.data, self.step = io.BytesIO(data), step

    def read(self, count=-1):
        return self.data.read(min(count, self.step))


@pytest.fixture
def load(tmp_path):
    """Opens bytes as a file of some name, or as a pipe, and gives the recording and all its samples."""

    def load(data, name="in.wav", pipe=0, **options):
        if not pipe:
            (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        with open_recording(Trickle(data, pipe) if pipe else tmp_path / name, **options) as recording:
            return recording, recording.read()

    return load
