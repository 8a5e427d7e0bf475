from fractions import Fraction

import numpy as np
import pytest

from kalrx.compiled.block import Clock
from kalrx.compiled.program import Program
from kalrx.front.mixer import Mixer
from kalrx.stated import kalman


def test_the_angle_and_the_oscillator_are_right_to_float32():
    turns = np.linspace(-0.4999, 0.4999, 10_001)
    rows, out = (
        np.array([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], np.float32),
        np.empty((2, 10_001), np.float32),
    )
    kalman.polar(rows, 2.0, out)
    assert abs(out[0] - turns).max() < 3e-7
    assert out[1] == pytest.approx(2, abs=1e-6)
    out = Program(Mixer(Clock(Fraction(1), 0), Fraction("0.9998e-4"))).process(rows)
    assert abs(out[0] + 1j * out[1] - np.exp(2j * np.pi * turns[0])).max() < 2e-6
