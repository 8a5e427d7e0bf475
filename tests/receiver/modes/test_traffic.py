"""A shared channel: whatever is on it, kalrx is at least as good as a plain receiver."""

import numpy as np
import pytest

import scenes as s
import sounds
from streams import decibels, joined
from traffic import SITUATIONS, Channel, Over, at_random


@pytest.fixture(autouse=True)
def voices():
    try:
        sounds.voice(sounds.MEASURING_VOICES[0])
    except FileNotFoundError:
        pytest.skip("needs Debian's codec2-examples")


def shortfall(scores, enough=30):
    return np.max(np.minimum(scores[:, 1], enough) - scores[:, 0])


@pytest.mark.parametrize("name", SITUATIONS)
def test_no_over_is_worse_than_in_a_plain_receiver(name):
    channel = SITUATIONS[name]()
    assert shortfall(channel.scores(), np.inf) < 0
    assert shortfall(channel.scores(0.25), np.inf) < 1


@pytest.mark.parametrize("mode", ["am", "fm"])
def test_random_channels(mode):
    """An overlap or lost samples may cost a few milliseconds, but never an over. On the whole it leads."""
    scores = np.concatenate([at_random(mode, seed).scores() for seed in range(24)])
    assert shortfall(scores) < 1.5
    assert shortfall(scores, 18) < 1
    assert np.mean(scores[:, 0] < np.minimum(scores[:, 1], 30) - 1) < 0.03
    assert np.median(scores[:, 0] - scores[:, 1]) > 1


@pytest.mark.parametrize("turns", [0.1, 0.25, 0.4, 0.5, 0.7])
def test_a_jump_of_phase_leaves_less_of_a_click_than_in_a_plain_receiver(turns):
    ((ours, plain),) = Channel("am", [Over(0.3, 1.2, 50, 500 * turns)], drops=[0.61, 0.9033, 1.2007]).scores()
    assert ours > plain


@pytest.mark.parametrize("spur", [-10, 0, 15])
def test_the_squelch_follows_stations_and_not_a_spur(spur):
    overs = [Over(2.5, 1, 45, -700), Over(4.5, 1, 30, 5200, voice=1)]
    present = Channel("am", overs, [(spur, 900)]).receive()[1]
    keyed = np.zeros(len(present), bool)
    for over in overs:
        keyed[over.span] = True
    assert np.sum(keyed & ~present) < 2 * 0.02 * sounds.RATE
    assert np.sum((present & ~keyed)[2 * sounds.RATE + 800 :]) < 2 * 0.02 * sounds.RATE


def test_a_station_beside_the_spur_is_not_taken_for_it():
    assert shortfall(Channel("am", [Over(1, 1, 39, -280)], [(-8, -200)]).scores(0.25)) < 1


def test_the_next_channel_is_neither_heard_nor_in_the_way():
    wanted = Over(1, 1, 25, 400)
    channel = Channel("am", [wanted, Over(0, 3, 40, 8333, voice=2)])
    ours, present, plain = channel.receive()
    alone = Channel("am", [wanted])
    assert alone.sdr(ours, wanted) > alone.sdr(plain, wanted)
    assert not present[:7800].any()
    assert not present[16_400:].any()


@pytest.mark.parametrize("offset", [1000, -2500])
def test_a_mistuned_broadcast_is_heard(offset):
    channel = Channel("am", [Over(0, 2, 30, offset)])
    assert shortfall(channel.scores(preset="broadcast-am")) < -1


@pytest.mark.parametrize("beat", [0.7, 4, 25])
def test_a_second_broadcaster_does_no_more_harm_than_to_an_envelope(beat):
    channel = Channel("am", [Over(0, 5, 40, 20), Over(0, 5, 28, 20 + beat, voice=1)])
    ours, _, plain = channel.receive(preset="broadcast-am")
    assert channel.sdr(ours, channel.overs[0]) > channel.sdr(plain, channel.overs[0]) - 0.5


def test_a_threshold_is_in_decibels_of_the_carrier_over_the_noise():
    overs = [Over(0.5, 1, 14), Over(2, 1, 26)]  # 2 dB more in the channel's 6 kHz
    present = Channel("am", overs).receive(squelch_db=22)[1]
    assert [round(present[over.span].mean(), 1) for over in overs] == [0, 1]


@pytest.mark.parametrize("seed", range(3))
def test_dsb_has_the_start_of_a_burst(seed):
    message = np.concatenate([np.zeros(4000), Over(0, 0.5, 0, voice=seed).speech])
    scene = s.transmit(message, "dsb", 20, seed)
    start = np.s_[4000:4320]
    heard = joined(s.results(scene.config, scene.samples))[start]
    assert min(decibels(sign * heard - message[start], message[start]) for sign in (1, -1)) < -10
