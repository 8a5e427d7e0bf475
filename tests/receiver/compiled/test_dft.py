from typing import NamedTuple

import numpy as np
import pytest

from kalrx.compiled import dft
from kalrx.compiled.block import Clock
from kalrx.compiled.jit import copy
from kalrx.compiled.lanes import WIDTH
from kalrx.compiled.linkage import entry, scratch, unpack
from kalrx.compiled.program import Program
from kalrx.compiled.record import Rows
from kalrx.compiled.stage import Stage, given, output


class State(NamedTuple):
    transform: dft.Transform
    bins: Rows


@entry
def step(table, port):
    s, x = unpack(State, table, port.arena), given(port)
    dft.forward(s.transform, x[0], x[1], s.bins[0], s.bins[1])
    out = output(port, 2, port.count)
    copy(s.bins[0], 0, out[0])
    copy(s.bins[1], 0, out[1])


@pytest.mark.parametrize("size", [16, 20, 32, 68, 96, 224, 256, 4 * 61, 1536, 8192])
def test_it_is_numpys_transform(size):
    stage = Stage()
    stage.clock, stage.entry, stage.state = (
        Clock(1, 0),
        step,
        State(dft.transform(size), scratch(2, size + WIDTH)),
    )
    x = np.random.default_rng(size).standard_normal((2, size)).astype(np.float32)
    re, im = Program(stage).process(x)
    assert abs(re + 1j * im - np.fft.fft(x[0] + 1j * x[1].astype(float))).max() < 3e-6 * size**0.5
