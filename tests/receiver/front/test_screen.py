from fractions import Fraction

import numpy as np

from kalrx import Receiver, simulate
from kalrx.compiled.block import Clock
from kalrx.compiled.program import Program
from kalrx.front.screen import Screen


def test_impulses_in_a_row_are_blanked_and_the_start_of_a_signal_is_not():
    x = np.random.default_rng(0).standard_normal((2, 4800)).astype(np.float32)
    x[0, 3000:] += 100
    impulses = [1000, 1024, 1048]
    x[1, impulses] = 300
    out = Program(Screen(Clock(Fraction(48_000), 0), blanker=True)).process(x[0] + 1j * x[1])
    assert np.flatnonzero((out != x[:, : out.shape[1]]).any(axis=0)).tolist() == impulses


def test_a_fast_stream_is_screened_and_blanked_however_it_is_cut():
    config = {"sample_rate": 2.4e6, "mode": "usb", "carrier": 500_000}
    clean = simulate.add_noise(
        np.exp(2j * np.pi * 501_000 / 2.4e6 * np.arange(600_000)), 0.1, np.random.default_rng(0)
    )
    spoilt = clean.copy()
    spoilt[10_000::20_000], spoilt[5000::100_000] = 1e4, np.nan
    whole, receiver = Receiver(config).process(spoilt), Receiver(config)
    parts = [receiver.process(part).estimate for part in np.split(spoilt, [1, 700, 9999, 10_001, 300_000])]
    assert (whole.status["blanked"], whole.status["missing"]) == (30, 6)
    assert np.allclose(np.concatenate(parts), whole.estimate, atol=1e-5)
    assert abs(whole.estimate - np.cos(2 * np.pi * np.arange(len(whole.estimate)) / 8))[600:].max() < 0.05
