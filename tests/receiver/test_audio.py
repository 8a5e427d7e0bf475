import numpy as np
import pytest

import scenes
from kalrx import Audio, _programmes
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


def test_pcm_rounds_and_clips():
    assert pcm16([0, 0.5, -2, 2]).tolist() == [0, 16384, -32767, 32767]
