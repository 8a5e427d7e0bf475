import io

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal

from kalrx.io import open_recording
from wav_parts import IQ, PCM, RATE

LONG = np.tile(IQ, 10)


def flac(subtype="PCM_16"):
    file = io.BytesIO()
    soundfile.write(file, np.tile(PCM, (10, 1)), RATE, subtype, format="FLAC")
    return file.getvalue()


@pytest.mark.parametrize("pipe", [0, 999])
@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24"])
def test_flac(load, subtype, pipe):
    recording, samples = load(flac(subtype), "x_7100kHz.flac", pipe)
    assert_array_equal(samples, LONG)
    assert (recording.sample_rate, recording.warnings) == (RATE, [])


def test_seeking():
    with open_recording(io.BytesIO(flac())) as recording:
        for at in 20_000, 5, len(LONG):
            recording.seek(at)
            assert_array_equal(recording.read(100), LONG[at : at + 100])


def test_flac_that_was_written_to_a_pipe_states_no_length(load):
    data = bytearray(flac())
    data[22:26] = bytes(4)
    recording, samples = load(data, "x.flac")
    assert_array_equal(samples, LONG)
    assert not recording.warnings


def test_a_cut_flac_says_so(load):
    recording, samples = load(flac()[:70_000], "x.flac")
    assert len(samples) >= 12_288
    assert_array_equal(samples, LONG[: len(samples)])
    assert "cut short" in recording.warnings[0]
