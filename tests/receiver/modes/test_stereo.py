"""Stereo FM and RDS. benchmarks/stereo.py checks the same bits against gr-rds."""

import numpy as np
import pytest
from scipy import signal

from kalrx import Audio, Bank, Receiver
from kalrx.errors import ConfigError, SampleError
from multiplex import AUDIO, CONFIG, DIAL, RATE, apart, block, groups, level, multiplex, sinad, tone, transmit
from streams import decibels, joined, run

NOTES = 1000, 3100
BITS = groups(0xD318, b"KALRX FM", b"Caf\x82 <5\xa9>\r")
RDS = {"name": "KALRX FM", "text": "Café <5€>", "pi": "D318", "pty": 10}
MONO = CONFIG | {"stereo": False}
SETTLED = slice(AUDIO // 4, -AUDIO // 50)


def station(seconds=0.5, cnr_db=50, **keys):
    return transmit(multiplex(*(tone(f, seconds) for f in NOTES), **keys), cnr_db)


def speakers(results):
    middle, side = joined(results), joined(results, "side")
    return (middle + side)[SETTLED], (middle - side)[SETTLED]


def said(bits, seconds):
    """The statuses of a mono station that sends these bits."""
    x = transmit(multiplex(*[tone(1000, seconds)] * 2, bits, pilot=0), 30)
    return [each.status["rds"] for each in run(Receiver(CONFIG), x, np.arange(24_000, len(x), 24_000))]


@pytest.mark.parametrize(("ppm", "keys"), [(0, {}), (-200, {"deemphasis": 50e-6}), (200, {"trust": 0})])
def test_left_and_right_are_apart_and_the_sum_is_the_mono_estimate(ppm, keys):
    x = station(ppm=ppm)
    results = run(Receiver(CONFIG | keys), x)
    left, right = speakers(results)
    assert apart(left, right, NOTES) > 45
    expected = 0.87 / np.hypot(1, 2 * np.pi * NOTES[1] * keys.get("deemphasis", 0))
    assert level(right, NOTES[1]) == pytest.approx(expected, rel=0.02)
    assert results[0].status["stereo"] is True
    mono = run(Receiver(MONO | keys), x)
    assert decibels((joined(results) - joined(mono))[SETTLED], joined(mono)) < -35
    assert mono[0].side is None
    assert not {"stereo", "rds"} & mono[0].status.keys()


def test_a_weak_station_stays_stereo_and_is_quieter_than_through_a_plain_decoder():
    x = station(1, cnr_db=15)
    t = np.arange(len(x)) / RATE
    z = signal.fftconvolve(x * np.exp(-2j * np.pi * DIAL * t), signal.firwin(121, 100e3, fs=RATE), "same")
    both = np.angle(z * np.roll(z, 1).conj()) * (1 + 2 * np.sin(2 * np.pi * 38_000 * t + 2))
    plain = signal.fftconvolve(both, signal.firwin(801, 15_000, fs=RATE), "same")[:: RATE // AUDIO][SETTLED]
    left, right = speakers(run(Receiver(CONFIG), x))
    assert sinad(left, NOTES[0]) > sinad(plain, NOTES[0]) + 6
    assert apart(left, right, NOTES) > 30


def test_the_side_is_zero_with_no_pilot_and_soon_after_one_goes():
    for x in station(pilot=0), station(1, cnr_db=-40):
        results = run(Receiver(CONFIG), x)
        assert not joined(results, "side").any()
        assert results[0].status["stereo"] is False
    results = run(Receiver(CONFIG), np.r_[station(), station(pilot=0)])
    side = joined(results, "side")
    assert side[SETTLED.start : AUDIO // 2].std() > 0.3
    assert not side[3 * AUDIO // 4 :].any()


def test_chunks_a_bank_and_a_gap_change_nothing():
    x = station(1.1, bits=BITS)
    whole = joined(run(receiver := Receiver(CONFIG), x), "side")
    cuts = np.sort(np.r_[0, 1, 2, np.random.default_rng(0).integers(len(x), size=60)])
    receiver.skip(RATE - len(x) % RATE)
    for each in Receiver(CONFIG), receiver:
        results = run(each, x, cuts)
        assert all(len(result.side) == len(result.estimate) for result in results)
        assert decibels(joined(results, "side") - whole, whole) < -80
        assert (results[0].status["rds"], results[-1].status["rds"]) == (None, RDS)

    bank = Bank([MONO, CONFIG])
    first = bank.process(x[:100_000])
    mono, stereo = zip(first, bank.process(x[100_000:]), bank.flush(), strict=True)
    assert decibels((joined(stereo, "side") - whole)[SETTLED], whole) < -35
    assert (mono[1].side, stereo[1].status["rds"]) == (None, RDS)


def test_stereo_is_switched_while_it_runs():
    receiver, results = Receiver(MONO), []
    for config, part in zip([MONO, CONFIG, MONO], np.split(station(1.5), 3), strict=True):
        receiver.retune(config)
        results.append(receiver.process(part))
    assert [each.side is None for each in results] == [True, False, True]
    assert apart(*speakers(results[1:2]), NOTES) > 35
    assert len(joined([*results, receiver.flush()])) == 1.5 * AUDIO


def test_audio_gives_both_sides_one_gain():
    result = Receiver(CONFIG).process(transmit(multiplex(tone(1000, 0.5), 0.1 * tone(3100, 0.5)), 50))
    left, right = Audio(AUDIO, squelch=True).process(result)[SETTLED].T
    assert level(left, 1000) == pytest.approx(0.7 * 0.87, rel=0.03)
    assert level(right, 3100) == pytest.approx(0.07 * 0.87, rel=0.03)
    result.side = result.side[1:]
    with pytest.raises(SampleError, match="side should have"):
        Audio(AUDIO).process(result)


@pytest.mark.parametrize(
    "keys",
    [
        {"preset": "fm-voice"},
        {"mode": "am"},
        {"sample_rate": 96_000, "carrier": 0, "deviation": 40_000},
        {"lag": 0},
        {"message": {"order": 1, "corner": 1000}},
    ],
    ids=str,
)
def test_stereo_is_refused_where_there_can_be_none(keys):
    with pytest.raises(ConfigError, match="stereo"):
        Receiver({key: value for key, value in CONFIG.items() if key != "deemphasis"} | keys)


def test_the_test_station_codes_blocks_as_the_standard_does():
    """The first and last rows of the code's generator matrix, and a word of zeros, with offset word A."""
    checks = [int("".join(map(str, block(word, "A")[16:])), 2) ^ 0x0FC for word in (0x8000, 1, 0)]
    assert checks == [0b0001110111, 0b0110111001, 0]


def test_rds_is_read_without_a_pilot_in_either_version_and_with_no_end_mark():
    assert said(groups(0xD318, b"KALRX FM", b"Caf\x82 <5\xa9>\r", short=True), 1.2)[-1] == RDS
    assert said(groups(0xD318, text=b"No end  "), 1)[-1] == RDS | {"name": None, "text": "No end"}


def test_rds_shows_only_whole_strings_and_forgets_the_last_station():
    old, new = groups(1, b"OLD NAME", b"first\r"), groups(1, b"NEW ONE ", b"and second\r", edition=1)
    seen = [each for each in said(2 * old + 2 * new + 3 * groups(2, b"OTHE"), 2.7) if each]
    assert {each["name"] for each in seen} == {None, "OLD NAME", "NEW ONE"}
    assert {each["text"] for each in seen} == {None, "first", "and second"}
    assert seen[-1] == {"name": None, "text": None, "pi": "0002", "pty": 10}


def test_a_damaged_block_puts_no_letter_in_the_name():
    damaged = groups(1, b"KALRX FM")
    damaged[104 + 80] ^= 1
    assert said(damaged, 1)[-1] == {"name": None, "text": None, "pi": "0001", "pty": 10}
