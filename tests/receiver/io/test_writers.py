import os
import wave

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal

from kalrx.io import open_recording
from kalrx.io.destination import Destination
from kalrx.io.writers import NpzWriter, WavWriter
from wav_parts import PCM

AUDIO = PCM[:, 0]


def test_a_wav_file_appears_only_when_whole(tmp_path):
    path = tmp_path / "out.wav"
    path.write_bytes(b"older")
    path.chmod(0o640)
    destination = Destination(str(path))
    writer = WavWriter(destination, 8000)
    writer.write(AUDIO)
    assert path.read_bytes() == b"older"
    assert_array_equal(soundfile.read(destination.draft, dtype="int16")[0], AUDIO)
    writer.finish()
    destination.keep()
    with wave.open(str(path)) as file:
        assert (file.getframerate(), file.readframes(10**6)) == (8000, AUDIO.tobytes())
    assert (os.listdir(tmp_path), path.stat().st_mode & 0o777) == (["out.wav"], 0o640)


@pytest.mark.parametrize(("hole", "kind"), [(2**32 - 7000, "WAV"), (2**32 - 6002, "RF64"), (2**33, "RF64")])
def test_output_past_4_gib_is_rf64(tmp_path, hole, kind):
    destination = Destination(str(tmp_path / "out.wav"))
    writer = WavWriter(destination, 8000)
    destination.amend(b"", destination.size + hole)
    writer.write(AUDIO)
    writer.finish()
    destination.keep()
    with soundfile.SoundFile(tmp_path / "out.wav") as file, open_recording(tmp_path / "out.wav") as ours:
        assert (file.format, file.frames) == (kind, hole // 2 + len(AUDIO))
        assert (ours.length, ours.warnings) == (file.frames, [])
        file.seek(hole // 2)
        assert_array_equal(file.read(dtype="int16"), AUDIO)
    (tmp_path / "out.wav").unlink()


def test_a_link_stays_a_link(tmp_path):
    (tmp_path / "link").symlink_to("real")
    destination = Destination(str(tmp_path / "link"))
    destination.write(b"new")
    destination.keep()
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_bytes() == b"new"


def test_npz_longer_than_a_block(tmp_path):
    values = np.arange(1_200_000, dtype=np.float32)
    destination = Destination(str(tmp_path / "out.npz"))
    writer = NpzWriter(destination, ("a", "b"))
    for part in np.split(values, [0, 1, 70_001]):
        writer.write(part, -part)
    writer.finish({"rate": 2.5})
    writer.close()
    destination.keep()
    with np.load(tmp_path / "out.npz") as saved:
        assert_array_equal(saved["a"], values)
        assert_array_equal(saved["b"], -values)
        assert (saved["rate"], saved["version"]) == (2.5, 1)
