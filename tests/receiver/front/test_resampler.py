from fractions import Fraction

import numpy as np
import pytest

from kalrx.compiled.block import Clock
from kalrx.compiled.program import Program
from kalrx.design.filters import LowPass
from kalrx.front.resampler import Resampler
from kalrx.stated.fir import Fir


@pytest.mark.parametrize(
    "rate", [Fraction(48_000), Fraction(8000), Fraction(44_100), Fraction("12001.37"), Fraction(96_000)]
)
@pytest.mark.parametrize(("frequency", "gain"), [(100, 1), (3000, 1), (4100, 0), (21_000, 0)])
def test_a_tone_is_kept_on_time_or_stopped_by_85_db(rate, frequency, gain):
    start = 2**40
    block = Program(Resampler(Clock(Fraction(48_000), start), rate, LowPass(3000 / 48_000, 4000 / 48_000)))
    z = np.exp(2j * np.pi * ((start + np.arange(4800)) * frequency % 48_000) / 48_000)
    out = block.process(np.array([z.real, z.imag], np.float32))
    turns = float(block.clock.start * frequency / rate % 1) + np.arange(out.shape[1]) * float(
        frequency / rate
    )
    error = out[0] + 1j * out[1] - gain * np.exp(2j * np.pi * turns)
    assert abs(error[len(error) // 5 :]).max() < 10 ** (-80 / 20 if gain else -85 / 20)


@pytest.mark.parametrize("length", [1, 13, 3001])
def test_a_filter_is_numpys_correlation(length):
    rng = np.random.default_rng(0)
    x, taps = rng.standard_normal((2, 20_000)).astype(np.float32), rng.standard_normal((2, length))
    block = Fir(Clock(Fraction(1), 0), taps, length // 2)
    out = np.concatenate([block.process(part.copy())[0] for part in np.split(x, [5, 4000], axis=1)])
    expected = sum(np.correlate(row, tap, "same") for row, tap in zip(x, taps, strict=True))
    assert out == pytest.approx(expected[: len(out)], abs=2e-5 * length**0.5)
