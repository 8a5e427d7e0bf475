import numpy as np
import pytest

import scenes
from kalrx import Audio, ConfigError, Receiver, Result, _programmes
from kalrx.audio import pcm16
from streams import joined


def listen(scene, **options):
    audio, results = Audio(8000, **options), scenes.results(scene.config, scene.samples)
    return np.concatenate([audio.process(result) for result in results]), joined(results)


@pytest.fixture(scope="module")
def phrases():
    """Two seconds of silence, a tune, three of silence, the tune again."""
    tune = _programmes.tune(2, np.random.default_rng(0))
    return np.r_[np.zeros(16_000), tune, np.zeros(24_000), tune]


@pytest.mark.parametrize("mode", ["usb", "dsb"])
def test_the_squelch_is_shut_in_silence_and_keeps_the_first_note(phrases, mode):
    heard, estimate = listen(scenes.transmit(phrases, mode, 10), agc=False, squelch=True)
    assert not heard[:15_000].any()
    assert not heard[38_000:55_000].any()
    for start in 16_000, 56_000:
        assert np.array_equal(
            heard[start + 40 : start + 2000], estimate[start + 40 : start + 2000].clip(-1, 1)
        )


@pytest.mark.parametrize("level", [1e-6, 1e3])
def test_the_agc_neither_raises_a_pause_nor_bursts_after_it(phrases, level):
    scene = scenes.transmit(phrases, "usb", 15)
    scene.samples *= level
    heard, _ = listen(scene)
    first, pause, second = (abs(heard[part]).max() for part in np.s_[16_000:32_000, 48_000:55_000, 56_000:])
    assert 0.3 < first < 0.99
    assert pause < 0.05
    assert 0.3 < second < 0.6


def test_a_fading_carrier_does_not_pump():
    tone = 0.5 * np.sin(2 * np.pi * 800 * np.arange(48_000) / 8000)
    heard, _ = listen(scenes.transmit(tone, "am", 35, trouble=lambda s, t: s * (1 + 0.8 * np.sin(np.pi * t))))
    levels = np.std(heard[8000:-800].reshape(-1, 400), axis=1)
    assert levels.max() / levels.min() < 10 ** (2 / 20)


def levelled(estimate, present=True, full_scale=None, chunk=10**6, **options):
    audio, estimate = Audio(8000, **options), np.asarray(estimate, np.float32)
    present, status = np.broadcast_to(present, estimate.shape).copy(), {"full_scale": full_scale}
    parts = [np.s_[at : at + chunk] for at in range(0, len(estimate), chunk)]
    return np.concatenate(
        [audio.process(Result(0, estimate[p], estimate[p], 0, status, 8000, present[p])) for p in parts]
    )


def note(*spans):
    """A tone at each (level, seconds) in turn."""
    levels = np.concatenate([np.full(round(8000 * seconds), level) for level, seconds in spans])
    return levels * np.sin(0.7 * np.arange(len(levels)))


def gain(heard, estimate, start, stop):
    part = np.s_[round(8000 * start) : round(8000 * stop)]
    return 20 * np.log10(np.std(heard[part]) / np.std(estimate[part]))


def test_a_click_at_the_start_is_not_heard_and_does_not_set_the_gain():
    estimate = note((1e-3, 3))
    estimate[:8] = 1
    heard = levelled(estimate)
    assert abs(heard[:80]).max() < 0.05
    assert gain(heard, estimate, 0.3, 1) == pytest.approx(gain(heard, estimate, 2, 3), abs=1)


def test_a_crash_is_limited_and_does_not_duck_what_follows():
    estimate = note((0.01, 1), (0.3, 0.04), (0.01, 1))
    heard = levelled(estimate)
    assert abs(heard).max() < 0.6
    assert gain(heard, estimate, 1.25, 1.5) == pytest.approx(gain(heard, estimate, 0.5, 1), abs=0.5)


def test_a_crash_does_not_bring_an_empty_channel_up():
    estimate = note((0.01, 2), (0.3, 0.04), (0.01, 2))
    heard = levelled(estimate, abs(np.arange(len(estimate)) - 17_500) < 1600)
    assert abs(heard[24_000:]).max() < 0.07


def test_the_speeds_recover_in_their_order():
    estimate = note((1, 1), (0.1, 6))
    back = [
        1 / 8000 * np.argmax(abs(levelled(estimate, agc=agc)[8000:]) > 0.25)
        for agc in ("fast", "medium", True, "slow")
    ]
    assert 0.25 < back[0] < 1 < back[1] == back[2] < 2.5 < back[3] < 5
    with pytest.raises(ConfigError, match="fast, medium, slow"):
        Audio(8000, agc="quick")


def test_a_weak_reply_is_up_within_its_first_word():
    estimate = note((1, 1), (0, 1.2), (0.02, 1))
    present = (np.arange(len(estimate)) < 10_000) | (np.arange(len(estimate)) > 17_500)
    assert abs(levelled(estimate, present)[19_200:20_000]).max() > 0.25


@pytest.mark.parametrize("mode", ["am", "pm", "fm"])
def test_a_carrier_keeps_one_gain_through_soft_speech_and_dead_air(mode):
    heard, estimate = listen(scenes.transmit(note((0.1, 1), (0.8, 1), (0, 3), (0.1, 1)), mode, 30))
    gains = [gain(heard, estimate, *span) for span in [(0.4, 0.9), (1.1, 1.9), (4, 4.9), (5.1, 5.9)]]
    assert np.ptp(gains) < 0.5
    assert 0.4 < abs(heard).max() < 0.75


def test_long_runs_of_equal_bits_keep_their_level():
    bits = np.repeat([1.8, -1.8, 1.8, -1.8], [16, 4000, 4000, 16])
    heard = levelled(np.tile(bits, 2), full_scale=1)[len(bits) :]
    np.testing.assert_allclose(heard, 0.7 * np.sign(bits), atol=0.01)


def test_noise_with_no_carrier_is_under_the_speech():
    estimate = note((3, 1), (0.5, 1), (3, 1))
    heard = levelled(estimate, np.arange(24_000) // 8000 == 1, full_scale=1)
    assert max(abs(heard[:8000]).max(), abs(heard[16_200:]).max()) < abs(heard[8100:16_000]).max() / 4


def test_the_squelch_opens_and_shuts_without_a_step():
    heard = levelled(np.full(3000, 0.8), np.arange(3000) // 1000 == 1, agc=False, squelch=True)
    assert (heard[999], heard[1100], heard[2100]) == pytest.approx((0, 0.8, 0))
    assert abs(np.diff(heard)).max() < 0.04


@pytest.mark.parametrize("full_scale", [None, 0.5])
def test_chunks_change_nothing(full_scale):
    estimate = note((0.01, 0.5), (1, 0.7), (0, 1), (0.1, 1))
    present = np.arange(len(estimate)) // 5000 % 2 == 1
    whole, cut = (levelled(estimate, present, full_scale, chunk, squelch=True) for chunk in (10**6, 37))
    assert np.array_equal(whole, cut)


def test_the_squelch_stays_open_through_a_retune():
    scene = scenes.transmit(note((0.5, 2)), "am", 30)
    receiver, audio, parts = Receiver(scene.config), Audio(8000, squelch=True), []
    for number, chunk in enumerate(np.split(scene.samples, 200)):
        if number == 100:
            receiver.retune(scene.config | {"bandwidth": 2500})
        result = receiver.process(chunk)
        parts.append(audio.process(result))
        assert number < 50 or not len(result.estimate) or result.present.all()
    assert np.concatenate(parts)[4000:15_200].reshape(-1, 80).std(axis=1).min() > 0.1


def test_pcm_rounds_and_clips():
    assert pcm16([0, 0.5, -2, 2]).tolist() == [0, 16384, -32767, 32767]
