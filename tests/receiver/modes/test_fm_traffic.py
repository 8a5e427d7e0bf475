"""FM and PM stations that come and go, and the squelch that follows them."""

import numpy as np
import pytest
from scipy import signal

import fm_channel as c
import sounds
from kalrx import KalrxError, Receiver
from streams import decibels, joined, run

MS = c.AUDIO // 1000
CALLERS = [(48, -700), (14, 900), (33, 0), (7, 400), (55, 1300), (21, -1100)]


def callers(gap, mode="fm"):
    messages = [c.talk(0.5, seed) for seed in range(len(CALLERS))]
    sent = messages if mode == "fm" else [np.gradient(each) / 2 for each in messages]
    return *c.in_turn([c.station(a, *each) for a, each in zip(sent, CALLERS, strict=True)], gap), messages


@pytest.mark.parametrize("mode", ["fm", "pm"])
def test_the_squelch_opens_in_20_ms_and_shuts_in_100(mode):
    x, spans, _ = callers(0.4, mode)
    present, allowed = c.present(x, mode=mode), np.zeros(len(x) // c.STEP, bool)
    for span in spans:
        assert present[span][20 * MS :].all()
        allowed[span.start - 10 * MS : span.stop + 100 * MS] = True
    assert not present[~allowed].any()


def test_keying_brings_no_pop_and_no_burst_of_noise():
    x, spans, _ = callers(0.4)
    audio = abs(c.heard(c.receive(x), squelch=True))
    for span in spans:
        speech = audio[span][20 * MS : -20 * MS].max()
        assert audio[span.start - 100 * MS : span.start + 5 * MS].max() < 1.2 * speech
        assert audio[span.stop + 2 * MS : span.stop + 200 * MS].max() < speech


@pytest.mark.parametrize("gap", [0, 0.04, 0.4])
def test_each_caller_is_as_clear_as_a_discriminator_from_20_ms(gap):
    x, spans, messages = callers(gap)
    ours, plain = joined(c.receive(x)), c.discriminator(x)
    for span, message in zip(spans, messages, strict=True):
        for part, enough in (slice(20 * MS, 120 * MS), 25), (slice(20 * MS, -20 * MS), 30):
            both = [c.clarity(sounds.band(a[span], 250, 3100)[part], message[part]) for a in (ours, plain)]
            assert both[0] > min(both[1] - 0.5, enough)


def test_an_idle_channel_is_quiet_and_reports_no_signal():
    x, (span,) = c.in_turn([c.station(c.talk(1), 30)], gap=1)
    results = c.receive(x)
    idle = results[1:9] + results[34:]
    assert not any(each.status["signal"] for each in idle)
    assert max(each.status["snr_db"] for each in idle) <= 0
    for audio in joined(results), c.heard(results, squelch=False):
        assert decibels(audio[span.stop + 100 * MS :], audio[span]) < -3
        assert decibels(audio[: span.start - 20 * MS], audio[span]) < -3


@pytest.mark.parametrize("mode", ["fm", "pm"])
def test_a_spur_under_the_noise_leaves_it_shut(mode):
    assert not c.present(c.in_noise(c.carrier(np.full(10 * c.RATE, 800), -4)), mode=mode).any()


@pytest.mark.parametrize("doppler", [8, 60])
def test_flutter_does_not_chop_a_station(doppler):
    message, rng = c.talk(4), np.random.default_rng(doppler)
    paths = sounds.band(rng.normal(size=(4 * c.RATE, 2)) @ [1, 1j], -doppler, doppler, c.RATE)
    x = c.in_noise(c.station(message, 20) * paths / paths.std())
    results = c.receive(x)
    assert joined(results, "present")[100 * MS : -100 * MS].all()
    assert c.clarity(joined(results), message) > c.clarity(c.discriminator(x), message) + 3


def test_a_threshold_lets_only_the_stronger_callers_through():
    x, spans, _ = callers(0.2)
    present = c.present(x, squelch_db=18)
    for span, (level, _) in zip(spans, CALLERS, strict=True):
        assert present[span][20 * MS :].all() if level > 18 else not present[span].any()


def test_a_threshold_in_ssb_is_on_the_message():
    voice = signal.hilbert(signal.resample(c.talk(1), c.RATE))
    x, (weak, strong) = c.in_turn([voice * c.carrier(np.zeros(c.RATE), level) for level in (18, 45)], gap=1)
    assert c.present(x, preset="ssb-voice")[weak].mean() > 0.9
    present = c.present(x, preset="ssb-voice", squelch_db=25)
    assert not present[weak].any()
    assert present[strong].mean() > 0.95


@pytest.mark.parametrize("mode", ["fm", "pm", "am", "dsb", "usb"])
def test_hang_lengthens_the_tail_by_that_much(mode):
    fast = signal.resample(c.talk(1), c.RATE)
    envelope = {"am": 1 + fast / 2, "dsb": fast, "usb": signal.hilbert(fast)}.get(mode, np.exp(1j * fast))
    x, _ = c.in_turn([envelope * c.carrier(np.zeros(c.RATE), 30)], gap=1)
    ends = [np.flatnonzero(c.present(x, mode=mode, squelch_hang=hang))[-1] for hang in (0, 0.35)]
    assert ends[1] - ends[0] == pytest.approx(350 * MS, abs=2)


def test_chunks_change_neither_the_estimate_nor_the_squelch():
    x, _, _ = callers(0.1)
    config, cuts = (
        c.config(squelch_db=18, squelch_hang=0.02),
        np.random.default_rng(0).integers(len(x), size=300),
    )
    whole, cut = run(Receiver(config), x), run(Receiver(config), x, np.sort(cuts))
    assert decibels(joined(cut) - joined(whole), joined(whole)) < -60
    cut = [each for each in cut if len(each.estimate)]
    assert np.array_equal(joined(cut, "present"), joined(whole, "present"))


@pytest.mark.parametrize(
    "keys", [{"lag": 0}, {"message": {"kind": "butterworth", "order": 1, "corner": 500}}]
)
def test_a_receiver_with_no_squelch_refuses_its_keys(keys):
    with pytest.raises(KalrxError, match="squelch_db"):
        Receiver(c.config(squelch_db=0, **keys))


@pytest.mark.parametrize(("baud", "offset"), [(512, 900), (1200, -600)])
def test_pager_data_keeps_its_levels_through_words_of_zeros(baud, offset):
    rng = np.random.default_rng(baud)
    words = [[1, *[0] * 20, *rng.integers(2, size=11)] for _ in range(24)]
    bits = np.concatenate([[1, 0] * 288, *words])
    hertz = 4500 * (1 - 2 * bits[np.arange(len(bits) * c.RATE // baud) * baud // c.RATE])
    x, (span,) = c.in_turn([c.carrier(offset + np.convolve(hertz, np.ones(6) / 6, "same"), 22)])
    middles = span.start * c.STEP + ((np.arange(len(bits)) + 0.5) * c.RATE / baud).astype(int)
    levels = joined(c.receive(x, output_rate=c.RATE))[middles] * (1 - 2 * bits) * 2500 / 4500
    assert levels[576:].min() > 0.6


@pytest.mark.parametrize(("preset", "deviation"), [("fm-voice", 2500), ("fm-voice-wide", 5000)])
def test_voice_presets_undo_preemphasis_and_drop_the_hum(preset, deviation):
    notes = [c.sine(f, 2) * abs(1 + 2j * np.pi * f * 750e-6) / 20 for f in (500, 2700)]
    x = c.in_noise(c.station(sum(notes) + 0.15 * c.sine(203.5, 2), 50, 300, deviation))
    power = abs(np.fft.rfft(joined(c.receive(x, preset))[4000:12_000] * np.hanning(8000))) ** 2
    low, high, hum = (power[f - 3 : f + 4].sum() for f in (500, 2700, 203))
    assert abs(10 * np.log10(high / low)) < 0.5
    assert hum < 1e-3 * low
    assert power.sum() - low - high - hum < 1e-3 * low
