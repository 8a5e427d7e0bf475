import numpy as np
import pytest
from numpy.testing import assert_array_equal

from kalrx.radio.balance import Balance

RATE = 250_000
T = np.arange(3 * RATE) / RATE


def line(frequency, t=T):
    return np.exp(2j * np.pi * frequency * t)


def through_a_cheap_radio(x):
    """Q is 5% too strong and 3° askew."""
    x = x + np.random.default_rng(0).normal(0, 0.003, (len(x), 2)) @ [1, 1j]
    q = 1.05 * (x.imag * np.cos(np.radians(3)) + x.real * np.sin(np.radians(3)))
    return (x.real + 1j * q + 0.05 - 0.02j).astype(np.complex64)


def level(z, frequency):
    return 20 * np.log10(abs(np.mean(z[-RATE:] * line(-frequency, T[-RATE:]))))


@pytest.mark.parametrize(
    "others",
    [
        0,
        0.5 * (1 + 0.8 * np.sin(2 * np.pi * 3000 * T)) * line(40),
        0.4 * (line(60_000) + line(-60_000)),
        0.2 * np.exp(20j * np.sin(2 * np.pi * 1013 * T)) * line(-90_000),
    ],
    ids=["alone", "am at the centre", "carriers that mirror each other", "wide fm"],
)
def test_the_image_and_the_spike_go(others):
    z = through_a_cheap_radio(0.1 * line(31_000) + others)
    out = Balance(RATE).process(z)
    assert level(z, -31_000) - level(z, 31_000) == pytest.approx(-29, abs=0.5)
    assert level(out, -31_000) - level(out, 31_000) < -60
    assert level(out, 31_000) == pytest.approx(-20, abs=0.3)
    assert level(out, 0) < level(z, 0) - 30


def test_cuts_change_nothing_and_missing_samples_do_not_spread():
    z = through_a_cheap_radio(0.1 * line(31_000))[:100_000]
    z[[5, 30_000]] = np.nan, np.inf
    balance, cuts = Balance(RATE), np.sort(np.random.default_rng(1).integers(0, len(z), 60))
    whole = Balance(RATE).process(z)
    assert_array_equal(np.concatenate([balance.process(each) for each in np.split(z, cuts)]), whole)
    assert list(np.flatnonzero(~np.isfinite(whole))) == [5, 30_000]
    assert not Balance(RATE).process(np.zeros(20_000, np.complex64)).any()
