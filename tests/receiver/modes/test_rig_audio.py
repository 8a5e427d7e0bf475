"""SSB that a transceiver has already demodulated and filtered."""

import numpy as np
import pytest
from scipy import signal

import scenes
import sounds
from kalrx import _programmes, simulate
from streams import joined

CONFIG = {"sample_rate": 8000, "preset": "ssb-voice", "output_rate": 8000}
_GENTLE = signal.butter(4, [300, 2400], "bandpass", fs=8000, output="sos")
FILTERS = {
    "steep": lambda x: sounds.band(x, 300, 2400),
    "narrow": lambda x: sounds.band(x, 400, 1800),
    "gentle": lambda x: signal.sosfilt(_GENTLE, x),
}


@pytest.fixture(params=FILTERS)
def rig(request):
    return FILTERS[request.param]


def test_filtered_noise_is_no_signal(rig):
    results = scenes.results(CONFIG, rig(np.random.default_rng(0).standard_normal(160_000)))
    assert joined(results, "present").mean() < 0.02
    assert results[-1].status["snr_db"] < -5


def test_speech_is_cleaned_heard_and_measured(rig):
    rng = np.random.default_rng(1)
    speech = rig(_programmes.voice(12, rng) * (np.arange(96_000) % 16_000 > 4000))
    noise = rig(rng.standard_normal(len(speech)))
    results = scenes.results(CONFIG, speech + noise * speech.std() / noise.std() / 10**0.5)
    assert scenes.sdr(joined(results), speech, skip=2) > 14
    assert np.median([result.status["snr_db"] for result in results[5:]]) == pytest.approx(10, abs=2.5)
    assert joined(results, "present")[abs(speech) > 2 * speech.std()].mean() > 0.98


@pytest.mark.parametrize(
    ("mode", "real", "variance"), [("usb", False, 0.003), ("usb", True, 0.01), ("baseband", True, 0.003)]
)
def test_a_message_like_noise_is_still_a_signal_where_no_rig_came_first(mode, real, variance):
    rng = np.random.default_rng(2)
    message = FILTERS["steep"](rng.standard_normal(40_000))
    sent = message if real else signal.hilbert(message)
    config = {"sample_rate": 8000, "mode": mode, "bandwidth": 3000, "output_rate": 8000}
    results = scenes.results(config, simulate.add_noise(sent, variance, rng))
    assert results[-1].status["signal"]
    assert results[-1].status["snr_db"] > 15
    assert scenes.sdr(joined(results), message) > 18
