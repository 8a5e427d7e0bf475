"""Broadcast FM over two paths."""

from fractions import Fraction

import numpy as np
import pytest

import sounds
from kalrx import Receiver, simulate
from kalrx.carrier.echoes import Echoes
from kalrx.compiled.block import Clock
from kalrx.compiled.program import Program
from streams import decibels, joined, run

RATE, AUDIO, NOTES = 384_000, 48_000, (520, 1730, 2890, 6110)
TIME = np.arange(RATE) / RATE
CONFIG = {"sample_rate": RATE, "preset": "broadcast-fm", "deemphasis": 0, "output_rate": AUDIO}


def station(loudness=1.0):
    a, b, c, d, pilot, subcarrier = (np.sin(2 * np.pi * f * TIME) for f in (*NOTES, 19_000, 38_000))
    programme = (a + b + c + d + (a - b + c - d) * subcarrier) / 4.5
    return np.exp(2j * np.pi * 75_000 * np.cumsum(loudness * programme + 0.09 * pilot) / RATE)


def received(sent, echo=0.0, late=4, cnr=45):
    """`late` is in samples, and `cnr` in dB within 200 kHz."""
    noise = RATE / 200_000 / 10 ** (cnr / 10)
    return simulate.add_noise(sent + echo * np.roll(sent, late), noise, np.random.default_rng(0))


def sinad(audio):
    """Over the half second from 0.4 s."""
    power = abs(np.fft.rfft(audio[19_200:43_200].astype(float))) ** 2
    notes = power[np.array(NOTES) // 2].sum()
    return 10 * np.log10(notes / (power[10:7500].sum() - notes))


def lead(x):
    """Over a discriminator, in dB."""
    z = sounds.band(x, -100_000, 100_000, RATE)
    plain = sounds.band(np.angle(z * np.roll(z, 1).conj()), 0, 15_000, RATE)[:: RATE // AUDIO]
    return sinad(joined(run(Receiver(CONFIG), x))) - sinad(plain)


@pytest.mark.parametrize(("echo", "late"), [(0.5j, 4), (-0.6, 3), (0.4, 14), (0.5, -4)])
def test_an_echo_is_undone(echo, late):
    assert lead(received(station(), echo, late)) > 10


def test_an_echo_that_changes_is_followed():
    assert lead(received(station(), np.where(TIME < 0.15, 0.5, -0.5j))) > 10


@pytest.mark.parametrize(("echo", "late"), [(0.5, 90), (0.5 * np.exp(2j * np.pi * 50 * TIME), 4)])
def test_one_too_late_or_too_quick_to_undo_is_no_worse_than_to_a_discriminator(echo, late):
    assert lead(received(station(), echo, late)) > -1


def test_a_weak_station_at_full_deviation_is_no_worse():
    assert lead(received(station(), cnr=8)) > -1


@pytest.mark.parametrize("cnr", [-20, 5, 12, 25, 60])
def test_with_no_echo_the_samples_pass_untouched(cnr):
    """In a quiet passage, a narrower filter would steady the envelope too."""
    x = sounds.band(received(station(np.where(TIME < 0.7, 0.02, 0.5)), cnr=cnr), -110_000, 110_000, RATE)
    rows = np.array([x.real, x.imag], np.float32)
    out = Program(Echoes(Clock(Fraction(RATE), 0), 220_000 / RATE)).process(rows)
    assert out.shape[1] > 0.99 * RATE
    assert np.array_equal(out, rows[:, : out.shape[1]])


def test_chunks_and_gaps_do_not_upset_it():
    x = received(station(), 0.5j)
    x[30_000:40_000], x[60_000:70_000] = np.nan, 0
    cuts = np.sort(np.random.default_rng(0).integers(RATE, size=100))
    whole, cut = joined(run(Receiver(CONFIG), x)), joined(run(Receiver(CONFIG), x, cuts))
    assert decibels(cut - whole, whole) < -60
    assert sinad(whole) > 45
