"""CTCSS and DCS."""

import numpy as np
import pytest

import fm_channel as c
import sounds
from kalrx import Config, KalrxError, Receiver
from kalrx.io.config_file import normalise
from kalrx.models import signalling

CODE_023 = "11001000000111000110111"
"""In the order sent, as both SDRangel's modulator and the UV-K5's firmware give it."""


def code(bits, seconds=1.5):
    sent = np.array([*map(int, bits)])[
        (np.arange(round(seconds * c.AUDIO)) * 134.4 // c.AUDIO).astype(int) % 23
    ]
    return sounds.band(2.0 * sent - 1, 0, 280)


def bits_of(name):
    return f"{signalling.word(name):023b}"[::-1]


def under_voice(low, level=20, offset=450):
    return c.station(0.85 * c.talk(len(low) / c.AUDIO) + 0.15 * low, level, offset)


def names(x, key, **keys):
    return [result.status[key] for result in c.receive(x, "fm-voice", **keys)[:-1]]


def test_the_words_are_those_that_radios_send():
    assert bits_of("023N") == CODE_023
    pairs = {"023I": "047N", "116I": "754N", "261I": "732N", "627I": "031N"}
    assert {name: signalling.CODES[signalling.on_air(name)] for name in pairs} == pairs


@pytest.mark.parametrize("error", [-0.003, 0.003])
def test_every_tone_is_named_and_none_mistaken(error):
    for tone in signalling.TONES:
        heard = names(c.in_noise(under_voice(c.sine(tone * (1 + error), 0.6))), "ctcss")
        assert set(heard) == {None, tone}
        assert heard[-3:] == [tone] * 3


def test_every_code_is_named_and_none_mistaken():
    for name in signalling.CODES:
        heard = names(c.in_noise(under_voice(code(bits_of(name), 0.7))), "dcs")
        assert set(heard) == {None, name}
        assert heard[-1] == name


def test_an_inverted_code_has_its_normal_name_unless_asked_for():
    x = c.in_noise(under_voice(-code(CODE_023)))
    assert names(x, "dcs")[-1] == "047N"
    assert names(x, "dcs", dcs="023I")[-1] == "023I"
    assert set(names(x, "ctcss")) == {None}


def test_a_voice_or_noise_has_neither():
    t = np.arange(4 * c.AUDIO) / c.AUDIO
    pitch = np.cumsum(125 + 12 * np.sin(2 * np.pi * 1.3 * t)) / c.AUDIO
    x, _ = c.in_turn(
        [c.station(sum(np.sin(2 * np.pi * k * pitch) / (3 * k) for k in range(1, 12)), 30)], gap=2
    )
    assert set(names(x, "ctcss") + names(x, "dcs")) == {None}


@pytest.mark.parametrize(("keys", "wanted"), [({"ctcss": 162.2}, 1), ({"dcs": 23}, 3)])
def test_only_the_wanted_station_opens_the_squelch(keys, wanted):
    lows = [c.sine(159.8, 1.5), c.sine(162.2, 1.5), code(bits_of("025N")), code(CODE_023), c.sine(0, 1.5)]
    x, spans = c.in_turn([under_voice(low) for low in lows], gap=0.15)
    present, span = c.present(x, preset="fm-voice", **keys), spans[wanted]
    assert present[span][c.AUDIO // 2 : -c.AUDIO // 20].all()
    assert not present[: span.start].any()
    assert not present[span.stop + c.AUDIO // 10 :].any()


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ({"dcs": 23}, {"dcs": "023N"}),
        ({"dcs": "d754i", "ctcss": 0}, {"dcs": "754I"}),
        ({"ctcss": "69.4 Hz", "dcs": "0"}, {"ctcss": 69.3, "dcs": None}),
        ({"squelch_db": "-3 dB", "squelch_hang": "250ms"}, {"squelch_db": -3, "squelch_hang": 0.25}),
    ],
)
def test_keys_are_taken_as_people_write_them(written, meant):
    config = Config(**normalise(c.config(**written)))
    assert {key: getattr(config, key) for key in meant} == meant


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ctcss": 155}, "nearest is 156.7"),
        ({"dcs": "024"}, "standard codes"),
        ({"dcs": True}, "dcs"),
        ({"ctcss": 100, "dcs": 23}, "not both"),
        ({"ctcss": 100, "mode": "am"}, "ctcss"),
        ({"ctcss": 100, "bandwidth": 10_000, "output_rate": 24_000}, "narrow FM"),
    ],
)
def test_impossible_conditions_are_refused(keys, message):
    with pytest.raises(KalrxError, match=message):
        Receiver(c.config(**keys))
