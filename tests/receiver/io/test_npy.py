import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kalrx.io import RecordingError
from wav_parts import IQ, PCM


def saved(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


@pytest.mark.parametrize("pipe", [0, 999])
@pytest.mark.parametrize("dtype", ["<c8", ">c16", "<f2", ">f4", "<f8", np.longdouble])
@pytest.mark.parametrize("shape", [(-1,), (-1, 1), (1, -1)])
def test_types_and_shapes(load, dtype, shape, pipe):
    array = (IQ if np.dtype(dtype).kind == "c" else IQ.real).astype(dtype)
    samples = load(saved(array.reshape(shape)), "x.npy", pipe, sample_rate=1000)[1]
    assert_allclose(samples, array.astype(samples.dtype), rtol=1e-7)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("transposed", [False, True])
def test_two_columns_or_rows(load, order, transposed):
    data = saved(np.array(PCM.T if transposed else PCM, order=order))
    assert_array_equal(load(data, "x.npy", sample_rate=1000, iq=True)[1], IQ)
    assert_array_equal(load(data, "x.npy", sample_rate=1000, channel=2)[1], IQ.imag)
    with pytest.raises(RecordingError, match="--iq, or --channel"):
        load(data, "x.npy", sample_rate=1000)


def test_a_cut_file_is_read_as_far_as_it_goes(load):
    recording, samples = load(saved(IQ)[:-160], "x.npy", sample_rate=1000)
    assert_array_equal(samples, IQ[:-10])
    assert "header says" in recording.warnings[0]


@pytest.mark.parametrize("array", [np.array([{}, 1]), np.array(["a"]), np.zeros((2, 3, 4))])
def test_only_numbers_are_read_and_nothing_is_unpickled(load, array):
    with pytest.raises(RecordingError, match="array of numbers"):
        load(saved(array), "x.npy", sample_rate=1000)
